"""Whether the arms can be compared: their sizes, and what is missing in one of them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import counted, label, quoted
from ifsens.design.data.checks import AFTER_DOT
from ifsens.design.data.columns import Column
from ifsens.design.formula.expression import Expression, evaluate
from ifsens.design.limits import MAX_ARMS, MIN_ARM, THIN_ARM
from ifsens.design.outcome_treatment import Coded
from ifsens.errors import DataError, DataWarning, InputError, warn

_ONE_ARM_ONLY = (
    "A variable that is recorded in one arm only, such as a dose or a start date, cannot be "
    f"adjusted for. Fill it in, or leave it out {AFTER_DOT}."
)


def check_arms(outcome: Coded, treatment: Coded, n_dropped: int) -> None:
    """Refuse an arm too small to cross-fit, and warn of a small arm or a constant outcome."""
    seen = slice(None) if outcome.seen is None else outcome.seen
    t = treatment.values[seen]
    which = "" if outcome.seen is None else " whose outcome is observed"
    if n_dropped:
        which += f", after dropping {counted(n_dropped, 'row')}"
    names = treatment.arm_labels
    if not names:
        _check_size(f"The data have {counted(len(t), 'row')}{which}", len(t) // 2)
        return
    sizes = np.bincount(t.astype(int), minlength=len(names))
    if treatment.arms:
        words = [repr(name) for name in names]
        counts = ", ".join(f"{size:,} {word}" for size, word in zip(sizes, words, strict=True))
    else:
        words = ["control", "treated"]
        counts = f"{sizes[1]:,} treated ({names[1]!r}) and {sizes[0]:,} control ({names[0]!r})"
    _check_size(f"The treatment {treatment.role.name!r} has {counts} rows{which}", sizes.min())
    for arm, word in enumerate(words):
        _warn_if_constant(outcome, treatment.values == arm, word)


def _check_size(counts: str, smallest: int) -> None:
    if smallest < MIN_ARM:
        raise DataError(
            f"{counts}. Cross-fitting needs at least {MIN_ARM} rows in each arm, and {2 * MIN_ARM} "
            "in all: check the coding and any filter, or use more data."
        )
    if smallest < THIN_ARM:
        warn(
            f"{counts}. With fewer than {THIN_ARM} rows in an arm, or {2 * THIN_ARM} in all, the "
            "large-sample intervals may be far too narrow.",
            DataWarning,
        )


def _warn_if_constant(outcome: Coded, in_arm: Array, word: str) -> None:
    y = outcome.values[in_arm if outcome.seen is None else in_arm & outcome.seen]
    if outcome.event is not None:
        if outcome.event[in_arm].any():
            return
        value = "censored" if outcome.fields["competing"] is None else "never the event"
    elif y.min() == y.max():
        value = outcome.role.labels[int(y[0])] if outcome.role.labels else label(y[0])
    else:
        return
    warn(
        f"The outcome {outcome.role.name!r} is {value} in all {len(y):,} {word} rows. That arm's "
        "estimate then has no variance and does not respond to the sensitivity parameter, so the "
        "intervals are too narrow.",
        DataWarning,
    )


def check_seen_in_each_arm(covariates: Mapping[str, Column], treatment: Coded) -> None:
    """Refuse to fill in a covariate for a whole arm: its indicator would equal the treatment."""
    for name, column in covariates.items():
        absent = column.missing
        if absent.all() or not absent.any():  # one missing everywhere has an error of its own
            continue
        for arm, arm_label in enumerate(treatment.arm_labels):
            in_arm = treatment.values == arm
            if absent[in_arm].all():
                raise DataError(
                    f"{name!r} is missing in all {counted(int(in_arm.sum()), 'row')} where the "
                    f"treatment {treatment.role.name!r} is {arm_label!r}. {_ONE_ARM_ONLY}"
                )


def check_arms_survive(
    treatment: Expression, columns: Mapping[str, Column], needs_every_arm: bool
) -> None:
    """Find a column that leaves an arm too few rows, before dropping them hides the cause.

    With three or more arms this is only a warning, unless the caller ``needs_every_arm``.
    """
    gaps = {name: column.missing for name, column in columns.items()}
    known = ~np.logical_or.reduce([gaps[name] for name in treatment.sources])
    gaps = {name: absent[known] for name, absent in gaps.items() if absent[known].any()}
    arms = _arms(treatment, columns, known) if gaps else None
    if arms is None:
        return
    sizes = np.bincount(arms.codes)
    for name, absent in gaps.items():
        left = np.bincount(arms.codes[~absent], minlength=len(sizes))
        lost = np.flatnonzero((left < MIN_ARM) & (sizes >= MIN_ARM))
        if not len(lost) or left.max() < MIN_ARM:  # a column that is missing everywhere
            continue
        size = int(sizes[lost[0]])
        kept = int(left[lost[0]])
        share = f"{size - kept:,} of the" if kept else "all"
        message = (
            f"{name!r} is missing in {share} {counted(size, 'row')} where the treatment "
            f"{treatment.name!r} is {quoted([arms.categories[lost[0]]])}, so dropping incomplete "
            f"rows loses that arm. {_ONE_ARM_ONLY}"
        )
        if len(sizes) == 2 or needs_every_arm:
            raise DataError(message)
        warn(message, DataWarning)


def _arms(
    treatment: Expression, columns: Mapping[str, Column], known: Array
) -> pd.Categorical | None:
    """Return the arm of each row whose treatment is known, or None if there are no arms."""
    sources = {name: columns[name].at(known) for name in treatment.sources}
    try:
        column = evaluate(treatment, sources, known)
    except InputError:  # perhaps only in rows that are about to be dropped
        return None
    if column.values.ndim != 1:
        return None
    arms = column.as_factor()
    if column.words and len(arms.categories) == 2:
        arms = arms.rename_categories(column.words)
    return arms if 2 <= len(arms.categories) <= MAX_ARMS else None
