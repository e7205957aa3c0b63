"""Everything that ifsens 0.1.0 pickled must always open, whatever has moved since."""

import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone
from stored_objects import GRID, assert_shows, observe, read_fixture

import ifsens
from ifsens._storage import format1

HERE = Path(__file__).parent
STORED = read_fixture("format_1.pickle.xz")
RESULTS = [name for name, (kind, _, _) in STORED.items() if kind == "Results"]
FITTED = [name for name, (_, _, shown) in STORED.items() if "predictions" in shown]

pytestmark = pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")  # the samples are tiny


def opened(name):
    return pickle.loads(STORED[name][1])


@pytest.mark.parametrize("name", STORED)
def test_an_object_shows_what_it_did_and_can_be_stored_again(name):
    kind, _, shown = STORED[name]
    value = opened(name)
    for version in (value, pickle.loads(pickle.dumps(value))):
        assert type(version).__name__ == kind
        assert_shows(observe(version), shown)


@pytest.mark.parametrize("name", RESULTS)
def test_results_can_be_questioned_further(name):
    res = opened(name)
    again = res.reanalyze().nonparametric
    # One stored estimate is zero but for rounding, which differs between processors.
    np.testing.assert_allclose(again.params, res.nonparametric.params, rtol=1e-9, atol=1e-14)
    assert "60" in str(res.summary()) and len(res.diagnostics().balance)
    assert len(res.conf_band(draws=100)) == len(res.to_frame())


@pytest.mark.parametrize("name", ["tilt", "omitted", "own learners"])
def test_results_can_refit_their_learners(name):
    res = opened(name)
    assert len(res.benchmark("a")) and len(res.tipping_point())
    bounds = res.reanalyze(sensitivity=ifsens.MarginalSensitivity(2)).to_frame()
    assert (bounds["lower"] < bounds["upper"]).all()


@pytest.mark.parametrize("name", ["tilt", "continuous", "omitted", "marginal", "slope"])
def test_results_on_the_lalonde_data_open_whole(name):
    res, table = pickle.loads((HERE / "format_1_results.pickle").read_bytes())[name]
    np.testing.assert_allclose(res.to_frame(), table, rtol=1e-12)
    again = res.reanalyze().nonparametric
    np.testing.assert_allclose(again.to_frame(), res.nonparametric.to_frame(), rtol=1e-9)
    assert "112" in str(res.summary()) and len(res.influence) == 112
    assert len(res.learners) and len(res.diagnostics().balance)


@pytest.mark.parametrize("name", FITTED)
def test_a_learner_that_is_fitted_again_forgets_its_stored_fit(name):
    y = (np.arange(len(GRID)) % 2).astype(float)
    fresh = clone(opened(name)).fit(GRID, y)
    np.testing.assert_array_equal(opened(name).fit(GRID, y).predict(GRID), fresh.predict(GRID))


def test_public_functions_open_by_their_old_names():
    for path, module in format1.FUNCTIONS.items():
        old_module, _, name = path.rpartition(".")
        by_name = f"cifsens.{old_module}\n{name}\n.".encode()
        assert pickle.loads(by_name) is getattr(sys.modules[module], name)


def test_results_open_in_a_new_process_after_a_folder_moves_and_a_class_is_renamed(tmp_path):
    package = shutil.copytree(Path(ifsens.__file__).parent, tmp_path / "ifsens")
    (package / "inference").rename(package / "moved")
    for path in package.rglob("*.py"):
        if path.name != "format1.py":
            text = path.read_text(encoding="utf-8").replace("ifsens.inference", "ifsens.moved")
            path.write_text(re.sub(r"\bFindings\b", "Renamed", text), encoding="utf-8")
    script = (
        # An editable install would find the folder that moved, in the checkout.
        "import pickle, sys; "
        "sys.meta_path[:] = [f for f in sys.meta_path if 'edit' not in str(f)]; "
        "res = pickle.load(sys.stdin.buffer); "
        "print(type(res._found).__name__, *res.reanalyze().params)"
    )
    run = subprocess.run(
        [sys.executable, "-c", script],
        input=STORED["marginal"][1],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
    )
    assert run.returncode == 0, run.stderr.decode()
    name, *params = run.stdout.decode().split()
    assert name == "Renamed"
    np.testing.assert_allclose(np.array(params, dtype=float), opened("marginal").params)
