"""The names of the variables and their columns, as a reader would write them."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from ifsens.common.wording import label
from ifsens.design.model import Design
from ifsens.inference.analysis import Analysis
from ifsens.populations.base import Everyone

TIMES = "\N{MULTIPLICATION SIGN}"


class Names(NamedTuple):
    outcome: str
    treatment: str
    arms: tuple[str, ...]  # as the data label them
    covariates: list[str]
    # The column that ``cut`` divides, whose intervals say the rest; or else the expression.
    grouping: str
    risk: str  # or "cumulative incidence"


def names_of(analysis: Analysis) -> Names:
    design, groups = analysis.first_fit.design, analysis.question.groups
    expression = groups[0].name if groups else ""
    cut = re.fullmatch(r"cut\(\s*`?(.+?)`?\s*,.*\)", expression)
    grouping = cut[1] if cut and cut[1] in design.covariates else expression
    arms = design.arms or design.treatment.labels or ()
    roles, risk = (design.outcome.name, design.treatment.name), analysis.first_fit.outcome.mean_name
    return Names(*roles, arms, [*design.covariates], grouping, risk)


def qualifier_of_population(analysis: Analysis, joiner: str) -> str:
    """Its name after the ``joiner``, or nothing if it is the whole population."""
    population = analysis.first_fit.population
    return "" if isinstance(population, Everyone) else joiner + population.label


def readable_columns(analysis: Analysis) -> dict[str, str]:
    """For each column of the design matrix, "cat1: COPD" in place of patsy's "cat1[T.COPD]"."""
    design = analysis.first_fit.design
    pairs = zip(design.columns, design.sources, strict=True)
    return {column: _readable(column, sources, design) for column, sources in pairs}


def _readable(column: str, sources: frozenset[str], design: Design) -> str:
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
