"""What comes row for row beside the formula: weights, clusters, folds and predictions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens.design.checks import check_finite
from ifsens.design.columns import Column, clean_column, clean_ids
from ifsens.design.model import Role
from ifsens.design.table import Table, as_series, as_table, check_order, tidy_name
from ifsens.design.wording import counted, located, quoted
from ifsens.errors import DataError, InputError, InputTypeError, suggest

NUISANCES = ("propensity", "outcome0", "outcome1", "outcome")


def read_weights(weights: Any, table: Table) -> Column:
    column = _numbers(_fetch("weights", weights, table), "weights")
    bad = (column.values < 0) | np.isinf(column.values)
    if bad.any():
        raise DataError(
            f"weights must be finite and not negative; got {quoted(column.values[bad][:3])} in "
            f"{located(np.flatnonzero(bad))}. Correct them, or use 0 to leave a row out."
        )
    return column


def read_ids(name: str, ids: Any, table: Table) -> Column:
    return clean_ids(_fetch(name, ids, table), name)


def read_nuisances(nuisances: Any, table: Table) -> dict[str, Column]:
    if isinstance(nuisances, Mapping):
        given = {tidy_name(name): values for name, values in nuisances.items()}
    else:
        try:
            frame = as_table(nuisances)
        except InputTypeError:
            raise InputTypeError(
                f"nuisances must be a data frame or dict with some of {quoted(NUISANCES)}; got "
                f"{type(nuisances).__name__}."
            ) from None
        given = {name: frame.column(name) for name in frame.names if name in NUISANCES}
        given |= {name: None for name in frame.names if name not in NUISANCES}
        if not isinstance(nuisances, pd.DataFrame):
            given = {name: getattr(values, "array", None) for name, values in given.items()}
    for name in given:
        if name not in NUISANCES:
            hint = suggest(name, NUISANCES)
            raise InputError(f"nuisances may hold {quoted(NUISANCES)}; got {name!r}.{hint}")
    subjects = {name: f"nuisances[{name!r}]" for name in NUISANCES if name in given}
    return {
        name: _numbers(_fetch(subject, given[name], table), subject)
        for name, subject in subjects.items()
    }


def drop_zero_weights(weights: Column, keep: Array) -> tuple[Array, tuple[str, ...]]:
    zero = keep & (weights.values == 0)
    if not (keep & ~zero).any():
        raise DataError("weights is 0 in every complete row. At least some must be positive.")
    note = f"Dropped {counted(int(zero.sum()), 'row')} with a weight of 0."
    return keep & ~zero, (note,) if zero.any() else ()


def cluster_codes(cluster: Column, keep: Array) -> Array:
    codes, ids = pd.factorize(cluster.values.codes[keep])
    if len(ids) < 2:
        raise DataError(
            "cluster puts every row in one cluster, from which no variance can be estimated. "
            "Give the id of each row's cluster, or leave cluster out."
        )
    return codes


def fold_codes(folds: Column, cluster: Array | None, keep: Array) -> Array:
    codes, ids = pd.factorize(folds.values.codes[keep], sort=True)
    if len(ids) < 2:
        raise DataError("folds puts every row in one fold. Cross-fitting needs at least 2.")
    if cluster is not None:
        first = np.unique(cluster, return_index=True)[1]
        apart = codes != codes[first][cluster]
        if apart.any():
            raise DataError(
                f"folds splits {counted(len(np.unique(cluster[apart])), 'cluster')}, such as that "
                f"of the row at position {np.flatnonzero(keep)[apart][0]}. Give all the rows of a "
                "cluster one fold, or pass a number of folds."
            )
    return codes


def nuisance_values(name: str, column: Column, role: Role, keep: Array) -> Array:
    """Return supplied predictions of ``role`` on the kept rows."""
    values, subject = column.values[keep], f"nuisances[{name!r}]"
    check_finite(values, subject, keep, "Predictions must be finite.")
    outside = (values < 0) | (values > 1)
    if role.binary and outside.any():
        raise DataError(
            f"{subject} must hold probabilities, because {role.name!r} has two values; got "
            f"{quoted(values[outside][:3])} in {located(np.flatnonzero(keep)[outside])}. Predict "
            "on the response scale, between 0 and 1."
        )
    return values


def _fetch(subject: str, given: Any, table: Table) -> pd.Series:
    if isinstance(given, str):
        if tidy_name(given) not in table:
            raise DataError(f"{subject} must name a column. {table.unknown(given)}")
        return table.column(tidy_name(given))
    series = as_series(given, subject)
    if len(series) != len(table):
        raise DataError(
            f"{subject} has {counted(len(series), 'value')} but the data have "
            f"{counted(len(table), 'row')}. Give one for each row, including incomplete rows."
        )
    check_order(given, table.index, subject)
    return series


def _numbers(series: pd.Series, subject: str) -> Column:
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    column = clean_column(series, subject)
    if column.categorical or column.unit == "%" or series.dtype.kind in "mM":
        found = quoted(series.dropna().iloc[:3])
        raise DataError(f"{subject} must hold plain numbers; got {found}.")
    return column
