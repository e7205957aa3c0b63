"""Weights, clusters, repeats and labels, through every model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from builders import fit_known, known, plain_scores

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable

MODELS = [ExponentialTilt([-1, 1]), OmittedVariable(0.1, 0.1), MarginalSensitivity(2)]


@pytest.mark.filterwarnings("ignore:.*rows repeat other rows:ifsens.DataWarning")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_integer_weights_give_the_estimate_of_repeated_rows(model, estimand):
    design, data, nuisances = known("example1")
    data = data.assign(w=np.random.default_rng(0).integers(1, 4, 500), fold=np.arange(500) % 5)
    # A supplied propensity keeps the plain estimator; the others depend on the effective size.
    keywords = {
        "sensitivity": model,
        "estimand": estimand,
        "learners": ["glm", "mean"],
        "folds": "fold",
        "clip": 0.01,
    }
    given, rows = nuisances[["propensity"]], data.index.repeat(data["w"])
    weighted = ifsens.fit(design.formula, data, weights="w", nuisances=given, **keywords)
    repeated = ifsens.fit(design.formula, data.loc[rows], nuisances=given.loc[rows], **keywords)
    np.testing.assert_allclose(weighted.params, repeated.params, atol=1e-8)
    weighted = ifsens.fit(design.formula, data, weights="w", **keywords)
    repeated = ifsens.fit(design.formula, data.loc[rows], **keywords)
    assert (np.abs(weighted.params - repeated.params) < 0.15 * weighted.bse).all()


@pytest.mark.parametrize("model", [ExponentialTilt(0), *MODELS[1:]])  # no outcomes are simulated
def test_copies_declared_as_clusters_give_the_original_error(model):
    design, data, _ = known("example1")
    keywords = {"sensitivity": model, "learners": "glm"}
    original = ifsens.fit(design.formula, data, **keywords)
    copies = pd.concat([data.assign(id=data.index)] * 3)
    clustered = ifsens.fit(design.formula, copies, cluster="id", **keywords)
    np.testing.assert_allclose(clustered.params, original.params)
    np.testing.assert_allclose(clustered.bse, original.bse * np.sqrt(500 / 499))
    assert (clustered.df_resid, original.df_resid) == (499, np.inf)


def test_copies_declared_as_clusters_fool_neither_the_learners_nor_the_projection():
    design, data, _ = known("xor")
    original = ifsens.fit(design.formula, data, independence=design.independence)
    copies = pd.concat([data.assign(id=data.index)] * 4)
    clustered = ifsens.fit(design.formula, copies, cluster="id", independence=design.independence)
    assert clustered.bse[0] == pytest.approx(original.bse[0], rel=0.06)


def test_weighted_clustered_errors_equal_statsmodels():
    _, data, nuisances = known("example1")
    rng = np.random.default_rng(0)
    weights, cluster = rng.uniform(1, 5, 500), rng.integers(60, size=500)
    control, treated = plain_scores(data, nuisances, 1, 1)
    expected = sm.WLS(treated - control, np.ones(500), weights).fit(
        cov_type="cluster", cov_kwds={"groups": cluster, "use_correction": True}
    )
    res = fit_known("example1", gamma=1, weights=weights, cluster=cluster, independence=None)
    np.testing.assert_allclose([res.params[1], res.bse[1]], [expected.params[0], expected.bse[0]])


def test_the_scale_of_the_weights_is_irrelevant():
    design, data, _ = known()
    weights = np.random.default_rng(0).uniform(1, 5, 500)
    first, second = (
        ifsens.fit(design.formula, data, 1, weights=w, independence=design.independence).to_frame()
        for w in (weights, 1234.5 * weights)
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-7)


@pytest.mark.parametrize("name", ["xor", "bounds"])
def test_swapping_the_arms_negates_the_effect(name):
    design, data, _ = known(name)
    keywords = {"gamma": [-0.5, 0, 0.5], "independence": design.independence}
    res, swapped = (ifsens.fit(design.formula, data, treated=label, **keywords) for label in (1, 0))
    np.testing.assert_allclose(swapped.params, -res.params, atol=1e-8)
    np.testing.assert_allclose(swapped.bse, res.bse, atol=1e-8)
    att, atc = res.reanalyze(estimand="att"), swapped.reanalyze(estimand="atc")
    np.testing.assert_allclose(att.params, -atc.params, atol=1e-8)


def test_repeats_give_the_median_and_count_the_spread():
    design, data, nuisances = known("example1")
    plain = {"nuisances": nuisances[["propensity"]]}
    res = ifsens.fit(design.formula, data, 1, learners="glm", repeats=3, **plain)
    singles = [ifsens.fit(design.formula, data, 1, nuisances=res.nuisances[r]) for r in (1, 2, 3)]
    estimates, errors = (
        np.array([getattr(s, name)[1] for s in singles]) for name in ("params", "bse")
    )
    assert len(set(estimates)) == 3 and res.params[1] == pytest.approx(np.median(estimates))
    assert res.bse[1] ** 2 == pytest.approx(
        np.median(errors**2 + (estimates - np.median(estimates)) ** 2)
    )
    assert res.cov_params().iloc[0, 0] == pytest.approx(res.bse[1] ** 2)


def test_few_clusters_warn():
    with pytest.warns(ifsens.DataWarning, match="only 10 clusters"):
        fit_known(cluster=np.arange(500) % 10)


def test_workers_and_the_global_seed_leave_the_numbers_alone():
    design, data, _ = known("xor", 3500)
    state = np.random.get_state()  # noqa: NPY002
    serial, shared = (
        ifsens.fit(design.formula, data, [0, 1], independence=design.independence, n_jobs=n)
        for n in (1, 2)
    )
    pd.testing.assert_frame_equal(serial.to_frame(), shared.to_frame(), check_exact=True)
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002
    assert not ifsens.fit(design.formula, data, [0, 1], random_state=1).params.equals(
        serial.nonparametric.params
    )


def test_an_arm_thinned_by_its_clusters_or_weights_warns():
    _, data, _ = known()
    sites = np.where(data["t"], np.arange(500) % 2, 2 + np.arange(500))
    with pytest.warns(
        ifsens.DataWarning, match="treated arm has an effective .* only 2 independent"
    ):
        fit_known(cluster=sites, independence=None)
    with pytest.warns(ifsens.DataWarning, match="arm has an effective .* only [1-4] independent"):
        fit_known(weights=np.where(np.arange(500) % 150, 1, 1000), independence=None)
