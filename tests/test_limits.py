"""Requests far past any real use are refused by name, before any learner is fitted."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import clinics

import ifsens
from ifsens.design import limits
from ifsens.learners import GAM, GLM, Forest

ROOT = Path(__file__).parents[1]
DATA = clinics(300)[0]
FACTORS = pd.DataFrame(np.random.default_rng(0).choice(["a", "b"], (300, 11))).add_prefix("v")
LARGE = DATA.iloc[np.arange(200_000) % 300].assign(x=np.linspace(0, 1, 200_000))


def fit(formula="y ~ t | x", data=DATA, **keywords):
    return ifsens.fit(formula, data, **{"learners": "glm"} | keywords)


REQUESTS = [
    ("MAX_INDICATORS", lambda: fit("y ~ t | .^6", FACTORS.assign(y=DATA.y, t=DATA.t))),
    ("MAX_DEGREES", lambda: fit("y ~ t | cr(x, df=50000)")),
    ("MAX_DEGREES", lambda: fit("y ~ t | cc(x, 50000)")),
    ("MAX_DEGREES", lambda: fit("y ~ t | bs(x, knots = seq(-0.9, 0.9, length.out = 50000))")),
    ("MAX_DEGREES", lambda: GAM(10**9).fit(DATA[["x"]], DATA.y)),
    ("MAX_REPEATS", lambda: fit(repeats=10**9)),
    ("MAX_FITS", lambda: fit(repeats=1000, folds=300)),
    ("MAX_FITTED_ROWS", lambda: fit(data=LARGE, repeats=1000)),
    ("MAX_COPIES", lambda: fit(data=[DATA] * 10**6)),
    ("MAX_CELLS", lambda: fit("y ~ t | x + z + site", [LARGE] * 1000)),
    ("MAX_INFLUENCE_CELLS", lambda: fit(data=[DATA] * 40, gamma=np.linspace(-1, 1, 10_000))),
    ("MAX_SCENARIOS", lambda: fit(gamma=range(10**9))),
    ("MAX_SCENARIOS", lambda: ifsens.MarginalSensitivity(range(1, 10**12))),
    ("MAX_HORIZONS", lambda: fit("Surv(time, died) ~ t | x", horizon=range(1, 10**9))),
    ("MAX_TREES", lambda: fit(learners=["glm", Forest(10**9)])),
    ("MAX_WORKERS", lambda: fit(n_jobs=10**6)),
    ("MAX_REPLICATES", lambda: ifsens.simulate("xor", 100, 10**12)),
    ("MAX_SIMULATED_ROWS", lambda: ifsens.simulate("xor", 10**12, 2)),
    ("MAX_SIMULATED_ROWS", lambda: ifsens.datasets.simulation_design("xor").sample(10**12)),
]


@pytest.mark.filterwarnings("ignore::ifsens.DataWarning")
@pytest.mark.parametrize(("name", "request_it"), REQUESTS, ids=[name for name, _ in REQUESTS])
def test_a_request_past_a_limit_is_refused_before_the_work(name, request_it, monkeypatch):
    monkeypatch.setattr(GLM, "learn", lambda *_: pytest.fail("A learner was fitted."))
    with pytest.raises(ifsens.InputError, match=rf"\({name}\)\. [A-Z]"):
        request_it()


@pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")
def test_what_is_asked_of_results_has_limits_too():
    res = fit("y ~ t | x + site", DATA[:60], gamma=np.linspace(-1, 1, 7000)).by("site")
    with pytest.raises(ifsens.InputError, match="MAX_DRAWS"):
        res.conf_band(draws=10**12)
    with pytest.raises(ifsens.InputError, match="MAX_DRAWN_CELLS"):
        res.conf_band(draws=10**6)
    with pytest.raises(ifsens.InputError, match="MAX_COVARIANCE"):
        res.cov_params()


def test_the_manual_lists_every_limit_and_no_other_module_has_one():
    manual = (ROOT / "docs" / "data.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\|.*\| ([\d,e]+) \| `([A-Z_]+)` \|$", manual, re.MULTILINE)
    listed = {name: float(value.replace(",", "")) for value, name in rows}
    assert listed == {name: value for name, value in vars(limits).items() if name.isupper()}
    sources = {path: path.read_text(encoding="utf-8") for path in (ROOT / "ifsens").rglob("*.py")}
    holders = [path.name for path, text in sources.items() if re.search(r"(?m)^MAX_\w+ =", text)]
    assert holders == ["limits.py"]
    asked = re.findall(r'refuse_above\(\s*"(\w+)"', "".join(sources.values()))
    assert len(asked) > 10 and set(asked) <= set(listed)
