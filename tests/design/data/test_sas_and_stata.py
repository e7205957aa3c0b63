"""Frames as pandas reads them from SAS and Stata give the design of their plain twins."""

import io

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from design.study import FORMULA, assert_same, noted, put
from numpy.testing import assert_array_equal

from ifsens.design.data.frame import clean_frame

ROW = np.arange(120)
ROLES = {"weights": "w", "cluster": "site", "folds": "fold"}
XPT_ZERO = 5.397605346934028e-79


@pytest.fixture
def data(data):
    return data.assign(w=ROW % 7, site=ROW // 2, fold=ROW // 2 % 3)


def assert_same_in_every_role(frame, twin, formula=FORMULA):
    design, expected = (build_design(formula, each, **ROLES) for each in (frame, twin))
    assert_same(design, expected)
    assert design.treatment.labels == expected.treatment.labels
    assert_array_equal(design.weights, expected.weights)
    assert_array_equal(design.cluster, expected.cluster)
    assert_array_equal(pd.factorize(design.folds)[0], pd.factorize(expected.folds)[0])
    return design


@pytest.mark.parametrize("zero", [XPT_ZERO, 5.397605e-79])
@pytest.mark.parametrize("dtype", [float, object, "Float64", "double[pyarrow]", str])
def test_a_zero_from_sas_is_zero(zero, dtype, data):
    numbers = data.drop(columns="region").astype(float).replace(0.0, zero)
    frame = numbers.astype(dtype).assign(region=data.region)
    before = frame.copy()
    design = assert_same_in_every_role(frame, data, FORMULA + " + I(age * (smoker > 0))")
    assert noted(design, "'smoker'", "zero from SAS")
    pd.testing.assert_frame_equal(frame, before)


def test_a_zero_from_sas_among_categories():
    frame = clean_frame({"x": pd.Categorical([XPT_ZERO, 2, 3])}).frame
    assert frame["x"].tolist() == [0, 2, 3]


def test_numbers_in_tiny_units_are_left_alone():
    values = XPT_ZERO * np.array([1, 2, 3])
    assert_array_equal(clean_frame({"x": values}).frame["x"], values)


@pytest.mark.parametrize("name", ["y", "t", "age", "income", "w", "site", "fold"])
def test_statas_missing_values_drop_their_rows(name, data):
    file = io.BytesIO()
    data.assign(**{name: put(data[name], 1, np.nan)}).to_stata(file, write_index=False)
    frame = pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)
    frame[name] = put(frame[name], 2, pd.io.stata.StataMissingValue(127))
    design = assert_same_in_every_role(frame, data.drop([1, 2]))
    assert noted(design, "Stata's '.', '.z' read as missing")


def test_statas_missing_values_among_labels(data):
    frame = data.assign(region=put(data.region, 1, ".a"), site=put(data.site.map(str), 2, ".b"))
    assert_same_in_every_role(frame, data.drop([1, 2]))
    assert clean_frame({"file": [".c", ".py", "none"]}).keep.all()
