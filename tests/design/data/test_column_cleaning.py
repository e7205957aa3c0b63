"""Text, categories and dates are read the one way they can be, or refused."""

import datetime
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from design.study import FORMULA, assert_same, noted, put
from numpy.testing import assert_array_equal

from ifsens.design.data.frame import clean_frame
from ifsens.errors import DataError, DataWarning


def read(values):
    return clean_frame({"x": values}).frame["x"]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["1.5", " 2 ", "-3e2", "+.5"], [1.5, 2, -300, 0.5]),
        (["1,5", "2", "265,000"], [1.5, 2, 265]),
        (["265,000", "1,200,000"], [265e3, 12e5]),
        (["265,000", "263,358.03"], [265e3, 263358.03]),
        (["265.000", "263.358,03"], [265e3, 263358.03]),
        (["0,125", "1,500"], [0.125, 1.5]),
        (["0.125", "1.500"], [0.125, 1.5]),
        (["265 000", "1\u202f200,5", "3'000"], [265e3, 1200.5, 3000]),
        (["12,34,567", "1,000"], [1234567, 1000]),
        (["12%", "7.5 %", "0"], [12, 7.5, 0]),
        (["$1,200.50", "-$3", "($4.00)"], [1200.5, -3, -4]),
        (["1.200,50 €", "\u22123 €"], [1200.5, -3]),
        ([1.5, "2.5", 3, Decimal("4.25")], [1.5, 2.5, 3, 4.25]),
        (["１２．５", "3"], [12.5, 3]),
        (["007", "010"], [7, 10]),
        (pd.Categorical([f"{i}.5" for i in range(30)]), np.arange(30) + 0.5),
        (pd.arrays.SparseArray([0.0, 2.5, 0.0]), [0, 2.5, 0]),
        (np.array([1.5, 2.5], dtype=">f8"), [1.5, 2.5]),
        (pd.Series([True, False], dtype=object), [1, 0]),
    ],
)
def test_numbers_with_one_reading(values, expected):
    column = read(values)
    assert column.dtype == float
    assert_array_equal(column, expected)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (["265,000", "162,000", "950"], "'265,000' may be 265000 or 265"),
        (["1.234", "12.500"], "'1.234' may be 1.234 or 1234"),
        (["1,5", "2.5"], "decimal commas, as in '1,5', with decimal points, as in '2.5'"),
        (["12%", "0.3"], "mixes units: '12%', '0.3'"),
        (["12%", 0.3], "mixes percentages"),
        (["$5", "€5"], "mixes units"),
        (["1.5", "2.5", "3.5", "twelve"], "'twelve' in 1 row"),
        (["1.5", "2.5", "3.5", "-"], "'-' in 1 row"),
        (["1.5", "2.5", "3.5", "#DIV/0!"], "'#DIV/0!' in 1 row"),
        ([*map(str, range(30)), "<5"], "'<5' in 1 row"),
        ([*map(str, range(30)), *["refused"] * 90], "'refused' in 90 rows"),
        (pd.Categorical([*map(str, range(30)), "refused"] * 3), "'refused' in 3 rows"),
        ([f"{i} kg" for i in range(25)] * 3, "'0 kg'"),
        (["0", "1", "1", "?!"], "'0' (1 row), '1' (2 rows), '?!' (1 row)"),
        (["1", "2", "x", "3"], "header row was read as data"),
        (["01/02/2024", "03/04/2024"], "day first or month first: '01/02/2024'"),
        (["13/02/2024", "02/13/2024"], "fit no single format"),
        ([[1], [2]], "'[1]'"),
        ([1j, 2j], "not real numbers"),
        ([1.0, np.inf], "is inf in 1 row (at position 1)"),
        (["1.5", "-Inf"], "is -inf in 1 row"),
        ([1.0, 8.99e307], "is 8.99e+307"),
    ],
)
def test_ambiguous_columns_are_refused(values, words):
    with pytest.raises(DataError, match=f"Column 'x'.*{re.escape(words)}"):
        read(values)


@pytest.mark.parametrize("mark", ["n/a", ".", "NA", "", " ", ".a", "?", "#N/A", "NULL", "nan"])
def test_a_mark_for_missing_among_numbers(mark, data):
    design = build_design(FORMULA, data.assign(income=put(data.income.astype(str), 5, mark)))
    assert_same(design, build_design(FORMULA, data.drop(5)))
    assert design.n_dropped == 1
    assert noted(design, "Dropped 1 row", "income")


def test_labels_that_differ_in_case_or_spaces_are_merged(data):
    messy = data.region.copy()
    messy[::3], messy[1::7] = messy[::3].str.upper(), "\u00a0" + messy[1::7] + " "
    design = build_design(FORMULA, data.assign(region=messy))
    assert_same(design, build_design(FORMULA, data))
    assert noted(design, "'region'", "merged", "'EAST'")
    assert list(design.covariates.region.cat.categories) == ["east", "north", "west"]


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        (["EU", "NA", "SA"], ["EU", "NA", "SA"]),
        (["mild", "None", "severe", "NA", "n/a", ""], ["mild", "None", "severe"]),
        (["N", "F", "T"], ["F", "N", "T"]),
        (["yes", "no", "maybe"], ["maybe", "no", "yes"]),
        (["0", "1", "2", "3+"], ["0", "1", "2", "3+"]),
        (["10 mg", "20 mg", "placebo"], ["10 mg", "20 mg", "placebo"]),
        (pd.Categorical([10, 2, 3]), [2, 3, 10]),
        (pd.Categorical(["b", "a"], ["c", "b", "a"], ordered=True), ["a", "b"]),
    ],
)
def test_labels_stay_labels(values, levels):
    column = read(values)
    assert list(column.cat.categories) == levels
    assert not column.cat.ordered


def test_factor_declares_mixed_text_to_be_labels(data):
    data["code"] = ["1.1", "1.10", "2", "other"] * 30
    with pytest.raises(DataError, match=r"write factor\(...\)"):
        build_design("y ~ t | code", data)
    assert build_design("y ~ t | factor(code)", data).X.shape[1] == 3


def test_a_factor_of_numbers_as_text_matches_its_twin(data):
    data["decade"] = data.age // 5
    formula = "y ~ t | factor(decade)"
    assert_same(build_design(formula, data.astype({"decade": str})), build_design(formula, data))


DATES = pd.Series(pd.to_datetime(["1970-01-14", "2024-02-03"]))


@pytest.mark.parametrize(
    "values",
    [
        DATES,
        DATES.astype("M8[s]"),
        DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        DATES.dt.date,
        DATES.dt.to_period("D"),
        DATES - pd.Timestamp("1970-01-01"),
        *(DATES.dt.strftime(f) for f in ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y"]),
    ],
)
def test_dates_become_days(values):
    expected = (datetime.date(2024, 2, 3) - datetime.date(1970, 1, 1)).days
    assert_array_equal(read(values), [13, expected])


def test_a_missing_date_drops_its_row():
    assert clean_frame({"x": put(DATES, 0, pd.NaT)}).keep.tolist() == [False, True]


@pytest.mark.parametrize("code", [-99, 999])
def test_a_numeric_code_for_missing_warns(code, data):
    with pytest.warns(DataWarning, match=f"'age' is {code} in 1 row"):
        build_design(FORMULA, data.assign(age=put(data.age, 0, code)))
    build_design(FORMULA, data.assign(age=put(data.age, 0, 99)))


def test_clean_frame_reads_only_what_is_asked_in_the_datas_order(data):
    data = data.assign(age=put(data.age, 2, None), junk=1j).set_axis(range(500, 620))
    clean = clean_frame(data, ["region", "age", "region"])
    assert list(clean.frame) == ["age", "region"]
    assert clean.frame.index.equals(pd.RangeIndex(119))
    assert np.flatnonzero(~clean.keep).tolist() == [2]
    with pytest.raises(DataError, match="Did you mean 'region'"):
        clean_frame(data, ["regoin"])
    with pytest.raises(DataError, match="age: 1"):
        clean_frame(data, ["age"], missing="raise")
