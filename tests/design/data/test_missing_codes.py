"""Survey codes for "no answer" draw a warning, and ordinary numbers do not."""

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from design.study import make_study

from ifsens.design.data.frame import clean_frame
from ifsens.design.data.missing_codes import find_codes
from ifsens.errors import DataWarning

N = 600
MEASURES = {
    "yes or no": lambda rng, n: rng.integers(1, 3, n),
    "0 or 1": lambda rng, n: rng.integers(2, size=n),
    "likert": lambda rng, n: rng.integers(1, 6, n),
    "score": lambda rng, n: rng.binomial(10, 0.6, n),
    "percent": lambda rng, n: np.minimum(rng.normal(80, 15, n).round(), 100),
    "age": lambda rng, n: rng.integers(18, 80, n),
    "age to 99": lambda rng, n: np.minimum(rng.normal(70, 12, n).round(), 99),
    "pressure": lambda rng, n: rng.normal(130, 25, n).round(),
    "z": lambda rng, n: rng.normal(size=n),
    "change": lambda rng, n: rng.normal(1, 3, n).round(),
    "children": lambda rng, n: rng.poisson(1.8, n),
    "visits": lambda rng, n: rng.negative_binomial(0.5, 0.4, n),
    "days": lambda rng, n: rng.choice([0, 1, 2, 3, 4, 5, 7], n),
    "thirds": lambda rng, n: 33 * rng.integers(4, size=n),
    "doublings": lambda rng, n: 2 ** rng.integers(4, size=n),
    "signs": lambda rng, n: rng.choice([-1, 1], n),
    "trend": lambda rng, n: rng.integers(-2, 3, n),
}


def coded(measure, codes, rows, n=N):
    values = MEASURES[measure](np.random.default_rng(0), n).astype(float)
    values[:rows] = np.resize(codes, rows)
    return values


@pytest.mark.parametrize(
    ("measure", "codes", "rows"),
    [
        ("score", [7777, 9999], 2),
        ("score", [97, 98], 2),
        ("score", [77, 88, 99], 30),
        ("score", [-9, -8], 2),
        ("score", [-9, 99], 2),
        ("yes or no", [7, 9], 2),
        ("yes or no", [8], 1),
        ("yes or no", [7, 9, 99], 30),
        ("0 or 1", [8, 9], 30),
        ("likert", [7, 9], 4),
        ("likert", [8, 9], 30),
        ("age", [98, 99], 12),
        ("age", [-1], 12),
        ("age", [-9, -8, -7, -1], 12),
        ("pressure", [888, 999], 12),
        ("pressure", [999.9], 12),
        ("z", [-99], 1),
        ("change", [-999, 999], 2),
    ],
)
def test_codes_are_found(measure, codes, rows):
    assert find_codes(coded(measure, codes, rows)) == codes


@pytest.mark.parametrize("measure", MEASURES)
def test_ordinary_numbers_raise_no_alarm(measure):
    rng = np.random.default_rng(0)
    for n in [40, 200, 2000] * 15:
        assert find_codes(MEASURES[measure](rng, n).astype(float)) == []


def test_real_studies_raise_no_alarm(reference):
    paths = sorted((reference / "data").rglob("*.csv*"))
    assert paths
    for path in paths:
        for name, column in pd.read_csv(path).select_dtypes("number").items():
            assert find_codes(column.dropna().to_numpy(float)) == [], (path.name, name)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("answer ~ t | age", {}),
        ("I(answer == 1) ~ t | age", {}),
        ("y ~ answer | age", {"continuous_treatment": True}),
        ("y ~ t | answer", {}),
        ("y ~ t | age", {"weights": "answer"}),
    ],
)
def test_every_role_warns_once(formula, options):
    data = make_study(N).assign(answer=coded("yes or no", [7, 9], 10))
    with pytest.warns(DataWarning, match="is 7 or 9 in 10 rows and between 1 and 2") as caught:
        build_design(formula, data, **options)
    assert len(caught) == 1


def test_a_frame_warns_but_a_factor_has_no_need_to():
    data = make_study(N).assign(answer=coded("yes or no", [7, 9], 10))
    with pytest.warns(DataWarning, match="'answer' is 7 or 9"):
        clean_frame(data)
    assert build_design("y ~ t | factor(answer)", data).X.shape[1] == 3
    with pytest.warns(DataWarning, match="'answer' is 7 or 9"):
        build_design("answer ~ t | 1", data.assign(answer=pd.Categorical(data.answer)))
