"""Which label counts as 1, and which arms can be compared."""

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from design.study import FORMULA, assert_same, noted, put, spell
from numpy.testing import assert_array_equal

from ifsens.errors import DataError, DataWarning, InputError

ROLES = [("y", "outcome", "event"), ("t", "treatment", "treated")]
both_roles = pytest.mark.parametrize(("name", "role", "keyword"), ROLES)


@both_roles
@pytest.mark.parametrize(
    ("zero", "one", "labels"),
    [
        (False, True, ("False", "True")),
        (0.0, 1.0, ("0", "1")),
        ("0", "1", ("0", "1")),
        ("No ", "yes", ("No", "yes")),
        ("no", "Yes", ("no", "Yes")),
        ("FALSE", "TRUE", ("FALSE", "TRUE")),
        ("n", "Y", ("n", "Y")),
        ("nein", "ja", ("nein", "ja")),
        (b"no", b"yes", ("no", "yes")),
    ],
)
@pytest.mark.parametrize("backwards_category", [False, True])
def test_yes_is_always_one(name, role, keyword, zero, one, labels, backwards_category, data):
    column = spell(data[name], zero, one)
    if backwards_category:
        column = pd.Categorical(column, [one, zero])
    design = build_design(FORMULA, data.assign(**{name: column}))
    assert_same(design, build_design(FORMULA, data))
    assert getattr(design, role).labels == labels


def test_many_spellings_of_yes_in_one_column(data):
    spellings = np.array([["no", "No ", "N", "0"], ["YES", " yes", "TRUE", "1"]])
    messy = data.assign(t=spellings[data.t, np.arange(120) % 4])
    assert_same(build_design(FORMULA, messy), build_design(FORMULA, data))


@both_roles
@pytest.mark.parametrize(
    ("first", "second"), [(1, 2), (-1, 1), ("2", "10"), ("control", "Drug"), ("alive", "dead")]
)
def test_the_second_level_is_one_unless_told(name, role, keyword, first, second, data):
    frame = data.assign(**{name: spell(data[name], first, second)})
    design = build_design(FORMULA, frame)
    assert_array_equal(getattr(design, name), data[name])
    wrapped = build_design(FORMULA.replace(name, f"factor({name})", 1), frame)
    assert_array_equal(getattr(wrapped, name), data[name])
    assert noted(design, f"'{second}' as 1", "second level", keyword)
    reversed_ = build_design(FORMULA, frame, **{keyword: first})
    assert_array_equal(getattr(reversed_, name), 1 - data[name])
    assert getattr(reversed_, role).labels == (str(second), str(first))


def test_declared_levels_set_the_order(data):
    arm = spell(data.t, "surgery", "drug")
    frame = data.assign(t=pd.Categorical(arm, ["surgery", "unused", "drug"]), arm=arm)
    assert_array_equal(build_design(FORMULA, frame).t, data.t)
    for text in ("factor(arm, levels = c('surgery', 'drug'))", "relevel(arm, 'surgery')"):
        assert_array_equal(build_design(f"y ~ {text} | age", frame).t, data.t)


@pytest.mark.parametrize(("one", "zero"), [("treated", "untreated"), ("drug", "placebo")])
def test_a_coding_that_looks_backwards_warns(one, zero, data):
    frame = data.assign(t=spell(data.t, zero, one))
    with pytest.warns(DataWarning, match=f"backwards; treated='{one}'"):
        build_design(FORMULA, frame)
    assert_array_equal(build_design(FORMULA, frame, treated=one.upper()).t, data.t)


@pytest.mark.parametrize("treated", [0, 0.0, False, "no", np.int64(0)])
def test_no_may_be_chosen_as_treated(treated, data):
    frame = data.assign(t=spell(data.t, "No", "Yes"))
    assert_array_equal(build_design(FORMULA, frame, treated=treated).t, 1 - data.t)


def test_a_chosen_label_must_exist(data):
    with pytest.raises(InputError, match="'control' and 'drug'. Did you mean 'drug'"):
        build_design(FORMULA, data.assign(t=spell(data.t, "control", "drug")), treated="drugs")
    with pytest.raises(InputError, match="event= picks one of two labels"):
        build_design("income ~ t | age", data, event=1)


@pytest.mark.parametrize("formula", ["y ~ arm | age", "arm ~ t | age"])
def test_three_labels_are_listed_with_counts(formula, data):
    data["arm"] = ["a"] * 50 + ["b"] * 69 + ["c"]
    with pytest.raises(DataError, match=r"'a' \(50 rows\), 'b' \(69 rows\), 'c' \(1 row\)"):
        build_design(formula, data, continuous_treatment=True)


def test_a_dose_needs_a_continuous_estimand(data):
    with pytest.raises(DataError, match='estimand="acd" or "plm"'):
        build_design("y ~ income | age", data)
    design = build_design("y ~ income | age", data, continuous_treatment=True)
    assert_array_equal(design.t, data.income)
    assert not design.treatment.binary
    two = build_design("y ~ I(t + 1) | age", data, continuous_treatment=True)
    assert_array_equal(two.t, data.t)


def test_a_numeric_outcome_stored_as_categories(data):
    data["score"] = data.age // 10 * 5
    design = build_design("score ~ t | income", data.astype({"score": "category"}))
    assert_array_equal(design.y, data.score)


@pytest.mark.parametrize("name", ["y", "t"])
def test_one_value_is_refused(name, data):
    with pytest.raises(DataError, match=r"only one value, '1' \(120 rows\)"):
        build_design(FORMULA, data.assign(**{name: 1}))


@pytest.mark.parametrize("stray", [2, 9, -1])
def test_a_stray_third_outcome_value_warns(stray, data):
    with pytest.warns(DataWarning, match=rf"third value.*'{stray}' \(1 row\)"):
        build_design(FORMULA, data.assign(y=put(data.y, 3, stray)))


def test_small_arms(data):
    with pytest.raises(DataError, match=r"4 treated \('True'\) and 116 control"):
        build_design("income ~ t | age", data.assign(t=data.index < 4))
    with pytest.warns(DataWarning, match="8 treated .* and 112 control"):
        build_design("income ~ t | age", data.assign(t=data.index < 8))
    build_design("income ~ t | age", data.assign(t=data.index < 20))
    with pytest.raises(DataError, match="have 9 rows"):
        build_design("y ~ income | 1", data[:9], continuous_treatment=True)


def test_an_outcome_constant_in_one_arm_warns(data):
    with pytest.warns(DataWarning, match=f"is 0 in all {(data.t == 0).sum()} control rows"):
        build_design(FORMULA, data.assign(y=data.y * data.t))
