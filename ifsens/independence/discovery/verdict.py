"""What a test of independence shows, including where its statistic breaks down.

A statistic that is undefined or meaningless never counts in favour of independence. The usual
cause is a number that is constant within a cell, as earnings are among the unemployed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ifsens.independence.discovery.sample import Sample, Span
from ifsens.independence.discovery.statistic import SPARE_ROWS, Statistic, Statistics

ALL_ROWS = "all rows"
INFORMATIVE_CELLS = "informative cells"
BY_CONSTRUCTION = "by construction"
INCONCLUSIVE = "inconclusive"


class Verdict(NamedTuple):
    p_value: float
    basis: str

    def separates(self, alpha: float) -> bool:
        if self.basis in (BY_CONSTRUCTION, INCONCLUSIVE):
            return self.basis == BY_CONSTRUCTION
        return self.p_value >= alpha


def judge(statistics: Statistics, x: int, y: int, given: Sequence[int]) -> Verdict:
    """Test x ⊥ y | given."""
    statistic = statistics(x, y, given)
    if _usable(statistic):
        return Verdict(statistic.p_value, ALL_ROWS)
    if holds_by_construction(statistics.sample, x, y, given):
        return Verdict(math.nan, BY_CONSTRUCTION)
    if math.isnan(statistic.value) and not statistic.sparse:
        return _on_informative_cells(statistics.sample, x, y, given)
    return Verdict(statistic.p_value, INCONCLUSIVE)


def holds_by_construction(sample: Sample, x: int, y: int, given: Sequence[int]) -> bool:
    """Whether the conditioning set fixes x or y, which leaves nothing to depend on anything."""
    if any(
        _is_cut_from(sample, v, s) for v in sample.factors((x, y)) for s in sample.numbers(given)
    ):
        return True
    evidence = 0
    for stratum in _strata(sample, x, y, given):
        if not _is_fixed(stratum):
            return False
        evidence += stratum.n if _is_large(stratum) else 0  # a few rows agree by chance
    return evidence > sample.n / 2


def _usable(statistic: Statistic) -> bool:
    return not (math.isnan(statistic.value) or statistic.negative or statistic.sparse)


def _on_informative_cells(sample: Sample, x: int, y: int, given: Sequence[int]) -> Verdict:
    """Add up the tests of the strata in which both x and y vary."""
    value, df, tested, skipped = 0.0, 0.0, 0, 0
    for stratum in _strata(sample, x, y, given):
        if _is_fixed(stratum) and _is_large(stratum):
            continue
        if _is_large(stratum) and _usable(part := _statistic(stratum)):
            value, df, tested = value + part.value, df + part.df, tested + stratum.n
        else:
            skipped += stratum.n
    if tested <= skipped:
        return Verdict(math.nan, INCONCLUSIVE)
    return Verdict(Statistic(value, df).p_value, INFORMATIVE_CELLS)


def _strata(sample: Sample, x: int, y: int, given: Sequence[int]) -> Iterator[Sample]:
    """Split the rows by the given factors. In each part x is column 0 and y is column 1."""
    for rows in sample.groups(sample.factors(given)):
        yield from _split_at_point_masses(sample.take(rows, [x, y, *sample.numbers(given)]))


def _split_at_point_masses(stratum: Sample) -> Iterator[Sample]:
    """Make a stratum of each value at which a given number sticks within a cell of x and y."""
    pending = [stratum]
    while pending:
        stratum = _without_redundant(pending.pop())
        stuck = _point_mass(stratum)
        if stuck is None:
            yield stratum
        else:
            everything = range(len(stratum.columns))
            pending += [stratum.take(np.flatnonzero(rows), everything) for rows in (stuck, ~stuck)]


def _without_redundant(stratum: Sample) -> Sample:
    span = Span(stratum.n)
    given = [v for v in range(2, len(stratum.columns)) if span.add(stratum.columns[v])]
    return stratum.take(np.arange(stratum.n), [0, 1, *given])


def _point_mass(stratum: Sample) -> np.ndarray | None:
    for rows in stratum.groups(stratum.factors((0, 1))):
        for column in stratum.columns[2:]:
            if len(rows) > SPARE_ROWS and np.ptp(column[rows]) == 0:
                return column == column[rows[0]]
    return None


def _statistic(stratum: Sample) -> Statistic:
    return Statistics(stratum)(0, 1, range(2, len(stratum.columns)))


def _is_large(stratum: Sample) -> bool:
    return stratum.n > len(stratum.columns) + SPARE_ROWS


def _is_fixed(stratum: Sample) -> bool:
    """Whether x or y is constant, or is a number that the given numbers add up to."""
    span = Span(stratum.n)
    for column in stratum.columns[2:]:
        span.add(column)
    return any(
        stratum.levels(v) == 1
        if stratum.is_factor[v]
        else span.residual(stratum.columns[v]) is None
        for v in (0, 1)
    )


def _is_cut_from(sample: Sample, factor: int, number: int) -> bool:
    """Whether each level of the factor is one interval of the number, as age groups are of age."""
    parts = [sample.columns[number][rows] for rows in sample.groups([factor])]
    ends = np.array(sorted((part.min(), part.max()) for part in parts))
    return min(map(len, parts)) > SPARE_ROWS and bool(np.all(ends[:-1, 1] < ends[1:, 0]))
