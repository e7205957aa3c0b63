"""A new population or kind of outcome is one class, and one line in the table of options."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ifsens
from ifsens.inference import options
from ifsens.nuisances.law import Law
from ifsens.outcomes.base import DiagnosticTable, Outcome, PseudoOutcome
from ifsens.populations.base import Population

SENSITIVITY, SPECIFICITY = 0.9, 0.8
SLOPE = SENSITIVITY + SPECIFICITY - 1


class Older(Population):
    """The sample, weighted so that its standard normal age has a mean of 0.5."""

    label = "an older population"

    @classmethod
    def of(cls, design, repeats, plan):
        return cls(np.exp(0.5 * design.covariates["age"].to_numpy()))


class Misclassified(Outcome):
    """A binary outcome, of which only the result of an imperfect test is recorded."""

    method = "The test's errors were corrected for."

    @classmethod
    def recognises(cls, design):
        return design.outcome.name == "positive"

    def at(self, view, horizon):
        fitted = view.nuisances
        risks = {f"outcome{arm}": corrected(fitted.predictions[f"outcome{arm}"]) for arm in (0, 1)}
        risks = {name: risk.clip(0.01, 0.99) for name, risk in risks.items()}
        fitted = replace(
            fitted,
            predictions=fitted.predictions | risks,
            laws=tuple(map(Law.bernoulli, risks.values())),
            outcome_errors=tuple(error / SLOPE for error in fitted.outcome_errors),
        )
        return replace(view, nuisances=fitted)

    def stand_in(self, view, arm, delta, tilt):
        return PseudoOutcome(view, arm, corrected(self.design.y))

    def diagnostics(self, view, horizons):
        table = self.design.table_by_arm(lambda a: {"positives": self.design.y @ view.rows_in(a)})
        return {"tests": DiagnosticTable("Test results", "The tests:", table)}

    def facts(self, view, horizons):
        return {"Test": f"sensitivity {SENSITIVITY}, specificity {SPECIFICITY}"}


def corrected(positive):
    return (positive - (1 - SPECIFICITY)) / SLOPE


@pytest.fixture
def older(monkeypatch):
    monkeypatch.setitem(options.POPULATIONS, Older, options.Option("age", [options.SLOPES]))


@pytest.fixture
def misclassified(monkeypatch):
    monkeypatch.setitem(options.OUTCOMES, Misclassified, options.Option("a test", [options.SLOPES]))


def risk(age, t):
    return expit(0.6 * age + t * (0.8 + 0.8 * age) - 0.5)


def truth(mean_age, gamma):
    """Under the opposed tilt, by quadrature."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(40)
    age = nodes + mean_age
    p, odds = expit(0.5 * age), [risk(age, t) / (1 - risk(age, t)) for t in (0, 1)]
    under1 = p * risk(age, 1) + (1 - p) * expit(np.log(odds[1]) - gamma)
    under0 = (1 - p) * risk(age, 0) + p * expit(np.log(odds[0]) + gamma)
    return np.average(under1 - under0, weights=masses)


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 30_000
    age, sex = rng.normal(size=n), rng.integers(2, size=n)
    t = rng.binomial(1, expit(0.5 * age))
    ill = rng.binomial(1, risk(age, t))
    positive = rng.binomial(1, np.where(ill, SENSITIVITY, 1 - SPECIFICITY))
    return pd.DataFrame({"age": age, "sex": sex, "t": t, "ill": ill, "positive": positive})


def fit(outcome, data, **keywords):
    model = ifsens.ExponentialTilt.opposed([0, 0.3])
    keywords = {"sensitivity": model, "learners": "glm", "folds": 2} | keywords
    return ifsens.fit(f"{outcome} ~ t | age + sex", data, **keywords)


def errors(res, mean_age):
    """In standard errors."""
    truths = [truth(mean_age, gamma) for gamma in res.to_frame()["gamma0"]]
    return ((res.params - truths) / res.bse).abs()


def test_without_the_toys_the_answers_are_other_ones(data):
    assert errors(fit("ill", data), mean_age=0.5).min() > 6
    assert errors(fit("positive", data), mean_age=0).min() > 5


def test_a_new_population_gets_everything(data, older):
    res = fit("ill", data)
    assert errors(res, mean_age=0.5).max() < 3
    assert errors(res.by("sex"), mean_age=0.5).max() < 3
    assert "Population: an older population" in str(res.summary())
    assert res.diagnostics().balance["after"].abs().max() < 0.01
    gammas = res.benchmark(["age", "sex"])["gamma0"]
    assert gammas["age", 1] > 0.15 > 5 * abs(gammas["sex", 1])
    with pytest.raises(ifsens.InputError, match="'plm' does not work with age"):
        fit("ill", data, estimand="plm", sensitivity=None)


def test_its_weights_act_as_sampling_weights_do(data, older, monkeypatch):
    res = fit("ill", data)
    monkeypatch.undo()
    weighted = fit("ill", data, weights=np.exp(0.5 * data["age"]))
    np.testing.assert_allclose(res.params, weighted.params, atol=0.1 * res.bse.min())
    np.testing.assert_allclose(res.bse, weighted.bse, rtol=0.01)


def test_a_new_kind_of_outcome_gets_everything(data, misclassified):
    res = fit("positive", data)
    assert errors(res, mean_age=0).max() < 3
    assert "sensitivity 0.9, specificity 0.8" in str(res.summary())
    assert "Test results" in str(res.diagnostics())
    expected = fit("ill", data).benchmark("age")["gamma0"]
    np.testing.assert_allclose(res.benchmark("age")["gamma0"], expected, rtol=0.2)


def test_the_two_combine_in_a_report(data, older, misclassified):
    res = fit("positive", data)
    assert errors(res, mean_age=0.5).max() < 3
    report = " ".join(str(res.report(benchmarks="age")).split())
    assert "for an older population." in report and Misclassified.method in report
