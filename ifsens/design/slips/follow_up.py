"""Survival files whose rows are not what they seem: spells of one subject, or only the dead."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import counted, quoted
from ifsens.design.data.columns import Column
from ifsens.design.data.frame import row_codes
from ifsens.design.data.table import DataTable
from ifsens.design.formula.surv import Surv
from ifsens.design.model import Design
from ifsens.errors import DataError

_NAMES_A_SUBJECT = re.compile(r"(u?subj(ect)?|pat(ient)?|person|p)?[_. ]?(id|no)?", re.IGNORECASE)
_NAMES_A_START = re.compile(
    r"t?[_.]?(start|entry|enter|begin)([_.]?time)?|time[01]|_t0", re.IGNORECASE
)
_NEARLY_ALL = 0.9
_MOST_CHANCE = 1e-6
_FEWEST_ROWS = 10
_MOST_BLANK = 0.05  # share of the rows, below which their loss hardly matters


def blank_follow_up(
    surv: Surv, design: Design, gaps: Mapping[str, Array], read: Mapping[str, Column], keep: Array
) -> list[str]:
    """Rows that were dropped for a blank which itself says how their follow-up ended.

    ``gaps`` masks the rows that lack each column of the outcome, and ``read`` holds whole columns.
    """
    for name, absent in gaps.items():
        if surv.status is None or absent.sum() < max(_FEWEST_ROWS, _MOST_BLANK * design.n):
            continue
        opening = f"{name!r} is blank in {counted(int(absent.sum()), 'row')}, which were dropped"
        remedy = (
            "Every row needs the time at which its follow-up ended, as in "
            "Surv(pmin(death_day, last_seen, na.rm = TRUE), died)."
        )
        if name in surv.status.sources:
            remedy = "If a blank means no event, fill it in first, as with .fillna(0)."
        if _has_ended(design).all():
            raise DataError(f"{opening}, and that leaves nobody censored. {remedy}")
        status = read[surv.status.sources[0]].as_factor().codes
        known = status[absent & (status >= 0)]
        if len(known) >= _FEWEST_ROWS:
            usual = np.bincount(known).argmax()
            share = np.mean(status[keep] == usual)
            if np.mean(known == usual) > max(_NEARLY_ALL, (1 + share) / 2):
                return [
                    f"{opening}. Nearly all of them have the same status, so the risks are biased. "
                    f"{remedy}"
                ]
    return []


def spells(
    surv: Surv, design: Design, columns: Mapping[str, Column], table: DataTable, keep: Array
) -> list[str]:
    """Start-stop rows: each begins where the last ended, or only a subject's last has an event."""
    ends = [columns[name].values for name in surv.time.sources if not columns[name].categorical]
    sign = next(_signs_of_spells(design, ends, table, keep), None)
    if sign is None:
        return []
    return [
        f"The rows look like several spells of one subject (start-stop data): {sign}. Each row is "
        "read as a subject who was followed from time 0, so the risks are wrong, and cluster= does "
        "not correct that. Keep one row for each subject, with the baseline covariates and the "
        "final time and status."
    ]


def _signs_of_spells(
    design: Design, ends: list[Array], table: DataTable, keep: Array
) -> Iterator[str]:
    for name in filter(_NAMES_A_START.fullmatch, dict.fromkeys(table.names)):
        starts = pd.to_numeric(_kept(table, name, keep), errors="coerce").to_numpy(float)
        is_late = starts[1:] > 0
        for end in ends:
            follows = (starts[1:] == end[:-1]) & (end[1:] > end[:-1])
            if is_late.sum() >= _FEWEST_ROWS and follows[is_late].mean() > _NEARLY_ALL:
                yield f"{name!r} equals the end time of the previous row"
    subjects = {"a cluster": design.cluster}
    for name in filter(_NAMES_A_SUBJECT.fullmatch, dict.fromkeys(table.names)):
        subjects[f"a value of {quoted([name])}"] = pd.factorize(_kept(table, name, keep))[0] + 1
    subjects["the same covariate values"] = row_codes([design.t, *design.X.T])
    for words, ids in subjects.items():
        if ids is not None and any(_ends_in_its_event(ids, end, design) for end in ends):
            yield (
                f"among the rows that share {words}, an event nearly always comes in the row with "
                "the latest time"
            )


def _ends_in_its_event(ids: Array, end: Array, design: Design) -> bool:
    """Whether events fall in the last row of their id far more often than chance would give."""
    sizes = np.bincount(ids)[ids]
    events = _has_ended(design) & (sizes > 1)
    is_last = end >= pd.Series(end).groupby(ids).transform("max").to_numpy()
    is_alone = np.bincount(ids, is_last)[ids] == 1
    found = (is_last & is_alone)[events]
    is_clear = np.log(sizes[events][found]).sum() > -np.log(_MOST_CHANCE)
    return bool(len(found) >= _FEWEST_ROWS and found.mean() > _NEARLY_ALL and is_clear)


def _has_ended(design: Design) -> Array:
    event = np.asarray(design.event)
    return event if design.competing is None else event | (design.competing > 0)


def _kept(table: DataTable, name: str, keep: Array) -> pd.Series:
    is_unique = table.names.count(name) == 1
    return table.column(name)[keep].astype(object) if is_unique else pd.Series(np.flatnonzero(keep))
