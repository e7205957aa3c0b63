"""Horizons, awkward follow-up, and a censored outcome together with the other options."""

import gc
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from builders import R_ANSWERS, clinics, r_file
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable
from ifsens.errors import DataError, DataWarning, InputError, InputTypeError, LearnerWarning
from ifsens.learners.ensembles import crossfit

COHORT = r_file(R_ANSWERS, "survival.csv")
FORMULA = "Surv(time, died) ~ t | x1 + x2"


def fit(data=COHORT, formula=FORMULA, **keywords):
    return ifsens.fit(formula, data, **{"horizon": 0.8, "learners": "glm"} | keywords)


def closed_at(end, data=COHORT):
    return data.assign(time=np.minimum(data.time, end), died=data.died * (data.time <= end))


@pytest.fixture(scope="module")
def res():
    return fit(gamma=[0, 1], horizon=[0.3, 0.8])


@pytest.mark.parametrize(
    ("horizon", "error", "message"),
    [
        (None, InputError, "needs a horizon"),
        (0, InputError, "must be positive"),
        ([-1, 1], InputError, "must be positive"),
        (np.nan, InputError, "must be finite"),
        ("5y", InputTypeError, "must be a number"),
        (np.linspace(0.1, 1, 5000), InputError, "limit of 500"),
        ([1, 365], DataError, "365 is beyond the follow-up of the (treated|control) arm"),
        ([1e-9, 1], DataError, "no events by the horizon 1e-09"),
    ],
)
def test_a_bad_horizon_is_refused(horizon, error, message):
    with pytest.raises(error, match=message):
        fit(horizon=horizon)


def test_the_shorter_arm_limits_the_horizon(res):
    with pytest.raises(DataError, match=r"treated arm, which ends at 0\.5"):
        fit(closed_at(np.where(COHORT.t, 0.5, 9)))
    with pytest.raises(DataError, match="beyond the follow-up"):
        res.reanalyze(horizon=365)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"formula": "died ~ t | x1"}, "horizon needs a time to event"),
        ({"formula": "died ~ t | x1", "horizon": None, "estimand": "rmst"}, "needs a time to"),
        ({"estimand": "plm"}, "does not work with a Surv outcome"),
        ({"preset": "paper"}, "does not cover a Surv outcome"),
        ({"estimand": "rmst", "sensitivity": MarginalSensitivity(2)}, "but not 'rmst'"),
        ({"estimand": "rmst", "sensitivity": OmittedVariable(0.1, 0.1)}, "but not 'rmst'"),
        ({"sensitivity": ExponentialTilt(delta=1)}, "delta does not apply to censored times"),
        ({"nuisances": {f"outcome{a}": COHORT.propensity for a in (0, 1)}}, "only the propensity"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(keywords, message):
    with pytest.raises(InputError, match=message):
        fit(**keywords)


def test_thin_follow_up_draws_a_warning(res):
    last = COHORT.groupby("t").time.max().min()
    with pytest.warns(DataWarning, match=r"only \d of the \w+ arm remain uncensored"):
        res.reanalyze(0, horizon=0.95 * last)
    with pytest.warns(DataWarning, match=r"arm has only \d events?"):
        res.reanalyze(0, horizon=0.02)


def test_rows_that_are_never_followed_to_the_horizon_draw_a_warning():
    late_entry = closed_at(np.where(COHORT.x2, 0.3 + COHORT.index / 4000, 9))
    with pytest.warns(DataWarning, match=r"staying uncensored until 0\.8"):
        fit(late_entry)


def test_a_duration_counts_in_days(res):
    data = COHORT.assign(time=pd.to_timedelta(COHORT.time * 1000, "D"))
    in_days = fit(data, gamma=[0, 1], horizon=pd.to_timedelta([800, 300], "D"))
    assert in_days.to_frame()["horizon"].tolist() == [300, 300, 800, 800]
    assert_allclose(in_days.params, res.params)
    means = (each.reanalyze(estimand="rmst").params for each in (in_days, res))
    assert_allclose(next(means), 1000 * next(means))


@pytest.mark.parametrize("estimand", ["ate", "rmst"])
def test_a_result_does_not_depend_on_the_other_horizons(res, estimand):
    alone = fit(gamma=[0, 1], estimand=estimand)
    among = res.reanalyze(estimand=estimand, horizon=[0.2, 0.8, 1.1])
    assert_allclose(among.params[0.8], alone.params, rtol=1e-12)
    assert_allclose(among.bse[0.8], alone.bse, rtol=1e-12)


def test_a_new_horizon_fits_nothing(res, monkeypatch):
    monkeypatch.setattr(
        crossfit, "_fit_folds", lambda *_, **__: pytest.fail("a learner was fitted")
    )
    assert res.reanalyze(horizon=1.2, estimand="rmst").params.index.tolist() == [(1.2, 0), (1.2, 1)]
    with pytest.raises(pytest.fail.Exception):
        fit()


def test_covariances_and_bands_cover_all_horizons(res):
    covariance = res.cov_params()
    assert_allclose(np.diag(covariance), res.bse**2)
    assert covariance.loc[(0.3, 0), (0.8, 0)] > 0
    bands = (r.conf_band()["ci_upper"].iloc[-1] for r in (res, res.reanalyze(horizon=0.8)))
    assert next(bands) > next(bands)


def test_a_restricted_mean_is_the_area_between_the_risk_curves():
    curves = fit(COHORT.assign(time=COHORT.tied), gamma=1, horizon=np.arange(8) / 10 + 0.05)
    rmst = curves.reanalyze(estimand="rmst", horizon=0.8)
    assert rmst.params.iloc[0] == pytest.approx(-0.1 * curves.params.sum())


def test_everyone_followed_to_one_time_is_a_binary_outcome():
    data = COHORT.assign(time=2, died=COHORT.time < 0.8)
    ours, binary = fit(data, horizon=2), fit(data, "died ~ t | x1 + x2", horizon=None)
    assert abs(ours.params.iloc[0] - binary.params.iloc[0]) < 0.05 * binary.bse.iloc[0]
    assert_allclose(ours.bse, binary.bse, rtol=0.01)


def test_an_arm_without_events_has_no_risk():
    with pytest.warns(DataWarning) as caught:
        res = fit(COHORT.assign(died=COHORT.died * (1 - COHORT.t)), gamma=[0, 2], estimand="mean1")
    assert any("treated arm has only 0 events" in str(each.message) for each in caught)
    assert_allclose(res.params, 0, atol=1e-12)


def large_cohort(follow_up, n=3000):
    """Exponential times, with censoring that ignoring x would make informative."""
    rng = np.random.default_rng(1)
    x = rng.binomial(1, 0.5, n)
    t = rng.binomial(1, expit(x - 0.5))
    death = rng.exponential(1 / (0.3 + 1.2 * x) / (1 - 0.4 * t))
    loss = rng.exponential(1 / (0.1 + 1.2 * x))
    if follow_up == "whole periods, from 0":
        death, loss = np.floor(4 * death) / 4, np.floor(4 * loss) / 4
    loss = {"uncensored": np.inf, "closed at the horizon": np.minimum(loss, 1)}.get(follow_up, loss)
    return pd.DataFrame({"x": x, "t": t, "time": np.minimum(death, loss), "died": death <= loss})


@pytest.mark.parametrize(
    "follow_up", ["continuous", "whole periods, from 0", "uncensored", "closed at the horizon"]
)
def test_the_tilted_risk_is_recovered(follow_up):
    res = fit(
        large_cohort(follow_up), "Surv(time, died) ~ t | x", gamma=1, estimand="mean1", horizon=1
    )
    exposure = 1.25 if follow_up.startswith("whole") else 1
    risk, p = -np.expm1(-0.6 * np.array([0.3, 1.5]) * exposure), expit([-0.5, 0.5])
    truth = np.mean(p * risk + (1 - p) * np.e * risk / (np.e * risk + 1 - risk))
    assert abs(res.params.iloc[0] - truth) < 3 * res.bse.iloc[0]


def test_closing_a_study_does_not_hide_who_was_censored_before():
    res = fit(large_cohort("closed at the horizon"), "Surv(time, died) ~ t | x", horizon=1)
    fitted = res._found.analysis.first_fit
    for hazard in fitted.nuisances.outcome_fits["censoring"]:
        late = pd.Series(hazard.rates[:, -1]).groupby(fitted.design.X[:, 0]).mean()
        assert late.iloc[1] / late.iloc[0] > 6  # truly 13


def test_users_classifiers_learn_the_hazards_and_are_checked(res):
    theirs = fit(gamma=[0, 1], horizon=[0.3, 0.8], learners=LogisticRegression(C=100))
    assert ((theirs.params - res.params).abs() < 0.2 * res.bse).all()
    assert {"hazard0", "censoring1"} <= set(theirs.learners.index.get_level_values("nuisance"))
    with pytest.warns(LearnerWarning, match="miscalibrated for hazard"):
        fit(learners={"outcome": LogisticRegression(class_weight="balanced"), "treatment": "glm"})


def test_weights_undo_sampling_on_the_outcome():
    data, options = (
        large_cohort("continuous", 6000),
        {"estimand": "mean1", "horizon": 1, "gamma": 1},
    )
    formula, chance = "Surv(time, died) ~ t | x", np.where(data.died, 1, 0.4)
    sample = data.assign(w=1 / chance)[np.random.default_rng(2).random(len(data)) < chance]
    whole = fit(data, formula, **options).params.iloc[0]
    weighted, plain = (fit(sample, formula, weights=w, **options) for w in ("w", None))
    assert abs(weighted.params.iloc[0] - whole) < 2 * weighted.bse.iloc[0]
    assert plain.params.iloc[0] - whole > 5 * plain.bse.iloc[0]


def test_clusters_and_strata_set_the_errors(res):
    data = pd.concat([COHORT] * 3).reset_index(names="id")
    tripled = fit(data, cluster="id", strata="x2")
    assert tripled.df_resid == len(COHORT) - 2
    assert tripled.bse.iloc[0] == pytest.approx(res.bse[0.8, 0], rel=0.1)


@pytest.mark.parametrize("estimand", ["ate", "rmst"])
def test_imputed_copies_are_pooled(estimand):
    copies = [COHORT, COHORT.assign(x1=COHORT.x1.mask(COHORT.index < 100, 0))]
    pooled, each = fit(copies, estimand=estimand), [fit(c, estimand=estimand) for c in copies]
    estimates, variances = np.ravel([r.params for r in each]), [r.bse**2 for r in each]
    assert_allclose(pooled.params, estimates.mean())
    assert_allclose(pooled.bse**2, np.mean(variances) + 1.5 * estimates.var(ddof=1))


def test_repeats_steady_the_same_estimate(res):
    repeated = fit(gamma=[0, 1], horizon=[0.3, 0.8], repeats=3)
    assert 0 < ((repeated.params - res.params) / res.bse).abs().max() < 0.5


@pytest.mark.parametrize("estimand", ["ate", "rmst"])
def test_a_true_independence_is_projected_out(estimand):
    data = large_cohort("continuous", 1500).assign(z=np.arange(1500) % 2)
    data["t"] = data.t.where(data.x == data.z, 1 - data.t)  # the effect's sign is then x xor z
    formula = "Surv(time, died) ~ t | x * z"
    res = fit(data, formula, independence="x _||_ z", estimand=estimand)
    plain = res.nonparametric
    assert res.bse.iloc[0] < plain.bse.iloc[0]
    assert abs(res.params.iloc[0] - plain.params.iloc[0]) < 0.5 * plain.bse.iloc[0]


@pytest.mark.parametrize("model", [MarginalSensitivity([1, 2]), OmittedVariable([0, 0.05], 0.05)])
def test_bounds_open_around_the_estimate(res, model):
    estimate, bounds = res.params[0.8, 0], res.reanalyze(sensitivity=model, horizon=0.8)
    table = bounds.to_frame()
    assert_allclose(table.loc[0, ["lower", "upper"]].astype(float), estimate)
    assert table.lower[1] < estimate < table.upper[1]
    at_x1 = bounds.benchmark("x1").iloc[0]
    assert at_x1["lower"] < estimate < at_x1["upper"]


@pytest.mark.parametrize("estimand", ["ate", "rmst"])
def test_the_effect_vanishes_at_its_tipping_point(estimand):
    res = fit(COHORT.assign(time=COHORT.tied), horizon=[0.3, 0.5], estimand=estimand)
    table = res.tipping_point()
    for horizon in (0.3, 0.5):
        model = ExponentialTilt.opposed(table.loc[(horizon, "opposed", "estimate"), "gamma0"])
        assert_allclose(res.reanalyze(sensitivity=model, horizon=horizon).params, 0, atol=1e-4)


@pytest.mark.parametrize("estimand", ["ate", "rmst"])
def test_a_benchmark_tilts_the_reduced_analysis_back_to_the_full_one(estimand):
    data = COHORT.assign(time=COHORT.tied)
    full = fit(data, estimand=estimand)
    row = full.benchmark("x1").iloc[0]
    model = ExponentialTilt(gamma0=row["gamma0"], gamma1=row["gamma1"])
    reduced = fit(data, "Surv(time, died) ~ t | x2", estimand=estimand, sensitivity=model)
    assert row["gamma0"] > 0 > row["gamma1"]
    assert_allclose(reduced.params, full.params, atol=1e-4)


def test_a_tilt_function_is_of_the_event_by_the_horizon(res):
    doubled = res.reanalyze(sensitivity=ExponentialTilt([0, 0.5], tilt=lambda y: 2 * y + 3))
    assert_allclose(doubled.params, res.params)


def test_results_pickle_and_take_a_new_horizon(res):
    means = res.reanalyze(estimand="rmst")
    again = pickle.loads(pickle.dumps(means))
    assert_frame_equal(again.to_frame(), means.to_frame())
    assert_frame_equal(*(r.reanalyze(horizon=1.1).to_frame() for r in (again, means)))


def test_the_numbers_at_risk_are_of_the_rows_that_trimming_leaves():
    res = fit(trim=0.35)
    kept = COHORT[res.nuisances["propensity"].between(0.35, 0.65)]
    table = res.diagnostics().censoring.loc[0.8]
    assert len(kept) == res.nobs < len(COHORT)
    assert table["events"].tolist() == kept.query("time <= 0.8").groupby("t").died.sum().tolist()
    assert table["at_risk"].tolist() == kept.query("time > 0.8").groupby("t").size().tolist()


def test_a_duration_is_doubted_as_the_horizon_of_a_time_without_a_unit(res):
    with pytest.warns(DataWarning, match="counted in days, but .* has a time of unknown unit"):
        assert res.reanalyze(horizon=pd.Timedelta(hours=12)).to_frame()["horizon"][0] == 0.5


def test_restricted_means_hold_a_few_numbers_per_row_and_step_and_release_them():
    data, steps, arms = clinics(1000)[0], 50, 3
    keywords = {"estimand": "rmst", "reference": "none", "folds": 2}
    gc.disable()  # the collector counts objects and not bytes, so it may come far too late
    tracemalloc.start()
    try:
        res = fit(data, "Surv(time, died) ~ arm | x", **keywords)
        held = tracemalloc.get_traced_memory()[0]
        del res
        left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held < 8 * len(data) * steps * arms * 4
    assert left < held / 2
