"""Small data sets, and plain second implementations, that several test files share."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin

import ifsens
from ifsens.datasets import simulation_design
from ifsens.design.build import Request, assemble
from ifsens.results.findings import conclude

R_ANSWERS = Path(__file__).parent / "r"
LALONDE_COVARIATES = ["age", "educ", "black", "married", "nodegr", "re74", "u74", "re75", "u75"]


def known(name="xor", n=500, seed=0):
    """A design, a sample of it, and its true nuisances."""
    design = simulation_design(name)
    data = design.sample(n, seed)
    return design, data, design.nuisances(data)


def fit_known(name="xor", n=500, seed=0, **keywords):
    design, data, nuisances = known(name, n, seed)
    keywords = {"nuisances": nuisances, "independence": design.independence} | keywords
    return ifsens.fit(design.formula, data, **keywords)


def plain_scores(data, nuisances, gamma0, gamma1):
    """The paper's influence function for each arm, uncentred, row by row."""
    scores = np.empty((2, len(data)))
    rows = zip(data["y"], data["t"], nuisances.itertuples(), strict=True)
    for i, (y, t, row) in enumerate(rows):
        e = min(max(row.propensity, 0.01), 0.99)
        for arm, gamma, m, p in ((0, gamma0, row.outcome0, 1 - e), (1, gamma1, row.outcome1, e)):
            d = np.exp(gamma) * m + 1 - m
            r = np.exp(gamma) * m / d
            scores[arm, i] = y + (1 - p) / p * np.exp(gamma * y) / d * (y - r) if t == arm else r
    return scores


def normal_outcome(n, seed):
    """Y given X and T is normal, with a variance that depends on both."""
    rng = np.random.default_rng(seed)
    x1, x2 = rng.uniform(-1, 1, (2, n))
    truth = pd.DataFrame(
        {
            "propensity": 1 / (1 + np.exp(-0.3 - x1)),
            "outcome0": x1 + 0.5 * x2,
            "outcome1": 1 + 2 * x1 - x2**2,
            "sd0": 0.8 - 0.3 * x2,
            "sd1": 1 + 0.5 * x1,
        }
    )
    t = rng.binomial(1, truth["propensity"])
    noise = rng.normal(size=n)
    y = np.where(t, truth.outcome1 + truth.sd1 * noise, truth.outcome0 + truth.sd0 * noise)
    return pd.DataFrame({"y": y, "t": t, "x1": x1, "x2": x2}), truth


def r_file(folder, name):
    """Answers saved from R: in `R_ANSWERS`, or in the reference folder."""
    path = folder / name if folder == R_ANSWERS else folder / "r-reference" / name
    if name.endswith(".json"):
        return json.loads(path.read_text(encoding="utf-8"))
    return pd.read_csv(path, comment="#")


def heart(reference):
    return ifsens.datasets.fetch_heart_failure(reference / "data" / "heart_failure.csv")


def doubleml_answers(arms):
    """The data, DoubleML's predictions for "two" or "three" arms, and what it estimated."""
    stem = Path(__file__).parent / "inference" / "doubleml_answers"
    data = pd.read_csv(stem.with_suffix(".csv"))
    predictions = data.filter(like=f"{arms}.").rename(columns=lambda name: name.split(".")[1])
    return data, predictions, json.loads(stem.with_suffix(".json").read_text(encoding="utf-8"))


def clinics(n=600, seed=0):
    """Every kind of treatment and outcome, at three sites whose declared order is not sorted."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, (2, n))
    site = rng.choice(3, n, p=[0.45, 0.3, 0.25])
    propensity = 1 / (1 + np.exp(-0.7 * x))
    t = rng.binomial(1, propensity)
    risk0, risk1 = 0.35 + 0.15 * x, 0.45 + 0.15 * x + 0.1 * site + 0.1 * z
    dose = x + rng.normal(size=n)
    event, censoring = rng.exponential(np.exp(0.4 * t - 0.3 * x)), rng.exponential(4, n)
    columns = {
        "x": x,
        "z": z,
        "site": pd.Categorical.from_codes(site, ["west", "east", "north"]),
        "t": t,
        "arm": np.where(t, rng.choice(["low", "high"], n), "none"),
        "dose": dose,
        "y": rng.binomial(1, np.where(t, risk1, risk0)),
        "score": x + (1 + site) * t + rng.normal(size=n),
        "response": x + (1 + site) * dose + rng.normal(size=n),
        "time": np.minimum(event, censoring),
        "died": event < censoring,
        "w": rng.uniform(1, 3, n),
        "psu": np.arange(n) % 60,
        "stratum": np.arange(n) % 3,
    }
    truth = {"propensity": propensity, "outcome0": risk0, "outcome1": risk1}
    return pd.DataFrame(columns), pd.DataFrame(truth)


def build_design(formula, data, **keywords):
    """The design of one data frame."""
    return assemble(Request(formula, **keywords), data)[0]


class ConstantClassifier(ClassifierMixin, BaseEstimator):
    def fit(self, X, y, sample_weight=None):
        self.classes_ = np.array([0, 1])
        return self

    def predict_proba(self, X):
        return np.tile([0.8, 0.2], (len(X), 1))


def with_hazards(res, **hazards):
    analysis = res._found.analysis
    (copy,) = analysis.copies
    given = replace(copy.repeats[0], outcome_fits=hazards)
    return ifsens.Results(conclude(replace(analysis, copies=(replace(copy, repeats=(given,)),))))


def root_mean_square_error(res):
    """The standard error with n as its divisor, as R's are."""
    return np.sqrt((res.influence**2).sum()).to_numpy() / res.nobs
