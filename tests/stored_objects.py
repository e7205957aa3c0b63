"""One of everything that a user can pickle, and what each shows through the public interface.

This file wrote these fixtures in tests/storage, which must never be written again:

    write_fixture("format_1.pickle.xz", everything)
        ifsens 0.1.0 (commit 83d94d9), Python 3.10 and the pins of .ci/oldest.txt
    write_fixture("format_2_pyarrow.pickle.xz", labelled)
        pandas 3.1, NumPy 2.4 and pyarrow 26
    write_fixture("format_2_extended.pickle.xz", extended)
        ifsens 0.2.0, with the same libraries
    write_fixture("format_3.pickle.xz", combined)
        the first commit that wrote format 3, with the same libraries
    write_fixture("format_3_populations.pickle.xz", populations)
        the first commit that had the overlap and the sample as populations
    write_fixture("format_3_competing.pickle.xz", competing)
        the first commit that had competing events
    write_fixture("format_3_report.pickle.xz", report_with_figure)
        the first commit whose reports had figures
"""

import lzma
import pickle
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

import ifsens
from ifsens.datasets import simulation_design
from ifsens.learners import GAM, GLM, Forest

FIXTURES = Path(__file__).parent / "storage"
GRID = np.random.default_rng(1).uniform(-2.5, 2.5, (25, 3))  # partly outside the training rows


class Line(BaseEstimator):
    """A user's estimator. One of scikit-learn's would tie the fixtures to its version."""

    def fit(self, X, y):
        self.coef_ = np.polyfit(X[:, 0], y, 1)
        return self

    def predict(self, X):
        return np.polyval(self.coef_, X[:, 0])


def study_data(n=60):
    rng = np.random.default_rng(0)
    a, b, noise = rng.normal(size=(3, n)).round(2)
    t = np.arange(n) % 2
    columns = {"a": a, "b": b, "t": t, "y": a * b + t + noise, "dose": a + rng.normal(size=n)}
    columns |= {"z": (noise > 0).astype(int), "site": rng.choice(["north", "south", "west"], n)}
    columns |= {"w": rng.integers(1, 3, n), "home": np.arange(n) // 2}
    return pd.DataFrame(columns, index=pd.Index([f"p{i}" for i in range(n)], name="person"))


def results():
    data = study_data()
    fit = partial(ifsens.fit, data=data, learners="glm", folds=2)
    dated = data.set_axis(pd.date_range("2020-01-01", periods=len(data)))
    supplied = pd.DataFrame({"propensity": 0.5, "outcome0": 0.4, "outcome1": 0.6}, data.index)
    algorithm = ifsens.SuperLearnerProjection("glm", max_sweeps=2)
    paper = {"preset": "paper", "independence": "a _||_ b", "projection": algorithm}
    mixed = {"treatment": [Line(), "mean"], "outcome": ["gam", Forest(3)]}
    bounds = ifsens.OmittedVariable(0.05, [0.02, 0.1])
    return {
        "tilt": fit("z ~ t | a + b + site", gamma=[0, 1], independence="a _||_ b | site"),
        "tilt function": fit(
            "y ~ t | a + b", sensitivity=ifsens.ExponentialTilt(0.3, tilt=lambda y: np.tanh(y))
        ),
        "sampling": fit("z ~ t | a + b", estimand="rr", weights="w", cluster="home", repeats=2),
        "omitted": fit("y ~ t | a + b", data=dated, sensitivity=bounds, estimand="att"),
        "marginal": fit("z ~ t | a + b", sensitivity=ifsens.MarginalSensitivity(1.5)),
        "slope": fit("y ~ dose | a + b", data=data.set_index(["site", "home"]), estimand="plm"),
        "derivative": fit("y ~ dose | a + b", sensitivity=bounds, estimand="acd"),
        "preset": fit("z ~ t | a + b", gamma=0.5, **paper),
        "own learners": fit("z ~ t | a + b", learners=mixed),
        "supplied": fit("z ~ t | a + b", nuisances=supplied, independence=ifsens.Graph("a; b")),
    }


def learners():
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (400, 3))
    bump = 4 * np.exp(-((X - 0.5) ** 2).sum(axis=1))
    y = X[:, 0] * X[:, 1] + np.sin(2 * X[:, 2]) + bump + 0.2 * rng.normal(size=400)
    z = (y + 2 * rng.normal(size=400) > 0).astype(float)
    few = slice(60)
    members = ["mean", "glm", GAM(2), Forest(3), Line()]
    return {
        "unfitted glm": GLM(),
        "unfitted gam": GAM(3),
        "unfitted forest": Forest(4, "ranger", 1),
        "unfitted super learner": ifsens.SuperLearner(["glm", Forest(2)], "symmetric", 3),
        "glm": GLM().fit(X, y),
        "logistic glm": GLM().fit(X, z),
        "gam": GAM().fit(X, y),  # with products and a surface
        "logistic gam": GAM(2).fit(X, z),
        "forest": Forest(3, random_state=0).fit(X[few], y[few]),
        "voting forest": Forest(3, "randomForest", 0).fit(X[few], z[few]),
        "super learner": ifsens.SuperLearner(members, folds=2).fit(X[few], y[few]),
        "loglik": ifsens.SuperLearner([GAM(2), Forest(3)], "loglik", 2).fit(X[few], z[few]),
        "own estimator": ifsens.SuperLearner(Line(), folds=2).fit(X, z),
        "only the mean": ifsens.SuperLearner("mean", folds=2).fit(X, y),
    }


def everything():
    data, found = study_data(), results()
    graph = ifsens.Graph("a -> b <- u -> c <- d; c <-> e", latent="u")
    graph.independences()  # fills a cache
    discovery = ifsens.discover(data[["a", "b", "dose", "site"]])
    design = simulation_design("xor")
    return {
        **found,
        **learners(),
        "summary": found["tilt"].summary(),
        "diagnostics": found["tilt"].diagnostics(),
        "projected": ifsens.project(data[["y", "dose"]], data[["a", "b"]], "a _||_ b"),
        "independence": ifsens.Independence(["a", "b"], "c", "d"),
        "graph": graph,
        "discovery": discovery,
        "discovery summary": discovery.summary(),
        "design": design,
        "study": ifsens.simulate(design, 100, 3, gamma=[0, 1], learners="glm", folds=2),
        "tilt model": ifsens.ExponentialTilt.opposed([0, 1], tilt=np.tanh),
        "omitted model": ifsens.OmittedVariable(0.1, [0.1, 0.2], floor_nu2=False),
        "marginal model": ifsens.MarginalSensitivity([1, 2]),
        "sieve": ifsens.SieveProjection(50),
        "algorithm 1": ifsens.SuperLearnerProjection(GAM(2), max_sweeps=3),
        "error": ifsens.DataError("No rows."),
        "warning": ifsens.OverlapWarning("Little overlap."),
    }


def labelled():
    """Results whose index, column names and categories are all held by pyarrow under pandas 3."""
    res = ifsens.fit(
        "z ~ t | a + site", study_data(), independence="a _||_ site", learners="glm", folds=2
    )
    return {"tilt": res}


def extended():
    """Results that use missing data, surveys, survival, arms and subgroups, all on a few rows."""
    rng = np.random.default_rng(5)
    x, z, noise = rng.normal(size=(3, 120))
    data = pd.DataFrame({"x": x, "z": z, "t": rng.integers(2, size=120), "y": x + noise})
    data = data.assign(arm=list("abc") * 40, site=rng.choice(list("pqr"), 120))
    data = data.assign(stratum=np.arange(120) // 20, psu=np.arange(120) // 5 % 4)
    data = data.assign(time=rng.exponential(size=120).round(2), died=rng.random(120) < 0.7)
    gaps = data.assign(y=data["y"].mask(data.index % 7 == 0), z=data["z"].mask(data.index % 9 == 0))
    quick = {"learners": "glm", "folds": 2}
    tilt = ifsens.ExponentialTilt([0, 0.2], delta=[0, 0.2])
    survey = {"strata": "stratum", "cluster": "psu", "subset": "x > -2", "trim": 0.2}
    survival = "Surv(time, died) ~ arm | x"
    plain = ifsens.fit("y ~ t | x + z + site", data, "auto", independence="x _||_ z", **quick)
    return {
        "missing": ifsens.fit("y ~ t | x + z", gaps, sensitivity=tilt, missing="keep", **quick),
        "copies": ifsens.fit("y ~ t | x + z", [data, data.assign(z=z.round())], 0.2, **quick),
        "survey": ifsens.fit("y ~ t | x + z", data, 0.2, **survey, **quick),
        "survival": ifsens.fit(survival, data, 1, horizon=[0.5, 1], reference="a", **quick),
        "groups": plain.by("site"),
        "plm": plain.reanalyze(sensitivity=ifsens.OmittedVariable(0.1, 0.1), estimand="plm"),
        "report": plain.report(),
    }


def combined():
    """Results with each kind of outcome and of population, and with groups in imputed copies."""
    data = study_data(120).assign(time=lambda d: d["y"].abs(), gaps=lambda d: d["y"].mask(d.b > 1))
    copies = [data, data.assign(b=data["b"].round(), site=np.roll(data["site"], 1))]
    fit = partial(ifsens.fit, gamma=0.2, learners="glm", folds=2)
    return {
        "complete": fit("z ~ t | a + b", data, preset="paper"),
        "missing": fit("gaps ~ t | a + b", data, missing="keep", trim=0.45),
        "censored": fit("Surv(time, z) ~ t | a + b + site", copies, horizon=1).by("site"),
    }


def populations():
    fit = partial(ifsens.fit, "y ~ t | a + b", study_data(120), 0.2, learners="glm", folds=2)
    return {"overlap": fit(estimand="ato").by("a > 0"), "sample": fit(population="sample")}


def competing():
    data = study_data(120).assign(time=lambda d: d["y"].abs(), status=np.arange(120) // 2 % 3)
    asked = {"event": 2, "horizon": 1, "estimand": "rmtl", "learners": "glm", "folds": 2}
    return {"time lost": ifsens.fit("Surv(time, status) ~ t | a", data, 0.2, **asked)}


def report_with_figure():
    res = ifsens.fit("y ~ t | 1", study_data(120), learners="glm", folds=2)
    return {"report": res.report(labels={"y": "Pain"}, digits=2)}


def observe(value):
    """What a user sees of an object, as builtins alone."""
    if isinstance(value, ifsens.Results):
        tables = {"influence": value.influence, "nuisances": value.nuisances}
        tables |= {"estimates": value.to_frame(), "plain": value.nonparametric.to_frame()}
        return {name: _columns(table) for name, table in tables.items()} | {
            "rows": [str(label) for label in value.influence.index]
        }
    if hasattr(value, "get_params"):
        seen = {"settings": {k: repr(v) for k, v in value.get_params(deep=False).items()}}
        if any(name.endswith("_") for name in vars(value)):
            seen["predictions"] = value.predict(GRID).tolist()
        if hasattr(value, "weights_"):
            seen |= {"weights": value.weights_.to_dict(), "risks": value.risks_.to_dict()}
        return seen
    if isinstance(value, ifsens.Projected):
        return {"values": _columns(value.values), "checks": _columns(value.checks)}
    if isinstance(value, ifsens.Study):
        return _columns(value.replicates)
    if isinstance(value, ifsens.Graph | ifsens.Discovery):
        return {"independences": [str(statement) for statement in value.independences()]}
    if isinstance(value, ifsens.SieveProjection | ifsens.SuperLearnerProjection):
        return {name: repr(setting) for name, setting in vars(value).items()}
    if hasattr(value, "scenarios"):
        return _columns(value.scenarios)
    if hasattr(value, "balance"):
        return _columns(value.balance)
    if hasattr(value, "as_text"):
        return {"words": sorted(set(value.as_text().split()))}
    if hasattr(value, "sample"):
        return _columns(value.sample(3))
    return {"text": str(value)}


def _columns(table):
    return {str(name): column.tolist() for name, column in table.items()}


def assert_shows(seen, expected, where=""):
    """All that was expected is seen. Later releases may show more."""
    if isinstance(expected, dict):
        for name, entry in expected.items():
            assert_shows(seen[name], entry, f"{where}/{name}")
    elif where.endswith("/words"):
        assert set(expected) <= set(seen), where
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(seen, expected, rtol=1e-10, atol=1e-12, err_msg=where)
    else:
        assert seen == expected, where


def read_fixture(name):
    """A dict of (the class's name, the object's pickle, what it showed when it was stored)."""
    return pickle.loads(lzma.decompress((FIXTURES / name).read_bytes()))


def write_fixture(name, make_objects):
    warnings.simplefilter("ignore", ifsens.IfsensWarning)  # the samples are tiny
    objects = make_objects()
    stored = {key: (type(v).__name__, pickle.dumps(v), observe(v)) for key, v in objects.items()}
    with (FIXTURES / name).open("xb") as file:
        file.write(lzma.compress(pickle.dumps(stored)))
