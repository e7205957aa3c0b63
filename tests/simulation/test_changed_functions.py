"""A checkpoint follows all that a user's function reads, and nothing else."""

import inspect
import itertools
import json
import os
import subprocess
import sys
from types import ModuleType

import networkx as nx
import pytest

import ifsens
from ifsens.simulation.settings import SHORT_NAMES, describe

CALL = {"design": "xor", "n": 200, "true_nuisances": True}
IMPORTS = """
import dataclasses, enum, functools, logging, os, threading, types
import numpy as np, pandas as pd
from scipy import interpolate, stats
from sklearn.linear_model import LinearRegression
"""
# Each defines a function f whose meaning depends on the number put for K.
SOURCES = [
    "S = [K]\nf = lambda y: S[0] * y",
    "S = np.r_[np.zeros(2000), K, np.zeros(2000)]\nf = lambda y: S.sum() * y",
    "S = {'a': {'b': K}}\nf = lambda y: S['a']['b'] * y",
    "S = {'a', 'b', 'c', 'K'}\nf = lambda y: y * (y in {'p', 'q', 'r'} or max(S) == '1')",
    "S = pd.DataFrame({'a': [K], 'b': ['x']})\nf = lambda y: S.a[0] * y",
    "S = K\nf = lambda y: [S * v for v in y]",
    "S = [K]\ndef g(y): return S[0] * y\nf = lambda y: g(y)",
    "def g(y): return f(y - 1) * K\ndef f(y): return g(y) if y else 1",
    "def make(s):\n def g(y): return h(y) * s[0]\n def h(y): return g(y)\n return g\nf = make([K])",
    "def f(y, s=[K]): return s[0] * y",
    "def f(y, *, s=K): return s * y",
    "def f(y): return f.s * y\nf.s = K",
    "S = types.SimpleNamespace(s=K)\nf = lambda y: S.s * y",
    "S = types.ModuleType('mine')\nS.s = K\nf = lambda y: S.s * y",
    "class S: s = K\nf = lambda y: S.s * y",
    "class S(enum.Enum): s = K\nf = lambda y: S.s.value * y",
    "S = [K]\nclass F:\n def __call__(self, y): return S[0] * y\nf = F()",
    "class F:\n __slots__ = 's'\n def g(self, y): return self.s * y\no = F(); o.s = K; f = o.g",
    "class F:\n @property\n def s(self): return K\no = F()\nf = lambda y: o.s * y",
    "class F:\n @staticmethod\n def g(y): return K * y\nf = lambda y: F.g(y)",
    "@dataclasses.dataclass\nclass F:\n s: int = K\n def __call__(self, y): return y\nf = F()",
    "S = [K]\nf = functools.partial(lambda a, y: a * S[0] * y, 2)",
    "@functools.cache\ndef g(): return K\nf = lambda y: g() * y",
    "S = [K]\nf = np.vectorize(lambda y: S[0] * y)",
    "S = [K]\nf = np.errstate(all='ignore')(lambda y: S[0] * y)",
    "S = [K]\nf = np.frompyfunc(lambda y: S[0] * y, 1, 1)",
    "S = {K: 1, 3 - K: 1}\nf = lambda y: next(iter(S)) * y",
    "f = eval('lambda y: S[0] * y', {'__name__': 'numpy', 'S': [K]})",  # as if installed
    "class F(LinearRegression):\n def fit(self, X, y, a=K, b=0): pass\n __call__ = fit\nf = F()",
    "f = stats.norm(K).cdf",
    "S = interpolate.interp1d([0, 1], [0, K])\nf = lambda y: S(y)",
    "S = LinearRegression().fit([[0], [1]], [0, K])\nf = lambda y: S.predict(y[:, None])",
    "L = threading.Lock(), logging.getLogger('a'), object()\nf = lambda y: L and K * y",
    "os.environ['TILT'] = 'K'\nf = lambda y: int(os.environ.get('TILT')) * y",
]


def defined(source, k=1):
    namespace = {"__name__": "__main__"}
    exec(IMPORTS + source.replace("K", str(k)), namespace)
    return namespace


def spelled(source, k=1):
    return json.dumps(describe(ifsens.ExponentialTilt(1, tilt=defined(source, k)["f"])))


@pytest.fixture(autouse=True)
def _restore_environment(monkeypatch):
    monkeypatch.setenv("TILT", "")


@pytest.mark.parametrize("source", SOURCES)
def test_a_change_to_anything_read_shows(source):
    assert spelled(source) == spelled(source) != spelled(source, 2)


def test_another_process_describes_them_alike():
    script = f"import json, ifsens\n{inspect.getsource(defined)}\n{inspect.getsource(spelled)}\n"
    script += f"from {describe.__module__} import describe\nIMPORTS = {IMPORTS!r}\n"
    script += f"for source in {SOURCES!r}: print(spelled(source))"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.splitlines() == [spelled(source) for source in SOURCES]


@pytest.mark.parametrize(
    "source",
    [
        "args = types.SimpleNamespace(s=1, replicates=K)\nf = lambda y: args.s * y",
        "args = {'s': 1, 'replicates': K}\nf = lambda y: args['s'] * y",
        "mean = K\nf = lambda y: y - y.mean()",
        "y = K\nf = lambda y: y",
        "f = lambda y: y  # K\n",
        "f = np.vectorize(lambda y: y)\nif K == 2: f([1.0])",
        "@functools.cache\ndef g(y): return y\ng(K)\nf = lambda y: g(y)",
        "os.environ['TILT'] = 'K'\nf = lambda y: float(os.environ.get('OTHER', 1)) * y",
    ],
)
def test_a_change_to_what_is_not_read_does_not(source):
    assert spelled(source) == spelled(source, 2)


def test_a_module_imported_inside_the_function_is_followed(monkeypatch):
    module = ModuleType("my_settings")
    monkeypatch.setitem(sys.modules, "my_settings", module)
    source = "def f(y):\n from my_settings import s\n return s * y"
    module.s = 1
    first = spelled(source)
    module.s = 2
    assert spelled(source) != first


def test_the_methods_of_a_users_learner_are_followed():
    source = "S = [K]\nclass F(LinearRegression):\n def predict(self, X): return S[0] * X[:, 0]"
    first, same, other = (describe(defined(source, k)["F"]()) for k in (1, 1, 2))
    assert first == same != other


def test_a_study_resumes_until_its_tilt_changes(tmp_path):
    namespace = defined(
        "class F:\n def g(self, y): return S[0] * y\nS = [1]\nf = lambda y: F().g(y)"
    )
    call = CALL | {"sensitivity": ifsens.ExponentialTilt(1, tilt=namespace["f"])}
    call["independence"] = nx.DiGraph([("x1", "x4"), ("x2", "x4")])
    for replicates in (1, 2):
        ifsens.simulate(**call, replicates=replicates, checkpoint=tmp_path / "study.jsonl")
    namespace["S"][0] = 3
    with pytest.raises(ifsens.InputError, match="another study: sensitivity was"):
        ifsens.simulate(**call, replicates=2, checkpoint=tmp_path / "study.jsonl")


@pytest.mark.parametrize(
    "model",
    [
        ifsens.ExponentialTilt(1, delta=1),
        ifsens.OmittedVariable(0.1, 0.1),
        ifsens.MarginalSensitivity(2),
    ],
)
def test_a_model_keeps_each_argument_where_a_checkpoint_looks_for_it(model):
    kept = {name.lstrip("_") for name in vars(model)} | {*model.scenarios, *model.parameter_names}
    kept |= {f"{name}{arm}" for name in model.scenarios for arm in (0, 1)}
    for argument in inspect.signature(type(model)).parameters:
        assert argument in kept or SHORT_NAMES[argument] in kept


def test_a_mended_truth_replaces_the_stored_one(tmp_path):
    class Design:
        formula = "y ~ t | x1"
        sample = ifsens.datasets.simulation_design("xor").sample

    for value in (0.1, 0.2):
        Design.truth = lambda self, gamma, value=value: value
        study = ifsens.simulate(Design(), 200, 2, learners="glm", checkpoint=tmp_path / "study")
        assert study.to_frame()["truth"].tolist() == [value]


class Once:
    def __init__(self, entries):
        self.entries = iter(entries)

    def __iter__(self):
        return self.entries


@pytest.mark.parametrize("once", [iter, Once, lambda entries: (entry for entry in entries)])
def test_generators_among_the_settings_serve_every_replicate(once, tmp_path):
    def run(make):
        return ifsens.simulate(
            "xor",
            200,
            2,
            independence=[make(["x1 _||_ x2"]), make([make(["x1 _||_ x3"])])],
            gamma=make([0, 1]),
            truth=make([0.05, 0.04]),
            folds=make([0, 1] * 100),
            learners={"treatment": make(["glm"]), "outcome": make(["glm"])},
            checkpoint=tmp_path / "study.jsonl",
        )

    lazy = run(once)
    assert run(list).replicates.equals(lazy.replicates)  # the file takes them for the same settings
    (tmp_path / "study.jsonl").unlink()
    assert run(list).to_frame().equals(lazy.to_frame())


def test_an_empty_generator_is_no_constraint_and_an_endless_one_is_refused():
    study = ifsens.simulate(**CALL, replicates=2, independence=iter([]))
    assert set(study.replicates["estimator"]) == {"nonparametric"}
    with pytest.raises(ifsens.InputError, match="gamma yields more than"):
        ifsens.simulate(**CALL, gamma=itertools.count())
