"""The result of a conditional independence (CI) test, even where its statistic breaks down.

A statistic that is undefined or meaningless never counts in favour of independence. The usual
cause is a continuous column that is constant within a cell, as earnings are among the unemployed.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ifsens.independence.discovery.ci_tests import SMALL_CELL, CIStatistics, Sample, Span, Statistic

# What a result rests on: the column "basis" of `Discovery.to_frame`.
ALL_ROWS = "all rows"
INFORMATIVE_CELLS = "informative cells"
BY_CONSTRUCTION = "by construction"
INCONCLUSIVE = "inconclusive"

# Within a stratum, x and y are the first two columns, and the continuous given columns follow.
_X, _Y = 0, 1
_FIRST_GIVEN = 2


class CIResult(NamedTuple):
    p_value: float
    basis: str

    def separates(self, alpha: float) -> bool:
        if self.basis == INCONCLUSIVE:
            return False
        return self.basis == BY_CONSTRUCTION or self.p_value >= alpha


def ci_test(statistics: CIStatistics, x: int, y: int, given: Sequence[int]) -> CIResult:
    """Test x ⊥ y | given."""
    statistic = statistics(x, y, given)
    if statistic.usable:
        return CIResult(statistic.p_value, ALL_ROWS)
    if holds_by_construction(statistics.sample, x, y, given):
        return CIResult(math.nan, BY_CONSTRUCTION)
    if math.isnan(statistic.value) and not statistic.sparse:
        return _on_informative_cells(statistics.sample, x, y, given)
    return CIResult(statistic.p_value, INCONCLUSIVE)


def holds_by_construction(sample: Sample, x: int, y: int, given: Sequence[int]) -> bool:
    """Whether the conditioning set fixes x or y, which leaves nothing to depend on anything."""
    for factor in sample.factors((x, y)):
        if any(_is_cut_from(sample, factor, v) for v in sample.continuous(given)):
            return True
    rows_fixed = 0
    for stratum in _strata(sample, x, y, given):
        if not _is_fixed(stratum):
            return False
        if _is_large(stratum):  # a few rows can agree by chance
            rows_fixed += stratum.n
    return rows_fixed > sample.n / 2


def _on_informative_cells(sample: Sample, x: int, y: int, given: Sequence[int]) -> CIResult:
    """Add up the tests of the strata in which both x and y vary."""
    value = df = 0.0
    rows_tested = rows_skipped = 0
    for stratum in _strata(sample, x, y, given):
        if _is_fixed(stratum) and _is_large(stratum):
            continue
        if _is_large(stratum) and (part := _statistic(stratum)).usable:
            value += part.value
            df += part.df
            rows_tested += stratum.n
        else:
            rows_skipped += stratum.n
    if rows_tested <= rows_skipped:
        return CIResult(math.nan, INCONCLUSIVE)
    return CIResult(Statistic(value, df).p_value, INFORMATIVE_CELLS)


def _strata(sample: Sample, x: int, y: int, given: Sequence[int]) -> Iterator[Sample]:
    """Split the rows by the given factors, and by point masses of the other given columns."""
    for rows in sample.groups(sample.factors(given)):
        yield from _split_at_point_masses(sample.take(rows, [x, y, *sample.continuous(given)]))


def _split_at_point_masses(stratum: Sample) -> Iterator[Sample]:
    """Split off the rows at each point mass, such as those with no earnings, until none is left."""
    pending = [stratum]
    while pending:
        stratum = _without_redundant(pending.pop())
        at_mass = _point_mass(stratum)
        if at_mass is None:
            yield stratum
        else:
            everything = range(len(stratum.columns))
            pending.append(stratum.take(np.flatnonzero(at_mass), everything))
            pending.append(stratum.take(np.flatnonzero(~at_mass), everything))


def _without_redundant(stratum: Sample) -> Sample:
    """Drop each given column that is a linear function of those before it."""
    span = Span(stratum.n)
    given = [v for v in range(_FIRST_GIVEN, len(stratum.columns)) if span.add(stratum.columns[v])]
    return stratum.take(np.arange(stratum.n), [_X, _Y, *given])


def _point_mass(stratum: Sample) -> np.ndarray | None:
    """Find a given column that is constant in a cell of x and y; mark the rows at its value."""
    for rows in stratum.groups(stratum.factors((_X, _Y))):
        for column in stratum.columns[_FIRST_GIVEN:]:
            if len(rows) > SMALL_CELL and np.ptp(column[rows]) == 0:
                return column == column[rows[0]]
    return None


def _statistic(stratum: Sample) -> Statistic:
    return CIStatistics(stratum)(_X, _Y, range(_FIRST_GIVEN, len(stratum.columns)))


def _is_large(stratum: Sample) -> bool:
    return stratum.n > len(stratum.columns) + SMALL_CELL


def _is_fixed(stratum: Sample) -> bool:
    """Whether x or y is constant, or is continuous and a linear function of the given columns."""
    span = Span(stratum.n, stratum.columns[_FIRST_GIVEN:])
    if any(stratum.levels(v) == 1 for v in stratum.factors((_X, _Y))):
        return True
    return any(span.residual(stratum.columns[v]) is None for v in stratum.continuous((_X, _Y)))


def _is_cut_from(sample: Sample, factor: int, continuous: int) -> bool:
    """Whether each level of the factor is one interval of a column, as age groups are of age."""
    parts = [sample.columns[continuous][rows] for rows in sample.groups([factor])]
    if min(map(len, parts)) <= SMALL_CELL:
        return False
    lowest, highest = np.array(sorted((part.min(), part.max()) for part in parts)).T
    return bool(np.all(highest[:-1] < lowest[1:]))
