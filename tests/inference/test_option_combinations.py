"""Every combination of the options for missing data and surveys works, or is refused by name."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from builders import known

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable

pytestmark = pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")

DESIGN, SAMPLE, _ = known(n=160)
ROW = np.arange(160)
SAMPLE = SAMPLE.assign(stratum=ROW % 4, psu=ROW // 4 % 8, w=1 + ROW % 3)
OPTIONS = {
    "keep": {"missing": "keep"},
    "copies": {},
    "strata": {"strata": "stratum", "weights": "w"},
    "cluster": {"cluster": ["stratum", "psu"]},
    "subset": {"subset": "x1 > -1.2"},
    "trim": {"trim": 0.25},
}
EVERY = [chosen for size in range(1, 7) for chosen in combinations(OPTIONS, size)]
ALONE = [(name,) for name in OPTIONS]
MODELS = [MarginalSensitivity(1.5), OmittedVariable(0.05, 0.05, floor_nu2=True)]
# What is added to the options, which sets of them are tried, and how each refusal is worded.
TABLE = {
    "sieve": ({}, EVERY, {}),
    "superlearner": (
        {"projection": ifsens.SuperLearnerProjection("glm", max_sweeps=1)},
        EVERY[-1:],
        {},
    ),
    "plm": ({"estimand": "plm"}, ALONE, {"keep": "missing='keep'", "trim": "trim"}),
    "preset": (
        {"preset": "paper", "independence": None},
        ALONE,
        {"keep": "missing='keep'", "trim": "trim", "strata": "strata"},
    ),
}
REFUSED_MODELS = {"plm": (ExponentialTilt, MarginalSensitivity), "preset": MarginalSensitivity}


def fit_with(chosen, **keywords):
    data = SAMPLE
    if "keep" in chosen:
        data = data.assign(y=data["y"].mask(ROW % 5 == 0), x4=data["x4"].mask(ROW % 7 == 0))
    if "copies" in chosen:
        data = [data.assign(x4=data["x4"] + np.sin(k * ROW)) for k in (1, 2)]
    for name in chosen:
        keywords |= OPTIONS[name]
    keywords = {"independence": "x1 _||_ x2", "learners": "glm", "folds": 2} | keywords
    return ifsens.fit(DESIGN.formula, data, **keywords)


@pytest.mark.parametrize(
    ("kind", "chosen"),
    [(kind, chosen) for kind, row in TABLE.items() for chosen in row[1]],
    ids=lambda value: value if isinstance(value, str) else "+".join(value),
)
def test_it_works_and_reopens_or_is_refused_by_name(kind, chosen):
    keywords, _, refusals = TABLE[kind]
    if chosen[0] in refusals:
        with pytest.raises(ifsens.InputError, match=f"{kind}.*{refusals[chosen[0]]}"):
            fit_with(chosen, **keywords)
        return
    res = fit_with(chosen, **keywords)
    reopened = pickle.loads(pickle.dumps(res))
    assert reopened.to_frame().equals(res.to_frame())
    has_df = "copies" in chosen or (kind != "preset" and bool({"strata", "cluster"} & {*chosen}))
    assert np.isfinite(res.df_resid).all() == has_df
    tilt = ExponentialTilt(0.5, delta=0.5 if "keep" in chosen else None)
    for model in [tilt, *MODELS]:
        if isinstance(model, REFUSED_MODELS.get(kind, ())):
            with pytest.raises(ifsens.InputError, match=model.title):
                reopened.reanalyze(sensitivity=model)
            continue
        table = reopened.reanalyze(sensitivity=model).to_frame()
        assert np.isfinite(table).all(axis=None)
        assert (table["ci_lower"] < table["ci_upper"]).all()


@pytest.mark.parametrize("model", [ExponentialTilt([0, 1], delta=[0, 1]), *MODELS], ids=repr)
def test_with_every_option_the_results_can_be_explored(model):
    res = fit_with(EVERY[-1], sensitivity=model, estimand="att")
    band, table = res.conf_band(), res.to_frame()
    assert (band["ci_lower"].to_numpy() < table["ci_lower"].to_numpy() + 0.01).all()
    assert res.check_independence()["p_value"].between(0, 1).all()
    assert len(res.hausman()) == len(res.efficiency()) == len(res.params)
    assert len(res.benchmark(["x3"])) == 1
    assert "missing" in str(res.summary())
    assert "seen" in str(res.diagnostics())
    axes = res.plot()
    assert axes.has_data()
    axes.figure.clear()
