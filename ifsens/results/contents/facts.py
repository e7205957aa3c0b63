"""The facts of a fit: what was asked, of which rows, and how it was estimated."""

from __future__ import annotations

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.wording import counted, joined, label
from ifsens.design import Design, Role
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.diagnostics import kept_rows
from ifsens.nuisances.censoring import fates
from ifsens.results.findings import Findings
from ifsens.results.names import grouped_column
from ifsens.sensitivity.estimands import ESTIMANDS

_MOST_LISTED = 12  # horizons, groups or columns


def facts(found: Findings) -> list[tuple[str, str]]:
    """Labels and their texts, for those that apply."""
    analysis = found.analysis
    design, question = analysis.design, analysis.question
    texts = {
        "Outcome": _role(design.outcome),
        "Treatment": _treatment(design),
        "Estimand": analysis.estimand.label,
        "Horizon": joined(map(label, question.horizons), _MOST_LISTED),
        "Rows": _rows(design),
        "Follow-up": _follow_up(analysis),
        "Missing": _missing(design),
        "Imputation": _imputation(analysis),
        "Trimming": _trimming(analysis),
        "Subgroups": _subgroups(analysis),
        "Intervals": _intervals(found),
        "Nuisances": _nuisances(analysis),
        "Projection": _projection(found),
        "Preset": question.preset,
    }
    return [(name, text) for name, text in texts.items() if text]


def meanings(found: Findings, is_tilt: bool) -> list[str]:
    """Sentences on what the estimand and gamma mean, where that is not as usual."""
    design, question = found.analysis.design, found.analysis.question
    sentences = []
    if design.event is not None:
        sentences.append(_direction_of_risk(question.estimand))
        if is_tilt:
            sentences.append(
                "Gamma tilts the risk, not the time: the outcome is having had the event, and a "
                "positive gamma makes unseen events more likely."
            )
    if design.seen is not None:
        unless = ", except as delta tilts them" if is_tilt else ""
        sentences.append(
            "The estimates include the rows that lack an outcome. Those outcomes count as missing "
            f"at random, given the treatment and the covariates{unless}."
        )
    if design.arms:
        sentences.append(f"Each contrast is over {whom(found.analysis)}, all arms together.")
        if is_tilt:
            sentences.append(
                f"In each, gamma0 tilts the outcome under {design.arms[0]}, and gamma1 that under "
                "the arm compared with it."
            )
    return sentences


def whom(analysis: Analysis) -> str:
    """Those whom an estimand of all arms is about."""
    return "the rows kept" if analysis.plan.trim else "the whole population"


def _direction_of_risk(estimand: str) -> str:
    if estimand == "rmst":
        return (
            "A positive difference in restricted means is longer life: more time without the "
            "event, up to the horizon."
        )
    return {
        "difference": "A positive risk difference means more events by the horizon.",
        "ratio": "A ratio above 1 means more events by the horizon.",
        "mean": "Each estimate is the risk of the event by the horizon.",
    }[ESTIMANDS[estimand].kind]


def _role(role: Role) -> str:
    if role.labels in (None, ("0", "1")):
        return role.name
    return f"{role.name} (1 = {role.labels[1]}, 0 = {role.labels[0]})"


def _treatment(design: Design) -> str:
    if not design.arms:
        return _role(design.treatment)
    return f"{design.treatment.name} ({len(design.arms)} arms; the reference is {design.arms[0]})"


def _by_arm(design: Design, rows: Array) -> str:
    """How many of the masked rows each arm has, in brackets; nothing if there are no arms."""
    counts = [int((rows & (design.t == arm)).sum()) for arm in range(design.n_arms)]
    if design.arms:
        sizes = (f"{count:,} in {arm}" for arm, count in zip(design.arms, counts, strict=True))
        return f" ({', '.join(sizes)})"
    return f" ({counts[1]:,} treated, {counts[0]:,} controls)" if counts else ""


def _rows(design: Design) -> str:
    parts = [f"{design.n:,}{_by_arm(design, np.ones(design.n, dtype=bool))}"]
    if design.weights is not None:
        parts.append("weighted")
    if design.cluster is not None:
        parts.append(f"in {design.units.count:,} clusters")
    if design.strata is not None:
        count = len(np.unique(design.strata))
        parts.append(f"within {count:,} {'stratum' if count == 1 else 'strata'}")
    if design.n_dropped:
        parts.append(f"{design.n_dropped:,} dropped")
    return ", ".join(parts)


def _follow_up(analysis: Analysis) -> str:
    design, horizons = analysis.design, analysis.question.horizons
    if design.event is None:
        return ""
    events, censored, at_risk = fates(design.y, design.event, horizons[-1])
    return (
        f"by {label(horizons[-1])}, {counted(int(events.sum()), 'event')}{_by_arm(design, events)}"
        f", {censored.sum():,} censored, and {at_risk.sum():,} still at risk"
        f"{', before trimming' if analysis.plan.trim else ''}"
    )


def _missing(design: Design) -> str:
    parts = []
    if design.seen is not None:
        unseen = ~design.seen
        parts.append(f"the outcome in {counted(int(unseen.sum()), 'row')}{_by_arm(design, unseen)}")
    if design.filled:
        counts = (f"{name} in {counted(count, 'row')}" for name, count in design.filled.items())
        parts.append(joined(counts, _MOST_LISTED))
    return "; ".join(parts)


def _imputation(analysis: Analysis) -> str:
    if not analysis.other_copies:
        return ""
    return f"{len(analysis.copies)} copies, pooled by Rubin's rules; counts are of the first"


def _trimming(analysis: Analysis) -> str:
    trim, kept = analysis.plan.trim, kept_rows(analysis)
    if not trim:
        return ""
    return (
        f"propensities within [{trim:g}, {1 - trim:g}] leave {counted(int(kept.sum()), 'row')}"
        f"{_by_arm(analysis.design, kept)}; the estimates are for these alone"
    )


def _subgroups(analysis: Analysis) -> str:
    groups = analysis.question.groups
    if groups is None:
        return ""
    counts = np.bincount(groups.codes[kept_rows(analysis)], minlength=len(groups.labels))
    name = grouped_column(analysis.design, groups.name)
    name = name if name in analysis.design.covariates else f"({name})"
    pairs = zip(groups.labels, counts, strict=True)
    return joined((f"{name} = {value} ({counted(n, 'row')})" for value, n in pairs), _MOST_LISTED)


def _intervals(found: Findings) -> str:
    df = found.estimates.df
    if df is None or not np.isfinite(df).any():
        return ""
    fewest = np.nanmin(df)
    most = np.nanmax(df)
    if fewest == most:
        return f"t with {counted(round(fewest), 'degree')} of freedom"
    return f"t with {counted(int(fewest), 'degree')} of freedom or more"


def _nuisances(analysis: Analysis) -> str:
    records = analysis.splits[0].records.values()
    parts = [", ".join(dict.fromkeys(record.learner for each in records for record in each))]
    if analysis.design.nuisances:
        parts.append(f"{', '.join(analysis.design.nuisances)} supplied")
    parts.append(f"{analysis.splits[0].folds.max() + 1} folds")
    if len(analysis.splits) > 1:
        parts.append(f"{len(analysis.splits)} repeats")
    return "; ".join(filter(None, parts))


def _projection(found: Findings) -> str:
    if not found.is_projected:
        return "none"
    count = counted(len(found.analysis.question.constraints.items), "constraint")
    return f"{found.analysis.conventions.projection.name}, {count}"
