"""The trees that fit what the default ensemble leaves."""

import pickle

import numpy as np
import pandas as pd
import pytest

import ifsens
from ifsens.common.units import Units
from ifsens.learners.base import Constant
from ifsens.learners.boosting import boost
from ifsens.learners.training import Training

FORMULA = "y ~ t | a + b + c + d + e + f + g + h"
MEANS = ["outcome0", "outcome1"]


@pytest.fixture(scope="module")
def study():
    """A curve, which the GAM fits, beside a box, which it cannot."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-2, 2, (1600, 8)), columns=list("abcdefgh"))
    mean = data.eval("2 * a ** 2 + 3 * c + 4 * (b > 0.5) * (c < 0)").to_numpy(float)
    t = rng.integers(2, size=len(data))
    data = data.assign(t=t, y=mean + t + rng.normal(size=len(data)) / 2, fold=data.index % 5)
    return data, mean


@pytest.fixture(scope="module")
def boosted(study):
    return fit(study[0])


def fit(data, **keywords):
    model = ifsens.OmittedVariable(0, 0)
    return ifsens.fit(FORMULA, data, sensitivity=model, folds="fold", **keywords)


def test_it_fits_what_the_ensemble_cannot_but_leaves_named_learners_alone(study, boosted):
    data, mean = study
    stacked = fit(data, learners=["glm", "gam", "forest"])
    with_trees, without = (
        ((r.nuisances["outcome0"] - mean) ** 2).mean() for r in (boosted, stacked)
    )
    assert with_trees < 0.8 * without
    assert "then boosting" in str(boosted.summary()) and "boost" not in str(stacked.summary())
    assert boosted.nuisances["propensity"].equals(stacked.nuisances["propensity"])


def test_no_outcome_of_a_fold_reaches_its_predictions(study, boosted):
    data, _ = study
    inside = data["fold"] == 2
    changed = fit(data.assign(y=data["y"].mask(inside, 3 * data["d"] - data["y"])))
    before, after = boosted.nuisances[MEANS], changed.nuisances[MEANS]
    assert before[inside].equals(after[inside])
    assert (before[~inside] != after[~inside]).all(axis=None)


def test_neither_units_nor_storing_change_it(study, boosted):
    data, _ = study
    rescaled = fit(data.eval("y = 1000 * y - 7").eval("b = b / 50 + 3"))
    np.testing.assert_allclose(rescaled.params / 1000, boosted.params, rtol=1e-4)
    reopened = pickle.loads(pickle.dumps(boosted))
    assert reopened.benchmark("b").equals(boosted.benchmark("b"))


def test_it_does_not_take_the_noise_of_clusters_for_signal():
    """Trees could learn each cluster's shock from its covariates, which helps in no other."""
    used = {"by cluster": 0, "by row": 0}
    for seed in range(6):
        rng = np.random.default_rng(seed)
        cluster = np.arange(450).repeat(6)
        X, y = rng.normal(size=(450, 3))[cluster], rng.normal(size=450)[cluster]
        for name, ids in {"by cluster": cluster, "by row": None}.items():
            data = Training(X, y, Units.of(len(y), cluster=ids))
            used[name] += boost(Constant(0), data, np.zeros(len(y)), seed) is not None
    assert used["by row"] == 6 and used["by cluster"] <= 2


def test_it_fits_the_weighted_mean():
    """Rows with a high outcome were sampled three times as often, where x is positive."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(8000, 1))
    y = 2.0 * (x[:, 0] > 0) + rng.normal(size=len(x))
    chance = np.where((x[:, 0] > 0) & (y < 2), 1 / 3, 1)
    kept = rng.random(len(x)) < chance
    data = Training(x[kept], y[kept], Units.of(kept.sum(), 1 / chance[kept]))
    trees = boost(Constant(1), data, np.ones(kept.sum()), seed=0)
    assert y[kept][x[kept, 0] > 0].mean() > 2.3
    assert trees.predict(x[x[:, 0] > 0]).mean() == pytest.approx(2, abs=0.12)


def test_it_does_not_fit_the_rounding_errors_of_a_constant():
    x = np.random.default_rng(0).normal(size=(1000, 1))
    data = Training(x, np.full(1000, 5.1), Units.of(1000))
    assert boost(Constant(5.1), data, 5.1 + 1e-15 * (x[:, 0] > 0), seed=0) is None
