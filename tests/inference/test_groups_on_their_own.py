"""A subgroup is balanced, clipped, checked and tested on its own rows."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from builders import clinics
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import ifsens
from ifsens.learners import GLM

FORMULA = "y ~ t | a + b + c + d + g"


def two_groups(n, noise=(1, 1), slope=(1, 1), seed=0):
    """The effect is 1 in both. ``slope`` is the covariates', in the treatment and the outcome."""
    rng = np.random.default_rng(seed)
    g, x = rng.binomial(1, 0.3, n), rng.normal(size=(n, 4))
    index = np.take(slope, g) * x.sum(axis=1) / 2
    t = rng.binomial(1, expit(0.7 * index))
    y = t + index + np.take(noise, g) * rng.normal(size=n)
    return pd.DataFrame(x, columns=list("abcd")).assign(g=g, t=t, y=y)


@pytest.mark.parametrize(
    "asked", [{}, {"estimand": "att"}, {"estimand": "plm"}, {"estimand": "ato"}]
)
def test_a_group_with_its_own_laws_gets_its_effect_without_a_refit(asked, monkeypatch):
    res = ifsens.fit(FORMULA, two_groups(5000, slope=(1, -1)), learners="glm", **asked)
    monkeypatch.setattr(GLM, "learn", None)
    grouped = res.by("g")
    assert ((grouped.params - 1).abs() < 3 * grouped.bse).all()
    assert grouped.bse.max() < 0.08


def test_a_group_does_not_inherit_its_neighbours_noise():
    data = two_groups(1000, noise=(20, 1))
    grouped = ifsens.fit(FORMULA, data, learners="glm").by("g")
    alone = ifsens.fit("y ~ t | a + b + c + d", data, learners="glm", subset="g == 1")
    assert grouped.bse.iloc[1] == pytest.approx(alone.bse.item(), rel=0.15)


def test_a_second_grouping_leaves_nothing_of_the_first():
    res = ifsens.fit(FORMULA, two_groups(400), learners="glm", folds=2)
    direct, second = res.by("g"), res.by("a > 0")
    second.benchmark("b")  # whose refit is cached
    pd.testing.assert_frame_equal(second.by("g").benchmark("b"), direct.benchmark("b"))


@pytest.mark.parametrize("rule", ["a > 0", "a + b - c > 0"])
def test_a_group_whose_treatment_is_a_threshold_is_named(rule):
    data = two_groups(2000, slope=(0, 0))
    data["g"] = 1 * (data.index % 8 == 0)
    data["t"] = np.where(data["g"], data.eval(rule), data["t"])
    res = ifsens.fit(FORMULA, data, learners="glm")
    with pytest.warns(ifsens.OverlapWarning, match="poor in the group '1'"):
        res.by("g")


def test_a_group_with_one_cluster_a_stratum_is_refused():
    data = two_groups(480).assign(h=np.arange(480) % 12, g=np.arange(480) // 240)
    res = ifsens.fit(FORMULA, data, learners="glm", strata="h", cluster="g")
    with pytest.raises(ifsens.DataError, match="'0' has one cluster in each of its strata"):
        res.by("g")


def test_the_diagnostics_come_by_group():
    data = clinics()[0]
    res = ifsens.fit("Surv(time, died) ~ t | x + site", data, horizon=0.5, learners="glm")
    found = res.by("site").diagnostics()
    assert_allclose(found.overlap["rows"], data.groupby(["site", "t"], observed=True).size())
    events = (data["died"] * (data["time"] <= 0.5)).groupby(
        [data["site"], data["t"]], observed=True
    )
    assert_allclose(found.censoring["events"], events.sum())
    east = data[data["site"] == "east"].groupby("t")["x"]
    before = east.mean().diff()[1] / np.sqrt(east.var(ddof=0).mean())
    assert found.balance.loc[("east", "x"), "before"] == pytest.approx(before)
    assert "After: east" in [text.get_text() for text in found.plot_balance().get_legend().texts]


def known_effects(data, **keywords):
    known = {"propensity": 0.5, "outcome0": 0.0, "outcome1": 1.0}
    known = pd.DataFrame(known, data.index)
    return ifsens.fit("y ~ t | g", data, nuisances=known, **keywords).by("g")


@pytest.mark.filterwarnings("ignore::ifsens.DataWarning")
def test_groups_of_few_clusters_are_compared_as_welch_would_their_means():
    data = two_groups(600).assign(cluster=np.arange(600) // 15, g=lambda d: d["cluster"] < 3)
    test = known_effects(data, cluster="cluster").homogeneity()
    scores = 1 + (4 * data["t"] - 2) * (data["y"] - data["t"])
    means = scores.groupby(data["cluster"]).mean()
    t = stats.ttest_ind(means[:3], means[3:], equal_var=False).statistic
    observed = means[:3].sem() ** 2 / (means[:3].sem() ** 2 + means[3:].sem() ** 2)
    share = (observed + 37 / 40) / 2  # of the variance, from the small group
    df = 1 / (share**2 / 2 + (1 - share) ** 2 / 36)
    assert_allclose(test[["statistic", "p_value"]], [[t**2, 2 * stats.t.sf(abs(t), df)]])


def test_over_imputations_the_test_is_d1():
    """Three copies cannot estimate the covariance of seven contrasts, and D1 does not try."""
    rng, data = np.random.default_rng(0), two_groups(800)
    data["g"] = rng.choice(list("abcdefgh"), 800)
    copies = [data.assign(y=data["y"] + rng.normal(size=800)) for _ in range(3)]
    pooled, *alone = (
        ifsens.fit(FORMULA, each, learners="glm").by("g") for each in (copies, *copies)
    )
    contrasts = np.diff(np.eye(8), axis=0)
    values = np.array([contrasts @ res.params for res in alone])
    within = contrasts @ np.mean([res.cov_params() for res in alone], axis=0) @ contrasts.T
    r = (1 + 1 / 3) * np.trace(np.cov(values.T) @ np.linalg.inv(within)) / 7
    d1 = values.mean(axis=0) @ np.linalg.solve(within, values.mean(axis=0)) / (7 * (1 + r))
    df = 4 + 10 * (1 + (1 - 2 / 14) / r) ** 2
    assert pooled.homogeneity()["p_value"].item() == pytest.approx(stats.f.sf(d1, 7, df))


@pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")
def test_the_test_needs_no_matrix_of_all_scenarios():
    data = two_groups(200).assign(g=np.arange(200) % 10, y=lambda d: 1 * (d["y"] > 0))
    res = ifsens.fit("y ~ t | g", data, np.linspace(-1, 1, 300), learners="glm").by("g")
    tracemalloc.start()
    assert len(res.homogeneity()) == 300
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 10
