"""A quick pass over the random studies of benchmarks/: one for each value of each trait."""

import pandas as pd
import pytest
from designs.random_traits import NEEDS, TRAITS, can_meet
from random_studies import one_study, score

VALUES = [
    (name, value) for name in TRAITS if name != "rows" for value in dict.fromkeys(TRAITS[name])
]


def test_the_needs_name_only_values_that_are_drawn():
    for (name, value), needs in NEEDS.items():
        assert value in TRAITS[name]
        assert all(set(values) <= set(TRAITS[other]) for other, values in needs.items())


@pytest.mark.parametrize("half", [0, 1])
def test_errors_are_about_standard_normal(half):
    studies = []
    for seed, (name, value) in list(enumerate(VALUES))[half::2]:
        rows = next(rows for rows in TRAITS["rows"] if can_meet({name: value, "rows": rows}))
        studies.append(one_study(seed, {name: value, "rows": rows}))
    found = score(pd.DataFrame(studies))
    # Each limit is about three Monte Carlo errors from what right intervals give.
    assert abs(found["mean z"]) < 0.65 and 0.55 < found["rms z"] < 1.45
    assert found["silent past 3.5"] == found["no answer"] == 0 and found["warned"] < 0.2
