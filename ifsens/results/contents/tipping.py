"""Tipping points: in sentences for one target, and in a table for several targets or models."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ifsens.common.wording import level, number
from ifsens.inference.analysis import Analysis
from ifsens.inference.conclusions.e_value import is_approximate
from ifsens.inference.conclusions.tipping import ALREADY, tipping_points
from ifsens.inference.description.names import names_of
from ifsens.results.contents.estimates import label_cells, label_heads
from ifsens.results.contents.measures import E_VALUE, MARGINAL, MISSING, OMITTED, TILT, Measure
from ifsens.results.document.blocks import Table
from ifsens.results.findings import Findings
from ifsens.sensitivity import OmittedVariable
from ifsens.sensitivity.tilt import tilts_missing
from ifsens.sensitivity.tilt_limits import FENCED

Columns = Mapping[str, Sequence[str]]
"""Columns of a table by their heads: a cell for each target's estimate, and then for its limit."""

_HEADS = {"shift": "gap", "odds_ratio_per_sd": "OR per SD", "odds_ratio": "odds ratio"}
_NOT_REACHED = "not reached"
_FENCED_MARK = "*"


def tipping(found: Findings, alpha: float) -> tuple[list[Table], list[str]]:
    """What the summary says of where the conclusion changes."""
    analysis = found.analysis
    null = analysis.estimand.null
    if null is None or np.isnan(found.estimates.value).all():
        return [], []
    if len(analysis.parts) == 1:
        return [], _sentences(found, null, alpha)

    measures = tipping_measures(analysis, found.searches_projected, alpha)
    subject, limit = _subjects(found, alpha)
    caption = f"Where {subject.lower()}, and {limit.lower()}, would reach {null:g}:"
    table = tipping_table(analysis, measures, alpha, caption)
    legend = tipping_legend(analysis, measures)
    if any(_NOT_REACHED in row for row in table.rows):
        legend.append("tipping_point() says how far the search went.")
    return [table], legend


def tipping_measures(analysis: Analysis, project: bool, alpha: float) -> dict[Measure, Columns]:
    """The model's tipping points for every target, with a measure for each direction searched."""
    null = analysis.estimand.working_null()
    by_target = {
        position: tipping_points(part, project, null, alpha, headlines_only=True)
        for position, part in enumerate(analysis.parts)
    }
    points = pd.concat(by_target)
    every_row = points.index.droplevel("direction").unique()
    model, digits, measures = analysis.question.model, analysis.question.wording.digits, {}
    for direction, searched in points.groupby("direction", sort=False):
        # A subgroup with no missing outcome has no search along delta, which cannot tip it.
        rows = searched.droplevel("direction").reindex(every_row)
        if isinstance(model, OmittedVariable):
            measures[OMITTED] = {"robustness": cells(100 * rows["cf_y"], digits, "%")}
        elif model.bounds:
            measures[MARGINAL] = {"odds ratio": cells(rows["odds_ratio"], digits)}
        else:
            measure, name = (MISSING, "delta0") if _is_delta(direction) else (TILT, "gamma0")
            heads = {name: name} | _HEADS
            columns = {head: cells(rows[k], digits) for k, head in heads.items() if k in rows}
            if "gap" in columns:  # which a target may lack because its tilt was reached
                is_blank = rows["shift"].isna() & rows[name].notna()
                columns["gap"] = np.where(is_blank, "", columns["gap"]).tolist()
            marks = np.where(rows["note"] == FENCED, _FENCED_MARK, "")
            columns[name] = [cell + mark for cell, mark in zip(columns[name], marks, strict=True)]
            measures[measure] = columns
    return dict(measures)


def cells(
    values: pd.Series, digits: int | None, unit: str = "", absent: str = _NOT_REACHED
) -> list[str]:
    """With ``digits`` decimals, unless that moves a value by a tenth, or to a ratio of 1."""

    def text(value: float) -> str:
        if digits is None:
            return number(value)
        rounded = round(value, digits)
        is_lost = abs(rounded - value) > 0.1 * abs(value) or (rounded == 1 and value != 1)
        return number(value) if is_lost else f"{value + 0.0:,.{digits}f}"

    return [absent if np.isnan(value) else text(value) + unit for value in values]


def e_value_cells(values: pd.Series, digits: int | None) -> list[str]:
    return cells(values, 2 if digits is None else digits, absent="n/a")


def tipping_table(
    analysis: Analysis,
    measures: Mapping[Measure, Columns],
    alpha: float,
    caption: str,
    title: str = "Tipping points",
) -> Table:
    """Two rows for each target, and the measures side by side."""
    labels = analysis.target_labels
    quantities = ("estimate", f"{level(alpha)} limit")
    leading = [
        [*target, quantity] for target in label_cells(analysis, labels) for quantity in quantities
    ]
    names = [*label_heads(analysis, labels), "quantity"]
    titled = {measure.title: columns for measure, columns in measures.items()}
    return side_by_side(names, leading, titled, caption, title, n_keys=1)


def side_by_side(
    names: Sequence[str],
    leading: Sequence[Sequence[str]],
    titled: Mapping[str, Columns],
    caption: str,
    title: str,
    n_keys: int = 0,
) -> Table:
    """Each title's columns after the ``leading`` ones, which are labels and then keys."""
    columns = [column for each in titled.values() for column in each.values()]
    header = [*names, *(head for each in titled.values() for head in each)]
    rows = [[*first, *(column[i] for column in columns)] for i, first in enumerate(leading)]
    spans = [("", len(names)), *((name, len(each)) for name, each in titled.items())]
    return Table(header, rows, spans, caption, len(names) - n_keys, n_keys, title)


def tipping_legend(analysis: Analysis, measures: Mapping[Measure, Columns]) -> list[str]:
    """What the columns of a table of tipping points mean."""
    sentences, names = [], names_of(analysis)
    for measure, heads in measures.items():
        among_arms = len(names.arms) > 2 and measure.legend_among_arms
        sentences.append(among_arms or measure.legend)
        if measure is TILT and not {"odds ratio", "OR per SD"} & heads.keys():
            sentences.append("Here 'higher', and gamma's scale, refer to the tilt function.")
        if measure is TILT and "odds ratio" in heads:
            between = "those two groups under the same treatment"
            if among_arms:
                between = (
                    f"people outside the arm {names.arms[0]!r} and those in it. Its inverse holds "
                    "for the compared arm, so the odds ratio between the two arms may be larger"
                )
            sentences.append(f"Its odds ratio is that of the outcome, between {between}.")
        if measure is TILT and "gap" in heads:
            sentences.append(f"The gap is that difference, in {_gap_unit(analysis)}.")
        if measure is TILT and "OR per SD" in heads:
            odds = f"being outside {names.arms[0]}" if among_arms else "treatment"
            sentences.append(
                f"OR per SD is the odds ratio of {odds} per standard deviation of the outcome."
            )
        if measure is E_VALUE and is_approximate(analysis):
            sentences.append("Here it is approximated from the standardised difference.")
    if MISSING in measures:
        sentences.append("Each of gamma and delta is searched with the other at 0.")
    shown = {cell for each in measures.values() for column in each.values() for cell in column}
    if any(re.fullmatch(r"[01](\.0+)?|0(\.0+)?%", cell) for cell in shown):
        sentences.append("An entry of 0, or a ratio of 1, means that no confounding is needed.")
    if any(cell.endswith(_FENCED_MARK) for cell in shown):
        sentences.append(f"At a tilt marked {_FENCED_MARK}, {FENCED}.")
    if _NOT_REACHED in shown:
        sentences.append(f"'{_NOT_REACHED}' means that no value in the range searched was enough.")
    return sentences


def _gap_unit(analysis: Analysis) -> str:
    names = names_of(analysis)
    return names.outcome if names.mean == "mean" else f"the {names.mean}"


def _is_delta(direction: object) -> bool:
    return str(direction).startswith("delta")


def _subjects(found: Findings, alpha: float) -> tuple[str, str]:
    """What reaches the null, and its limit, as the subjects of sentences."""
    bounds = found.analysis.question.model.bounds
    kind = "" if found.searches_projected else found.searched
    subject = f"The nearer {kind}bound" if bounds else f"The {kind}estimate"
    return subject, f"Its {'one-sided ' * bounds}{level(alpha)} confidence limit"


def _sentences(found: Findings, null: float, alpha: float) -> list[str]:
    (part,), project = found.analysis.parts, found.searches_projected
    model, outcome = part.question.model, names_of(found.analysis).outcome
    points = tipping_points(
        part, project, found.estimand.working_null(), alpha, headlines_only=True
    )
    sentences = []
    for direction, rows in points.groupby("direction", sort=False):
        already = "without unmeasured confounding"
        if _is_delta(direction):
            already = "if the outcomes are missing at random"
            sentences.append("The missing outcomes can also change the result (with gamma at 0).")
        elif tilts_missing(found.scenarios):
            sentences.append("Gamma is searched with delta held at 0, whatever the table shows.")
        is_explained = False  # once a sentence has the words, the next needs only the numbers
        for subject, (_, row) in zip(_subjects(found, alpha), rows.iterrows(), strict=True):
            is_lost = np.isnan(row.iloc[0])
            if is_lost and not np.isnan(gap := row.get("shift", np.nan)):
                size = f"{number(abs(gap))} in {_gap_unit(found.analysis)}"
                side = "above" if gap > 0 else "below"
                condition = (
                    f"if hidden confounding alone put the treated {side} controls with the same "
                    f"covariates, by a gap of {size}. No tilt that the data support gives so large "
                    "a gap"
                )
                condition = f"at a gap of {size}" if is_explained else condition
                sentences.append(f"{subject} would reach {null:g} {condition}.")
                is_explained = True
            elif is_lost:
                sentences.append(
                    f"A search for where {subject.lower()} reaches {null:g} found {row['note']}."
                )
            elif row["note"] == ALREADY:
                sentences.append(f"{subject} reaches {null:g} even {already}.")
            else:
                words, values = model.describe(outcome, row)
                condition = f"at {values}" if is_explained else f"if {words} ({values})"
                sentences.append(f"{subject} would reach {null:g} {condition}.")
                is_explained = True
        fenced = rows.index.get_level_values("quantity")[rows["note"] == FENCED]
        if len(fenced):
            sentences.append(f"At the tilt for the {' and the '.join(fenced)}, {FENCED}.")
    return sentences
