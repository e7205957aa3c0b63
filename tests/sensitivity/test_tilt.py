import pickle

import numpy as np
import pandas as pd
import pytest
from builders import fit_known, known, normal_outcome, plain_scores
from scipy.special import expit, logit

import ifsens
from ifsens import ExponentialTilt

FORMULA = "y ~ t | x1 + x2"


def test_estimates_and_errors_equal_a_plain_implementation():
    design, data, nuisances = known("example2")
    model = ExponentialTilt(gamma0=[-3, 0, 1], gamma1=[-1, 0, 2])
    res = ifsens.fit(design.formula, data, sensitivity=model, nuisances=nuisances)
    for (gamma0, gamma1), estimate in res.params.items():
        control, treated = plain_scores(data, nuisances, gamma0, gamma1)
        effect = treated - control
        assert estimate == pytest.approx(effect.mean(), abs=1e-10)
        assert res.bse[gamma0, gamma1] == pytest.approx(effect.std() / 500**0.5, abs=1e-10)
        np.testing.assert_allclose(res.influence[gamma0, gamma1], effect - estimate, atol=1e-10)


@pytest.mark.parametrize("name", ["example1", "bounds"])
def test_gamma_zero_is_aipw(name):
    design, data, nuisances = known(name)
    (p, m0, m1), y, t = nuisances.to_numpy().T, data["y"], data["t"]
    aipw = m1 - m0 + t * (y - m1) / p - (1 - t) * (y - m0) / (1 - p)
    res = ifsens.fit(design.formula, data, nuisances=nuisances, clip=0)
    assert res.params[0] == pytest.approx(aipw.mean(), abs=1e-10)
    assert res.bse[0] == pytest.approx(aipw.std(ddof=0) / 500**0.5, abs=1e-10)


def test_extreme_gammas_reach_the_assumption_free_limits():
    design, data, _ = known("example1")
    res = ifsens.fit(design.formula, data, [-50, 50], independence=design.independence)
    assert np.isfinite(res.to_frame()).all(axis=None)
    y, t = data["y"], data["t"]
    limits = [((2 * t - 1) * (y - unseen)).mean() for unseen in (0, 1)]
    np.testing.assert_allclose(res.nonparametric.params, limits, atol=1e-9)


def test_certain_outcome_predictions_stay_finite_at_extreme_gamma():
    design, data, nuisances = known("example1")
    with pytest.warns(ifsens.EstimateWarning) as caught:
        res = ifsens.fit(design.formula, data, [-50, 50], nuisances=nuisances.assign(outcome0=0.0))
    assert "outside the possible range" in str(caught[-1].message)
    assert np.isfinite(res.to_frame()).all(axis=None)


@pytest.fixture(scope="module")
def large_binary():
    design, data, _ = known("example1", 10_000)
    model = ExponentialTilt(gamma0=1, gamma1=-0.5)
    res = ifsens.fit(design.formula, data, sensitivity=model, independence=design.independence)
    p, m0, m1 = design.nuisances(design.sample(100_000, 1)).to_numpy().T
    return res, p, m0, m1


@pytest.mark.parametrize("estimand", [e for e in ExponentialTilt.estimands if e[:2] != "rm"])
def test_each_estimand_matches_its_closed_form_with_default_learners(large_binary, estimand):
    res, p, m0, m1 = large_binary
    r0, r1 = expit(logit(m0) + 1), expit(logit(m1) - 0.5)
    mean0, mean1 = np.mean((1 - p) * m0 + p * r0), np.mean(p * m1 + (1 - p) * r1)
    truth = {
        "ate": mean1 - mean0,
        "att": np.average(m1 - r0, weights=p),
        "atc": np.average(r1 - m0, weights=1 - p),
        "rr": mean1 / mean0,
        "or": np.exp(logit(mean1) - logit(mean0)),
        "mean0": mean0,
        "mean1": mean1,
        "implied0": np.average(r0, weights=p),
        "implied1": np.average(r1, weights=1 - p),
    }[estimand]
    row = res.reanalyze(estimand=estimand).to_frame().iloc[0]
    assert abs(row["estimate"] - truth) < 3 * row["std_err"] < 0.16 * max(truth, 1)


@pytest.mark.parametrize("estimand", ["att", "atc", "rr", "or"])
def test_delta_method_errors_match_the_jackknife(estimand):
    _, data, nuisances = known("example1", 2000)
    columns = np.vstack([plain_scores(data, nuisances, 1, 1), data["y"], data["t"]])
    mean0, mean1, y, t = (columns.sum(axis=1, keepdims=True) - columns) / 1999
    left_out = {
        "att": (y - mean0) / t,
        "atc": (mean1 - y) / (1 - t),
        "rr": mean1 / mean0,
        "or": np.exp(logit(mean1) - logit(mean0)),
    }[estimand]
    res = fit_known("example1", 2000, gamma=1, estimand=estimand, independence=None)
    assert res.bse[1] == pytest.approx(np.sqrt(1999 * left_out.var()), rel=3e-3)


def test_ratio_intervals_are_symmetric_on_the_log_scale():
    row = fit_known(estimand="rr").to_frame().iloc[0]
    half = 1.959963984540054 * row["std_err"] / row["estimate"]
    np.testing.assert_allclose(
        np.log(row[["ci_lower", "ci_upper"]] / row["estimate"]), [-half, half]
    )


def test_normal_outcome_with_changing_variance_matches_the_closed_form():
    res = ifsens.fit(FORMULA, normal_outcome(10_000, 0)[0], [-0.8, 0.8], estimand="mean1")
    law = normal_outcome(1_000_000, 1)[1]
    for gamma in (-0.8, 0.8):
        mean0 = np.mean(law.outcome0 + law.propensity * gamma * law.sd0**2)
        mean1 = np.mean(law.outcome1 + (1 - law.propensity) * gamma * law.sd1**2)
        for estimand, truth in (("mean0", mean0), ("mean1", mean1), ("ate", mean1 - mean0)):
            other = res.reanalyze(estimand=estimand)
            assert abs(other.params[gamma] - truth) < 3 * other.bse[gamma] < 0.12


def test_count_outcome_matches_the_poisson_closed_form():
    """A tilted Poisson law is Poisson, with its mean multiplied by exp(gamma)."""
    rng = np.random.default_rng(0)
    x1, x2 = rng.uniform(-1, 1, (2, 6000))
    t = rng.binomial(1, expit(x1))
    data = {"y": rng.poisson(np.exp(0.3 * t + x1)), "t": t, "x1": x1, "x2": x2}
    res = ifsens.fit(FORMULA, data, [-1, 0.3], estimand="mean1")
    x = np.linspace(-1, 1, 100_001)
    for gamma in (-1, 0.3):
        truth = np.mean(np.exp(0.3 + x) * (expit(x) + expit(-x) * np.exp(gamma)))
        assert abs(res.params[gamma] - truth) < 3 * res.bse[gamma] < 0.12


def test_the_fitted_law_lets_the_shape_depend_on_the_covariates():
    rng = np.random.default_rng(0)
    side, t = rng.choice([-1, 1], 4000), rng.binomial(1, 0.5, 4000)
    data = {
        "y": side * (rng.exponential(size=4000) - 1),
        "t": t,
        "x1": side,
        "x2": rng.random(4000),
    }
    law = ifsens.fit(FORMULA, data, learners="glm")._found.analysis.first_fit.nuisances.laws[1]
    skewness = (law.probability * (law.atoms - law.mean) ** 3).sum(axis=0)
    assert skewness[side == 1].mean() > 1 and skewness[side == -1].mean() < -1


def test_shifting_and_rescaling_the_outcome_changes_nothing():
    data, keywords = normal_outcome(400, 0)[0], {"independence": "x1 _||_ x2"}
    res = ifsens.fit(FORMULA, data, [-0.5, 0, 0.5], **keywords)
    shifted = ifsens.fit(FORMULA, data.assign(y=data["y"] + 1e4), [-0.5, 0, 0.5], **keywords)
    pd.testing.assert_frame_equal(res.to_frame(), shifted.to_frame(), rtol=1e-7)
    scaled = ifsens.fit(FORMULA, data.assign(y=data["y"] * 100), [-0.005, 0, 0.005], **keywords)
    np.testing.assert_allclose(scaled.params, 100 * res.params, rtol=1e-7)


def test_a_bounded_tilt_matches_its_closed_form_and_pickles():
    """Tilting by 1{y > 0} multiplies a standard normal's odds of being positive by exp(gamma)."""
    rng = np.random.default_rng(0)
    data = dict(
        zip(["y", "x1", "x2"], rng.normal(size=(3, 4000)), strict=True), t=np.arange(4000) % 2
    )
    model = ExponentialTilt(2, tilt=lambda y: y > 0)
    res = ifsens.fit(FORMULA, data, sensitivity=model, estimand="implied1", learners="glm")
    assert abs(res.params[2] - np.tanh(1) * np.sqrt(2 / np.pi)) < 3 * res.bse[2] < 0.1
    assert pickle.loads(pickle.dumps(res)).reanalyze(gamma=2).params.equals(res.params)


def test_gamma_one_on_dollars_warns_and_suggests_a_range_that_does_not():
    data = ifsens.datasets.load_lalonde()
    with pytest.warns(ifsens.EstimateWarning) as caught:
        res = ifsens.fit("re78 ~ treat | age + educ + re75", data, 1)
    message = str(caught[0].message)
    reach = float(message.split()[-1].rstrip("."))
    assert "a few rows dominate" in message and 1e-5 < reach < 1e-3
    assert np.isfinite(res.params).all()
    assert np.isfinite(res.reanalyze([-reach, reach]).params).all()


def test_benchmark_finds_the_gammas_of_a_confounder_that_is_an_exact_tilt():
    """With T | U logistic and U binary, leaving U out shifts the odds by a known amount."""
    rng = np.random.default_rng(0)
    u, noise = rng.binomial(1, 0.5, 20_000), rng.normal(size=20_000)
    t = rng.binomial(1, expit(2 * u - 1))
    data = {"y": rng.binomial(1, expit(2 * u - 1 + t)), "t": t, "u": u, "noise": noise}
    table = ifsens.fit("y ~ t | u + noise", data, learners="glm").benchmark(
        ["u", "noise"], k=[1, 2]
    )

    def mean(arm, among):
        share = expit(2 * among - 1)  # P(U = 1 | T = among)
        return share * expit(1 + arm) + (1 - share) * expit(arm - 1)

    expected = [logit(mean(arm, 1 - arm)) - logit(mean(arm, arm)) for arm in (0, 1)]
    gammas = table[["gamma0", "gamma1"]]
    np.testing.assert_allclose(gammas.loc["u", 1], expected, atol=0.08)
    np.testing.assert_allclose(gammas.loc["u", 2], 2 * gammas.loc["u", 1])
    assert gammas.loc["noise", 1].abs().max() < 0.01


def test_arm_means_put_the_implied_beside_the_observed():
    _, data, _ = known()
    table = fit_known(gamma=[-1, 0, 1], independence=None).arm_means()
    share = data["t"].mean()
    np.testing.assert_allclose(table["observed1"], data["y"][data["t"] == 1].mean())
    np.testing.assert_allclose(table.mean1, share * table.observed1 + (1 - share) * table.implied1)
    np.testing.assert_allclose(table.mean0, (1 - share) * table.observed0 + share * table.implied0)
    assert table["implied0"].is_monotonic_increasing


def test_a_tilt_that_the_estimand_does_not_involve_draws_no_warning():
    data, formula = ifsens.datasets.load_lalonde(), "re78 ~ treat | age"
    plain = ifsens.fit(formula, data, estimand="att", learners="glm")
    tilted = plain.reanalyze(sensitivity=ExponentialTilt(gamma0=0, gamma1=1))
    assert tilted.params.iloc[0] == pytest.approx(plain.params[0])


def test_one_rare_event_cannot_carry_a_binary_tilt_in_silence():
    t = np.arange(400) % 2
    data = {"y": (np.arange(400) < 42) * t + (np.arange(400) == 100), "t": t}
    nuisances = {"propensity": t * 0 + 0.5, "outcome0": t * 0 + 1e-4, "outcome1": t * 0 + 0.1}
    with pytest.warns(ifsens.EstimateWarning, match="At gamma = 5, a few rows dominate"):
        res = ifsens.fit("y ~ t | 1", data, [1, 5], nuisances=nuisances)
    assert res.tipping_point().loc[("common", "estimate"), "note"].endswith("up to 3")
