import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import ifsens
from ifsens.datasets import simulation_design
from ifsens.errors import EstimateWarning, InputError
from ifsens.simulation import Study, simulate
from ifsens.simulation import replicate as replicating
from ifsens.simulation.settings import describe

CALL = {"design": "xor", "n": 300, "true_nuisances": True, "gamma": [0, 2]}
STORED = Path(__file__).with_name("format_1.jsonl")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "study.jsonl"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """An uninterrupted study of five replicates, and the bytes of its checkpoint."""
    path = tmp_path_factory.mktemp("whole") / "study.jsonl"
    return simulate(**CALL, replicates=5, checkpoint=path).replicates, path.read_bytes()


@pytest.fixture
def fits(monkeypatch):
    """The replicates that were run; ``interrupt_at`` presses Ctrl-C during one of them."""

    class Log(list):
        interrupt_at = None

    log, estimate = Log(), replicating._estimate

    def logged(plan, replicate):
        if replicate == log.interrupt_at:
            raise KeyboardInterrupt
        log.append(replicate)
        return estimate(plan, replicate)

    monkeypatch.setattr(replicating, "_estimate", logged)
    return log


def test_an_interrupted_study_keeps_its_work_and_resumes(whole, file, fits):
    fits.interrupt_at = 3
    with pytest.raises(KeyboardInterrupt, match="after 3 of 5") as stop:
        simulate(**CALL, replicates=5, checkpoint=file)
    pd.testing.assert_frame_equal(stop.value.study.replicates, whole[0].query("replicate < 3"))
    fits.interrupt_at = None
    resumed = simulate(**CALL, replicates=5, checkpoint=file)
    pd.testing.assert_frame_equal(resumed.replicates, whole[0], check_exact=True)
    assert fits == [0, 1, 2, 3, 4]
    assert file.read_bytes() == whole[1]


def test_fewer_replicates_are_read_without_running_or_writing(whole, file, fits):
    file.write_bytes(whole[1])
    study = simulate(**{**CALL, "gamma": np.array([0.0, 2.0])}, replicates=2, checkpoint=file)
    pd.testing.assert_frame_equal(study.replicates, whole[0].query("replicate < 2"))
    assert not fits and file.read_bytes() == whole[1]


@pytest.mark.parametrize(
    ("kept", "rerun"), [(-1, [4]), (-40, [4]), (60, range(5)), (5, range(5)), (0, range(5))]
)
def test_a_torn_last_line_is_run_again(whole, file, fits, kept, rerun):
    file.write_bytes(whole[1][:kept])
    simulate(**CALL, replicates=5, checkpoint=file)
    assert fits == list(rerun)
    assert file.read_bytes() == whole[1]


def test_a_damaged_line_is_named_and_deleting_it_mends_the_file(whole, file, fits):
    lines = whole[1].splitlines(keepends=True)
    file.write_bytes(b"".join([*lines[:2], lines[2][:50] + b"\n", *lines[3:]]))
    with pytest.raises(InputError, match="Line 3 .* Delete that line"):
        simulate(**CALL, replicates=5, checkpoint=file)
    file.write_bytes(b"".join(lines[:2] + lines[3:]))
    study = simulate(**CALL, replicates=5, checkpoint=file)
    pd.testing.assert_frame_equal(study.replicates, whole[0])
    assert fits == [1]


@pytest.mark.parametrize(
    "change",
    [
        {"design": "example1"},
        {"n": 301},
        {"random_state": 1},
        {"true_nuisances": False},
        {"gamma": [2, 0]},
        {"clip": 0.05},
        {"independence": ["x1 _||_ x2"]},
    ],
    ids=str,
)
def test_other_settings_are_refused_by_name(whole, file, change):
    file.write_bytes(whole[1])
    with pytest.raises(InputError, match=f"another study: {next(iter(change))} was"):
        simulate(**{**CALL, **change}, replicates=6, checkpoint=file)
    assert file.read_bytes() == whole[1]


def test_a_users_design_is_refused_once_it_draws_other_data(file):
    def edited(scale):
        class Design:
            formula = "y ~ t | x1"

            def sample(self, n, random_state):
                data = simulation_design("xor").sample(n, random_state)
                return data.assign(x1=scale * data["x1"])

        return Design()

    call = {"n": 300, "learners": "glm", "checkpoint": file}
    simulate(edited(1), replicates=1, **call)
    assert len(simulate(edited(1), replicates=2, **call).replicates) == 2
    with pytest.raises(InputError, match="design was"):
        simulate(edited(1.001), replicates=3, **call)


@pytest.mark.parametrize(
    "make",
    [
        lambda k: np.r_[np.zeros(2000), k, np.zeros(2000)],
        lambda k: {"outcome": [LogisticRegression(C=k), "glm"]},
        lambda k: ifsens.SuperLearner([LogisticRegression(C=k)]),
        lambda k: ifsens.OmittedVariable(0.1, k / 10),
        lambda k: ifsens.Graph(f"a -> b; b -> c{k}"),
        lambda k: lambda y: y > k,
        lambda k: eval(f"lambda y: y > {k}"),
        lambda k: eval("lambda y: y > cutoff", {"cutoff": k}),
        lambda k: ifsens.ExponentialTilt(1, tilt=[np.tanh, np.arctan][k - 1]),
        lambda k: ifsens.OmittedVariable(0.1, 0.1, floor_nu2=k == 1),
        lambda k: np.random.RandomState(k),
    ],
)
def test_equal_settings_are_described_alike_and_others_are_not(make):
    first, same, other = (json.dumps(describe(make(k)), allow_nan=False) for k in (1, 1, 2))
    assert first == same != other


@pytest.mark.parametrize("content", [b"my notes", b"a,b\n1,2\n", b'{"format": "other"}\n'])
def test_another_file_is_left_alone(file, content):
    file.write_bytes(content)
    with pytest.raises(InputError, match="not a checkpoint"):
        simulate(**CALL, replicates=1, checkpoint=file)
    assert file.read_bytes() == content


def test_a_path_that_cannot_be_written_fails_before_any_work(tmp_path, fits):
    with pytest.raises(InputError, match="Cannot write"):
        simulate(**CALL, checkpoint=tmp_path / "absent" / "study.jsonl")
    assert not fits


def test_a_mistaken_call_does_not_claim_the_file(whole, file):
    with pytest.raises(InputError, match="No replicate could be fitted"):
        simulate(**CALL, estimand="mean", replicates=2, checkpoint=file)
    with pytest.raises(InputError, match="no finished replicate"):
        Study.from_checkpoint(file)
    simulate(**CALL, replicates=5, checkpoint=file)
    assert file.read_bytes() == whole[1]


def test_a_later_format_asks_for_an_upgrade(whole, file):
    file.write_bytes(whole[1].replace(b'"version": 1', b'"version": 2', 1))
    with pytest.raises(InputError, match="format 2.*Upgrade"):
        Study.from_checkpoint(file)


def test_format_1_still_opens():
    """The stored file stands for users' own, and must never be edited or made again."""
    with pytest.warns(EstimateWarning, match="1 of 3 replicates failed"):
        study = Study.from_checkpoint(STORED)
    table = study.to_frame()
    assert table["estimator"].tolist() == ["nonparametric"] * 2 + ["projected"] * 2
    assert table["gamma"].tolist() == [0, 2, 0, 2]
    np.testing.assert_allclose(table["bias"], [0.05, -0.02, 0.02, 0.01])
    assert table["coverage"].tolist() == [0.5, 1, 1, 1]
    assert study.failures.to_dict() == {1: "DataError: an arm is empty"}
    assert study.warnings.to_dict() == {"OverlapWarning": 1}


def test_format_1_still_resumes_and_warns_of_mixed_releases(whole, file):
    shutil.copy(STORED, file)
    with pytest.warns(EstimateWarning) as caught:
        study = simulate(**CALL, replicates=4, checkpoint=file)
    assert any("releases 0.0.1 and" in str(warning.message) for warning in caught)
    assert file.read_bytes().startswith(STORED.read_bytes())
    added = [rows.query("replicate == 3")["estimate"] for rows in (study.replicates, whole[0])]
    np.testing.assert_array_equal(*added)


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_a_real_ctrl_c_stops_two_workers_and_loses_nothing(whole, file):
    script = f"""
import signal
from ifsens.simulation import simulate
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    simulate(**{CALL}, replicates=10**5, checkpoint={str(file)!r}, n_jobs=2)
except KeyboardInterrupt as stop:
    print(stop.study.to_frame()["replicates"][0])
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], start_new_session=True, **pipes) as run:
        try:
            while run.poll() is None and not (file.exists() and file.read_text().count("\n") > 5):
                time.sleep(0.05)
            os.killpg(run.pid, signal.SIGINT)
            # The pipes close only once the workers, which share them, are gone too.
            printed, complaints = run.communicate(timeout=120)
        finally:
            if run.poll() is None:
                os.killpg(run.pid, signal.SIGKILL)
    assert run.returncode == 0, complaints
    rows = Study.from_checkpoint(file).replicates
    # The signal may fall between saving a replicate and counting it.
    assert rows["replicate"].nunique() - int(printed) in (0, 1)
    pd.testing.assert_frame_equal(rows.query("replicate < 5"), whole[0], check_exact=True)
