"""The estimate of the tilt's second-order bias, and the fence around mispredicted outcomes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import ifsens
from ifsens import ExponentialTilt
from ifsens.common.units import Units
from ifsens.inference.combining import combine_repeats
from ifsens.inference.joint import covariance
from ifsens.learners.training import Training
from ifsens.nuisances.law import Law
from ifsens.nuisances.refit import simulate
from ifsens.sensitivity.tilting import tilt_law


def tilted(law, gamma, binary):
    return next(tilt_law(law, None, np.array([gamma]), binary))


def noisy(seed, n=500, columns=30):
    """Many weak covariates, whose coefficients' noise is most of the outcome model's error."""
    rng = np.random.default_rng(seed)
    x, t = rng.normal(size=(n, columns)), rng.integers(2, size=n)
    y = x.sum(axis=1) / np.sqrt(columns) + rng.normal(size=n)
    return pd.DataFrame(x).add_prefix("x").assign(t=t, y=y)


@pytest.mark.parametrize("gamma", [-1.5, 0, 0.7])
def test_the_binary_bias_is_the_exact_mean_of_the_score_at_a_wrong_probability(gamma):
    true, wrong = np.array([0.2, 0.5, 0.9]), np.array([0.3, 0.35, 0.85])
    odds = np.exp(gamma)
    d = 1 - wrong + wrong * odds
    r = wrong * odds / d
    mean_score = r + (true * odds * (1 - r) - (1 - true) * r) / d
    expected = mean_score - expit(np.log(true / (1 - true)) + gamma)
    found = tilted(Law.bernoulli(true), gamma, binary=True).bias(wrong - true)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_normal_bias_is_gamma_times_the_squared_error():
    support = np.linspace(-12, 12, 200)
    law = Law(
        support, np.arange(200)[:, None], norm.pdf(support, 0, 1.5)[:, None], *np.zeros((2, 1))
    )
    assert tilted(law, 0.8, binary=False).bias(np.array([0.3])) == pytest.approx(0.8 * 0.09)


@pytest.mark.filterwarnings("ignore::ifsens.EstimateWarning")
def test_it_removes_most_of_the_bias_that_noisy_coefficients_cause():
    before, after = [], []
    for seed in range(12):
        model = ExponentialTilt().at(gamma0=[0, 0.5], gamma1=[0, -0.5])
        res = ifsens.fit("y ~ t | .", noisy(seed), sensitivity=model, learners="glm")
        after.append(res.params.diff().iloc[1] + 0.5)  # the tilt truly moves the effect by -0.5
        before.append(after[-1] - res.diagnostics().correction["correction"].iloc[1])
    assert np.mean(before) < -0.06 and abs(np.mean(after)) < abs(np.mean(before)) / 2


@pytest.mark.parametrize("estimand", ["ate", "att", "rmst"])
def test_the_variance_allows_for_the_error_of_the_correction(estimand):
    data, formula, more = noisy(3, columns=10), "y ~ t | .", {}
    if estimand == "rmst":
        data = data.assign(y=np.exp(data["y"]), died=data.index % 5 > 0)
        formula, more = "Surv(y, died) ~ t | .", {"horizon": 1}
    model = ExponentialTilt.opposed([0, 0.5])
    res = ifsens.fit(formula, data, sensitivity=model, estimand=estimand, learners="glm", **more)
    correction = res.diagnostics().correction["correction"].to_numpy()
    influence = res.influence.to_numpy()
    expected = influence.T @ influence / len(data) ** 2 + np.outer(correction, correction) * 0.7**2
    assert correction[0] == 0 and abs(correction[1]) > 0.05 * res.bse.iloc[1]
    np.testing.assert_allclose(res.cov_params(), expected, rtol=1e-7)


def test_a_correction_that_is_most_of_the_variance_draws_a_warning():
    data = noisy(0, 1500, 200)
    res = ifsens.fit("y ~ t | .", data, learners={"outcome": "glm", "treatment": "mean"})
    assert not res.diagnostics().correction["correction"].any()
    with pytest.warns(ifsens.EstimateWarning, match="second-order bias moved the estimate"):
        tilt = res.reanalyze(sensitivity=ExponentialTilt.opposed(0.4))
    assert tilt.diagnostics().correction["in_std_errs"].iloc[0] > 1.2
    assert "Correction" in repr(tilt.diagnostics())


def test_it_reaches_tipping_points_and_a_tilt_asked_for_after_bounds():
    data = noisy(1, columns=10).eval("y = y + 0.5 * t")
    res = ifsens.fit("y ~ t | .", data, learners="glm")
    bounds = ifsens.fit(
        "y ~ t | .", data, sensitivity=ifsens.MarginalSensitivity(2), learners="glm"
    )
    model = ExponentialTilt.opposed(res.tipping_point().loc[("opposed", "estimate"), "gamma0"])
    at_the_point = bounds.reanalyze(sensitivity=model)
    assert at_the_point.params.iloc[0] == pytest.approx(0, abs=1e-7)
    assert at_the_point.diagnostics().correction["correction"].iloc[0] > 0


@pytest.mark.parametrize("plain", [{"preset": "paper"}, {"nuisances": {"propensity": [0.5] * 500}}])
def test_the_preset_and_supplied_nuisances_get_none(plain):
    res = ifsens.fit("y ~ t | .", noisy(0, columns=5), 0.3, learners="glm", **plain)
    assert not res.diagnostics().correction["correction"].any()


def test_one_mispredicted_row_gets_no_exploding_weight_and_is_named():
    data = noisy(2, 2000, 3)
    row = data.index[data["t"] == 0][0]
    data.loc[row, "y"] += 30
    model = ExponentialTilt(gamma0=[0, 0.3])
    with pytest.warns(ifsens.EstimateWarning, match=f"In 1 row, labelled '{row}'"):
        res = ifsens.fit("y ~ t | .", data, sensitivity=model, estimand="att", learners="glm")
    assert res.bse.iloc[1] < 1.5 * res.bse.iloc[0]
    assert res.params.diff().iloc[1] == pytest.approx(-0.3, abs=0.1)


def test_an_acic_instance_stays_near_its_truth_under_a_mild_tilt(reference):
    folder = reference / "data" / "acic2016"
    drawn = pd.read_csv(folder / "2.csv.gz")
    data = pd.read_csv(folder / "x.csv.gz").assign(t=drawn["t"], y=drawn["y"])
    res = ifsens.fit(
        "y ~ t | .", data, sensitivity=ExponentialTilt(gamma0=[0, 0.3]), estimand="att"
    )
    truth = (drawn["mu1"] - drawn["mu0"])[drawn["t"] == 1].mean() - np.array([0, 0.3])
    assert (np.abs(res.params - truth) < 2 * res.bse).all()
    assert res.bse.iloc[1] < 2 * res.bse.iloc[0]


def test_simulated_cases_and_controls_keep_their_own_weights():
    """Controls were kept one in 20, so the sample's odds are 20 times the population's."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=100_000)
    y = rng.binomial(1, expit(x - 3))
    kept = (y == 1) | (rng.random(len(x)) < 0.05)
    x, y = x[kept], 1.0 * y[kept]
    units = Units(np.where(y, 1.0, 20.0))
    new = simulate(Training(x[:, None], y, units), expit(x - 3), seed=1)
    np.testing.assert_allclose(new.units.weights, np.where(new.y, 1, 20))
    assert new.y.mean() == pytest.approx(y.mean(), abs=0.02) and (new.y != y).mean() > 0.2


def test_one_repeat_with_a_large_correction_does_not_swell_the_covariance():
    found = ifsens.fit("y ~ t | .", noisy(0, columns=5), [0.3, 0.6], learners="glm")._found
    usual = found.estimates
    wild = replace(usual, doubt=usual.doubt + 1, variance=usual.variance + 1)
    combined = combine_repeats([usual, wild, usual])
    diagonal = np.diag(covariance(combined, found.analysis.units))
    np.testing.assert_allclose(diagonal, usual.variance.ravel())
