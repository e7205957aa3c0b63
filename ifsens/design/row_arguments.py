"""What comes row for row beside the data: weights, folds, predictions and influence values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import counted, located, quoted, tidy_name
from ifsens.design.data.checks import check_finite
from ifsens.design.data.columns import Column, clean_column, clean_ids
from ifsens.design.data.frame import spread
from ifsens.design.data.missing_codes import warn_of_codes
from ifsens.design.data.table import DataTable, as_series, as_table, check_order
from ifsens.design.limits import MAX_MAGNITUDE
from ifsens.design.model import Role
from ifsens.errors import DataError, InputError, InputTypeError, suggest

NUISANCES = ("propensity", "outcome0", "outcome1", "outcome")
_OF_EACH_ARM = ("propensity", "outcome", "seen")


@dataclass(frozen=True, eq=False)
class RowArguments:
    """Each has a value for every row of the data as given, or is None."""

    weights: Column | None
    folds: Column | None
    nuisances: dict[str, Column]
    named: tuple[str, ...]  # the data columns that these were taken from by name

    @property
    def columns(self) -> dict[str, Column]:
        """All of them, under keys that keep them apart from data columns."""
        plain = {"weights=": self.weights, "folds=": self.folds}
        given = {name: column for name, column in plain.items() if column is not None}
        return given | {_subject(name): column for name, column in self.nuisances.items()}

    def drop_zero_weights(self, keep: Array) -> tuple[Array, tuple[str, ...]]:
        if self.weights is None:
            return keep, ()
        zero = keep & (self.weights.values == 0)
        if not zero.any():
            return keep, ()
        if not (keep & ~zero).any():
            raise DataError("weights is 0 in every complete row. At least some must be positive.")
        return keep & ~zero, (f"Dropped {counted(int(zero.sum()), 'row')} with a weight of 0.",)

    def weights_at(self, keep: Array) -> Array | None:
        if self.weights is None:
            return None
        values = self.weights.values[keep]
        warn_of_codes(values, "weights", self.weights.missing_codes)
        return values

    def folds_at(
        self, keep: Array, cluster: Array | None, split_rows: Array | None
    ) -> Array | None:
        if self.folds is None:
            return None
        codes, ids = pd.factorize(self.folds.values.codes[keep], sort=True)
        if len(ids) < 2:
            raise DataError("folds puts every row in one fold. Cross-fitting needs at least 2.")
        if cluster is not None:
            whole = slice(None) if split_rows is None else ~split_rows
            _check_clusters_whole(codes[whole], cluster[whole], np.flatnonzero(keep)[whole])
        return codes

    def nuisances_at(
        self, keep: Array, outcome: Role, treatment: Role, n_arms: int
    ) -> dict[str, Array]:
        """The predictions that were supplied. Three or more arms have a propensity each."""
        known = [f"{name}{arm}" for name in _OF_EACH_ARM for arm in range(n_arms)]
        known = known or [*NUISANCES, "seen0", "seen1"]
        found = {}
        for name, column in self.nuisances.items():
            if name not in known:
                raise InputError(
                    f"nuisances may hold {quoted(known, 9)}; got {name!r}.{suggest(name, known)}"
                )
            role = outcome if name.startswith("outcome") else treatment
            found[name] = _predictions(name, column, role, keep)
        return found


def read_row_arguments(
    table: DataTable, within: Array, weights: Any, folds: Any, nuisances: Any
) -> RowArguments:
    """Read each argument from an array, or from the column that it names.

    Weights and predictions outside the rows ``within`` are not looked at.
    """
    given = {} if nuisances is None else nuisances
    if not isinstance(given, Mapping):
        given = _frame_columns(given, table)
    arguments = (weights, folds, *given.values())
    return RowArguments(
        weights=None if weights is None else _read_weights(weights, table, within),
        folds=None if folds is None else clean_ids(fetch("folds", folds, table), "folds"),
        nuisances={name: _read_nuisance(name, given[name], table, within) for name in given},
        named=tuple(tidy_name(name) for name in arguments if isinstance(name, str)),
    )


def read_values(values: Any, covariates: Any) -> Array:
    """Copy users' own influence values as (rows, columns) floats, with NaN for missing."""
    try:
        is_pandas = isinstance(values, pd.Series | pd.DataFrame)
        plain = values.to_numpy(float, na_value=np.nan) if is_pandas else values
        matrix = np.array(plain, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"values must be numbers, in one column or several: {error}") from error
    if matrix.ndim not in (1, 2) or not matrix.size:
        raise DataError(f"values must have a row per observation; its shape is {matrix.shape}.")
    if np.isinf(matrix).any():
        raise DataError(
            "values holds infinities. Check whether they come from a propensity of 0 or 1."
        )
    index = as_table(covariates).index
    if len(index) != len(matrix):
        raise DataError(
            f"values has {len(matrix)} rows and covariates has {len(index)}. "
            "They must match row for row."
        )
    check_order(values, index, "values")
    return matrix.reshape(len(matrix), -1)


def _read_weights(weights: Any, table: DataTable, within: Array) -> Column:
    column = _numbers(fetch("weights", weights, table), "weights", within)
    bad = (column.values < 0) | (column.values > MAX_MAGNITUDE)
    if bad.any():
        raise DataError(
            f"weights must be finite and not negative; got {quoted(column.values[bad][:3])} in "
            f"{located(np.flatnonzero(bad))}. Correct them, or use 0 to leave a row out."
        )
    return column


def _read_nuisance(name: str, values: Any, table: DataTable, within: Array) -> Column:
    if str(name).rstrip("0123456789") not in _OF_EACH_ARM:
        hint = suggest(name, NUISANCES)
        raise InputError(f"nuisances may hold {quoted(NUISANCES)}; got {name!r}.{hint}")
    return _numbers(fetch(_subject(name), values, table), _subject(name), within)


def _subject(nuisance: str) -> str:
    return f"nuisances[{nuisance!r}]"


def _frame_columns(nuisances: Any, table: DataTable) -> dict[str, Any]:
    try:
        frame = as_table(nuisances)
    except InputTypeError:
        raise InputTypeError(
            f"nuisances must be a data frame or dict with some of {quoted(NUISANCES)}; got "
            f"{type(nuisances).__name__}."
        ) from None
    if len(frame) == len(table):
        check_order(nuisances, table.index, "nuisances")
    return {name: frame.column(name).array for name in frame.names}


def _check_clusters_whole(folds: Array, cluster: Array, positions: Array) -> None:
    _, first_rows, cluster = np.unique(cluster, return_index=True, return_inverse=True)
    fold_of_cluster = folds[first_rows]
    apart = folds != fold_of_cluster[cluster]
    if apart.any():
        raise DataError(
            f"folds splits {counted(len(np.unique(cluster[apart])), 'cluster')} between folds, "
            f"such as the cluster of the row at position {positions[apart][0]}. Give all the rows "
            "of a cluster one fold, or pass a number of folds."
        )


def _predictions(name: str, column: Column, role: Role, keep: Array) -> Array:
    values = column.values[keep]
    subject = _subject(name)
    check_finite(values, subject, keep, "Predictions must be finite.")
    outside = (values < 0) | (values > 1)
    is_chance = name.startswith("seen") or name[:-1] == "propensity"
    if (role.binary or is_chance) and outside.any():
        reason = "" if is_chance else f", because {role.name!r} has two values"
        raise DataError(
            f"{subject} must hold probabilities{reason}; got "
            f"{quoted(values[outside][:3])} in {located(np.flatnonzero(keep)[outside])}. Predict "
            "on the response scale, between 0 and 1."
        )
    return values


def fetch(subject: str, given: Any, table: DataTable) -> pd.Series:
    """Return the column that an argument names, or the values that it gives for each row."""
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


def _numbers(series: pd.Series, subject: str, within: Array) -> Column:
    series = series.iloc[within]
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    column = clean_column(series, subject)
    if column.categorical or column.unit == "%" or series.dtype.kind in "mM":
        found = quoted(series.dropna().iloc[:3])
        raise DataError(f"{subject} must hold plain numbers; got {found}.")
    return spread(column, within)
