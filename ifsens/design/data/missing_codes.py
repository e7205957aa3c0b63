"""Numbers that seem to be a survey's codes for "refused", "don't know" or "not asked".

A value is suspect if surveys use it as a code, and it also stands apart from the real values.
"""

import re
from itertools import takewhile

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import counted, joined, label
from ifsens.design.data import labels, statfiles
from ifsens.errors import DataWarning, warn

# 77, 888, 6666, 97, 9998, 999.9 and the like, of either sign.
_LONG_CODE = re.compile(r"-?(77+|88+|666+|9+[5-9]|99+\.9+)")
_SHORT_CODES = {7, 8, 9, *range(-9, 0)}

_FEWEST_OTHERS = 21  # rows with a real value; fewer say too little about its range
_FAR = 5  # a code this many times as large as any real value is suspect even in one row
_PILE = 5  # rows with a code, from which a smaller gap is enough
_GAP_IN_STEPS = 3  # that gap, in steps between the last two real values
_EXPECTED_IN_GAP = 10  # rows; a count would leave such a gap empty about once in 20,000 columns
_CHANCE = 1e-3  # the p-value below which a gap after a rating scale is not put down to chance
_LARGEST_SHARE = 0.85  # of the code, that the last real value before a pile of codes may reach


def warn_of_codes(values: Array, subject: str, known: tuple[float, ...] = ()) -> None:
    """Warn of likely codes among finite values. The file itself says that ``known`` are codes."""
    found = np.isin(values, [*known, *find_codes(values)])
    if not found.any() or found.all():
        return
    codes, rest = np.unique(values[found]), values[~found]
    listed = " or ".join(joined(map(label, codes)).rsplit(", ", 1))
    if len(codes) > 1:
        remedy = "those are codes for missing, replace them"
    else:
        remedy = "that is a code for missing, replace it"
    warn(
        f"{subject} is {listed} in {counted(int(found.sum()), 'row')} and between {rest.min():g} "
        f"and {rest.max():g} elsewhere. If {remedy} with NaN; otherwise every value is analysed as "
        "an ordinary number.",
        DataWarning,
    )


def labelled_codes(series: pd.Series, values: Array) -> tuple[float, ...]:
    """Return the codes that an SPSS file declares missing, or labels as no answer."""
    labelled = statfiles.spss_labels(series)
    codes = [code for code, text in labelled.items() if labels.is_nonresponse(text)]
    for low, high in statfiles.spss_missing_ranges(series):
        codes += np.unique(values[(low <= values) & (values <= high)]).tolist()
    return tuple(codes)


def find_codes(values: Array) -> list[float]:
    """Return the values at either end that look like codes."""
    if not (_could_be_code(values.min()) or _could_be_code(values.max())):
        return []
    levels, counts = np.unique(values, return_counts=True)
    # The low end is examined as the high end of the negated values.
    n_low = _count_codes(-levels[::-1], counts[::-1], sign=-1)
    n_high = _count_codes(levels[n_low:], counts[n_low:], sign=1)
    return [*levels[:n_low], *levels[len(levels) - n_high :]]


def _could_be_code(value: float) -> bool:
    return value in _SHORT_CODES or bool(_LONG_CODE.fullmatch(label(value)))


def _count_codes(levels: Array, counts: Array, sign: int) -> int:
    """Return the most values at the top of ascending ``levels`` that stand apart as codes.

    Each test takes ``levels[first:]`` for the codes and ``levels[:first]`` for the real values.
    """
    candidates = takewhile(lambda level: level > 0 and _could_be_code(sign * level), levels[::-1])
    for size in range(len(list(candidates)), 0, -1):
        first = len(levels) - size
        if counts[:first].sum() < _FEWEST_OTHERS:
            continue
        tests = [_is_far, _is_piled]
        if sign < 0:
            tests.append(_is_only_negative)
        elif levels[first] < 10:
            tests = [_is_beyond_scale]
        if any(test(levels, counts, first) for test in tests):
            return size
    return 0


def _is_far(levels: Array, counts: Array, first: int) -> bool:
    """999 among ages, or -99 among z-scores."""
    # The other end may have codes of its own.
    lowest = next((level for level in levels[:first] if not _LONG_CODE.fullmatch(label(level))), 0)
    return bool(levels[first] > max(10, _FAR * abs(lowest), _FAR * abs(levels[first - 1])))


def _is_only_negative(levels: Array, counts: Array, first: int) -> bool:
    """-8 and -9 where no other value is negative. A difference could well be -1 or -2."""
    return bool(levels[first] >= 7 and levels[first - 1] <= 0)


def _is_piled(levels: Array, counts: Array, first: int) -> bool:
    """Many rows beyond a gap, where a real tail would thin out: 98 and 99 among ages to 80."""
    piled = counts[first:].sum()
    last = levels[first - 1]
    if piled < _PILE or first < 2 or last > _LARGEST_SHARE * levels[first]:
        return False
    # How far down from the last real value one must go to pass as many rows as hold a code.
    inward = np.searchsorted(np.cumsum(counts[:first][::-1]), piled)
    stretch = last - levels[max(first - 1 - inward, 0)]
    step = last - levels[first - 2]
    return bool(levels[first] - last > _GAP_IN_STEPS * max(step, stretch))


def _is_beyond_scale(levels: Array, counts: Array, first: int) -> bool:
    """7 and 9 after answers that run 1, 2, ... and stop, unlike a count with a ragged tail."""
    answers, codes = levels[:first], levels[first:]
    if first < 2 or answers[0] not in (0, 1) or np.any(np.diff(answers) != 1):
        return False
    # Without a 9 the gap must be wide: days of the week often skip from 5 to 7.
    if codes[0] - answers[-1] < (2 if codes[-1] >= 9 else 4):
        return False
    last = counts[first - 1]
    before = counts[first - 2]
    expected_next = last * min(last / before, 1)
    # In a tail that does not rise, each value is at least as likely as the ones after it.
    share_of_tail = np.sum(codes < 10) / (codes[codes < 10][-1] - answers[-1])
    chance = share_of_tail ** counts[first:].sum()
    return bool(expected_next >= _EXPECTED_IN_GAP or chance < _CHANCE)
