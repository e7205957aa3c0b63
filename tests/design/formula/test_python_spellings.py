"""What only Python and patsy can say in a formula means what it does there."""

import numpy as np
import pandas as pd
import patsy
import pytest
from builders import build_design
from numpy.testing import assert_allclose, assert_array_equal

from ifsens.design.formula.functions.vectors import NO_MATCH, match_labels

ENV = {"np": np, "pd": pd, "cuts": [30, 50], "limits": {"lower": 30, "upper": 50}}


def columns(text, data):
    return build_design(f"y ~ t | {text}", data, env=ENV).X


@pytest.mark.parametrize(
    "text",
    [
        "10 * age // 7",
        "3 * age % 7",
        "-age ** 2 // 3",
        "not age + 1 > 30 and smoker or age == 20",
        "age + smoker in [20, 21, 40]",
        "age - 1 not in (20, 40,)",
        "age in {20, 40}",
        "age in range(20, 30)",
        "age > cuts[1]",
        "age > cuts[-2]",
        "age > limits['upper']",
        "cuts[0] <= age < cuts[1]",
    ],
)
def test_operators_bind_as_in_python(text, data):
    expected = [eval(text, ENV | row) for row in data.to_dict("records")]
    assert_array_equal(columns(f"I({text})", data)[:, 0], expected)


@pytest.mark.parametrize(
    "text",
    [
        "np.where((age > 30) & ~(income > 3000), age, 0)",
        "np.clip(age, *cuts)",
        "age.clip(**limits)",
        "age.shift(-1, fill_value=0)",
        "age - age[0]",
        "age - age.iloc[1]",
        "age - np.asarray(age)[-1]",
        "age - age[:10].mean()",
        "age - age[income > 3000].mean()",
        "np.vander(age, 3)[:, 0]",
        "region.str[1:3].isin(['as'])",
        r"region.str.contains('^\w{5}')",
        "age / len(age)",
        "age.astype(int)",
        "pd.qcut(age, 3, labels=False)",
        "center(age)",
        "standardize(age)",
        "standardize(age, ddof=1)",
        "cr(age, df=4, constraints='center')",
        "cc(age, df=4, constraints='center')",
        "bs(age, df=4, lower_bound=0, upper_bound=100)",
        "bs(age, df=4, include_intercept=False)",
    ],
)
@pytest.mark.filterwarnings("ignore:invalid escape sequence")
def test_calls_and_subscripts_give_patsys_columns(text, data):
    expected = patsy.dmatrix(f"I({text})", {**ENV, **data})[:, 1:]
    assert_allclose(columns(f"I({text})", data), expected, atol=1e-12)


@pytest.mark.parametrize(
    "options",
    ["Sum", "Helmert", "Poly", "Diff", "contrast=Sum()", "levels=['west', 'north', 'east']"],
)
def test_patsys_contrasts_are_accepted(options, data):
    assert_array_equal(columns(f"C(region, {options})", data), columns("region", data))


@pytest.mark.parametrize(
    ("typed", "levels", "positions"),
    [
        (["aa", "Aa", "AA"], ["AA", "Aa", "aa"], [2, 1, 0]),
        (["aa"], ["AA", "Aa"], [NO_MATCH]),
        (["AA", "aa"], ["AA", "GG"], [0, NO_MATCH]),
        (["new york"], ["Boston", "NewYork"], [1]),
        ([True, "no"], [0, 1], [1, 0]),
    ],
)
def test_a_typed_label_is_matched_loosely_only_where_that_is_safe(typed, levels, positions):
    assert match_labels(typed, levels).tolist() == positions
