"""Whether each subgroup, or what trimming leaves, holds enough to estimate an effect of its own."""

from collections.abc import Iterator

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.wording import counted, joined, quoted
from ifsens.design.limits import THIN_ARM
from ifsens.design.model import Design
from ifsens.errors import DataError
from ifsens.inference.analysis import Analysis
from ifsens.inference.over_copies import pooled_warnings
from ifsens.outcomes.base import Horizons, Outcome
from ifsens.populations.base import Population

_FEW_UNITS = 12  # that an arm of a group is worth, given its weights and clusters


def small_parts(analysis: Analysis) -> list[str]:
    """Refuse a part of the sample with nothing to estimate from, and warn of those with little."""
    whole, groups = analysis.first_fit.population, analysis.question.groups
    opening, remedy = whole.cause, f"Use {whole.remedy}."
    advice = f"The interval may be too short: consider {whole.remedy}."
    if groups:
        opening, remedy = f"Of the groups of {groups[0].name},", "Merge it with another."
        advice = "Such a group's interval may be too short: consider merging it with another."
    for copy, populations in zip(analysis.copies, analysis.populations, strict=True):
        for name, rows in _parts(populations).items():
            if lack := _lack(copy.outcome, rows):
                raise DataError(f"{opening} {name} {lack}. {remedy}")
    thin = map(_thin_parts, analysis.by_copy)
    return pooled_warnings([f"{opening} {text}. {advice}"] * bool(text) for text in thin)


def _thin_parts(analysis: Analysis) -> str:
    thin = [
        f"{name} {text}"
        for name, rows in _parts(analysis.populations[0]).items()
        for text in _thin_arms(analysis.first_fit.outcome, rows, analysis.question.horizons)
    ]
    return joined(thin)


def _parts(populations: list[Population]) -> dict[str, Array]:
    """The rows of each that leaves some out, under the words that name it."""
    return {
        "the remaining sample" if each.group is None else quoted([each.group]): each.rows
        for each in populations
        if not each.rows.all()
    }


def _arms(outcome: Outcome, rows: Array) -> dict[str, Array]:
    """The rows whose outcome is observed in each arm, under the words that name the arm."""
    t, arms = outcome.design.t, enumerate(outcome.design.arm_names)
    by_arm = {f" in the {name} arm": rows & outcome.observed & (t == arm) for arm, name in arms}
    return by_arm or {"": rows}


def _lack(outcome: Outcome, rows: Array) -> str | None:
    """What keeps a group from having an estimate and a standard error, if anything."""
    design = outcome.design
    for where, inside in _arms(outcome, rows).items():
        if (count := int(inside.sum())) < 2:
            return f"has {counted(count, 'row')}{where}, so it has no effect to estimate"
    if np.ptp(design.t[rows]) == 0:
        return f"has one value of {design.treatment.name}, so it has no effect to estimate"
    if np.ptp(design.units.ids[rows]) == 0:
        return "lies within one cluster, so its standard error cannot be estimated"
    strata = design.units.strata
    if strata is not None and len(np.unique(design.units.ids[rows])) <= len(set(strata[rows])):
        unit = "row" if design.cluster is None else "cluster"
        return f"has one {unit} in each of its strata, which leaves no degrees of freedom"
    return None


def _thin_arms(outcome: Outcome, rows: Array, horizons: Horizons) -> Iterator[str]:
    """The first thing that is wrong with each arm of one group."""
    for where, inside in _arms(outcome, rows).items():
        count, worth = int(inside.sum()), outcome.design.units.effective_count(inside)
        if count < THIN_ARM:
            yield f"has {counted(count, 'row')}{where}"
        elif worth < _FEW_UNITS and _is_thinner_than_the_design(outcome.design, worth):
            yield f"has an effective sample size of {worth:.0f} independent units{where}"
        elif lack := outcome.lack(inside, horizons):
            yield lack + where


def _is_thinner_than_the_design(design: Design, worth: float) -> bool:
    """A group that reaches most of the clusters is no worse off than the whole sample."""
    return design.cluster is None or worth < design.units.count / 2
