"""Imputed copies of one data set: a Design for each, once they are known to match."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import counted, located, quoted
from ifsens.design.build import Request, assemble
from ifsens.design.data.table import DataTable, as_table
from ifsens.design.limits import refuse_above
from ifsens.design.model import Design
from ifsens.design.sampling import read_subset
from ifsens.design.slips.fractions import refuse_imputed_fractions
from ifsens.design.stacked import copies_in_dict, copy_column, unstack
from ifsens.errors import DataError, IfsensError, InputTypeError, once_each


def build_designs(formula: str, data: Any, **keywords: Any) -> list[Design]:
    """Evaluate a formula on one data frame, or on each imputed copy of one.

    A list, a dict or a long file holds copies, which must have the same rows, in the same order,
    and the same columns and levels. Their designs share their rows, weights, clusters, strata and
    folds. The keywords are the fields of `Request`. Only the columns in use are read, and none is
    changed.

    Examples
    --------
    >>> data = {"y": [3, 1, 4, 1, 5] * 10, "t": [0, 1] * 25}
    >>> copies = [data | {"age": [first, *range(21, 70)]} for first in (35, 52)]
    >>> [float(design.X[0, 0]) for design in build_designs("y ~ t | age", copies)]
    [35.0, 52.0]
    """
    request = Request(formula, **keywords)
    copies = _copies(data, request)
    if len(copies) == 1:
        return [assemble(request, copies[0])[0]]
    remedy = "Use fewer imputed copies; 20 to 100 are usual."
    refuse_above("MAX_COPIES", len(copies), "copies", remedy, DataError)
    first = as_table(copies[0])
    for position, copy in enumerate(copies[1:], start=1):
        with _naming_copy(position):
            _check_same_shape(first, as_table(copy))
    built = []
    with once_each():
        for position, copy in enumerate(copies):
            with _naming_copy(position):
                built.append(assemble(request, copy))
                cells = len(copies) * built[0][0].X.size
                refuse_above(
                    "MAX_CELLS", cells, "cells (copies x rows x columns)", remedy, DataError
                )
                _check_rows_kept(built[0][1], built[-1][1])
                _check_alike(built[0][0], built[-1][0])
    designs = [design for design, _ in built]
    refuse_imputed_fractions(designs)
    return designs


def _copies(data: Any, request: Request) -> Sequence[Any]:
    if isinstance(data, Mapping) and (frames := copies_in_dict(data)):
        return frames
    if not isinstance(data, list | tuple):
        table = as_table(data)
        name = copy_column(table)
        if name is None or _picks_one_copy(request, table, name):
            return [data]
        return unstack(table, name)
    if not data:
        raise DataError("The data are an empty list. Pass a data frame, or its imputed copies.")
    # Anything else, such as a list of rows or a frame with its metadata, is refused as one frame.
    is_pair = isinstance(data, tuple) and len(data) == 2
    return data if _is_frame(data[-1] if is_pair else data[0]) else [data]


def _picks_one_copy(request: Request, table: DataTable, name: str) -> bool:
    """Whether subset= keeps a single copy of a long file, as ".imp == 1" does."""
    subset = request.subset
    if subset is None or (not isinstance(subset, str) and np.size(subset) != len(table)):
        return False
    within = read_subset(subset, table, request.env or {})[0]
    return table.column(name)[within].nunique() == 1


def _is_frame(data: Any) -> bool:
    try:
        as_table(data)
    except InputTypeError:
        return False
    return True


@contextmanager
def _naming_copy(position: int) -> Iterator[None]:
    """Say in which copy an error arose. One in the first would arise in any data."""
    try:
        yield
    except IfsensError as error:
        if position == 0:
            raise
        raise type(error)(f"In the imputed copy data[{position}]: {error}") from error


def _check_same_shape(first: DataTable, other: DataTable) -> None:
    if len(other) != len(first):
        raise DataError(
            f"It has {counted(len(other), 'row')} and data[0] has {len(first):,}. Copies must "
            "have the same rows; to leave some out, use subset=."
        )
    if unshared := set(first.names) ^ set(other.names):
        raise DataError(
            f"Its columns differ from those of data[0]: only one has {quoted(sorted(unshared))}. "
            "Copies must have the same columns."
        )
    # The pieces of one long file have no index label in common, and are matched by position.
    labels = first.index.to_flat_index()
    other_labels = other.index.to_flat_index()
    if not labels.equals(other_labels) and labels.isin(other_labels).any():
        raise DataError(
            "Its index has other rows than that of data[0], or has them in another order. Sort "
            "the copies alike, and if only their labels differ, use .reset_index(drop=True)."
        )


def _check_rows_kept(first: Array, other: Array) -> None:
    if (differs := first != other).any():
        raise DataError(
            f"The rows kept differ from those of data[0], in {located(np.flatnonzero(differs))}. "
            "Every copy must leave out the same rows, whether by subset=, a weight of 0 or a value "
            "that is still missing."
        )


def _check_alike(first: Design, other: Design) -> None:
    for name in ("weights", "strata", "cluster", "sampled", "folds"):
        if not np.array_equal(getattr(first, name), getattr(other, name)):
            what = "strata and clusters" if name == "sampled" else f"values of {name}="
            raise DataError(
                f"The {what} differ from those of data[0]. They describe how the sample was drawn, "
                "so they must be the same in every copy and not be imputed."
            )
    expected = _levels(first)
    found = _levels(other)
    for subject in dict.fromkeys([*expected, *found]):
        if expected.get(subject) != found.get(subject):
            raise DataError(
                f"{subject} has {_described(found, subject)}, but {_described(expected, subject)} "
                "in data[0]. Copies must have the same levels, in the same order: impute a "
                "categorical variable as categorical, and merge its rare levels before imputing."
            )
    # The names may differ, as those of cut(x, quantile(x)) do.
    widths = Counter(first.sources)
    other_widths = Counter(other.sources)
    if unequal := (widths - other_widths) + (other_widths - widths):
        raise DataError(
            f"The terms in {quoted(sorted(set().union(*unequal)))} expand to other columns than in "
            "data[0], because one of the two copies has an empty level or a constant column. "
            "Copies must have the same levels: merge the rare ones, or simplify those terms."
        )


def _levels(design: Design) -> dict[str, tuple[Any, ...]]:
    """Return the levels of each variable in the order of their codes; numbers have none."""
    levels = {
        f"The outcome {design.outcome.name!r}": design.outcome.labels or (),
        f"The treatment {design.treatment.name!r}": design.treatment.labels or design.arms,
        "The competing status": design.causes,
    }
    for name, coding in design.codings.items():
        values = design.covariates[name]
        is_factor = isinstance(values.dtype, pd.CategoricalDtype)
        in_factor = tuple(values.cat.categories) if is_factor else ()  # numbers in factor(x)
        levels[f"Column {name!r}"] = coding.levels or in_factor
    return levels


def _described(levels: dict[str, tuple[Any, ...]], subject: str) -> str:
    if subject not in levels:
        return "no values"
    return f"the levels {quoted(levels[subject], 10)}" if levels[subject] else "plain numbers"
