"""Checks of cleaned values: infinities, copies and identifiers."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import located, quoted
from ifsens.design.data.columns import FEW
from ifsens.design.limits import MAX_LEVELS, MAX_MAGNITUDE
from ifsens.errors import DataError, DataWarning, warn

AFTER_DOT = "(if a formula uses '.' for all columns, write '. - name')"  # how to leave one out

_ROWS_SCREENED = 50  # a first look at this many rows clears nearly every column at no cost
_COPY_TOLERANCE = 1e-6  # as a share of the covariate's range
_EXPECTED_TIES = 10  # a column without ties, where chance would give this many, numbers the rows
# Such as id, patient_id, PatientID, NHANES's SEQN, and the names that pandas gives a saved index.
_ID_NAME = re.compile(r"(?i:(.*[\W_])?id|index|row_?names?|seqn|unnamed: \d+|)|.*[a-z]I[Dd]")


def check_finite(values: Array, subject: str, keep: Array, remedy: str) -> None:
    """Refuse values that no estimate could survive. ``keep`` says which rows they came from."""
    if values.min() >= -MAX_MAGNITUDE and values.max() <= MAX_MAGNITUDE:
        return
    bad = ~(np.abs(values) <= MAX_MAGNITUDE)
    rows = np.flatnonzero(keep)[bad.reshape(len(values), -1).any(axis=1)]
    found = ", ".join(f"{value:g}" for value in np.unique(values[bad])[:3])
    raise DataError(f"{subject} is {found} in {located(rows)}. {remedy}")


def check_levels(values: pd.Categorical, subject: str) -> None:
    """Refuse a factor that is too large, or that nearly gives each row a level of its own."""
    count = len(values.categories)
    start = f"{subject} has {count:,} different values in {len(values):,} rows"
    if count > max(FEW, len(values) / 2):
        raise DataError(
            f"{start} ({quoted(values.categories[:3])}, ...), so it looks like an identifier or a "
            f"measurement and cannot be a factor. Leave it out {AFTER_DOT}, use it as a number, or "
            "pass it as cluster=."
        )
    if count > MAX_LEVELS:
        raise DataError(
            f"{start}, and a factor may have at most {MAX_LEVELS} levels (MAX_LEVELS). Group the "
            "rare ones, leave it out, or pass it as cluster=."
        )


def note_single_rows(frame: pd.DataFrame) -> tuple[str, ...]:
    """Point out levels seen once, which are often slips of the pen."""
    notes = []
    for name, dtype in frame.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            once = dtype.categories[np.bincount(frame[name].array.codes) == 1]
            if len(once):
                notes.append(f"Column {name!r}: {quoted(once)} seen only once.")
    return tuple(notes)


def warn_of_copies(X: Array, names: Sequence[str], values: Array, subject: str) -> None:
    """Warn of a covariate that is the outcome or the dose again, in whatever units."""
    # The rows of the least and the greatest value fix the line that a copy would lie on.
    rows = np.r_[: min(len(X), _ROWS_SCREENED), values.argmin(), values.argmax()]
    for j in np.flatnonzero(_is_linear(X[rows], values[rows])).tolist():
        if _is_linear(X[:, [j]], values).all():
            warn(
                f"The covariate {names[j]!r} is a copy of {subject}. Adjusting for it hides the "
                f"effect: leave it out {AFTER_DOT}.",
                DataWarning,
            )


def _is_linear(X: Array, values: Array) -> Array:
    """Say of each column of ``X`` whether it is a linear function of ``values``."""
    low, high = X[values.argmin()], X[values.argmax()]
    line = low + np.outer((values - values.min()) / np.ptp(values), high - low)
    return np.all(np.abs(X - line) < _COPY_TOLERANCE * np.abs(high - low), axis=0)


def warn_if_identifier(name: str, values: Array | pd.Categorical) -> None:
    """Warn of a column that nobody asked for by name and that seems only to number the rows."""
    if isinstance(values, pd.Categorical):
        suspect = len(values.categories) > FEW and bool(_ID_NAME.fullmatch(name))
    else:
        suspect = _is_row_number(values, named=bool(_ID_NAME.fullmatch(name)))
    if suspect:
        warn(
            f"Column {name!r} looks like an identifier, but is used as a covariate along with the "
            f"other columns. Leave it out {AFTER_DOT}, or name it explicitly to keep it without "
            "this warning.",
            DataWarning,
        )


def _is_row_number(values: Array, named: bool) -> bool:
    if len(values) <= FEW or np.any(values[:_ROWS_SCREENED] % 1) or np.any(values % 1):
        return False
    distinct = len(pd.unique(values))
    if named:
        return distinct > FEW
    # n whole numbers drawn from a range of r have about n^2 / 2r tied pairs.
    ties_expected = np.ptp(values) < len(values) ** 2 / (2 * _EXPECTED_TIES)
    return distinct == len(values) and bool(ties_expected or np.all(np.diff(values) > 0))
