"""Whether each subgroup, or what trimming leaves, holds enough to estimate an effect of its own."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.wording import counted, joined, quoted
from ifsens.design import Design
from ifsens.design.limits import THIN_ARM
from ifsens.errors import DataError
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.diagnostics import kept_rows

_FEW_UNITS = 12  # that an arm of a group is worth, given its weights and clusters
_MOST_LISTED = 5


def rows_by_group(analysis: Analysis) -> dict[str, Array]:
    """Each group's mask of the rows that trimming leaves. It is empty if there are no groups."""
    groups, kept = analysis.question.groups, kept_rows(analysis)
    if groups is None:
        return {}
    return {label: kept & (groups.codes == code) for code, label in enumerate(groups.labels)}


def small_parts(analysis: Analysis) -> list[str]:
    """Refuse a part of the sample with nothing to estimate from, and warn of those with little."""
    groups = analysis.question.groups
    if groups is not None:
        opening, remedy = f"Of the groups of {groups.name},", "Merge it with another."
        advice = "Such a group's interval may be too short: consider merging it with another."
    else:
        opening, remedy = f"With trim={analysis.plan.trim:g},", "Use a smaller trim."
        advice = "The interval may be too short: consider a smaller trim."
    for copy in analysis.copies:  # imputed values may move rows between the parts
        for name, rows in _parts(copy).items():
            if lack := _lack(copy.design, rows):
                raise DataError(f"{opening} {name} {lack}. {remedy}")
    thin = [
        f"{name} {text}"
        for name, rows in _parts(analysis).items()
        for text in _thin_arms(analysis, rows)
    ]
    if len(thin) > _MOST_LISTED:
        thin[_MOST_LISTED:] = ["so on"]
    return [f"{opening} {joined(thin)}. {advice}"] if thin else []


def _parts(analysis: Analysis) -> dict[str, Array]:
    """The rows of each group, or else any that trimming chose, under the words that name them."""
    if analysis.question.groups is not None:
        return {quoted([label]): rows for label, rows in rows_by_group(analysis).items()}
    kept = kept_rows(analysis)
    return {} if kept.all() else {"what is left": kept}


def _arms(design: Design, rows: Array) -> dict[str, Array]:
    """The rows whose outcome is seen in each arm, under the words that name the arm."""
    arms = enumerate(design.arm_names)
    return {f" in the {name} arm": rows & design.seen_in(arm) for arm, name in arms} or {"": rows}


def _lack(design: Design, rows: Array) -> str | None:
    """What keeps a group from having an estimate and a standard error, if anything."""
    for where, inside in _arms(design, rows).items():
        if (count := int(inside.sum())) < 2:
            return f"has {counted(count, 'row')}{where}, so it has no effect to estimate"
    if np.ptp(design.t[rows]) == 0:
        return f"has one value of {design.treatment.name}, so it has no effect to estimate"
    if np.ptp(design.units.ids[rows]) == 0:
        return "lies within one cluster, so its standard error cannot be estimated"
    return None


def _thin_arms(analysis: Analysis, rows: Array) -> Iterator[str]:
    """The first thing that is wrong with each arm of one group."""
    design, units = analysis.design, analysis.units
    for where, inside in _arms(design, rows).items():
        count, y = int(inside.sum()), design.y[inside]
        worth = units.effective_count(inside)
        if count < THIN_ARM:
            yield f"has {counted(count, 'row')}{where}"
        elif worth < _FEW_UNITS and _is_thinner_than_the_design(design, worth):
            yield f"is worth {worth:.0f} independent units{where}"
        elif design.event is not None:
            yield from _thin_follow_up(y, design.event[inside], analysis.question.horizons, where)
        elif np.ptp(y) == 0:
            yield f"has one value of {design.outcome.name}{where}"


def _is_thinner_than_the_design(design: Design, worth: float) -> bool:
    """A group that reaches most of the clusters is no worse off than the whole sample."""
    return design.cluster is None or worth < design.units.count / 2


def _thin_follow_up(
    time: Array, event: Array, horizons: tuple[float, ...], where: str
) -> Iterator[str]:
    if time.max() < horizons[-1] and not event[time.argmax()]:
        yield f"is followed only until {time.max():g}{where}"
    elif not event[time <= horizons[0]].any():
        yield f"has no event by the horizon {horizons[0]:g}{where}"
