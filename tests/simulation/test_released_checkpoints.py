"""Checkpoints that release 0.1.0 wrote. They stand for users' own: never edit or remake them.

Each file in ``released/`` holds ``simulate(**CALL | calls()[name], replicates=1)``.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import ifsens
from ifsens.learners import GAM, GLM, Forest
from ifsens.simulation.fingerprint import Fingerprinter

FOLDER = Path(__file__).with_name("released")
PYTHON = f"{sys.version_info.major}{sys.version_info.minor}"  # a function is known by its bytecode
CALL = {"design": "xor", "n": 200, "true_nuisances": True}
SCALE = [1.0]


def bounded(y, limit=2):
    return np.minimum(y, limit)


def scaled(y):
    return SCALE[0] * y


class Design:
    formula = "y ~ t | x1 + x2"

    def __init__(self):
        self.label = "mine"

    def sample(self, n, random_state):
        return ifsens.datasets.simulation_design("xor").sample(n, random_state)


def calls():
    fitted = {"true_nuisances": False, "folds": 2}
    stack = ifsens.SuperLearner([GLM(), Forest(5)], folds=2)
    return {
        "learners": fitted | {"learners": {"treatment": [GAM(), Forest()], "outcome": stack}},
        "graph": {
            "independence": [
                ifsens.Graph("x2 -> x3; {x1 x2} -> x4"),
                ifsens.Independence("x1", "x2"),
            ],
            "projection": ifsens.SieveProjection(),
            "sensitivity": ifsens.ExponentialTilt.opposed([0, 1]),
            "clip": 0.01,
        },
        "omitted": {
            "sensitivity": ifsens.OmittedVariable(0.1, [0.1, 0.2], floor_nu2=False),
            "independence": "x1 _||_ x2",
            "projection": ifsens.SuperLearnerProjection(GLM(), max_sweeps=1),
        },
        "marginal": fitted
        | {"design": Design(), "learners": "glm", "sensitivity": ifsens.MarginalSensitivity(2)},
        f"tilt_{PYTHON}": {"sensitivity": ifsens.ExponentialTilt(1, tilt=bounded)},
        f"global_{PYTHON}": {"sensitivity": ifsens.ExponentialTilt(1, tilt=scaled)},
    }


def copy_of(name, folder):
    if not (FOLDER / f"{name}.jsonl").exists():
        pytest.skip("none was written with this version of Python")
    return Path(shutil.copy(FOLDER / f"{name}.jsonl", folder))


@pytest.mark.parametrize("name", calls())
def test_they_resume_and_warn_that_releases_are_mixed(name, tmp_path):
    file = copy_of(name, tmp_path)
    before = file.read_bytes()
    with pytest.warns(ifsens.EstimateWarning) as caught:
        study = ifsens.simulate(**CALL | calls()[name], replicates=2, checkpoint=file)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "releases 0.1.0 and" in messages
    assert ("no record of SCALE" in messages) == name.startswith("global")
    assert study.replicates["replicate"].nunique() == 2
    assert file.read_bytes().startswith(before)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("graph", {"projection": ifsens.SieveProjection(50)}),
        (
            "graph",
            {"independence": [ifsens.Graph("x2 -> x3; x1"), ifsens.Independence("x1", "x2")]},
        ),
        ("omitted", {"sensitivity": ifsens.OmittedVariable(0.1, [0.1, 0.2])}),
        ("omitted", {"projection": ifsens.SuperLearnerProjection(GLM())}),
        (f"tilt_{PYTHON}", {"sensitivity": ifsens.ExponentialTilt(1, tilt=scaled)}),
    ],
)
def test_they_refuse_other_settings(name, change, tmp_path):
    with pytest.raises(ifsens.InputError, match=f"another study: {next(iter(change))} was"):
        ifsens.simulate(**CALL | calls()[name] | change, checkpoint=copy_of(name, tmp_path))


def test_a_new_argument_or_default_of_a_learner_is_no_change(tmp_path, monkeypatch):
    def later_constructor(self, df=7, knots="auto"):
        self.df, self.knots = df, knots

    def resume(learner, file):
        call = CALL | calls()["learners"]
        call["learners"]["treatment"][0] = learner
        return ifsens.simulate(**call, replicates=1, checkpoint=file)

    files = [copy_of("learners", tmp_path), tmp_path / "new.jsonl"]
    stored = [resume(GAM(), file).replicates for file in files]
    monkeypatch.setattr(GAM, "__init__", later_constructor)
    for file, replicates in zip(files, stored, strict=True):
        assert resume(GAM(), file).replicates.equals(replicates)
        with pytest.raises(ifsens.InputError, match="learners was"):
            resume(GAM(knots=3), file)


def test_our_own_objects_within_a_setting_keep_the_digest_of_release_0_2():
    held = [ifsens.datasets.simulation_design("xor"), GLM()]
    assert Fingerprinter(lambda value: None).of(held) == "fe7b964cf8427a28"
