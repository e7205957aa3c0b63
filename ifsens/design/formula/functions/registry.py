"""The functions that a formula may use without an import, and those that work row by row."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ifsens.common.typing import Array
from ifsens.common.wording import joined, label
from ifsens.design.data import labels, numerals
from ifsens.design.data.scales import declared_codes
from ifsens.design.formula.functions import factors, sequences, splines, summaries
from ifsens.design.formula.functions.calls import flag
from ifsens.design.formula.functions.splines import bounded
from ifsens.design.formula.functions.vectors import (
    aligned,
    as_list,
    as_logical,
    as_variable,
    declared_levels,
    is_factor,
    is_labels,
    is_logical,
    level_numbers,
    numbers,
    truths,
)
from ifsens.errors import DataWarning, warn

_FLOAT_DIGITS = 15  # significant digits that a float always holds


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    kind = object if is_labels(yes) or is_labels(no) else float
    branches = np.asarray(yes, dtype=kind), np.asarray(no, dtype=kind)
    test, if_true, if_false = aligned(truths(test), *branches)
    chosen = np.where(test == 1, if_true, if_false)
    chosen = np.where(np.isnan(test), np.nan, chosen)
    return as_logical(chosen) if is_logical(yes) and is_logical(no) else as_variable(chosen)


def scale(x: Any, center: Any = True, scale: Any = True) -> Any:
    x = numbers(x)
    x = x - _per_column("center", center, if_true=np.nanmean(x, axis=0), if_false=0)
    degrees_of_freedom = np.maximum(1, np.sum(~np.isnan(x), axis=0) - 1)
    spread = np.sqrt(np.nansum(x**2, axis=0) / degrees_of_freedom)
    spread = np.where(spread > 0, spread, 1)  # a constant stays 0, and is dropped from the design
    return as_variable(x / _per_column("scale", scale, if_true=spread, if_false=1))


def _per_column(name: str, value: Any, if_true: Array, if_false: float) -> Any:
    """Read an argument of scale, which is TRUE, FALSE or a number for each column."""
    if is_logical(value):
        return if_true if flag(name, value) else if_false
    if np.size(value) != np.size(if_true):
        raise ValueError(f"{name} must be TRUE, FALSE or one number for each column.")
    return numbers(value)


def log(x: Any, base: Any = np.e) -> Any:
    x, base = aligned(numbers(x), numbers(base))
    # log(1000) / log(10) falls just short of 3, which floor would turn into 2.
    exact = [np.log10(x), np.log2(x)]
    return as_variable(np.select([base == 10, base == 2], exact, np.log(x) / np.log(base)))


def round_as_r(x: Any, digits: Any = 0) -> Any:
    """Take the nearer of the two candidates as floats, and the even one if they tie.

    So 0.15 gives 0.1 and 0.35 gives 0.3, where numpy gives 0.2 and 0.4.
    """
    x, digits = aligned(numbers(x), np.floor(numbers(digits) + 0.5))
    size = np.abs(x)
    factor = 10.0**digits
    steps_below = np.floor(size * factor)
    below = steps_below / factor
    above = np.ceil(size * factor) / factor
    is_tie = size - below == above - size
    goes_down = (size - below < above - size) | (is_tie & (steps_below % 2 == 0))
    rounded = np.copysign(np.where(goes_down, below, above), x)
    has_no_more_digits = digits + np.log10(size) > _FLOAT_DIGITS
    return as_variable(np.where(has_no_more_digits | (x == 0), x, rounded))


def as_numeric(x: Any) -> Any:
    """As in R, a factor gives its codes from 1, and text gives the numbers that it spells."""
    if (codes := declared_codes(x)) is not None:
        return pd.Series(codes)
    if is_factor(x):
        return pd.Series(level_numbers(pd.Categorical(x)) + 1)
    _warn_if_codes_were_lost(x)
    try:
        return as_variable(np.asarray(x, dtype=float))
    except ValueError as error:
        raise ValueError(
            f"{error}. To number the labels, write as.numeric(factor(x, levels = ...))."
        ) from None


def _warn_if_codes_were_lost(x: Any) -> None:
    """A factor of yes and no is 1 and 0 by now, where R's as.numeric would give its codes."""
    codes = declared_levels(x)
    if not is_logical(x) and any(labels.truth(level) != code for level, code in codes.items()):
        in_r = joined(f"{label(code)} for {label(level)!r}" for level, code in codes.items())
        warn(
            f"In the formula, the factor {x.name!r} is already 1 for yes and 0 for no, and "
            f"converting it keeps those numbers. R would give {in_r}. Use the column as it is, or "
            "compare it with a label.",
            DataWarning,
        )


def as_character(x: Any) -> Any:
    if is_logical(x):
        return as_variable(np.where(x, "TRUE", "FALSE").astype(object))
    if np.ndim(x) == 0:
        return label(x)
    return factors.as_factor(x).cat.rename_categories(label).astype(object)


def as_date(x: Any, format: Any = None) -> Any:
    """Return whole days since 1970, which a column of dates already is."""
    if not is_labels(x):
        if format is not None:
            raise ValueError("the argument 'format' is for text; this is already a date or number.")
        return as_variable(np.floor(numbers(x)))
    texts = [label(item) for item in as_list(x)]
    if format is not None:
        days = numerals.days(pd.Series(pd.to_datetime(texts, format=format)))
    elif strays := [text for text in texts if not numerals.is_date(text)]:
        raise ValueError(f"{strays[0]!r} is not a date like '2020-01-31'. Give its format.")
    else:
        days = numerals.read_dates(texts, "it")
    return as_variable(np.floor(days).reshape(np.shape(x)))


def _elementwise(function: Callable[[Array], Array]) -> Callable[[Any], Any]:
    return lambda x: as_variable(function(numbers(x)))


def _parallel(keeping_nan: np.ufunc, skipping_nan: np.ufunc) -> Callable[..., Any]:
    def extreme(*values: Any, na_rm: Any = False) -> Any:
        function = skipping_nan if flag("na.rm", na_rm) else keeping_nan
        return as_variable(reduce(function, aligned(*map(numbers, values))))

    return extreme


_SAME_IN_NUMPY = "abs cos exp expm1 floor log10 log1p log2 sign sin sqrt trunc"
_PATSY_CONTRASTS = ("Treatment", "Sum", "Helmert", "Poly", "Diff")
_R_CONTRASTS = ("contr.treatment", "contr.sum", "contr.helmert", "contr.poly", "contr.SAS")

# These take their arguments by R's rules; see `calls`.
R_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda x: x,
    "C": factors.categorical,
    "factor": factors.factor,
    "as.factor": factors.as_factor,
    "ordered": factors.ordered,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "cut": factors.cut,
    "poly": splines.poly,
    "ns": splines.ns,
    "bs": splines.bs,
    "c": sequences.combine,
    "seq": sequences.seq,
    "mean": summaries.mean,
    "median": summaries.median,
    "sd": summaries.sd,
    "min": summaries.minimum,
    "max": summaries.maximum,
    "range": summaries.extremes,
    "sum": summaries.total,
    "quantile": summaries.quantile,
    "as.numeric": as_numeric,
    "as.integer": lambda x: np.trunc(as_numeric(x)),
    "as.character": as_character,
    "as.logical": lambda x: as_logical(truths(x)),
    "as.Date": as_date,
    "ifelse": ifelse,
    "scale": scale,
    "log": log,
    "round": round_as_r,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "ceiling": _elementwise(np.ceil),
    "asinh": _elementwise(np.arcsinh),
    **{name: _elementwise(getattr(np, name)) for name in _SAME_IN_NUMPY.split()},
}
PATSY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "center": lambda x: scale(x, scale=False),
    **{name: getattr(patsy, name) for name in ("standardize", *_PATSY_CONTRASTS)},
    **{name: bounded(getattr(patsy, name)) for name in ("cr", "cc")},
}
FUNCTIONS = R_FUNCTIONS | PATSY_FUNCTIONS
FACTORS = ("C", "factor", "as.factor", "ordered")
CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(("TRUE", "True", "T"), True),
    **dict.fromkeys(("FALSE", "False", "F"), False),
    **dict.fromkeys(("NULL", "None"), None),
    **dict.fromkeys(("NA", "NaN", "NA_real_", "NA_integer_", "NA_character_"), np.nan),
    "Inf": np.inf,
    "pi": np.pi,
    "np": np,
    "pd": pd,
    **{name: getattr(patsy, name) for name in _PATSY_CONTRASTS},
    **{name: name for name in _R_CONTRASTS},  # only C takes one, and does not use it
}
