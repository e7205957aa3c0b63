"""benchmarks/gains.py reads internal functions, so this holds it to what users are shown."""

import pytest
from designs.gains import FORMULA, NAMES, draw
from gains import MODEL, measure

import ifsens


def test_the_study_measures_the_gains_that_benchmark_reports():
    res = ifsens.fit(FORMULA, draw(400, 0), sensitivity=MODEL, learners="glm")
    measured = {row["quantity"]: row["value"] for row in measure(res, NAMES[:1])}
    reported = res.benchmark(NAMES[0]).iloc[0]
    for quantity in ("gain_y", "gain_d"):
        assert measured[quantity] == pytest.approx(reported[quantity])
