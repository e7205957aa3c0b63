"""Three or more arms, each compared with a reference over the whole population."""

import pickle

import numpy as np
import pandas as pd
import pytest
from builders import ConstantClassifier, clinics, doubleml_answers
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.optimize import fsolve
from scipy.special import logit, softmax
from sklearn.linear_model import LogisticRegression
from statsmodels.duration.survfunc import CumIncidenceRight

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable

DATA, TRUTH = clinics()
ARMS = ["none", "high", "low"]
KNOWN = pd.DataFrame(
    {
        "propensity0": 1 - TRUTH["propensity"],
        "propensity1": TRUTH["propensity"] / 2,
        "propensity2": TRUTH["propensity"] / 2,
        "outcome0": TRUTH["outcome0"],
        "outcome1": TRUTH["outcome1"],
        "outcome2": TRUTH["outcome1"],
    }
)
GAPS = DATA.assign(y=DATA["y"].mask(np.arange(len(DATA)) % 7 == 0))


def fit(outcome="y", data=DATA, reference="none", learners="glm", **keywords):
    formula = f"{outcome} ~ arm | x + z + site"
    return ifsens.fit(formula, data, reference=reference, learners=learners, **keywords)


@pytest.fixture(scope="module")
def res():
    return fit(gamma=[0, 1])


def test_the_means_are_doublemls_average_potential_outcomes():
    data, predictions, answers = doubleml_answers("three")
    res = ifsens.fit("y ~ arm | x + site", data, reference=0, nuisances=predictions, clip=0.01)
    means, expected = res.arm_means(), answers["arms"]
    assert_allclose([means["mean0"].iloc[0], *means["mean1"]], expected["mean"], rtol=1e-7)
    assert_allclose(res.reanalyze(estimand="mean1").bse, expected["mean_std_err"][1:], rtol=1e-7)
    assert_allclose(res.params, expected["estimate"], rtol=1e-7)
    assert_allclose(res.bse, expected["std_err"], rtol=1e-7)


@pytest.mark.parametrize(
    "model", [ExponentialTilt(gamma0=0.8, gamma1=-0.5), MarginalSensitivity(2)]
)
@pytest.mark.parametrize(("arm", "estimand"), [(0, "mean0"), (2, "mean1")])
def test_an_arms_mean_is_that_of_the_arm_against_all_the_rest(model, arm, estimand):
    keywords = {"sensitivity": model, "estimand": estimand, "clip": 0.01}
    three = fit(nuisances=KNOWN, **keywords)
    inside, p, m = DATA["arm"] == ARMS[arm], KNOWN[f"propensity{arm}"], KNOWN[f"outcome{arm}"]
    two = ifsens.fit(
        "y ~ t | x",
        DATA.assign(t=inside if arm else ~inside),
        nuisances={"propensity": p if arm else 1 - p, "outcome0": m, "outcome1": m},
        **keywords,
    )
    assert_allclose(three.params.loc["low - none"], two.params)
    assert_allclose(three.bse.loc["low - none"], two.bse)


def test_the_propensities_sum_to_one(res):
    chances = res.nuisances.filter(like="propensity")
    assert chances.shape[1] == 3
    assert_allclose(chances.sum(axis=1), 1)
    assert np.abs(chances - KNOWN[chances.columns]).to_numpy().mean() < 0.05


@pytest.mark.parametrize(
    "keywords",
    [
        {"learners": None, "data": DATA[:300]},
        {"outcome": "score"},
        {"outcome": "Surv(time, died)", "horizon": 1},
        {"data": GAPS, "missing": "keep"},
        {"trim": 0.18},
        {"weights": "w", "cluster": "psu", "independence": "z _||_ site", "gamma": 0},
    ],
    ids=lambda keywords: "-".join(keywords),
)
def test_another_reference_gives_differences_of_the_same_means(keywords):
    keywords = {"gamma": 0.3} | keywords
    first, second = fit(**keywords), fit(reference="low", **keywords)
    assert second.to_frame()["contrast"].tolist() == ["high - low", "none - low"]
    change = np.array([[1, -1], [0, -1]])
    if "independence" in keywords:  # each contrast is projected with its own shrinkage
        assert second.params.iloc[1] == pytest.approx(-first.params.iloc[1])
        first, second = first.nonparametric, second.nonparametric
    assert_allclose(second.params, change @ first.params, atol=1e-8)
    assert_allclose(second.cov_params(), change @ first.cov_params() @ change.T, atol=1e-9)
    assert_allclose(second.homogeneity(), first.homogeneity(), rtol=1e-6)


def test_the_declared_order_only_orders_the_contrasts(res):
    declared = DATA.assign(arm=pd.Categorical(DATA["arm"], ["low", "none", "high"]))
    other = fit(data=declared, gamma=[0, 1]).params
    assert other.unstack("contrast").columns.tolist() == ["low - none", "high - none"]
    assert_allclose(other.loc[["high - none", "low - none"]], res.params)


def test_two_labels_give_the_numbers_of_an_ordinary_fit():
    data = DATA.assign(arm=np.where(DATA["t"], "drug", "none"))
    ordinary = ifsens.fit("y ~ t | x + z + site", data, [0, 1], learners="glm")
    assert_frame_equal(
        fit(data=data, gamma=[0, 1]).to_frame(), ordinary.to_frame(), check_exact=True
    )


@pytest.mark.parametrize("estimand", ["ate", "rr", "or"])
def test_homogeneity_is_walds_test_that_every_contrast_is_null(res, estimand):
    res = res.reanalyze(gamma=0, estimand=estimand)
    z, errors = res.tvalues.to_numpy(), res.bse.to_numpy()
    statistic = z @ np.linalg.solve(res.cov_params() / np.outer(errors, errors), z)
    assert_allclose(res.homogeneity(), [[statistic, 2, stats.chi2.sf(statistic, 2)]])


def test_with_groups_it_compares_them_within_each_contrast(res):
    grouped = res.reanalyze(0).by("x > 0")
    values, errors = (each.unstack("group") for each in (grouped.params, grouped.bse))
    expected = np.diff(values, axis=1)[:, 0] ** 2 / (errors**2).sum(axis=1)
    pd.testing.assert_series_equal(grouped.homogeneity()["statistic"], expected, check_names=False)


def test_each_contrast_has_its_own_tipping_point(res):
    points = res.tipping_point().xs(("opposed", "estimate"), level=(1, 2))["gamma0"]
    assert points.nunique() == 2
    for contrast, gamma in points.items():
        there = res.reanalyze(sensitivity=ExponentialTilt.opposed(gamma))
        assert there.params.loc[contrast].item() == pytest.approx(0, abs=1e-4)


def test_the_diagnostics_show_every_arm(res):
    checks = res.diagnostics()
    assert checks.overlap["rows"].to_dict() == DATA["arm"].value_counts().to_dict()
    of_x = checks.balance.xs("x", level="covariate").abs()
    assert of_x.index.tolist() == ["high - none", "low - none"]
    assert (of_x["after"] < of_x["before"] / 4).all()
    observed = DATA.groupby("arm")["y"].mean()
    assert_allclose(res.arm_means().xs(0, level="gamma")["observed1"], observed[["high", "low"]])


def test_they_outlive_pickling(res):
    model = MarginalSensitivity(2)
    reopened = pickle.loads(pickle.dumps(res)).reanalyze(sensitivity=model)
    assert_frame_equal(reopened.to_frame(), res.reanalyze(sensitivity=model).to_frame())


@pytest.mark.filterwarnings("ignore:The learner 'ConstantClassifier' is miscalibrated")
@pytest.mark.parametrize("n_causes", [1, 2])
def test_a_time_to_event_takes_each_arms_known_propensity(n_causes):
    rng = np.random.default_rng(0)
    arm = rng.choice(ARMS, 600, p=[0.5, 0.3, 0.2])
    status = rng.integers(n_causes + 1, size=600)
    time = np.ceil(3 * rng.exponential(1 + (arm == "high")))
    data = pd.DataFrame({"arm": arm, "time": time, "status": status})
    known = {f"propensity{k}": np.full(600, np.mean(arm == name)) for k, name in enumerate(ARMS)}

    def risk(name):
        rows = arm == name  # with weights it skips its standard errors, which divide by zero
        curve = CumIncidenceRight(time[rows], status[rows], freq_weights=np.ones(rows.sum()))
        return curve.cinc[0][curve.times <= 3][-1]

    settings = {"reference": "none", "event": 1, "horizon": 3, "nuisances": known}
    res = ifsens.fit(
        "Surv(time, status) ~ arm | 1", data, learners=ConstantClassifier(), **settings
    )
    assert_allclose(res.params, [risk(name) - risk("none") for name in ARMS[1:]], atol=1e-8)


def test_propensities_numbered_by_label_draw_a_warning():
    swapped = KNOWN.rename(columns={"propensity0": "propensity2", "propensity2": "propensity0"})
    with pytest.warns(ifsens.DataWarning, match="reference first: 'none', 'high'"):
        fit(nuisances=swapped)


@pytest.mark.parametrize(
    "question",
    [
        *({"estimand": name} for name in ("att", "atc", "implied0", "implied1")),
        {"sensitivity": OmittedVariable(0.1, 0.1)},
    ],
)
def test_what_needs_two_arms_is_refused_by_name(res, question):
    name = question.get("estimand", "OmittedVariable")
    with pytest.raises(ifsens.InputError, match=f"{name}'? does not work with three or more arms"):
        res.reanalyze(**question)


def test_bounds_have_no_benchmark_and_no_test_of_the_arms(res):
    bounds = res.reanalyze(sensitivity=MarginalSensitivity(2))
    with pytest.raises(ifsens.InputError, match="no benchmark with three or more arms"):
        bounds.benchmark("x")
    with pytest.raises(ifsens.InputError, match="these results are bounds or single arms' means"):
        bounds.homogeneity()


@pytest.mark.parametrize("learner", ["glm", LogisticRegression(C=1e6)], ids=["ours", "a user's"])
def test_the_propensities_are_right_under_a_multinomial_logit(learner):
    """One regression for each arm against the rest would be off by up to 0.15."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=30_000)
    chances = softmax(np.outer(x, [0, 0.9, -0.9]), axis=1)
    arm = (chances.cumsum(axis=1) < rng.random((len(x), 1))).sum(axis=1)
    data = {"x": x, "arm": arm, "y": np.cos(x) + 0.1 * rng.normal(size=len(x))}
    learners = {"treatment": learner, "outcome": "glm"}
    res = ifsens.fit("y ~ arm | x", data, reference=0, learners=learners, folds=2)
    np.testing.assert_allclose(res.nuisances.filter(like="propensity"), chances, atol=0.025)
    assert (res.params.abs() < 3 * res.bse).all()
    assert "propensity2" in res.learners.index


def test_the_tipping_point_is_the_odds_ratio_that_the_summary_describes():
    """No arm has an effect. Outside a the odds are twice a's, and outside b they are half b's."""

    def gaps(risks):
        outside = (shares @ risks - shares * risks) / (1 - shares)
        return [*(logit(outside) - logit(risks))[:2] - np.log([2, 0.5]), risks[0] - 0.25]

    rng, shares = np.random.default_rng(0), np.array([0.2, 0.2, 0.6])
    risks = fsolve(gaps, [0.25, 0.5, 0.3])
    arm = rng.choice(3, 60_000, p=shares)
    data = {"arm": np.array(list("abc"))[arm], "y": rng.binomial(1, risks[arm])}
    res = ifsens.fit("y ~ arm | 1", data, reference="a", learners="glm", folds=2)
    tipping = res.tipping_point().loc[("b - a", "opposed", "estimate"), "odds_ratio"]
    assert tipping == pytest.approx(2, rel=0.05)
    assert "people outside the arm 'a' and those in it" in " ".join(str(res.summary()).split())
