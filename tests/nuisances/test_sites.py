"""A factor within the clusters: cluster= may change the standard error, and not the adjustment."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable
from ifsens.common.units import Units


def centres(seed=0, sites=20, rows=60):
    """The effect on y is 1, and the sites confound it."""
    rng, n = np.random.default_rng(seed), sites * rows
    site = np.arange(n) // rows
    level, x, z = rng.uniform(-1, 1, sites)[site], *rng.normal(size=(2, n))
    t = rng.binomial(1, expit(level + 0.5 * x))
    y = t + 2 * level + x + rng.normal(size=n)
    death, loss = rng.exponential(np.exp(-0.3 * y)), rng.exponential(3, n)
    data = pd.DataFrame({"site": site, "ward": np.arange(n) // (rows // 2), "x": x, "z": z})
    data = data.assign(t=t, y=y, ill=y > 0.5, time=np.minimum(death, loss), died=death < loss)
    return data.assign(partly=np.where(rng.random(n) < 0.8, y, np.nan), fold=np.arange(n) % 5)


def glm(formula, data, **options):
    return ifsens.fit(formula, data, **{"learners": "glm"} | options)


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("y", {"learners": None, "sensitivity": ExponentialTilt.opposed(0.3)}),
        ("y", {"estimand": "att", "sensitivity": MarginalSensitivity(1.5)}),
        ("y", {"estimand": "plm", "sensitivity": OmittedVariable(0.05, 0.05)}),
        ("y", {"preset": "paper"}),
        ("ill", {"estimand": "rr", "gamma": 1}),
        ("partly", {"missing": "keep"}),
        ("Surv(time, died)", {"horizon": 0.5}),
    ],
)
def test_clusters_leave_the_estimate_alone(outcome, options):
    formula, data = f"{outcome} ~ t | x + factor(site)", centres(sites=30)
    without, clustered = (glm(formula, data, cluster=c, **options) for c in (None, "site"))
    np.testing.assert_allclose(clustered.params, without.params)
    assert not np.allclose(clustered.bse, without.bse)


@pytest.mark.parametrize("sites", ["factor(ward)", "factor(site):x", "dummies"])
def test_any_term_that_singles_out_the_clusters_counts(sites):
    data = centres()
    if sites == "dummies":
        dummies = pd.get_dummies(data["site"], prefix="s", drop_first=True)
        data, sites = data.join(dummies), " + ".join(dummies)
    without, clustered = (glm(f"y ~ t | x + {sites}", data, cluster=c) for c in (None, "site"))
    np.testing.assert_allclose(clustered.params, without.params)


def test_a_few_rows_in_another_cluster_do_not_hide_the_sites():
    data = centres()
    data["clinic"] = np.where(data.index % 30, data["site"], (data["site"] + 1) % 20)
    without, clustered = (
        glm("y ~ t | x + factor(site)", data, cluster=c) for c in (None, "clinic")
    )
    np.testing.assert_allclose(clustered.params, without.params)


def test_the_error_is_that_of_the_spread_of_the_sites_effects():
    data = centres(sites=40)
    data["y"] += data["t"] * np.random.default_rng(1).normal(size=40)[data["site"]]
    res = glm("y ~ t | x + factor(site)", data, cluster="site")
    effects = [
        sm.OLS(rows["y"], sm.add_constant(rows[["t", "x"]])).fit().params["t"]
        for _, rows in data.groupby("site")
    ]
    assert res.bse[0] == pytest.approx(np.std(effects, ddof=1) / np.sqrt(40), rel=0.1)
    assert res.df_resid == 39


def test_other_clusters_stay_whole_in_the_folds():
    data = centres().assign(region=lambda d: d["site"] // 5)
    res = glm("y ~ t | x + factor(region)", data, cluster="site")
    assert (
        data.groupby("site")
        .apply(lambda d: res._found.analysis.first_fit.nuisances.folds[d.index].std())
        .max()
        == 0
    )


def test_the_projection_and_a_stored_result_keep_the_adjustment():
    formula, data = "y ~ t | x + z + factor(site)", centres()
    res = glm(formula, data, cluster="site", independence="x _||_ z")
    assert res.params[0] == pytest.approx(glm(formula, data).params[0], abs=0.2 * res.bse[0])
    stored = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(stored.benchmark("x"), res.benchmark("x"))


def test_given_folds_may_split_the_sites_and_should():
    formula, data = "y ~ t | x + factor(site)", centres()
    without, clustered = (glm(formula, data, folds="fold", cluster=c) for c in (None, "site"))
    np.testing.assert_allclose(clustered.params, without.params)
    with pytest.warns(ifsens.DataWarning, match="100% of the rows .* folds= puts wholly in one"):
        glm(formula, data, folds=data["site"] % 5, cluster="site")
    with pytest.raises(ifsens.DataError, match="folds splits 20 clusters"):
        glm("y ~ t | x", data, folds="fold", cluster="site")


@pytest.mark.parametrize("cluster", [None, "state"])
@pytest.mark.parametrize("design", ["staggered", "treated whole"])
def test_clusters_do_not_hide_a_lack_of_overlap(cluster, design):
    rng = np.random.default_rng(0)
    state, year = np.divmod(np.repeat(np.arange(240), 5), 8)
    level = rng.normal(size=30)
    start = np.clip(4 - 1.5 * level + rng.normal(size=30), 1, 99)[state]
    t = year >= start if design == "staggered" else state % 2
    data = pd.get_dummies(pd.Series(state), prefix="s").assign(year=pd.Categorical(year), t=t)
    data["y"] = t + level[state] + 0.3 * year + rng.normal(size=1200)
    with pytest.warns(ifsens.OverlapWarning):
        glm("y ~ t | .", data, estimand="att", cluster=cluster and state)


def schools():
    rng = np.random.default_rng(0)
    school, room = np.arange(2000) // 50, np.arange(2000) // 5
    data = pd.DataFrame({"school": school, "room": room, "x": rng.normal(size=2000)})
    data["t"], noise = rng.integers(2, size=40)[school], rng.normal(size=2000)
    return data.assign(y=rng.normal(size=40)[school] + noise, noise=noise, year=data.index % 10)


@pytest.mark.parametrize("columns", [["school", "room"], ["year", "school"]])
def test_several_cluster_columns_warn_if_one_alone_matters(columns):
    data = schools()
    with pytest.warns(ifsens.DataWarning, match="Use cluster='school'"):
        res = glm("y ~ t | x", data, cluster=columns)
    combined = glm("y ~ t | x", data, cluster=data.groupby(columns).ngroup())
    np.testing.assert_allclose(res.bse, combined.bse)
    assert "Warning" not in str(glm("noise ~ t | x", data, cluster=columns).summary())


def test_a_slope_has_moultons_design_effect():
    rng, cluster = np.random.default_rng(0), np.arange(40_000) // 20
    x, residual = rng.normal(size=(2, 2000))[:, cluster] + [[2], [1]] * rng.normal(size=(2, 40_000))
    units = Units.of(40_000, cluster=cluster)
    correlation = units.largest_correlation(np.column_stack([x, rng.normal(size=40_000)]))
    assert correlation == pytest.approx(0.2, abs=0.02)
    assert units.design_effect(residual, correlation) == pytest.approx(1 + 19 * 0.2 * 0.5, rel=0.1)
