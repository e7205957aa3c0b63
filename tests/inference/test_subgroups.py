"""Effects within subgroups, from the learners already fitted."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from builders import clinics, doubleml_answers
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable

DATA, TRUTH = clinics()
SITES = ["west", "east", "north"]
SURVEY = {"weights": "w", "cluster": "psu", "strata": "stratum"}
GAPS = DATA.assign(y=DATA["y"].mask(np.arange(len(DATA)) % 7 == 0))
COPIES = [DATA.assign(z=DATA["z"].mask(DATA.index % 4 == 0, value)) for value in (-0.5, 0, 0.5)]
MODELS = [ExponentialTilt.opposed([0, 0.7]), MarginalSensitivity(1.5), OmittedVariable(0.05, 0.03)]


def fit(roles="y ~ t", data=DATA, **keywords):
    return ifsens.fit(f"{roles} | x + z + site", data, learners="glm", **keywords)


def fit_known(rows=slice(None), **keywords):
    return fit(data=DATA[rows], nuisances=TRUTH[rows], clip=0.01, **keywords)


@pytest.fixture(scope="module")
def grouped():
    return fit(gamma=[0, 1]).by("site")


@pytest.mark.filterwarnings("ignore:Of the groups of site")
def test_they_are_doublemls_group_effects():
    data, predictions, answers = doubleml_answers("two")
    res = ifsens.fit("y ~ t | x + site", data, nuisances=predictions, clip=0.01).by("site")
    assert_allclose(res.params, answers["groups"]["estimate"], rtol=1e-7)
    assert_allclose(res.bse, answers["groups"]["std_err"], rtol=1e-7)


@pytest.mark.parametrize(
    "keywords",
    [
        {"gamma": [0, 1]},
        {"roles": "score ~ t", "gamma": [0, 0.3]},
        {"sensitivity": MarginalSensitivity(2)},
        {"roles": "Surv(time, died) ~ t", "horizon": [0.5, 1], "gamma": 1},
        {"roles": "Surv(time, died) ~ t", "horizon": 1, "estimand": "rmst"},
        {"data": GAPS, "missing": "keep", "sensitivity": ExponentialTilt(0.5, delta=[0, 1])},
        {"data": COPIES, "gamma": 1},
        {"roles": "y ~ arm", "reference": "none", "gamma": 0.5},
        {"roles": "response ~ dose", "estimand": "acd"},
        {"estimand": "att", "gamma": 1},
        {"trim": 0.38},
        SURVEY,
    ],
    ids=lambda keywords: "-".join(keywords),
)
def test_they_average_to_about_the_overall_effect(keywords):
    """Not exactly, since each is balanced on its own rows."""
    res = fit(**keywords)
    mass = DATA["w"] if "weights" in keywords else pd.Series(1.0, DATA.index)
    if keywords.get("estimand") == "att":
        mass = mass * DATA["t"]
    if "trim" in keywords:
        mass = mass * res.nuisances["propensity"].between(0.38, 0.62)
        assert mass.sum() == res.nobs < len(DATA)
    shares = mass.groupby(DATA["site"], observed=True).sum() / mass.sum()
    effects = res.by("site").params.to_numpy().reshape(3, -1)
    assert_allclose((shares.to_numpy() @ effects - res.params) / res.bse, 0, atol=0.3)
    assert np.ptp(effects, axis=0).min() > 1e-3


@pytest.mark.parametrize(
    ("model", "estimand"),
    [
        (model, estimand)
        for model in MODELS
        for estimand in model.estimands
        if estimand not in ("rmst", "rmtl", "acd", "plm")
    ],
    ids=lambda value: getattr(value, "parameter_names", [value])[0],
)
def test_a_group_is_its_slice_of_the_data_with_the_same_predictions(model, estimand):
    res = fit_known(sensitivity=model, estimand=estimand).by("site")
    alone = fit_known(DATA["site"] == "east", sensitivity=model, estimand=estimand)
    assert_allclose(res.params.loc["east"], alone.params, rtol=1e-9)
    assert_allclose(res.bse.loc["east"], alone.bse, rtol=1e-9)


def test_a_groups_slope_is_that_of_its_own_residuals():
    means = {"propensity": DATA["x"], "outcome": DATA["x"] * (2 + DATA["site"].cat.codes)}
    res = fit("response ~ dose", estimand="plm", nuisances=means).by("site")
    dose, response = DATA["dose"] - means["propensity"], DATA["response"] - means["outcome"]
    inside = [DATA["site"] == site for site in SITES]
    assert_allclose(res.params, [dose[i] @ response[i] / (dose[i] @ dose[i]) for i in inside])


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.title)
def test_each_group_has_its_own_tipping_point(model):
    points = fit_known(sensitivity=model).by("site").tipping_point()
    alone = fit_known(DATA["site"] == "north", sensitivity=model).tipping_point()
    assert_frame_equal(points.loc["north"], alone, rtol=1e-5)
    assert alone.iloc[:, 0].abs().max() > 0


def test_a_groups_robustness_value_takes_its_bound_to_zero():
    res = fit("score ~ t", sensitivity=MODELS[2]).by("site")
    values = res.robustness_value().xs("estimate", level="quantity")
    assert values.index.tolist() == SITES
    assert values.is_monotonic_increasing  # as the effects are
    for site, share in values.items():
        bounds = res.reanalyze(sensitivity=OmittedVariable(share, share)).params.loc[site]
        assert bounds.iloc[0] == pytest.approx(0, abs=1e-4)


def test_a_groups_tipping_point_is_told_in_its_own_units():
    res = fit("score ~ t", DATA.assign(score=DATA["score"] * np.where(DATA["x"] > 0, 3, 1)))
    points = res.by("x > 0").tipping_point(null=3).xs(("opposed", "estimate"), level=(1, 2))
    spreads = np.log(points["odds_ratio_per_sd"]) / points["gamma0"]
    assert spreads.iloc[1] == pytest.approx(3 * DATA["score"][DATA["x"] > 0].std())


def test_in_a_survey_a_group_is_a_domain():
    res = fit_known(**SURVEY).by("site")
    scores = fit_known().influence.iloc[:, 0] + fit_known().params.iloc[0]
    mass = DATA["w"] * (DATA["site"] == "north")
    effect = np.average(scores, weights=mass)
    totals = (mass * (scores - effect) / mass.sum()).groupby([DATA["stratum"], DATA["psu"]]).sum()
    assert res.params.loc["north"].item() == pytest.approx(effect)
    assert res.bse.loc["north"].item() ** 2 == pytest.approx(
        20 * totals.groupby(level=0).var().sum()
    )


def test_imputed_values_may_move_rows_between_groups():
    pooled = fit(data=COPIES).by("z > 0.2")
    each = [fit(data=copy).by("z > 0.2") for copy in COPIES]
    values, errors = np.array([(res.params, res.bse) for res in each]).transpose(1, 0, 2)
    assert_allclose(pooled.params, values.mean(axis=0))
    assert_allclose(pooled.bse**2, (errors**2).mean(axis=0) + 4 / 3 * values.var(axis=0, ddof=1))


def test_the_projection_removes_what_the_constraint_says_within_a_group():
    """The effect is 4 z. All rows teach z's mean, so a share P(group) of the variance stays."""
    data, truth = clinics(6000)
    noise = np.random.default_rng(1).normal(0, 0.01, len(data))
    data["y"] = 4 * data["z"] * data["t"] + noise
    truth = truth.assign(outcome0=0.0, outcome1=4 * data["z"])
    model = MarginalSensitivity(1)
    res = fit(data=data, nuisances=truth, independence="z _||_ site", sensitivity=model).by("site")
    shares = data["site"].value_counts(normalize=True, sort=False).repeat(2)
    assert_allclose(res.efficiency()["variance_ratio"], shares, atol=0.02)
    assert_allclose(res.params, 4 * data["z"].mean(), atol=0.005)
    assert_frame_equal(res.nonparametric.by("site").to_frame(), res.nonparametric.to_frame())


class TestHomogeneity:
    @pytest.mark.parametrize(
        "keywords",
        [{"gamma": [0, 1], "nuisances": TRUTH}, {"estimand": "rr"}, {"sensitivity": MODELS[1]}],
    )
    def test_it_is_cochrans_q_for_independent_groups(self, keywords):
        res = fit(**keywords).by("site")
        values, errors = res.params, res.bse
        if "estimand" in keywords:
            values, errors = np.log(values), errors / values
        values, weights = values.to_numpy().reshape(3, -1), errors.to_numpy().reshape(3, -1) ** -2
        q = (weights * (values - np.average(values, axis=0, weights=weights)) ** 2).sum(axis=0)
        expected = np.column_stack([q, np.full(len(q), 2), stats.chi2.sf(q, 2)])
        assert_allclose(res.homogeneity(), expected)

    def test_groups_share_the_error_of_a_tilts_correction(self):
        res = fit(gamma=1).by("site")
        values, covariance = res.params.to_numpy(), res.cov_params().to_numpy()
        assert abs(covariance[0, 1]) > 1e-9
        precision = np.linalg.inv(covariance)
        gaps = values - precision.sum(axis=0) @ values / precision.sum()
        assert_allclose(res.homogeneity()["statistic"], gaps @ precision @ gaps)

    def test_a_repeated_scenario_is_tested_once(self, grouped):
        assert_frame_equal(grouped.reanalyze([0, 1, 0]).homogeneity(), grouped.homogeneity())

    def test_two_groups_in_a_survey_get_a_t_test(self):
        res = fit(**SURVEY).by("x > 0")
        difference = np.array([1, -1])
        t = res.params @ difference / np.sqrt(difference @ res.cov_params() @ difference)
        assert res.homogeneity()["p_value"].item() == pytest.approx(2 * stats.t.sf(abs(t), 60 - 3))

    def test_it_needs_something_to_compare(self):
        with pytest.raises(ifsens.InputError, match=r"Call by\(\) first"):
            fit().homogeneity()


def test_the_band_over_independent_groups_is_sidaks(grouped):
    critical = grouped.reanalyze(0).conf_band()["critical_value"].iloc[0]
    assert critical == pytest.approx(stats.norm.isf((1 - 0.95 ** (1 / 3)) / 2), abs=0.03)


def test_groups_keep_their_declared_order_in_every_table():
    res = fit("y ~ arm", reference="none", sensitivity=ExponentialTilt.opposed([0, 0.2])).by("site")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for table in (res.params, res.conf_int(), res.arm_means(), res.tipping_point()):
            assert table.index.unique("group").tolist() == SITES
            assert len(table.loc["east", "low - none"]) == len(table) / 6
        assert res.params.unstack("group").columns.tolist() == SITES
    assert res.to_frame()["group"].unique().tolist() == SITES


def test_the_order_of_by_and_reanalyze_does_not_matter(grouped):
    question = {"sensitivity": MODELS[2], "estimand": "att", "independence": "z _||_ site"}
    expected = fit(gamma=[0, 1]).reanalyze(**question).by("site")
    assert_frame_equal(grouped.reanalyze(**question).to_frame(), expected.to_frame())


def test_a_new_grouping_replaces_the_last(grouped):
    assert_frame_equal(grouped.by("x > 0").to_frame(), fit(gamma=[0, 1]).by("x > 0").to_frame())


def test_nothing_is_refitted(grouped, monkeypatch):
    monkeypatch.delattr("ifsens.nuisances.fitting.cross_fit")
    assert len(grouped.by("z > 0").params) == 4


def test_they_outlive_pickling(grouped):
    reopened = pickle.loads(pickle.dumps(grouped))
    assert_frame_equal(reopened.homogeneity(), grouped.homogeneity())
    assert_frame_equal(reopened.reanalyze(0.5).to_frame(), grouped.reanalyze(0.5).to_frame())


def test_a_benchmark_is_given_for_each_group_but_not_of_the_grouping(grouped):
    assert grouped.benchmark("x").index.unique("group").tolist() == SITES
    with pytest.raises(ifsens.InputError, match="'site' defines the subgroups"):
        grouped.benchmark([["x", "site"]])


NORTH = DATA["site"] == "north"
SURVIVAL = {"roles": "Surv(time, died) ~ t", "horizon": 1}


@pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"data": DATA.assign(t=DATA["t"].mask(NORTH, 0))}, "'north' has 0 rows in the treated"),
        ({"cluster": DATA["psu"].mask(NORTH, 99)}, "'north' lies within one cluster"),
        (
            {
                "roles": "response ~ dose",
                "data": DATA.assign(dose=DATA["dose"].mask(NORTH, 1)),
                "estimand": "plm",
            },
            "'north' has one value of dose",
        ),
        (
            {"data": [DATA, DATA.assign(site=DATA["site"].mask(NORTH & (DATA.t == 1), "east"))]},
            "'north' has 0 rows in the treated",
        ),
        ({"preset": "paper", "nuisances": TRUTH}, r"preset does not cover by\(\)"),
    ],
)
def test_a_group_without_an_estimate_is_refused(keywords, message):
    res = fit(**keywords)
    with pytest.raises(ifsens.InputError, match=message):
        res.by("site")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"data": DATA[~NORTH | (DATA.index < 90)]}, r"'north' has \d+ rows in the control arm"),
        (
            {"cluster": DATA["psu"].mask(NORTH, 100 + DATA["psu"] % 4)},
            "'north' has an .* of 4 indep",
        ),
        ({"data": DATA.assign(y=DATA["y"].mask(NORTH & (DATA.t == 0), 0))}, "one value of y in"),
        (
            {"data": DATA[~NORTH | (DATA["time"] < 0.9)].assign(died=DATA.died & ~NORTH)}
            | SURVIVAL,
            "'north' is followed only until 0.8",
        ),
        ({"data": DATA.assign(died=DATA.died & ~NORTH)} | SURVIVAL, "'north' has no event by"),
    ],
)
def test_a_thin_group_draws_a_warning(keywords, message):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = fit(**keywords)
        caught.clear()
        res.by("site")
    thin = [str(each.message) for each in caught if each.category is ifsens.DataWarning]
    assert pd.Series(thin).str.contains(message).sum() == 1


def test_poor_overlap_is_found_within_one_group():
    data, truth = clinics(3000)
    inside = data["z"] > 0.9
    truth.loc[inside, "propensity"] = np.where(data["x"][inside] > 0.6, 0.002, 0.5)
    data["t"] = np.random.default_rng(1).binomial(1, truth["propensity"])
    res = fit(data=data, nuisances=truth)  # a hundredth of the rows: no warning
    with pytest.warns(ifsens.OverlapWarning, match="poor in the group 'T(RUE|rue)'"):
        res.by("z > 0.9")


def test_a_scenario_is_judged_by_what_the_group_can_support():
    res = fit("score ~ t", sensitivity=MarginalSensitivity(20))
    with pytest.warns(ifsens.EstimateWarning, match="tail of the outcome.*Group 'east'"):
        res.by("site")


def test_a_benchmarks_change_is_that_of_a_fit_without_the_covariate():
    data, _ = clinics()
    keywords = {"sensitivity": OmittedVariable(0, 0), "learners": "glm"}
    full, without = (
        ifsens.fit(f"score ~ t | {terms}", data, **keywords).by("site")
        for terms in ("x + z + site", "z + site")
    )
    change = without.to_frame()["lower"] - full.to_frame()["lower"]
    np.testing.assert_allclose(full.benchmark("x")["change"], change, rtol=1e-8)
