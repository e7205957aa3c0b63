"""The partially linear model with unit effects, against least squares."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import ifsens


def panel(units=50, periods=20):
    """The outcome is exactly linear, and few units switch treatment."""
    rng, n = np.random.default_rng(0), units * periods
    unit, year = np.divmod(np.arange(n), periods)
    level = rng.normal(size=units)
    x = level[unit] + 2 * year / periods + 0.1 * rng.normal(size=n)
    never_or_always = np.where(level > 0, 0, periods)
    start = np.where(rng.random(units) < 0.3, rng.integers(3, periods - 3, units), never_or_always)
    t = 1 * (year >= start[unit])
    data = pd.DataFrame({"unit": unit, "year": year, "x": x, "t": t})
    return data.assign(y=t + x + 2 * level[unit] + 0.3 * rng.normal(size=n))


def plm(covariates, data, **options):
    return ifsens.fit(f"y ~ t | {covariates}", data, estimand="plm", **options)


@pytest.mark.parametrize("learners", ["glm", None])
@pytest.mark.parametrize(
    ("shape", "covariates", "cluster"),
    [
        ((50, 20), "x + C(unit)", None),
        ((50, 20), "x + C(unit) + C(year)", "unit"),
        ((20, 60), "x + C(unit)", None),
    ],
)
def test_a_linear_outcome_gives_least_squares(learners, shape, covariates, cluster):
    data = panel(*shape)
    expected = smf.ols(f"y ~ t + {covariates}", data).fit()
    res = plm(covariates, data, learners=learners, cluster=cluster)
    assert res.params.iloc[0] == pytest.approx(expected.params["t"], abs=0.5 * expected.bse["t"])


def test_so_do_dummies_made_by_hand():
    data = panel()
    expected = smf.ols("y ~ t + x + C(unit)", data).fit()
    res = plm(".", pd.get_dummies(data.drop(columns="year"), columns=["unit"]), learners="glm")
    assert res.params.iloc[0] == pytest.approx(expected.params["t"], abs=0.5 * expected.bse["t"])


@pytest.mark.parametrize("shape", [(50, 20), (20, 60)])
def test_the_bounds_are_those_of_least_squares(shape):
    """Cinelli and Hazlett's bias is se * sqrt(df * R2y * R2d / (1 - R2d))."""
    data = panel(*shape)
    fitted = smf.ols("y ~ t + x + C(unit)", data).fit()
    bias = fitted.bse["t"] * np.sqrt(fitted.df_resid * 0.1 * 0.2 / 0.8)
    res = plm("x + C(unit)", data, sensitivity=ifsens.OmittedVariable(0.1, 0.2))
    assert np.ptp(res.params) / 2 == pytest.approx(bias, rel=0.03)


def test_the_summary_says_when_the_slope_rests_on_linearity():
    assert "rests on that model" in " ".join(
        str(plm("x + C(unit)", panel(20, 60)).summary()).split()
    )


def test_a_curved_confounder_is_still_removed_beside_fixed_effects():
    rng = np.random.default_rng(0)
    unit, x = np.arange(2000) // 20, rng.normal(size=2000)
    level = rng.normal(size=100)[unit]
    t = rng.binomial(1, expit(0.5 * level + 1.5 * np.cos(2 * x)))
    data = pd.DataFrame({"unit": unit, "x": x, "t": t})
    data["y"] = t + level + np.cos(2 * x) + 0.5 * rng.normal(size=2000)
    res = plm("x + C(unit)", data)
    assert smf.ols("y ~ t + x + C(unit)", data).fit().params["t"] > 1.4
    assert res.params.iloc[0] == pytest.approx(1, abs=2.5 * res.bse.iloc[0])
    assert res.bse.iloc[0] < 0.04 and "linearity" not in str(res.summary())


def test_a_slope_that_rests_on_a_few_switching_units_warns():
    data = panel()
    switches = data.groupby("unit")["t"].transform("nunique") > 1
    few = data[~switches | data["unit"].isin(data["unit"][switches].unique()[:4])]
    with pytest.warns(ifsens.DataWarning, match="slope has an .* only [34] independent units"):
        plm("x + C(unit)", few, cluster="unit", learners="glm")


def test_a_misspecified_propensity_does_not_shrink_the_slope_of_a_linear_outcome():
    rng = np.random.default_rng(0)
    x = rng.exponential(size=2000)
    t = rng.binomial(1, np.where(x > 0.5, 0.85, 0.1))
    data = pd.DataFrame({"x": x, "t": t, "y": 5 * t + x + 0.3 * rng.normal(size=2000)})
    res = plm("x", data, learners="glm")
    assert res.params.iloc[0] == pytest.approx(5, abs=2.5 * res.bse.iloc[0])
    assert res.bse.iloc[0] < 0.025


@pytest.mark.parametrize("periods", [3, 15])
def test_the_derivative_in_a_short_panel_draws_a_warning_whose_remedy_works(periods):
    rng, unit = np.random.default_rng(0), np.arange(450) // periods
    level, x = rng.normal(size=450)[unit], rng.normal(size=450)
    t = level + rng.normal(size=450)
    data = {"unit": unit, "x": x, "t": t, "y": t + 2 * level + x + rng.normal(size=450)}
    fit = partial(ifsens.fit, "y ~ t | x + factor(unit)", data, cluster="unit", learners="glm")
    is_short = periods < 10
    warns = pytest.warns(ifsens.DataWarning, match="Use estimand='plm'")
    with warns if is_short else nullcontext():
        derivative = fit(estimand="acd")
    right = fit(estimand="plm") if is_short else derivative
    assert abs(right.params.iloc[0] - 1) < 2 * right.bse.iloc[0]
