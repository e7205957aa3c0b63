"""After trimming, everything is about the rows kept, as in a fit to those rows alone."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable


def fit(formula, data, **keywords):
    return ifsens.fit(formula, data, learners="glm", folds=3, **keywords)


@pytest.fixture(scope="module")
def selected():
    """Trimming keeps about half the rows, by z. The others also have noisier outcomes."""
    rng = np.random.default_rng(1)
    z, x, noise = rng.normal(size=(3, 4000))
    t = rng.binomial(1, expit(-2 + 2 * z + 0.3 * x))
    y = 0.5 * t + x + 0.5 * z + noise * np.where(z < -0.5, 3, 1)
    death, loss = rng.exponential(np.exp(-0.3 * x - 0.8 * z)), rng.exponential(3, 4000)
    columns = {"time": np.minimum(death, loss), "died": death < loss}
    columns["gappy"] = np.where(rng.random(4000) < expit(z - 2), np.nan, y)
    return pd.DataFrame({"z": z, "x": x, "t": t, "y": y, **columns})


@pytest.fixture(
    scope="module",
    params=[("y", {}), ("gappy", {"missing": "keep"}), ("Surv(time, died)", {"horizon": 0.5})],
    ids=["plain", "missing", "censored"],
)
def trimmed_and_filtered(request, selected):
    outcome, keywords = request.param
    trimmed = fit(f"{outcome} ~ t | z + x", selected, trim=0.1, **keywords)
    kept = trimmed.nuisances["propensity"].between(0.1, 0.9)
    return trimmed, fit(f"{outcome} ~ t | z + x", selected[kept], **keywords)


@pytest.mark.parametrize(
    ("model", "columns"),
    [
        (OmittedVariable(0, 0), ["cf_y", "cf_d"]),
        (MarginalSensitivity(1), ["log_odds_ratio"]),
        (ExponentialTilt(0), ["gamma0", "gamma1"]),
    ],
)
def test_benchmarks_are_those_of_the_rows_kept(trimmed_and_filtered, model, columns):
    found, expected = (
        res.reanalyze(sensitivity=model).benchmark("z")[columns] for res in trimmed_and_filtered
    )
    np.testing.assert_allclose(found, expected, rtol=0.1, atol=0.01)  # their folds differ


def test_the_outcomes_units_are_those_of_the_rows_kept(selected):
    res = fit("y ~ t | z + x", selected, trim=0.1)
    kept = selected[res.nuisances["propensity"].between(0.1, 0.9)]
    point = res.tipping_point().loc["opposed", "estimate"]
    assert point["shift"] == pytest.approx(res.params[0])
    assert point["odds_ratio_per_sd"] == pytest.approx(np.exp(point["gamma0"] * kept["y"].std()))


def fit_few(n_kept, cluster=None, **keywords):
    """Supplied propensities leave the first ``n_kept`` of 2,000 rows."""
    rng, row = np.random.default_rng(0), np.arange(2000)
    p = np.where(row < n_kept, 0.5, 0.15)
    t = np.where(row < n_kept, row % 2, rng.binomial(1, p))
    data = pd.DataFrame({"x": rng.normal(size=2000), "t": t, "y": rng.normal(size=2000)})
    keywords |= {"cluster": row // 50} if cluster else {}
    return fit("y ~ t | x", data, nuisances={"propensity": p}, trim=0.2, **keywords)


def test_one_cluster_left_is_refused():
    with pytest.raises(
        ifsens.DataError, match="trim=0.2, the remaining sample lies within one cluster"
    ):
        fit_few(50, cluster=True)


@pytest.mark.parametrize(
    ("n_kept", "keywords", "message"),
    [
        (30, {}, "the remaining sample has 15 rows in the control arm"),
        (
            150,
            {"cluster": True},
            "remaining sample has an effective sample size of 3 independent units",
        ),
        (100, {"sensitivity": MarginalSensitivity(25)}, "Keep odds_ratio below 9"),
    ],
)
def test_little_left_draws_the_warning_that_so_few_rows_would(n_kept, keywords, message):
    with pytest.warns(ifsens.IfsensWarning, match=message):
        fit_few(n_kept, **keywords)
