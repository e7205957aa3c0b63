"""What reticulate makes of R's values, and the script that calls us through it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import clinics
from pandas.testing import assert_frame_equal

import ifsens
from ifsens.learners import Forest

R_NA = np.iinfo("int32").min
SCRIPT = Path(__file__).parents[1] / "vignettes" / "from_r.R"


def has_reticulate():
    probe = ["Rscript", "-e", "library(reticulate)"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


def test_the_r_script_gives_pythons_numbers(tmp_path):
    if not os.environ.get("IFSENS_NEEDS_R") and not has_reticulate():
        pytest.skip("needs R with the reticulate package")
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    command = ["Rscript", SCRIPT, "table.csv"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    men = ifsens.datasets.load_lalonde()
    born = pd.Timestamp("1976-07-01") - pd.to_timedelta((365.25 * men.age).round(), "D")
    race = pd.Series(np.select([men.black == 1, men.hisp == 1], ["black", "hispanic"], "other"))
    data = men.assign(race=race, wed=men.married, born=born, school=men.educ).iloc[12:]
    formula = "I(re78 > 0) ~ treat | race + wed + born + school + log1p(re75)"
    res = ifsens.fit(formula, data, [0, 1], folds=10, random_state=1)
    assert_frame_equal(pd.read_csv(tmp_path / "table.csv"), res.to_frame(), check_dtype=False)
    assert "433 (173 treated, 260 controls), 12 dropped" in done.stdout


@pytest.mark.parametrize("role", ["y", "t", "k", "psu", "stratum", "w"])
@pytest.mark.parametrize("kind", ["int32", "int64", float])
def test_rs_integer_na_is_missing_in_every_role(role, kind):
    data = clinics(240)[0].assign(k=np.arange(240) % 7, w=1 + np.arange(240) % 3)
    data = data[["y", "t", "k", "psu", "stratum", "w"]].astype(kind)
    holes = np.arange(240) % 11 == 0
    asked = {"weights": "w", "cluster": "psu", "strata": "stratum", "learners": "glm", "folds": 2}
    ours, expected = (
        ifsens.fit("y ~ t | k", data.assign(**{role: data[role].mask(holes, value)}), **asked)
        for value in (R_NA, np.nan)
    )
    assert_frame_equal(ours.to_frame(), expected.to_frame())
    assert ours.nobs == (~holes).sum()


def test_an_r_vector_arrives_as_a_list():
    data = clinics(240)[0]
    weights = [R_NA if row == 0 else 2 for row in range(240)]
    assert ifsens.fit("y ~ t | x", data, weights=weights, learners="glm").nobs == 239


def test_a_whole_float_serves_wherever_a_whole_number_is_wanted():
    def results(number):
        learners = ifsens.SuperLearner(["glm", Forest(number(3))], folds=number(2))
        algorithm = ifsens.SuperLearnerProjection(
            "glm", max_sweeps=number(1), block_size=number(50)
        )
        counts = {name: number(2) for name in ("folds", "repeats", "random_state")}
        data = ifsens.datasets.simulation_design("xor").sample(number(100), number(1))
        asked = {"learners": learners, "independence": "x1 _||_ x2", "n_jobs": number(1)} | counts
        res = ifsens.fit("y ~ t | x1 + x2", data, projection=algorithm, **asked)
        sieve = res.reanalyze(projection=ifsens.SieveProjection(number(9)))
        return res.conf_band(draws=number(200), random_state=number(3)), sieve.to_frame()

    for ours, expected in zip(results(float), results(int), strict=True):
        assert_frame_equal(ours, expected)
    with pytest.raises(ifsens.InputTypeError, match="whole number"):
        results(lambda number: number + 0.5)
