"""reference= numbers three or more arms, and with two is treated= the other."""

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from design.study import FORMULA, assert_same, spell

from ifsens.errors import DataError, InputError

ARMS = np.array(["low", "none", "high"])[np.arange(120) % 3]


@pytest.mark.parametrize(
    ("t", "reference", "arms"),
    [
        (ARMS, "none", ("none", "high", "low")),
        (pd.Categorical(ARMS, ["low", "unused", "high", "none"]), "none", ("none", "low", "high")),
        (np.arange(120) % 3 * 5, 10, ("10", "0", "5")),
    ],
)
def test_the_reference_comes_first_and_the_rest_as_declared(data, t, reference, arms):
    design = build_design(FORMULA, data.assign(t=t), reference=reference)
    assert design.arms == arms and design.treatment.labels is None and design.t.dtype == float
    assert [arms[int(code)] for code in design.t] == [str(value) for value in t]


@pytest.mark.parametrize("pair", [("a", "b"), ("no", "yes"), (False, True), (1, 2)])
def test_with_two_labels_it_is_treated_the_other(data, pair):
    data["t"] = spell(data.t, *pair)
    for reference, other in (pair, pair[::-1]):
        design = build_design(FORMULA, data, reference=reference)
        expected = build_design(FORMULA, data, treated=other)
        assert_same(design, expected)
        assert (design.treatment, design.notes) == (expected.treatment, expected.notes)
        assert design.arms == ()
    with pytest.raises(InputError, match="same arm"):
        build_design(FORMULA, data, reference=pair[0], treated=pair[0])


@pytest.mark.parametrize(
    ("t", "keywords", "message"),
    [
        (ARMS, {}, "'high'.*'low'.*'none'.*reference='high'"),
        (ARMS, {"reference": "non"}, "Did you mean 'none'"),
        (ARMS, {"reference": "none", "treated": "low"}, "Leave out treated="),
        (
            np.arange(120) % 3,
            {"reference": 0, "continuous_treatment": True},
            "as a continuous treatment",
        ),
        (np.arange(120) % 11, {"reference": 0}, "at most 10 arms"),
        (np.r_[ARMS[:-2], ["rare"] * 2], {"reference": "none"}, "2 'rare'.*at least 5"),
    ],
)
def test_arms_that_cannot_be_compared_are_refused(data, t, keywords, message):
    with pytest.raises(InputError, match=message):
        build_design(FORMULA, data.assign(t=t), **keywords)


@pytest.mark.parametrize("missing", ["drop", "keep"])
def test_a_column_missing_in_one_of_the_arms_is_refused(data, missing):
    data = data.assign(t=ARMS, age=data.age.mask(ARMS == "low"))
    with pytest.raises(DataError, match="'age' is missing in all 40 rows.*'low'"):
        build_design(FORMULA, data, reference="none", missing=missing)
