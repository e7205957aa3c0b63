"""Benchmarks of the omitted variable and marginal models, against laws with known gains."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit, logit
from sklearn.linear_model import LinearRegression

import ifsens
from ifsens import MarginalSensitivity, OmittedVariable

OMITTED = OmittedVariable(0.03, 0.03)
FORMULA = "y ~ t | x + z + noise"
GAINS, ERRORS = ["gain_y", "gain_d"], ["std_err_gain_y", "std_err_gain_d"]


def propensity(x, z):
    return expit(-1.6 + 0.8 * x + 1.2 * z)


def two_arms(n, seed=0):
    """z is a confounder that is correlated with x."""
    rng = np.random.default_rng(seed)
    x = rng.binomial(1, 0.5, n)
    z = rng.binomial(1, 0.3 + 0.4 * x)
    t = rng.binomial(1, propensity(x, z))
    y = t + x + z + rng.normal(size=n)
    return pd.DataFrame({"y": y, "t": t, "x": x, "z": z, "noise": rng.normal(size=n)})


def truth(estimand):
    """What z adds in `two_arms`, from the definitions, by summing over the eight cells."""
    law = pd.DataFrame(product((0, 1), repeat=3), columns=["x", "z", "t"])
    x, z, t = law.to_numpy().T
    p = propensity(x, z)
    mass = 0.5 * np.where(z == x, 0.7, 0.3) * np.where(t, p, 1 - p)

    def mean_given(values, cell):
        return (np.bincount(cell, mass * values) / np.bincount(cell, mass))[cell]

    def nu2(p):
        averaged_over = {"ate": 1, "att": p, "atc": 1 - p}[estimand]
        return mass @ (averaged_over * (t - p) / (p * (1 - p))) ** 2

    p_without = mean_given(t, x)
    members = mass * {"ate": 1, "att": t, "atc": 1 - t}[estimand]
    shift = logit(p) - logit(p_without)
    return pd.Series(
        {
            "gain_y": mass @ (z - mean_given(z, 2 * x + t)) ** 2,
            "gain_d": nu2(p) / nu2(p_without) - 1,
            "log_odds_ratio": np.sqrt(np.average(shift**2, weights=members)),
        }
    )


def fit(data, model=OMITTED, formula=FORMULA, **options):
    return ifsens.fit(formula, data, sensitivity=model, **{"learners": "glm"} | options)


def assert_near(row, expected):
    """Within three standard errors, which must be small enough for that to mean something."""
    for name, value in expected.items():
        assert abs(row[name] - value) < 3 * row[f"std_err_{name}"] < 0.3 * value, name


@pytest.fixture(scope="module")
def large():
    return fit(two_arms(30_000))


@pytest.mark.parametrize("estimand", ["ate", "att", "atc"])
def test_gains_with_two_arms_match_the_law(large, estimand):
    row = large.reanalyze(estimand=estimand).benchmark("z").iloc[0]
    assert_near(row, truth(estimand)[GAINS])
    assert row["note"] == ""


@pytest.mark.parametrize("estimand", ["plm", "acd"])
def test_gains_with_a_dose_match_their_closed_form(estimand):
    """Given x, z has variance 1; given t too, 1 / (1 + 0.6^2)."""
    rng = np.random.default_rng(0)
    x, z, u, v = rng.normal(size=(4, 10_000))
    z += 0.7 * x
    t = x + 0.6 * z + u
    data = {"y": t + x + 0.8 * z + v, "t": t, "x": x, "z": z}
    row = fit(data, formula="y ~ t | x + z", estimand=estimand).benchmark("z").iloc[0]
    assert_near(row, {"gain_y": 0.8**2 / 1.36, "gain_d": 0.6**2})


def test_weights_undo_a_biased_sample():
    data = two_arms(60_000)
    chance = np.where(data["z"] == 1, 0.2, 1)
    kept = np.random.default_rng(1).random(len(data)) < chance
    sample = data.assign(w=1 / chance)[kept]
    assert_near(fit(sample, weights="w").benchmark("z").iloc[0], truth("ate")[GAINS])
    assert fit(sample).benchmark("z")["gain_y"].iloc[0] < 0.8 * truth("ate")["gain_y"]


@pytest.mark.parametrize("estimand", ["ate", "plm"])
def test_copies_of_a_row_in_one_cluster_add_no_precision(estimand):
    data = two_arms(3000).assign(id=np.arange(3000), fold=np.arange(3000) % 5)
    options = {"estimand": estimand, "folds": "fold"}
    once = fit(data, **options).benchmark("z")
    copied = fit(pd.concat([data] * 4, ignore_index=True), cluster="id", **options).benchmark("z")
    np.testing.assert_allclose(copied[GAINS + ERRORS], once[GAINS + ERRORS], rtol=0.05)


def test_repeats_pool_the_splits_without_shrinking_the_errors():
    data = two_arms(3000)
    once, thrice = (fit(data, repeats=repeats).benchmark("z") for repeats in (1, 3))
    np.testing.assert_allclose(thrice[GAINS + ERRORS], once[GAINS + ERRORS], rtol=0.05)
    assert (thrice[GAINS] != once[GAINS]).all(axis=None)


def test_errors_match_the_spread_and_a_null_covariate_stays_in_the_table():
    tables = [fit(two_arms(1000, seed)).benchmark(["z", "noise"]) for seed in range(30)]
    real, null = (pd.concat([table.loc[name] for table in tables]) for name in ("z", "noise"))
    # The spread of 30 draws is itself known to about 13%.
    np.testing.assert_allclose(real[ERRORS].mean(), real[GAINS].std(), rtol=0.4)
    assert (null[GAINS] > 0).all(axis=None) and null["lower"].notna().all()
    assert (null[GAINS].mean() < 0.005).all()
    assert null["note"].str.startswith("too small to measure").all()


def test_a_factor_with_many_levels_gains_no_more_than_least_squares_allows():
    data = two_arms(1000).assign(site=[f"s{i % 100}" for i in range(1000)])
    data["y"] += 0.5 * np.random.default_rng(1).normal(size=100)[np.arange(1000) % 100]
    row = fit(data, formula="y ~ t | x + z + site", estimand="plm").benchmark("site").iloc[0]
    short, long = (smf.ols(f"y ~ t + x + z{more}", data).fit() for more in ("", " + site"))
    assert row["gain_y"] == pytest.approx(short.mse_resid / long.mse_resid - 1, abs=0.01)
    assert row["gain_d"] < 0.03  # the sites explain 10% of the treatment by chance
    assert row["note"] == "too small to measure for the treatment"


def test_a_covariate_dropped_as_collinear_adds_exactly_nothing():
    data = two_arms(500).eval("z2 = z")
    res = fit(data, formula="y ~ t | z + z2")
    row = res.benchmark("z2").iloc[0]
    assert (row[GAINS + ERRORS] == 0).all()
    assert row["note"] == "not estimable: it explains nothing of the outcome or the treatment"
    row = res.reanalyze(sensitivity=MarginalSensitivity(2)).benchmark("z2").iloc[0]
    assert (row["odds_ratio"], row["note"]) == (1, "it explains nothing of the treatment")


def test_a_strong_predictor_of_the_outcome_alone_does_not_spoil_the_table():
    data = two_arms(1000).eval("y = y + 2 * noise")
    table = fit(data).benchmark(["noise", "z"], k=[0.1, 1])
    assert table["lower"].isna().tolist() == [False, True, False, False]
    assert "more than all" in table.loc[("noise", 1), "note"]


def test_the_preset_keeps_the_plain_differences():
    data, options = two_arms(3000), {"preset": "paper", "folds": np.arange(3000) % 5}
    full, reduced = (fit(data, formula=f"y ~ t | {x}", **options) for x in ("x + z", "x"))
    ratio = (reduced.components / full.components)["estimate"]
    row = full.benchmark("z").iloc[0]
    assert row["gain_y"] == pytest.approx(ratio["sigma2"] - 1)
    assert row["gain_d"] == pytest.approx(1 / ratio["nu2"] - 1)
    with_z, without = (
        (data["y"] - np.where(data["t"], res.nuisances["outcome1"], res.nuisances["outcome0"])) ** 2
        for res in (full, reduced)
    )
    jackknifed = (without.sum() - without) / (with_z.sum() - with_z)
    assert row["std_err_gain_y"] == pytest.approx(np.sqrt(2999 * np.var(jackknifed)), rel=0.01)


@pytest.mark.parametrize("estimand", ["ate", "att", "atc"])
def test_the_marginal_benchmark_matches_the_law(estimand):
    res = fit(two_arms(10_000).eval("y = y > 1"), MarginalSensitivity(2), estimand=estimand)
    table = res.benchmark("z", k=[1, 2])
    once, twice = table.iloc[0], table.iloc[1]
    assert_near(once, truth(estimand)[["log_odds_ratio"]])
    assert once["odds_ratio"] == pytest.approx(np.exp(once["log_odds_ratio"]))
    assert twice["odds_ratio"] == pytest.approx(once["odds_ratio"] ** 2)
    direct = res.reanalyze(sensitivity=MarginalSensitivity(table["odds_ratio"])).to_frame()
    shown = ["lower", "upper", "ci_lower", "ci_upper"]
    np.testing.assert_allclose(table[shown], direct[shown])


def test_the_marginal_benchmark_refits_no_outcome_model(monkeypatch):
    learners = {"treatment": "glm", "outcome": LinearRegression()}
    res = fit(two_arms(500), MarginalSensitivity(2), learners=learners)
    monkeypatch.delattr(LinearRegression, "fit")
    assert res.benchmark("z")["lower"].notna().all()


def test_the_marginal_benchmark_says_when_it_is_faint_or_out_of_reach():
    res = fit(two_arms(500), MarginalSensitivity(2))
    assert res.benchmark("noise")["note"].iloc[0] == "too small to measure for the treatment"
    assert "too few rows" in res.benchmark("z", k=10)["note"].iloc[0]
    with pytest.raises(ifsens.InputError, match="largest usable k"):
        res.benchmark("z", k=1e4)
