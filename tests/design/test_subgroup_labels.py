"""An expression of the covariates gives each row a group, under the user's own labels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from design.study import FORMULA, spell

from ifsens.design.groups import read_groups
from ifsens.errors import InputError, InputTypeError


def row_labels(groups):
    return [groups.labels[code] for code in groups.codes]


@pytest.mark.parametrize("term", ["g", "factor(g)"])
@pytest.mark.parametrize(
    ("values", "labels"),
    [
        (["no", "yes"] * 60, ("no", "yes")),
        ([True, False] * 60, ("False", "True")),
        (pd.Categorical(["No", "Yes"] * 60, ["Yes", "No"]), ("Yes", "No")),
        (pd.Categorical(["hi", "lo"] * 60, ["lo", "mid", "hi"]), ("lo", "hi")),
        ([10, 2, 1] * 40, ("1", "2", "10")),
    ],
)
def test_a_column_shows_its_own_labels_in_their_declared_order(data, term, values, labels):
    design = build_design(f"y ~ t | age + {term}", data.assign(g=values))
    for expression in ("g", "factor(g)"):
        groups = read_groups(expression, design)
        assert (groups.name, groups.labels) == (expression, labels)
        assert row_labels(groups) == [str(value) for value in values]


def test_expressions_see_the_columns_as_the_formula_does(data):
    smoker = spell(data.smoker, "no", "yes")
    grade = pd.Categorical(data.region, ["west", "north", "east"], ordered=True)
    design = build_design(f"{FORMULA} + grade", data.assign(smoker=smoker, grade=grade))
    old = (data.age > 60).astype(str)
    expected = {
        "age > cutoff": old,
        "cut(age, c(0, 50, 99, 200))": np.where(data.age > 50, "(50,99]", "(0,50]"),
        "interaction(smoker, region)": smoker + "." + data.region,
        "interaction(smoker, age > 60)": smoker + "." + old,
        "smoker == 'yes'": (smoker == "yes").astype(str),
        "grade > 'west'": (data.region != "west").astype(str),
        "ifelse(smoker == 1, 'a', 'b')": spell(data.smoker, "b", "a"),
    }
    for expression, labels in expected.items():
        groups = read_groups(expression, design, {"cutoff": 60})
        assert row_labels(groups) == list(labels)
        assert set(groups.labels) == set(labels)


@pytest.mark.parametrize(
    ("expression", "column"),
    [("region", "region"), ("smoker", "smoker"), ("age > median(age)", "age")],
)
def test_filled_rows_are_a_group_of_their_own(data, expression, column):
    gap = np.arange(120) % 6 == 0
    design = build_design(FORMULA, data.assign(**{column: data[column].mask(gap)}), missing="keep")
    labels = np.array(row_labels(read_groups(expression, design)))
    assert set(labels[gap]) == {"missing"}
    assert list(labels[~gap]) == row_labels(
        read_groups(expression, build_design(FORMULA, data[~gap]))
    )


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("t", "from the treatment"),
        ("interaction(region, y)", "from the outcome"),
        ("unused", "Add the column"),
        ("regoin", "Did you mean 'region'"),
        ("age", r"cut\(age"),
        ("cut(age, c(30, 50, 99))", "Every row needs a group"),
        ("age > 0", "one group"),
        ("factor(income)", "at most 50"),
        ("smoker + age", r"interaction\(a, b\)"),
        ("smoker, age", r"interaction\(a, b\)"),
        ("poly(age, 2)", "single column"),
    ],
)
def test_groups_that_cannot_be_estimated_are_refused(data, expression, message):
    with pytest.raises(InputError, match=message):
        read_groups(expression, build_design(FORMULA, data.assign(unused=1)))


def test_a_list_of_names_points_to_interaction(data):
    with pytest.raises(InputTypeError, match="interaction"):
        read_groups(["region", "smoker"], build_design(FORMULA, data))


def test_labels_outlive_pickling(data):
    data["smoker"] = pd.Categorical(spell(data.smoker, "No", "Yes"), ["Yes", "No"])
    data["age"] = (data.age // 40).mask(data.index < 6)
    design = build_design("y ~ t | smoker + factor(age)", data, missing="keep")
    design = pickle.loads(pickle.dumps(design))
    assert read_groups("smoker", design).labels == ("Yes", "No")
    assert read_groups("age", design).labels == ("0", "1", "missing")
