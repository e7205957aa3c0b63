import numpy as np
import pandas as pd
import pytest
from builders import fit_known, normal_outcome
from scipy.optimize import linprog
from scipy.stats import norm

import ifsens
from ifsens import MarginalSensitivity


@pytest.mark.parametrize("name", ["xor", "bounds"])
@pytest.mark.parametrize("estimand", ["ate", "att", "mean0"])
def test_odds_ratio_one_is_aipw(name, estimand):
    aipw = fit_known(name, estimand=estimand)
    res = aipw.reanalyze(sensitivity=MarginalSensitivity(1))
    np.testing.assert_allclose(res.params, aipw.params[0], atol=1e-10)
    np.testing.assert_allclose(res.bse, aipw.bse[0], atol=1e-10)


def by_linear_program(data, arm, ratio, side):
    """Reweigh the arm's rows to stand for the other arm's, as adversely as the model allows."""
    total = data.loc[data["t"] == arm, "y"].sum()
    for _, cell in data.groupby("x"):
        y, unseen = cell.loc[cell["t"] == arm, "y"].to_numpy(), (cell["t"] != arm).sum()
        best = linprog(-side * y, A_eq=[np.ones(len(y))], b_eq=[len(y)], bounds=(1 / ratio, ratio))
        total += unseen * (best.x @ y) / len(y)
    return total / len(data)


def discrete(n, outcome):
    rng = np.random.default_rng(0)
    x = rng.integers(4, size=n)
    t = rng.binomial(1, 0.25 + 0.15 * x)
    data = pd.DataFrame({"x": x, "t": t, "y": rng.binomial(outcome, 0.1 + 0.2 * x + 0.15 * t)})
    means = data.groupby(["t", "x"])["y"].mean()
    nuisances = {f"outcome{arm}": means[arm][x].to_numpy() for arm in (0, 1)}
    return data, nuisances | {"propensity": data.groupby("x")["t"].transform("mean")}


@pytest.mark.parametrize(("n", "trials", "tolerance"), [(600, 1, 1e-9), (6000, 4, 0.01)])
@pytest.mark.parametrize("ratio", [1.5, 4])
def test_bounds_equal_a_linear_program(n, trials, tolerance, ratio):
    """Exactly for a binary outcome; for a count, up to the error of its cross-fitted law."""
    data, nuisances = discrete(n, trials)
    res = ifsens.fit(
        "y ~ t | C(x)", data, sensitivity=MarginalSensitivity(ratio), nuisances=nuisances
    )
    (low0, high0), (low1, high1) = (
        [by_linear_program(data, a, ratio, s) for s in (-1, 1)] for a in (0, 1)
    )
    np.testing.assert_allclose(res.params, [low1 - high0, high1 - low0], atol=tolerance)
    np.testing.assert_allclose(
        res.reanalyze(estimand="mean0").params, [low0, high0], atol=tolerance
    )
    np.testing.assert_allclose(
        res.reanalyze(estimand="rr").params, [low1 / high0, high1 / low0], atol=2 * tolerance
    )


def test_bounds_match_the_closed_form_for_a_normal_outcome():
    res = ifsens.fit(
        "y ~ t | x1 + x2", normal_outcome(10_000, 2)[0], sensitivity=MarginalSensitivity([2, 5])
    )
    law = normal_outcome(1_000_000, 1)[1]
    effect = np.mean(law.outcome1 - law.outcome0)
    spread = np.mean((1 - law.propensity) * law.sd1 + law.propensity * law.sd0)
    for ratio in (2, 5):
        half = (ratio - 1 / ratio) * spread * norm.pdf(norm.ppf(ratio / (1 + ratio)))
        assert (
            np.abs(res.params[ratio] - [effect - half, effect + half]) < 3 * res.bse[ratio]
        ).all()
    assert res.bse.max() < 0.04


def test_an_odds_ratio_beyond_the_data_warns():
    with pytest.warns(ifsens.EstimateWarning, match="Keep odds_ratio below"):
        fit_known("bounds", sensitivity=MarginalSensitivity(100))
