"""A scale of labels stands for its declared codes, which ``read_spss`` keeps in ``attrs``."""

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from design.study import noted, spell
from numpy.testing import assert_array_equal

from ifsens.errors import DataError, DataWarning, FormulaError

ROW = np.arange(120)
HEALTH = {1.0: "Very poor", 2.0: "Poor", 3.0: "Fair", 5.0: "Good", 8.0: "Excellent"}


def from_spss(data, **value_labels):
    """As read_spss does: labels replace the codes they cover, in categories sorted by alphabet."""
    frame = data.copy()
    for name, labels in value_labels.items():
        cells = [labels.get(code, float(code)) for code in data[name]]
        frame[name] = pd.Series(cells, dtype=object).astype("category")
    frame.attrs["variable_value_labels"] = value_labels
    return frame


@pytest.fixture
def rated(data):
    return data.assign(health=np.array(list(HEALTH))[ROW % 5])


@pytest.mark.parametrize("labels", [HEALTH, {1.0: "worst", 8.0: "best"}, {99.0: "Refused"}])
@pytest.mark.parametrize(
    "formula",
    ["as.numeric(health) ~ t | age", "y ~ as.integer(health) | age", "y ~ t | as.numeric(health)"],
)
def test_an_spss_scale_has_its_codes(labels, formula, rated):
    rated = rated[rated.health != 2].reset_index(drop=True)
    designs = (
        build_design(formula, frame, continuous_treatment=True)
        for frame in (from_spss(rated, health=labels), rated)
    )
    labelled, plain = designs
    for field in ("y", "t", "X"):
        assert_array_equal(getattr(labelled, field), getattr(plain, field))


def test_spss_codes_order_the_levels(rated):
    frame = from_spss(rated, health=HEALTH, t={0.0: "Low", 1.0: "High"})
    design = build_design("I(health >= 'Good') ~ t | age", frame.rename(columns=str.lower))
    assert_array_equal(design.y, rated.health >= 5)
    assert_array_equal(design.t, rated.t)
    assert noted(design, "'t'", "order of SPSS's codes")
    renamed = frame.rename(columns={"health": "q7"})
    assert_array_equal(build_design("as.numeric(q7) ~ t | 1", renamed).y, rated.health)
    with pytest.raises(DataError, match=r"write as.numeric\(x\)"):
        build_design("health ~ t | 1", frame)


def test_an_order_set_since_outranks_spss(rated):
    frame = from_spss(rated, health=HEALTH)
    frame["health"] = frame.health.cat.reorder_categories(list(HEALTH.values())[::-1])
    assert_array_equal(build_design("as.numeric(health) ~ t | 1", frame).y, 5 - ROW % 5)


def test_a_label_of_two_codes_is_refused(rated):
    frame = from_spss(rated, health=HEALTH | {2.0: "Very poor"})
    with pytest.raises(FormulaError, match="no single code for 'Very poor'"):
        build_design("as.numeric(health) ~ t | 1", frame)


def test_a_measurement_with_a_labelled_value_is_refused(data):
    frame = from_spss(data, age={float(data.age.max()): "Oldest"})
    with pytest.raises(DataError, match="'Oldest'.*convert_categoricals=False"):
        build_design("y ~ t | age", frame)


def test_a_scale_that_lost_its_codes_warns(rated):
    frame = rated.assign(health=rated.health.map(HEALTH).astype("category"))
    with pytest.warns(DataWarning, match="order of the alphabet: 'Excellent', 'Fair'"):
        build_design("as.numeric(health) ~ t | 1", frame)


def test_levels_that_do_not_occur_keep_their_numbers(data):
    dose = pd.Categorical(spell(data.t, "low", "high"), ["none", "low", "mid", "high"])
    design = build_design("y ~ t | as.numeric(dose)", data.assign(dose=dose))
    assert_array_equal(design.X[:, 0], 2 + 2 * data.t)


def test_a_code_that_spss_says_is_no_answer_warns(rated):
    labels = HEALTH | {3.0: "Don't know"}
    with pytest.warns(DataWarning, match="Don't know.* used as the number 3"):
        build_design("as.numeric(health) ~ t | 1", from_spss(rated, health=labels))
    for attrs in (
        {"variable_value_labels": {"health": labels}},
        {"missing_ranges": {"health": [{"lo": 2.5, "hi": 4.0}]}},
    ):
        rated.attrs = attrs
        for formula in ("health ~ t | 1", "y ~ t | health"):
            with pytest.warns(DataWarning, match="'health' is 3 in 24 rows"):
                build_design(formula, rated)
