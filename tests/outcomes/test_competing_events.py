"""Cumulative incidences, against R, a Gateaux derivative, and the single event."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from builders import R_ANSWERS, ConstantClassifier, r_file, root_mean_square_error, with_hazards
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import ifsens
from ifsens import ExponentialTilt
from ifsens.outcomes.hazards import Hazard

COHORT, R = r_file(R_ANSWERS, "competing.csv"), r_file(R_ANSWERS, "competing.json")
FORMULA = "Surv(time, status) ~ t | x1 + x2"
STATUS = {"hazard": 1, "competing": 2, "censoring": 0}


def plain_fit(data, formula=FORMULA, **keywords):
    """A supplied propensity leaves the one-step estimator as the equations have it."""
    plain = {"learners": "glm", "nuisances": data[["propensity"]], "clip": 0, "event": 1}
    return ifsens.fit(formula, data, **plain | keywords)


@pytest.mark.filterwarnings("ignore::ifsens.LearnerWarning")
@pytest.mark.parametrize(("time", "tolerance"), [("tied", 1e-8), ("time", 0.02)])
def test_constant_nuisances_give_aalen_johansen(time, tolerance):
    """Exactly with few distinct times; otherwise the grids cost a small share of an error."""
    data = COHORT.assign(time=COHORT[time], propensity=COHORT.t.mean())
    res = plain_fit(data, horizon=R["horizons"], learners=ConstantClassifier())
    answers = {name: np.array(values) for name, values in R[time].items()}
    for arm in (0, 1):
        risk = res.reanalyze(estimand=f"mean{arm}")
        assert_allclose(risk.params, answers["risk"][arm], atol=1e-9)
        assert_allclose(root_mean_square_error(risk), answers["std_err"][arm], rtol=tolerance)
    lost = res.reanalyze(estimand="rmtl")
    gap = (lost.params - np.diff(answers["time_lost"], axis=0)[0]) / lost.bse
    assert_allclose(gap, 0, atol=5 * tolerance)


def test_without_covariates_the_default_fit_is_close_to_aalen_johansen():
    res = ifsens.fit("Surv(time, status) ~ t | 1", COHORT, event=1, horizon=R["horizons"])
    errors = np.hypot(*R["time"]["std_err"])
    assert_allclose((res.params - np.diff(R["time"]["risk"], axis=0)[0]) / errors, 0, atol=0.1)
    assert_allclose(res.bse, errors, rtol=0.03)


def cox(name, arm):
    """One of R's Cox models: a hazard with a single interval."""
    exits = COHORT[(COHORT.t == arm) & (COHORT.status == STATUS[name])].sort_values("time")
    baseline = np.append(0, exits[f"{name}_baseline"])
    rates = COHORT[[f"{name}_rate"]].to_numpy()
    return Hazard(rates, exits["time"].to_numpy(), baseline, baseline[[0, -1]])


@pytest.mark.parametrize("arm", [0, 1])
def test_the_incidences_agree_with_riskregression(arm):
    res = plain_fit(COHORT, horizon=R["horizons"], estimand=f"mean{arm}")
    res = with_hazards(res, **{name: (cox(name, 0), cox(name, 1)) for name in STATUS})
    assert_allclose(res.nuisances.filter(like=f"risk{arm}").mean(), R["plug_in"][arm], rtol=0.015)
    assert_allclose((res.params.to_numpy() - R["risk"][arm]) / R["std_err"][arm], 0, atol=0.05)
    assert_allclose(res.bse, R["std_err"][arm], rtol=0.02)


TIMES = np.arange(4.0)
CELLS = pd.DataFrame(
    product((0, 1), (0, 1), TIMES, (1, 2, 0)), columns=["x", "t", "time", "status"]
)


def discrete_hazards(mass):
    """By [x, t, time, way to leave]. At one time, the ways strike in the order of `STATUS`."""
    mass = mass.reshape(2, 2, -1)
    return (mass / mass[..., ::-1].cumsum(axis=2)[..., ::-1]).reshape(2, 2, len(TIMES), 3)


def functional(mass, estimand, horizon, gammas):
    first, second, _ = np.moveaxis(discrete_hazards(mass), 3, 0)
    staying = (1 - first) * (1 - second)
    risk = np.cumsum(first * np.cumprod(staying, axis=2) / staying, axis=2)
    joint = mass.reshape(2, 2, -1).sum(axis=2, keepdims=True) / mass.sum()
    tilted = expit(logit(risk) + np.array(gammas)[:, None])
    under0, under1 = (joint * risk + joint[:, ::-1] * tilted).sum(axis=0)
    if estimand == "rmtl":
        return (under1 - under0) @ np.clip(horizon - TIMES, 0, 1)
    return (under1 - under0)[int(horizon)]


@pytest.mark.parametrize("gammas", [(0, 0), (0.7, -1.2)])
@pytest.mark.parametrize(("estimand", "horizon"), [("ate", 1), ("ate", 2.5), ("rmtl", 2.5)])
def test_the_scores_are_the_gateaux_derivative(estimand, horizon, gammas):
    counts = np.random.default_rng(0).integers(5, 25, len(CELLS))
    data = CELLS.loc[CELLS.index.repeat(counts)].reset_index(names="cell")
    data["propensity"] = data.groupby("x")["t"].transform("mean")
    model = ExponentialTilt(gamma0=gammas[0], gamma1=gammas[1])
    keywords = {"sensitivity": model, "estimand": estimand, "horizon": horizon}
    res = plain_fit(data, "Surv(time, status) ~ t | x", **keywords)
    steps = np.arange(len(TIMES) + 1.0)  # an interval for each time
    rates = -np.log1p(-np.clip(discrete_hazards(counts), 0, 1 - 1e-12))
    hazards = {
        name: tuple(Hazard(rates[data.x, arm, :, way], TIMES, steps, steps) for arm in (0, 1))
        for way, name in enumerate(STATUS)
    }
    res = with_hazards(res, **hazards)

    law, step = counts / counts.sum(), 1e-6
    up, down = (
        np.array(
            [functional(law + e * (row - law), estimand, horizon, gammas) for row in np.eye(48)]
        )
        for e in (step, -step)
    )
    assert res.params.iloc[0] == pytest.approx(functional(law, estimand, horizon, gammas))
    assert_allclose(res.influence.iloc[:, 0], ((up - down) / (2 * step))[data.cell], atol=1e-6)


@pytest.mark.parametrize("estimand", ["ate", "rmtl"])
def test_a_competitor_that_never_strikes_leaves_the_single_events_numbers(estimand):
    data = COHORT.assign(status=1 * (COHORT.status == 1))
    asked = {"gamma": [0, 1], "horizon": R["horizons"][:2], "estimand": estimand, "learners": "glm"}
    single = ifsens.fit(FORMULA, data, **asked)
    analysis = single._found.analysis
    design = replace(analysis.first_fit.design, competing=np.zeros(400, int), causes=("1", "2"))
    competing = analysis.fitted([design], analysis.question, analysis.plan).estimate(False)
    assert_allclose(competing.value[:, 0], single.params, atol=1e-10)
    assert_allclose(competing.influence, single.influence, atol=1e-9)


def test_for_one_event_the_time_lost_is_the_time_not_lived():
    res = plain_fit(COHORT, "Surv(time, status != 0) ~ t | x1", horizon=1, estimand="rmtl", gamma=1)
    assert_allclose(res.params, -res.reanalyze(estimand="rmst").params)


def test_the_causes_add_up_to_the_risk_of_any_event():
    asked = {"horizon": R["horizons"], "estimand": "mean1", "learners": "glm"}
    first, second = (ifsens.fit(FORMULA, COHORT, event=cause, **asked) for cause in (1, 2))
    either = ifsens.fit("Surv(time, status != 0) ~ t | x1 + x2", COHORT, **asked)
    assert_allclose((first.params + second.params - either.params) / either.bse, 0, atol=0.3)


def test_the_summary_counts_each_cause_and_names_the_total_effect():
    words = COHORT.assign(status=np.array(["alive", "death", "graft"])[COHORT.status])
    res = ifsens.fit(FORMULA, words, event="graft", censored="alive", horizon=0.8, learners="glm")
    text = " ".join(str(res.summary()).split())
    for cause in ("death", "graft"):
        treated = words.t[(words.status == cause) & (words.time <= 0.8)]
        counts = f"{treated.sum()} treated, {(1 - treated).sum()} controls"
        assert f"{len(treated)} of cause {cause} ({counts})" in text
    assert "total effect, which includes any effect through the competing events" in text
    assert res.diagnostics().censoring.iloc[:, :4].to_numpy().sum() == 400
    assert "cumulative incidence" in res.plot_risks().get_ylabel()
    assert "cumulative incidences" in " ".join(str(res.report()).split())
