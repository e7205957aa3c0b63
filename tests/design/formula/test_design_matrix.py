"""The design has full rank, a fixed order and a bounded size."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from design.study import FORMULA, assert_same, make_study, noted, put
from numpy.testing import assert_array_equal

from ifsens.design import limits
from ifsens.design.data.frame import clean_frame
from ifsens.errors import DataError, DataWarning, IfsensError


def peak_megabytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def noise(n, width):
    values = np.random.default_rng(0).normal(size=(n, width))
    return pd.DataFrame(values).add_prefix("x").assign(y=np.arange(n) % 2, t=np.arange(n) < n / 2)


def test_constant_and_collinear_columns_go_with_a_note(data):
    extended = data.assign(
        one=1,
        site="A",
        tenth=np.where(data.smoker, 0.1 + 0.2, 0.3),
        total=data.age / 3 + data.income,
        west=data.region == "west",
    )
    design = build_design("y ~ t | .", extended)
    assert_array_equal(design.X, build_design(FORMULA, data).X)
    assert noted(design, "constant", "'one', 'site', 'tenth'")
    assert noted(design, "collinear", "'total', 'west'")
    assert "total" in design.covariates


def test_only_constant_covariates(data):
    assert build_design("y ~ t | one", data.assign(one=1)).X.shape == (120, 0)


def test_rare_and_unused_levels(data):
    region = pd.Categorical(
        put(data.region, 0, "south"), ["west", "south", "north", "east", "moon"]
    )
    design = build_design("y ~ t | region", data.assign(region=region))
    assert design.columns == ("region[T.north]", "region[T.south]", "region[T.west]")
    assert noted(design, "unused", "'moon'")
    assert noted(design, "'south' seen only once")


def test_a_copy_of_the_outcome_or_dose_warns(data):
    with pytest.warns(DataWarning, match="'y.1' is a copy of the outcome"):
        build_design("y ~ t | .", data.assign(**{"y.1": 2 - data.y}))
    with pytest.warns(DataWarning, match="'months' is a copy of the treatment"):
        build_design("y ~ age | .", data.assign(months=12 * data.age), continuous_treatment=True)
    build_design("y ~ t | .", data.assign(baseline=put(data.y, 100, 1 - data.y[100])))


def test_empty_cells_of_an_interaction_are_dropped(data):
    data.loc[data.region == "west", "smoker"] = 0
    assert build_design("y ~ t | region * factor(smoker)", data).X.shape[1] == 4


@pytest.mark.parametrize(("unit", "origin"), [(1e-12, 0), (1e12, 0), (1, 1e12), (1e-3, -1e9)])
@pytest.mark.parametrize("name", ["a", "b", "c", "d"])
def test_rank_ignores_units_and_origin(name, unit, origin, data):
    a, b, slight = np.random.default_rng(1).normal(size=(3, 120))
    frame = data.assign(a=a, b=b, c=a - 2 * b, d=a + 0.02 * slight)
    frame[name] = frame[name] * unit + origin
    design = build_design("y ~ t | a + b + c + d", frame)
    assert design.columns == ("a", "b", "d")
    assert_array_equal(design.X, frame[["a", "b", "d"]])


@pytest.mark.parametrize("seed", range(10))
def test_rank_is_that_of_the_exact_matrix(seed, data):
    rng = np.random.default_rng(seed)
    rank = rng.integers(1, 9)
    exact = rng.integers(-5, 6, (120, rank)) @ rng.integers(-2, 3, (rank, 12))
    frame = pd.DataFrame(exact * 10.0 ** rng.integers(-8, 9, 12)).assign(y=data.y, t=data.t)
    assert build_design("y ~ t | .", frame).X.shape[1] == np.linalg.matrix_rank(exact)


@pytest.mark.parametrize("seed", range(5))
def test_order_of_columns_and_terms_does_not_matter(seed):
    rng = np.random.default_rng(seed)
    data = make_study(seed=seed).assign(months=lambda d: 12 * d.age)
    terms = ["age", "months", "income", "region", "smoker", "region:age", "C(smoker):region"]
    twin = build_design("y ~ t | " + " + ".join(terms), data)
    shuffled = [":".join(rng.permutation(term.split(":"))) for term in rng.permutation(terms)]
    design = build_design("y ~ t | " + " + ".join(shuffled), data[rng.permutation(data.columns)])
    assert_same(design, twin)
    assert design.columns == twin.columns == tuple(sorted(twin.columns))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Unnamed: 0", np.arange(120)),
        ("case", np.random.default_rng(0).permutation(120) + 5000),
        ("patient_id", np.arange(120) // 2),
        ("familyID", [f"F{i // 4}" for i in range(120)]),
    ],
)
def test_an_identifier_swept_in_by_dot_warns(name, values, data):
    frame = data.assign(**{name: values})
    with pytest.warns(DataWarning, match=f"'{name}' looks like an identifier"):
        build_design("y ~ t | .", frame)
    with pytest.warns(DataWarning, match="identifier"):
        clean_frame(frame)
    build_design(f"y ~ t | . + `{name}`", frame)


def test_more_columns_than_rows():
    with pytest.raises(DataError, match="60 columns for 50 rows"):
        build_design("y ~ t | .", noise(50, 60))
    with pytest.warns(DataWarning, match="30 columns for 50 rows"):
        build_design("y ~ t | .", noise(50, 30))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id", "'id' has 4,000 different values.*identifier"),
        ("factor(x0)", "identifier or a measurement"),
        ("factor(many)", f"at most {limits.MAX_LEVELS} levels"),
        ("factor(a):factor(b):factor(c)", f"limit of {limits.MAX_COLUMNS:,} "),
        ("factor(a):factor(b %% 2):factor(c %% 4)", f"limit of {limits.MAX_COLUMNS:,} "),
        ("(. - id)^30", f"more than {limits.MAX_COLUMNS:,} terms"),
        (":".join(f"(x{j} > 0)" for j in range(7)), "7 crossed factors"),
        ("poly(x0, 3000)", f"to {limits.MAX_DEGREES}"),
        ("bs(x0, df = 1e9)", f"to {limits.MAX_DEGREES}"),
    ],
)
def test_limits_refuse_before_allocating(text, words):
    row = np.arange(4000)
    frame = noise(4000, 30).assign(many=row % 600, a=row % 400, b=row % 401, c=row % 402)
    frame["id"] = [f"P{i}" for i in row]

    def refused():
        with pytest.raises(IfsensError, match=words):
            build_design(f"y ~ t | {text}", frame)

    assert peak_megabytes(refused) < 10


def test_the_limit_on_cells(monkeypatch, data):
    monkeypatch.setattr("ifsens.design.limits.MAX_CELLS", 599)
    with pytest.raises(DataError, match="600 cells .* limit of 599"):
        build_design(FORMULA, data)


def test_a_long_frame_is_built_in_blocks_without_spare_copies():
    frame = noise(300_000, 10)
    frame["z"] = frame.x0 + (frame.index == 299_999)  # differs from x0 only in the last block
    designs = []
    peak = peak_megabytes(lambda: designs.append(build_design("y ~ t | .", frame)))
    assert_array_equal(designs[0].X, frame.drop(columns=["y", "t"]))
    assert peak < 3.5 * designs[0].X.nbytes / 1e6
