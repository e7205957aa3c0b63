"""Declared levels and ids are never merged, and plain text only where case can mean nothing."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import build_design
from design.study import FORMULA, assert_same, noted, put, spell
from numpy.testing import assert_allclose, assert_array_equal

import ifsens
from ifsens.design.data.frame import clean_frame
from ifsens.errors import DataError, DataWarning, FormulaError

ROW = np.arange(120)
GENOTYPES = np.array(["AA", "Aa", "aa"])


def levels(values):
    return clean_frame({"x": values}).frame["x"].cat.categories.tolist()


def arrow_backed(table):
    return table.to_pandas(types_mapper=pd.ArrowDtype)


def test_genotypes_still_adjust_for_confounding():
    rng = np.random.default_rng(0)
    dose = rng.integers(3, size=600)
    data = {"t": rng.random(600) < 0.2 + 0.3 * dose, "y": 2 * dose + rng.normal(size=600)}

    def estimate(genotype):
        return ifsens.fit("y ~ t | g", data | {"g": genotype}, learners="glm").params.iloc[0]

    expected = estimate(np.array(["p", "q", "r"])[dose])
    assert abs(expected) < 0.3
    assert_allclose(estimate(pd.Categorical(GENOTYPES[dose])), expected, atol=1e-6)
    with pytest.warns(DataWarning, match=r"\('AA', 'Aa', 'aa'\).*kept as different"):
        assert_allclose(estimate(GENOTYPES[dose]), expected, atol=1e-6)


DECLARATIONS = {
    "pandas": pd.Categorical,
    "arrow": lambda labels: pa.array(labels).dictionary_encode(),
    "enum": lambda labels: pl.Series(labels, dtype=pl.Enum(labels)),
    "polars categorical": lambda labels: pl.Series(labels, dtype=pl.Categorical),
}


@pytest.mark.parametrize("declare", DECLARATIONS)
@pytest.mark.parametrize(
    "labels",
    [
        ["AA", "Aa", "aa"],
        ["east", "East", "east "],
        ["Y", "y", "N"],
        ["null", "present"],
        ["yes", "no", "missing"],
        ["1 11", "11 1", "111"],
        [f"1.{i}" for i in range(1, 12)] + [f"2.{i}" for i in range(1, 12)],
    ],
)
def test_declared_levels_are_all_kept(declare, labels):
    column = DECLARATIONS[declare](labels)
    rows = np.tile(np.arange(len(labels)), 3).tolist()
    column = column.gather(rows) if isinstance(column, pl.Series) else column.take(rows)
    assert sorted(levels(column)) == sorted(labels)


def test_many_declared_whole_numbers_are_levels_unless_they_hardly_repeat():
    assert len(levels(pd.Categorical(np.arange(600) % 150))) == 150
    clean = clean_frame({"x": pd.Categorical(np.arange(600))}, ["x"])
    assert_array_equal(clean.frame["x"], np.arange(600))
    assert noted(clean, "600 categories read as numbers")


@pytest.mark.parametrize("pair", [("no", "yes"), ("control", "drug")])
def test_a_declared_mark_for_missing_is_no_third_arm(pair, data):
    arm = put(spell(data.t, *pair), 0, "N/A").astype("category")
    assert_same(build_design(FORMULA, data.assign(t=arm)), build_design(FORMULA, data[1:]))


@pytest.mark.parametrize(
    ("spellings", "other"),
    [
        (["Yes", "yes ", "YES"], "maybe"),
        (["No", "no"], "maybe"),
        (["Drug A", "drug a", "DRUG A"], "none"),
        (["10 mg", "10mg"], "none"),
        (["North East", "northeast"], "west"),
        (["Été", "ÉTÉ"], "hiver"),
        (["AA", " AA "], "BB"),
        (["M", "m"], "F"),
    ],
)
def test_ways_of_typing_a_word_are_merged(spellings, other):
    assert len(levels([*spellings, other])) == 2


@pytest.mark.parametrize(
    "labels",
    [
        ["A", "a", "B"],
        ["AAA", "Aaa", "Baa"],
        ["AABB", "Aabb", "aabb", "none"],
        ["Type AA", "Type Aa", "other"],
        ["Dominant", "dominant"],
    ],
)
def test_codes_in_plain_text_are_kept_apart_with_a_warning(labels):
    with pytest.warns(DataWarning, match="kept as different levels.*astype"):
        assert sorted(levels(labels)) == sorted(labels)


@pytest.mark.parametrize(
    "labels", [["a bc", "ab c", "d"], ["El Paso", "Elpaso", "Reno"], ["5 mM", "5 mm", "none"]]
)
def test_spellings_that_look_meant_are_kept_apart_with_a_note(labels):
    clean = clean_frame({"x": labels})
    assert clean.frame["x"].tolist() == labels
    assert noted(clean, "kept apart", repr(labels[1]))


def test_factor_declares_codes_to_differ(data):
    design = build_design("y ~ t | factor(g)", data.assign(g=GENOTYPES[ROW % 3]))
    assert design.covariates.g.cat.categories.tolist() == ["aa", "Aa", "AA"]


def test_a_typed_label_picks_the_level_spelt_like_it(data):
    data["g"] = pd.Categorical(GENOTYPES[ROW % 3])
    for position, genotype in enumerate(GENOTYPES):
        assert_array_equal(
            build_design(f"y ~ I(g == '{genotype}') | 1", data).t, position == ROW % 3
        )
    with pytest.raises(FormulaError, match="'aA'"):
        build_design("y ~ I(g == 'aA') | 1", data)
    data["arm"] = pd.Categorical(spell(data.t, "A", "a"))
    assert_array_equal(build_design("y ~ arm | 1", data, treated="a").t, data.t)
    assert_array_equal(build_design("y ~ arm | 1", data, treated="A").t, 1 - data.t)


def test_codes_for_two_arms_are_merged_with_a_warning(data):
    arm = np.array([["A", "a"], ["B", "b"]])[data.t, ROW % 2]
    with pytest.warns(DataWarning, match="merged, which leaves two"):
        assert_array_equal(build_design(FORMULA, data.assign(t=arm)).t, data.t)
    with pytest.raises(DataError, match="4 values but needs two"):
        build_design(FORMULA, data.assign(t=pd.Categorical(arm)))


@pytest.mark.parametrize("keyword", ["cluster", "folds"])
@pytest.mark.parametrize("form", [list, pd.Categorical, pa.array, pl.Series])
def test_ids_are_never_merged(keyword, form, data):
    ids = ["1 11", "11 1", "111", "0111", "ab", "AB", "a b", "North", "north", "1.10"] * 12
    codes = getattr(build_design(FORMULA, data, **{keyword: form(ids)}), keyword)
    assert_array_equal(pd.factorize(codes)[0], ROW % 10)


@pytest.mark.parametrize("form", [list, pa.array, pl.Series])
def test_long_ids_with_a_gap_are_not_rounded(form, data):
    ids = [None, *(2**60 + row // 2 for row in range(1, 120))]
    assert_array_equal(build_design(FORMULA, data, cluster=form(ids)).cluster, ROW[1:] // 2)


def test_ids_with_stray_spaces_warn(data):
    with pytest.warns(DataWarning, match=r"\('a', 'a '\).*strip"):
        design = build_design(FORMULA, data, cluster=["a", "a ", "b"] * 40)
    assert_array_equal(design.cluster, ROW % 3)


def through_parquet(frame):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.Table.from_pandas(frame), sink, row_group_size=50)
    return pq.read_table(pa.BufferReader(sink.getvalue()))


def as_enums(frame):
    columns = {name: frame[name].astype(object).where(frame[name].notna(), None) for name in frame}
    enums = {name: pl.Enum(list(frame[name].cat.categories)) for name in ("y", "t", "region")}
    return pl.DataFrame({name: columns[name].tolist() for name in frame}).cast(enums)


CARRIERS = {
    "table": pa.Table.from_pandas,
    "parquet": through_parquet,
    "arrow dtypes": lambda frame: arrow_backed(through_parquet(frame)),
    "dict of arrow dtypes": lambda frame: {
        name: column.array for name, column in arrow_backed(through_parquet(frame)).items()
    },
    "enum": as_enums,
}


@pytest.mark.parametrize("carrier", CARRIERS)
@pytest.mark.parametrize("ordered", [True, False])
def test_arrow_and_polars_keep_the_order_of_levels(carrier, ordered, data):
    frame = data.assign(
        y=pd.Categorical.from_codes(data.y, ["well", "ill"], ordered=ordered),
        t=pd.Categorical.from_codes(data.t, ["low", "high"], ordered=ordered),
        region=pd.Categorical(put(data.region, 0, None), ["west", "east", "north"], ordered=True),
    )
    carried = CARRIERS[carrier](frame)
    assert_same(build_design(FORMULA, carried), build_design(FORMULA, data[1:]))
    design = build_design("y ~ I(region >= 'east') | age", carried)
    assert_array_equal(design.t, data.region[1:] != "west")


def test_chunks_with_dictionaries_of_their_own():
    chunks = [
        pa.DictionaryArray.from_arrays(pa.array([0, 1, None], "uint8"), ["b", "a"]),
        pa.DictionaryArray.from_arrays(pa.array([0, 1, 2, 3], "uint8"), ["c", None, "b", "c"]),
    ]
    clean = clean_frame({"x": pa.chunked_array(chunks)})
    assert clean.frame["x"].tolist() == ["b", "a", "c", "b", "c"]
    assert np.flatnonzero(~clean.keep).tolist() == [2, 4]


@pytest.mark.skipif(not hasattr(pa, "string_view"), reason="pyarrow is too old for string views")
@pytest.mark.parametrize("wrap", [lambda table: table, arrow_backed])
def test_string_views_in_every_role(wrap, data):
    data = data.assign(w=1 + ROW % 3, site=ROW // 2, fold=ROW // 2 % 3)
    views = {name: pa.array(list(map(str, data[name])), pa.string_view()) for name in data}
    roles = {"weights": "w", "cluster": "site", "folds": "fold"}
    design, twin = (build_design(FORMULA, d, **roles) for d in (wrap(pa.table(views)), data))
    assert_same(design, twin)
    for role in roles:
        assert_array_equal(getattr(design, role), getattr(twin, role))
