"""The scores of a censored outcome, against closed forms, derivatives and R."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from builders import R_ANSWERS, ConstantClassifier, r_file, root_mean_square_error, with_hazards
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable
from ifsens.inference import targets
from ifsens.outcomes import censored
from ifsens.outcomes.hazards import Hazard, fit_baseline

COHORT, R = r_file(R_ANSWERS, "survival.csv"), r_file(R_ANSWERS, "survival.json")
FORMULA = "Surv(time, died) ~ t | x1 + x2"
# In standard errors. The midpoint rule moves each event within its step, which over k steps is a
# noise of about 1 / k, and the horizons here have 15 steps or more.
GRID_NOISE = 0.1


def plain_fit(data, formula=FORMULA, **keywords):
    """A supplied propensity leaves the one-step estimator as the equations have it."""
    keywords = {"learners": "glm", "nuisances": data[["propensity"]], "clip": 0} | keywords
    return ifsens.fit(formula, data, **keywords)


@pytest.mark.parametrize("time", ["time", "tied"])
def test_without_censoring_the_scores_are_the_binary_outcomes(time):
    data = COHORT.assign(died=1, time=COHORT[time])
    res = plain_fit(data, horizon=0.8)
    fitted = res.nuisances.set_axis(["propensity", "outcome0", "outcome1"], axis=1)
    binary = plain_fit(data, "I(time <= 0.8) ~ t | x1 + x2", nuisances=fitted)
    models = ExponentialTilt(gamma0=[0, 1], gamma1=[-2, 0]), MarginalSensitivity(2)
    for model in (*models, OmittedVariable(0.03, 0.03)):
        for estimand in sorted(set(model.estimands) - {"rmst", "rmtl", "plm", "acd"}):
            ours, theirs = (
                r.reanalyze(sensitivity=model, estimand=estimand) for r in (res, binary)
            )
            assert_allclose(ours.params, theirs.params, atol=1e-10)
            assert_allclose(ours.influence, theirs.influence, atol=1e-9)


@pytest.mark.filterwarnings("ignore::ifsens.LearnerWarning")
@pytest.mark.parametrize(("time", "tolerance"), [("tied", 1e-8), ("time", GRID_NOISE)])
def test_constant_nuisances_give_kaplan_meier(time, tolerance):
    """Exactly with few distinct times; otherwise the grids cost a small share of an error."""
    data = COHORT.assign(time=COHORT[time], propensity=COHORT.t.mean())
    res = plain_fit(data, horizon=R["horizons"], learners=ConstantClassifier())
    answers = {name: np.array(values) for name, values in R[time].items()}
    for arm in (0, 1):
        risk = res.reanalyze(estimand=f"mean{arm}")
        assert_allclose(risk.params, answers["risk"][arm], atol=1e-9)
        assert_allclose(root_mean_square_error(risk), answers["std_err"][arm], rtol=tolerance / 5)
    rmst, error = res.reanalyze(estimand="rmst"), np.hypot(*answers["rmst_std_err"])
    gap = rmst.params.to_numpy() - np.diff(answers["rmst"], axis=0)[0]
    assert_allclose(gap / error, 0, atol=tolerance)
    assert_allclose(root_mean_square_error(rmst), error, rtol=tolerance / 5)


def cox(name, arm):
    """One of R's Cox models: a hazard with a single interval."""
    exits = COHORT[(COHORT.t == arm) & (COHORT.died == (name == "event"))].sort_values("time")
    baseline = np.append(0, exits[f"{name}_baseline"])
    rates = COHORT[[f"{name}_rate"]].to_numpy()
    return Hazard(rates, exits["time"].to_numpy(), baseline, baseline[[0, -1]])


def summed_as_in_r(arm, horizon):
    """riskRegression's estimate. It sums hazard / G(u-), where we take the exact steps of 1 / G."""
    S, G = cox("event", arm).survival, cox("censoring", arm).survival
    time, died = COHORT.time.to_numpy(), COHORT.died.to_numpy()
    y = died * (time <= horizon) / G(time, just_before=True)
    for u in time[(died == 0) & (time <= horizon)]:
        before = G(u, just_before=True)
        y += (1 - S(horizon) / S(u)) * ((time == u) - (time >= u) * np.log(before / G(u))) / before
    risk, p = 1 - S(horizon), COHORT.propensity if arm else 1 - COHORT.propensity
    return np.mean(risk + (COHORT.t == arm) * (y - risk) / p)


@pytest.mark.parametrize("arm", [0, 1])
def test_the_risks_agree_with_riskregression(arm):
    """The two sums differ by the squares of the jumps, and nothing else separates us from R."""
    assert_allclose([summed_as_in_r(arm, h) for h in R["horizons"]], R["risk"][arm], atol=1e-7)
    res = plain_fit(COHORT, horizon=R["horizons"], estimand=f"mean{arm}")
    res = with_hazards(
        res,
        hazard=(cox("event", 0), cox("event", 1)),
        censoring=(cox("censoring", 0), cox("censoring", 1)),
    )
    assert_allclose(res.nuisances.filter(like=f"risk{arm}").mean(), R["plug_in"][arm], atol=1e-8)
    gap = (res.params.to_numpy() - R["risk"][arm]) / R["std_err"][arm]
    assert_allclose(gap, 0, atol=0.05)
    assert_allclose(res.bse, R["std_err"][arm], rtol=0.02)


TIMES = np.arange(4.0)
CELLS = pd.DataFrame(product((0, 1), (0, 1), TIMES, (0, 1)), columns=["x", "t", "time", "died"])


def discrete_hazards(mass):
    """Of the event and of censoring, by [x, t, time]. Events leave the risk set first."""
    mass = mass.reshape(2, 2, len(TIMES), 2)
    at_risk = mass.sum(axis=3)[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]
    return mass[..., 1] / at_risk, mass[..., 0] / (at_risk - mass[..., 1])


def functional(mass, estimand, horizon, gammas):
    """The tilted effect, straight from the law of (x, t, time, died)."""
    risk = 1 - np.cumprod(1 - discrete_hazards(mass)[0], axis=2)
    joint = mass.reshape(2, 2, -1).sum(axis=2, keepdims=True) / mass.sum()
    tilted = expit(logit(risk) + np.array(gammas)[:, None])
    under0, under1 = (joint * risk + joint[:, ::-1] * tilted).sum(axis=0)
    if estimand == "rmst":
        return (under0 - under1) @ np.clip(horizon - TIMES, 0, 1)
    return (under1 - under0)[int(horizon)]


@pytest.mark.parametrize(("estimand", "horizon"), [("ate", 1), ("ate", 2.5), ("rmst", 2.5)])
def test_the_scores_are_the_gateaux_derivative(estimand, horizon):
    counts, gammas = np.random.default_rng(0).integers(5, 25, len(CELLS)), (0.7, -1.2)
    data = CELLS.loc[CELLS.index.repeat(counts)].reset_index(names="cell")
    data["propensity"] = data.groupby("x")["t"].transform("mean")
    model = ExponentialTilt(gamma0=gammas[0], gamma1=gammas[1])
    keywords = {"sensitivity": model, "estimand": estimand, "horizon": horizon}
    res = plain_fit(data, "Surv(time, died) ~ t | x", **keywords)
    steps = np.arange(len(TIMES) + 1.0)  # an interval for each time
    hazards = [
        tuple(Hazard(rates[data.x, arm], TIMES, steps, steps) for arm in (0, 1))
        for rates in -np.log1p(-np.clip(discrete_hazards(counts), 0, 1 - 1e-12))
    ]
    res = with_hazards(res, hazard=hazards[0], censoring=hazards[1])

    law, step = counts / counts.sum(), 1e-6
    derivatives = []
    for direction in np.eye(len(law)) - law:
        up, down = (
            functional(law + e * direction, estimand, horizon, gammas) for e in (step, -step)
        )
        derivatives.append((up - down) / (2 * step))
    assert res.params.iloc[0] == pytest.approx(functional(law, estimand, horizon, gammas))
    assert_allclose(res.influence.iloc[:, 0], np.take(derivatives, data.cell), atol=1e-6)


@pytest.mark.parametrize("censoring", [False, True])
def test_the_baseline_expects_as_many_exits_as_there_were_at_each_tie(censoring):
    time, struck = COHORT.tied.clip(upper=1.5).to_numpy(), (COHORT.died != censoring).to_numpy()
    rates, weights = COHORT[["event_rate", "censoring_rate"]].to_numpy(), 1.0 + COHORT.x2.to_numpy()
    turns = 1 - COHORT.died.to_numpy() - censoring
    hazard = Hazard(rates, *fit_baseline(time, turns, weights, rates, np.array([0.5, 1.5])))
    for moment in hazard.times:
        exits = struck & (time == moment)
        at_risk = (time > moment) | exits if censoring else time >= moment
        chance = 1 - hazard.survival(moment) / hazard.survival(moment, just_before=True)
        share = weights[exits].sum() / weights[at_risk].sum()
        expected = np.average(chance[at_risk], weights=weights[at_risk])
        # A light tie is solved only to the first order in its share.
        assert expected == pytest.approx(share, rel=1e-8 if share > 0.02 else share)


def test_the_grids_of_time_cost_a_small_share_of_a_standard_error(monkeypatch):
    model, follow_up = ExponentialTilt.opposed([0, 1]), censored.FollowUp
    res = plain_fit(COHORT, sensitivity=model, horizon=R["horizons"])
    coarse = res, res.reanalyze(estimand="rmst")
    monkeypatch.setattr(targets, "_EXACT_STEPS", len(COHORT))
    monkeypatch.setattr(censored, "FollowUp", lambda *given: follow_up(*given, cells=len(COHORT)))
    for each in coarse:
        gap = (each.params - each.reanalyze().params) / each.bse
        assert 0 < gap.abs().max() < GRID_NOISE
