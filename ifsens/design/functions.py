"""The functions that a formula may use without an import, under R's names and arguments."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ifsens._typing import Array
from ifsens.design import bases
from ifsens.design.columns import as_categories
from ifsens.design.limits import MAX_LEVELS
from ifsens.design.operators import (
    as_number,
    as_variable,
    categories,
    is_labels,
    level_code,
    numbers,
    truths,
)
from ifsens.design.wording import label, quoted


def factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> pd.Series:
    """Make categories. ``levels`` sets their order, and must cover every value."""
    values = categories(x) if is_labels(x) else as_categories(numbers(x))
    if values.categories.dtype.kind == "f" and np.isinf(values.categories).any():
        raise ValueError("its argument is infinite in some rows.")
    if levels is not None:
        wanted = list(levels) if is_labels(x) else [float(as_number(level)) for level in levels]
        codes = np.array([level_code(pd.Index(wanted), level) for level in values.categories])
        if (codes < 0).any():
            raise ValueError(f"levels leaves out {quoted(values.categories[codes < 0])}.")
        values = pd.Categorical.from_codes(np.append(codes, -1)[values.codes], list(levels))
    if labels is not None:
        values = values.rename_categories(list(labels))
    return pd.Series(values.as_ordered() if ordered else values)


def categorical(x: Any, contrast: Any = None, levels: Any = None) -> pd.Series:
    """patsy's C. No coefficient is ever reported, so the contrast is not used."""
    return factor(x, levels)


def relevel(x: Any, ref: Any) -> pd.Series:
    levels = factor(x).cat.categories
    if (code := level_code(levels, ref if is_labels(x) else float(as_number(ref)))) < 0:
        raise ValueError(f"ref must be one of {quoted(levels, 10)}.")
    return factor(x, [levels[code], *levels.delete(code)])


def interaction(*variables: Any) -> pd.Series:
    return factor(reduce(lambda left, right: left + ":" + right, map(as_character, variables)))


def cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> pd.Series:
    if np.ndim(breaks) == 0 and not 2 <= breaks <= MAX_LEVELS:
        raise ValueError(f"the number of intervals must be from 2 to {MAX_LEVELS}.")
    bins = np.sort(numbers(breaks)) if np.ndim(breaks) else int(breaks)
    if include_lowest and isinstance(bins, np.ndarray):
        end = 0 if right else -1
        bins[end] = np.nextafter(bins[end], -np.inf if right else np.inf)
    codes = pd.cut(numbers(x), bins, right=bool(right), labels=False) + 1
    if labels is False:
        return pd.Series(codes)
    if labels is None:
        return factor(codes)
    return factor(codes, range(1, len(labels) + 1), labels)


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = truths(test)
    kind = object if is_labels(yes) or is_labels(no) else float
    chosen = np.where(test == 1, np.asarray(yes, dtype=kind), np.asarray(no, dtype=kind))
    return as_variable(np.where(np.isnan(test), np.nan, chosen))


def scale(x: Any, center: Any = True, scale: Any = True) -> Any:
    x = numbers(x)
    x = x - (x.mean(axis=0) if center is True else numbers(center))
    if scale is True:
        spread = np.sqrt(np.sum(x**2, axis=0) / (len(x) - 1))
        return as_variable(x / np.where(spread > 0, spread, 1))
    return as_variable(x if scale is False else x / numbers(scale))


def log(x: Any, base: Any = np.e) -> Any:
    return as_variable(np.log(numbers(x)) / np.log(numbers(base)))


def as_numeric(x: Any) -> Any:
    """As in R, a factor gives its codes from 1, and text gives the numbers that it spells."""
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        codes = pd.Categorical(x).codes
        return pd.Series(np.where(codes < 0, np.nan, codes + 1.0))
    return as_variable(np.asarray(x, dtype=float))


def as_character(x: Any) -> pd.Series:
    return factor(x).cat.rename_categories(label).astype(object)


def combine(*values: Any) -> list[Any]:
    return [item for value in values for item in (value if np.ndim(value) else [value])]


def sequence(start: Any, stop: Any, by: Any = None) -> Array:
    step = (1 if stop >= start else -1) if by is None else by
    if not 0 <= (count := (stop - start) / step) <= 100_000:
        raise ValueError("a sequence must reach its end within 100,000 steps.")
    return start + step * np.arange(int(count + 1e-10) + 1)


def _elementwise(function: Callable[..., Any]) -> Callable[[Any], Any]:
    return lambda x: as_variable(function(numbers(x)))


def _summary(function: Callable[..., Any]) -> Callable[..., Any]:
    # Missing values are gone by now, so na.rm has nothing to do.
    return lambda x, na_rm=False: function(numbers(x))


def _parallel(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: as_variable(reduce(function, map(numbers, values)))


_SAME_IN_NUMPY = ("sqrt", "exp", "expm1", "log1p", "log2", "log10", "abs", "sign", "floor", "trunc")
_CONTRASTS = {
    name: getattr(patsy, name) for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")
}

FACTORS = ("C", "factor", "as.factor", "ordered")
FUNCTIONS: dict[str, Any] = {
    "I": lambda x: x,
    "C": categorical,
    "factor": factor,
    "as.factor": factor,
    "ordered": lambda x, levels=None, labels=None: factor(x, levels, labels, ordered=True),
    "relevel": relevel,
    "interaction": interaction,
    "cut": cut,
    "ifelse": ifelse,
    "c": combine,
    "seq": sequence,
    "as.numeric": as_numeric,
    "as.integer": lambda x: np.trunc(as_numeric(x)),
    "as.character": as_character,
    "as.logical": lambda x: as_variable(truths(x)),
    "as.Date": as_number,
    "poly": bases.poly,
    "ns": bases.ns,
    "bs": bases.bs,
    "scale": scale,
    "center": lambda x: scale(x, scale=False),
    "standardize": patsy.standardize,
    "cr": patsy.cr,
    "cc": patsy.cc,
    "log": log,
    "round": lambda x, digits=0: as_variable(np.round(numbers(x), int(digits))),
    "ceiling": _elementwise(np.ceil),
    "sin": _elementwise(np.sin),
    "cos": _elementwise(np.cos),
    "asinh": _elementwise(np.arcsinh),
    **{name: _elementwise(getattr(np, name)) for name in _SAME_IN_NUMPY},
    "pmin": _parallel(np.minimum),
    "pmax": _parallel(np.maximum),
    **{name: _summary(getattr(np, name)) for name in ("mean", "median", "min", "max", "sum")},
    "sd": _summary(lambda x: np.std(x, ddof=1)),
    "quantile": lambda x, probs=(0, 0.25, 0.5, 0.75, 1), na_rm=False: np.quantile(
        numbers(x), probs
    ),
    **_CONTRASTS,
}
CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(("TRUE", "True", "T"), True),
    **dict.fromkeys(("FALSE", "False", "F"), False),
    **dict.fromkeys(("NULL", "None"), None),
    "NA": np.nan,
    "Inf": np.inf,
    "pi": np.pi,
    "np": np,
    "pd": pd,
    **_CONTRASTS,
}
