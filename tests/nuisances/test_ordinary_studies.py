"""Studies on which shrinking, clipping or tuning can give a confident and wrong answer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

import ifsens


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def real(reference, name):
    return pd.read_csv(reference / "data" / name, keep_default_na=False)


def sites(rng, n=600, levels=200):
    site = np.append(0, rng.integers(1, levels, n - 1))
    level = np.append(-8, rng.normal(size=levels - 1))[site]
    t = rng.binomial(1, expit(level))
    y = 0.3 * t + level + 0.3 * rng.normal(size=n)
    return pd.DataFrame({"site": [f"s{s:03}" for s in site], "t": t, "y": y})


@pytest.mark.parametrize("rare", [0, 1])
def test_a_rare_arm_gets_the_error_of_a_difference_in_means(rng, rare):
    t = np.where(rng.permutation(16_000) < 60, rare, 1 - rare)
    data = pd.DataFrame({"x": rng.normal(size=16_000), "t": t, "y": rng.normal(size=16_000)})
    res = ifsens.fit("y ~ t | x", data, learners="glm")
    expected = smf.ols("y ~ t", data).fit(cov_type="HC2")
    assert res.bse[0] == pytest.approx(expected.bse["t"], rel=0.1)
    assert res.diagnostics().overlap["clipped"].sum() == 0


def test_an_explicit_clip_holds_both_sides_and_the_default_only_one(rng):
    x = rng.normal(size=2000)
    data = pd.DataFrame({"x": x, "t": rng.random(2000) < expit(2 * x - 4), "y": x})
    data["y"] += rng.normal(size=2000)
    fixed, default = (
        ifsens.fit("y ~ t | x", data, estimand="att", learners="glm", clip=clip)
        for clip in (0.02, None)
    )
    assert fixed.nuisances["propensity"].min() == 0.02
    assert default.nuisances["propensity"].min() < 1e-4
    with pytest.warns(ifsens.OverlapWarning):
        everyone = default.reanalyze(estimand="ate")
    floor = data["t"].mean() / np.sqrt(data["t"].sum())
    assert everyone.nuisances["propensity"].min() == pytest.approx(floor)
    pd.testing.assert_frame_equal(
        everyone.reanalyze(estimand="att").diagnostics().overlap, default.diagnostics().overlap
    )


def test_the_effect_on_the_treated_with_cps_controls_is_balanced(reference):
    res = ifsens.fit("re78 ~ treat | .", real(reference, "lalonde_cps.csv.gz"), estimand="att")
    assert res.diagnostics().balance["after"].abs().max() < 0.1
    assert res.diagnostics().overlap["clipped"].sum() < 20
    assert abs(res.params[0] - 1794) < res.bse[0]
    with pytest.warns(ifsens.OverlapWarning):
        res.reanalyze(estimand="atc", sensitivity=ifsens.OmittedVariable(0, 0))


@pytest.mark.parametrize("learners", ["glm", None])
def test_a_sparse_factor_gives_least_squares_whatever_its_labels(rng, learners):
    data = sites(rng)
    expected = smf.ols("y ~ t + site", data).fit()
    first, renamed = (
        ifsens.fit("y ~ t | site", frame, estimand="plm", learners=learners)
        for frame in (data, data.replace({"s000": "z"}))
    )
    assert first.params.iloc[0] == pytest.approx(expected.params["t"], abs=0.01)
    assert first.bse.iloc[0] == pytest.approx(expected.bse["t"], rel=0.15)
    assert renamed.params.iloc[0] == pytest.approx(first.params.iloc[0], abs=1e-6)


@pytest.mark.parametrize("covariates", ["a + b + x", "a * b + x", "a * x + b"])
def test_crossed_factors_give_least_squares_whatever_their_labels(rng, covariates):
    a, b, x = rng.integers(20, size=500), rng.integers(6, size=500), rng.normal(size=500)
    level = rng.normal(size=20)[a] + rng.normal(size=6)[b] + x
    t = rng.binomial(1, expit(level))
    data = pd.DataFrame({"a": pd.Categorical(a), "b": pd.Categorical(b), "x": x, "t": t})
    data["y"] = 0.3 * t + level + 0.3 * rng.normal(size=500)
    reordered = data.assign(a=pd.Categorical(-a), b=pd.Categorical(-b))
    first, second = (
        ifsens.fit(f"y ~ t | {covariates}", frame, estimand="plm").params.iloc[0]
        for frame in (data, reordered)
    )
    assert first == pytest.approx(
        smf.ols(f"y ~ t + {covariates}", data).fit().params["t"], abs=0.02
    )
    assert second == pytest.approx(first, abs=1e-6)


def test_levels_with_one_arm_are_named_as_the_reason_against_an_average_effect(rng):
    with pytest.warns(ifsens.OverlapWarning, match="levels of site hold one arm only.*'plm'"):
        ifsens.fit("y ~ t | site", sites(rng, 300, 100), learners="glm")


def test_a_factor_that_determines_the_treatment_is_refused(rng):
    school = np.arange(300) % 30
    data = pd.DataFrame({"school": school, "t": school % 2, "y": rng.normal(size=300)})
    with pytest.raises(ifsens.DataError, match="determine t exactly"):
        ifsens.fit("y ~ t | factor(school)", data, estimand="plm", learners="glm")


@pytest.mark.parametrize("learners", ["glm", None])
def test_darfur_gives_the_published_estimate_and_robustness_value(reference, learners):
    data = real(reference, "darfur.csv").astype({"village": "category"})
    res = ifsens.fit("peacefactor ~ directlyharmed | .", data, estimand="plm", learners=learners)
    assert res.params.iloc[0] == pytest.approx(0.0973, abs=0.015)
    assert res.robustness_value()["estimate"] == pytest.approx(0.139, abs=0.02)


def test_balancing_removes_the_linear_confounding_that_the_learners_left(rng):
    x = rng.normal(size=(4000, 5))
    t = rng.binomial(1, expit(0.3 * x.sum(axis=1)))
    data = pd.DataFrame(x).add_prefix("x").assign(t=t, y=x.sum(axis=1))
    res = ifsens.fit("y ~ t | .", data, learners="mean")
    plain = ifsens.fit("y ~ t | .", data, nuisances=res.nuisances)
    assert plain.params[0] > 1.2 and abs(res.params[0]) < 0.03
    assert res.diagnostics().balance["after"].abs().max() < 0.01


def test_the_balanced_estimate_is_the_residuals_under_the_reported_weights(rng):
    x = rng.normal(size=(300, 8))
    data = pd.DataFrame(x).add_prefix("x").assign(t=rng.binomial(1, expit(x[:, 0])))
    data["y"] = np.exp(x[:, 0] / 2) + rng.normal(size=300)
    res = ifsens.fit("y ~ t | .", data, estimand="att", learners="glm")
    residual, treated = data["y"] - res.nuisances["outcome0"], data["t"] == 1
    weights = res._found.analysis.first_fit.nuisances.balances[0].weights
    assert weights.sum() == pytest.approx(treated.sum())
    expected = residual[treated].mean() - np.average(residual, weights=weights)
    assert res.params[0] == pytest.approx(expected)


@pytest.mark.parametrize("rare", ["level", "indicator"])
def test_a_rare_level_gets_no_propensity_of_one(rng, rare):
    data = pd.DataFrame({"g": rng.choice(list("abc"), 2000), "t": rng.integers(2, size=2000)})
    data.loc[:6, ["g", "t"]] = "rare", 1
    data.loc[0, "t"] = 0
    data = data.assign(y=rng.normal(size=2000), g=data["g"] if rare == "level" else data.index < 7)
    res = ifsens.fit("y ~ t | g", data, learners="glm", clip=1e-6)
    assert res.nuisances["propensity"].max() < 0.9
    assert res.bse[0] == pytest.approx(2 / np.sqrt(2000), rel=0.06)


def test_no_row_dominates_the_heart_catheter_study(reference):
    res = ifsens.fit("survival ~ rhc | .", real(reference, "rhc.csv.gz"), learners="glm")
    assert res.diagnostics().influential["variance_share"].max() < 0.1
    assert abs(res.params[0] - 0.055) < res.bse[0] < 0.018


def test_learners_do_not_memorise_clusters_that_were_treated_whole(rng):
    school, size = np.arange(800) % 40, rng.normal(size=40)
    data = pd.DataFrame({"school": school, "size": size[school], "t": school % 2})
    data["y"] = rng.normal(size=40)[school] + rng.normal(size=800)
    res = ifsens.fit("y ~ t | size", data, cluster="school")
    expected = smf.ols("y ~ t + size", data).fit(cov_type="cluster", cov_kwds={"groups": school})
    assert res.nuisances["propensity"].std() < 0.15
    assert res.bse[0] < 1.3 * expected.bse["t"]


WITH_AND_WITHOUT_LEVELS = ["y ~ t | x", "y ~ t | x + sparse"]


@pytest.fixture
def logistic(rng):
    x = rng.normal(size=3000)
    t, y = rng.binomial(1, expit(0.8 * x - 1.5), (2, 3000))
    return pd.DataFrame({"x": x, "t": t, "y": y, "sparse": pd.Categorical(np.arange(3000) % 61)})


@pytest.mark.parametrize(
    ("learners", "cause"),
    [
        (LogisticRegression(class_weight="balanced"), "'LogisticRegression'.*Class weights"),
        ({"outcome": KNeighborsClassifier(1)}, "'KNeighborsClassifier'.*too extreme"),
        ({"outcome": GradientBoostingRegressor(loss="quantile", n_estimators=5)}, "average"),
    ],
)
@pytest.mark.parametrize("formula", WITH_AND_WITHOUT_LEVELS)
def test_a_miscalibrated_learner_is_named_with_the_cause(logistic, learners, cause, formula):
    with pytest.warns(ifsens.LearnerWarning, match=cause):
        res = ifsens.fit(formula, logistic, learners=learners, folds=2)
    assert "miscalibrated" in str(res.summary())


@pytest.mark.parametrize("formula", WITH_AND_WITHOUT_LEVELS)
def test_a_calibrated_learner_is_not_accused(logistic, formula):
    res = ifsens.fit(formula, logistic, learners=LogisticRegression(), folds=2)
    assert "miscalibrated" not in str(res.summary())
