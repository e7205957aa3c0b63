"""Every kind of frame gives the design of its plain pandas twin."""

import io
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from builders import build_design
from design.study import FORMULA, assert_same, put, spell

from ifsens.design.data.frame import clean_frame
from ifsens.design.data.table import column_names
from ifsens.errors import DataError, DataWarning, IfsensError, InputTypeError


def lists(frame):
    return {name: [None if pd.isna(v) else v for v in frame[name].tolist()] for name in frame}


def arrow_backed(table):
    return table.to_pandas(types_mapper=pd.ArrowDtype)


def with_dictionary(frame):
    columns = lists(frame)
    return pa.table(columns | {"region": pa.array(columns["region"]).dictionary_encode()})


KINDS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow dtypes": lambda d: arrow_backed(pa.table(lists(d))),
    "arrow dictionary": lambda d: arrow_backed(with_dictionary(d)),
    "arrow table": with_dictionary,
    "objects": lambda d: d.astype(object),
    "strings": lambda d: d.astype("string"),
    "python strings": lambda d: {k: list(map(str, v)) for k, v in d.fillna({"region": ""}).items()},
    "categories": lambda d: d.astype(dict.fromkeys(["y", "t", "smoker", "region"], "category")),
    "polars": lambda d: pl.DataFrame(lists(d)),
    "polars categories": lambda d: pl.DataFrame(lists(d)).cast({"region": pl.Categorical}),
    "polars decimals": lambda d: pl.DataFrame(lists(d)).cast({"age": pl.Decimal(9, 2)}),
    "dict of lists": lists,
    "dict of arrays": lambda d: {name: d[name].to_numpy() for name in d},
    "dict of series": lambda d: dict(d.items()),
    "records": lambda d: d.to_records(index=False),
    "repeated index": lambda d: d.set_axis([7] * len(d)),
    "unsorted index": lambda d: d.set_axis(d.index[::-1]),
    "multi-level index": lambda d: d.set_index([d.index % 2, d.index % 3]),
    "unused duplicate names": lambda d: pd.concat(
        [d, pd.DataFrame(0, d.index, ["z", "z"])], axis=1
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("gaps", [False, True])
def test_same_as_plain_pandas(kind, gaps, data):
    data["smoker"] = data.smoker == 1
    twin = build_design(FORMULA, data.drop(range(6)) if gaps else data)
    for position, name in enumerate(data if gaps else ()):
        data[name] = put(data[name], position, None)
    frame = KINDS[kind](data)
    assert_same(build_design(FORMULA, frame), twin)
    assert column_names(frame)[:6] == tuple(data)


def test_arrow_and_polars_dates():
    columns = {
        "day": [date(1970, 1, 3), None, date(1970, 1, 5)],
        "moment": [datetime(1970, 1, 3), None, datetime(1970, 1, 5)],
        "span": [timedelta(0), None, timedelta(2)],
    }
    for frame in (pa.table(columns), arrow_backed(pa.table(columns)), pl.DataFrame(columns)):
        assert clean_frame(frame).frame.to_numpy().tolist() == [[2, 2, 0], [4, 4, 2]]


def test_only_a_declared_order_of_polars_levels_counts(data):
    frame = pl.DataFrame(lists(data.assign(t=spell(data.t, "b", "a"))))
    assert build_design(FORMULA, frame.cast({"t": pl.Enum(["b", "a"])})).treatment.labels[1] == "a"
    assert build_design(FORMULA, frame.cast({"t": pl.Categorical})).treatment.labels[1] == "b"


def test_masked_values_are_missing():
    clean = clean_frame({"x": np.ma.array([1, 2, 3], mask=[False, True, False])})
    assert clean.keep.tolist() == [True, False, True]


def test_a_duplicated_name_is_refused_if_used(data):
    doubled = pd.concat([data, data.age], axis=1)
    for formula in (FORMULA, "y ~ t | ."):
        with pytest.raises(DataError, match="2 columns named 'age'"):
            build_design(formula, doubled)
    assert build_design("y ~ t | . - age", doubled).n == 120


@pytest.mark.parametrize(
    ("spoil", "error", "words"),
    [
        (lambda d: "study.csv", InputTypeError, "read_csv"),
        (lambda d: io.StringIO("y,t"), InputTypeError, "read_csv"),
        (lambda d: d.to_numpy(), InputTypeError, "Name the columns"),
        (lambda d: None, InputTypeError, "NoneType"),
        (lambda d: pl.DataFrame(lists(d)).lazy(), InputTypeError, "collect"),
        (lambda d: lists(d) | {"n": 120}, InputTypeError, "'n' is not"),
        (lambda d: lists(d) | {"age": np.ones((120, 2))}, InputTypeError, r"shape \(120, 2\)"),
        (lambda d: lists(d) | {"age": [1, 2]}, DataError, "'age' has 2 rows"),
        (lambda d: dict(d.items()) | {"age": d.age[::-1]}, DataError, "another order"),
        (lambda d: {"Jan": d, "Feb": d[:9]}, InputTypeError, r"each sheet.*data\['Jan'\].*concat"),
        (lambda d: {"Jan": pl.DataFrame(lists(d))}, InputTypeError, "1 data frame"),
        (lambda d: (d, object()), InputTypeError, r"pass data\[0\]"),
        (lambda d: d[:0], DataError, "no rows"),
        (lambda d: pd.concat({"wave 1": d}, axis=1), DataError, "2 header rows"),
    ],
)
def test_unusable_frames(spoil, error, words, data):
    with pytest.raises(error, match=words):
        build_design(FORMULA, spoil(data))


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda d: d.to_csv(index=False, sep=";"), 'wrong separator.*sep=";"'),
        (lambda d: d.to_csv(index=False, sep=";", decimal=","), 'wrong separator.*sep=";"'),
        (lambda d: d.to_csv(index=False, sep="\t"), "wrong separator"),
        (lambda d: d.to_csv(index=False, sep=" "), "wrong separator"),
        (lambda d: "sep=;\n" + d.to_csv(index=False, sep=";"), "skiprows=1"),
        (lambda d: "Study export\n" + d.to_csv(index=False), "wrong header row"),
        (lambda d: "Study export,,,,,\n" + d.to_csv(index=False), "wrong header row"),
        (lambda d: d.to_csv(index=False, header=False), "no header row"),
        (lambda d: "ï»¿" + d.to_csv(index=False), "wrong encoding"),
    ],
)
def test_a_misread_file_is_recognised(write, words, data):
    with pytest.raises(IfsensError, match=words):
        build_design(FORMULA, pd.read_csv(io.StringIO(write(data))))


def test_clean_frame_recognises_a_wrong_separator(data):
    with pytest.raises(DataError, match="wrong separator"):
        clean_frame(pd.read_csv(io.StringIO(data.to_csv(index=False, sep=";"))))
    assert list(clean_frame({"age at entry": [1, 2]}).frame) == ["age at entry"]


def test_columns_shifted_by_a_trailing_separator_warn(data):
    header, *rows = data[["age", "smoker", "y", "t", "income"]].to_csv(index=False).splitlines()
    shifted = pd.read_csv(io.StringIO("\n".join([header, *(row + "," for row in rows)])))
    with pytest.warns(DataWarning, match="index_col=False"):
        build_design("y ~ smoker | age", shifted)
