"""The words on plots: parameters, scenarios, targets and columns of the design matrix."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ifsens._wording import label
from ifsens.design import Design
from ifsens.inference.analysis import Analysis
from ifsens.results.plots.canvas import literal
from ifsens.sensitivity.estimands import ESTIMANDS

TIMES = "\N{MULTIPLICATION SIGN}"
_SYMBOLS = {
    "gamma": r"$\gamma$",
    "gamma0": r"$\gamma_0$",
    "gamma1": r"$\gamma_1$",
    "delta": r"$\delta$",
    "delta0": r"$\delta_0$",
    "delta1": r"$\delta_1$",
    "rho": r"$\rho$",
    "odds_ratio": "odds ratio",
}
_AXES = {
    "gamma": r"Sensitivity parameter $\gamma$",
    "gamma0": r"$\gamma_0$, the tilt of $Y(0)$",
    "gamma1": r"$\gamma_1$, the tilt of $Y(1)$",
    "delta": r"$\delta$, the tilt of missing outcomes",
    "delta0": r"$\delta_0$, the tilt of the controls' missing outcomes",
    "delta1": r"$\delta_1$, the tilt of the treated's missing outcomes",
    "cf_y": "Confounder's share of the outcome (cf_y)",
    "cf_d": "Confounder's share of the treatment (cf_d)",
    "rho": r"Correlation $\rho$",
    "odds_ratio": "Largest hidden odds ratio of treatment",
    "horizon": "Horizon",
    "scenario": "Scenario, by its row in the table",
}
_OF_RISKS = {"ate": "risk difference", "mean0": "risk under control", "mean1": "risk if treated"}


def axis_label(parameter: str) -> str:
    return _AXES.get(parameter, parameter)


def tied_label(parameter: str, signs: Mapping[str, int]) -> str:
    """The label of an axis along which other parameters equal this one, or its negative."""
    if not signs:
        return axis_label(parameter)
    others = (("\N{MINUS SIGN}" if sign < 0 else "") + _symbol(n) for n, sign in signs.items())
    return " = ".join([_symbol(parameter), *others])


def effect_label(analysis: Analysis) -> str:
    estimand = analysis.question.estimand
    of_risks = _OF_RISKS if analysis.question.horizons else {}
    return of_risks.get(estimand, ESTIMANDS[estimand].label)


def entry_label(analysis: Analysis, entry: Mapping[Any, Any]) -> str:
    """Some of the leading columns of a row of the results, such as "sex: f, horizon 365"."""
    groups, parts = analysis.question.groups, []
    for name, value in entry.items():
        if name == "group" and groups is not None:
            prefix = grouped_column(analysis.design, groups.name)
            parts.append(f"{literal(prefix)}: {literal(value)}")
        elif name == "contrast":
            parts.append(literal(value))
        elif name == "horizon":
            parts.append(f"horizon {value:g}")
        else:
            parts.append(f"{_symbol(name)} = {value:.4g}".replace("= -", "= \N{MINUS SIGN}"))
    return ", ".join(parts)


def _symbol(parameter: str) -> str:
    return _SYMBOLS.get(parameter, parameter)


def grouped_column(design: Design, expression: str) -> str:
    """The column that ``cut`` divides, whose intervals say the rest; else the expression."""
    cut = re.fullmatch(r"cut\(\s*`?(.+?)`?\s*,.*\)", expression)
    return cut[1] if cut and cut[1] in design.covariates else expression


def column_labels(design: Design) -> dict[str, str]:
    """For each column of the design matrix, "cat1: COPD" in place of patsy's "cat1[T.COPD]"."""
    pairs = zip(design.columns, design.sources, strict=True)
    return {column: literal(readable_column(column, sources, design)) for column, sources in pairs}


def readable_column(column: str, sources: frozenset[str], design: Design) -> str:
    codings = [design.codings[name] for name in sources if name in design.codings]
    levels = [spell(each) for coding in codings for each in coding.levels for spell in (str, label)]

    def any_of(texts: Any) -> str:
        return "|".join(map(re.escape, sorted(texts, key=len, reverse=True))) or "(?!)"

    # Names and levels that we know are matched whole, so that their own brackets and colons stay.
    piece = re.compile(
        rf"`(?P<quoted>[^`]*)`|(?P<text>{any_of(sources)}|'[^']*'|\"[^\"]*\")"
        rf"|\[(?:(?P<known>{any_of(levels)})|T\.(?P<level>{any_of(levels)}|.*?)|(?P<other>.*?))\]"
        r"(?=:|\Z)|.",
        re.DOTALL,
    )
    words, depth = [], 0
    for found in piece.finditer(column):
        kind, text = found.lastgroup, found[found.lastgroup or 0]
        if kind is None:
            depth += (text == "(") - (text == ")")
            words.append(f" {TIMES} " if text == ":" and not depth else text)
        elif kind in ("quoted", "text"):
            words.append(text)
        elif kind == "other" and text.isdigit():  # a column of a spline or a polynomial
            words.append(f", term {int(text) + 1}")
        else:
            words.append(f": {text}")
    readable = "".join(words)
    missing = [name for name in sources if readable == f"is.na({name})"]
    return f"{missing[0]}: missing" if missing else readable
