"""The products of columns that an additive model should take in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ifsens.common.typing import Array
from ifsens.learners.gam.remainders import Remainders
from ifsens.learners.irls import TunedFit

_SHORTLIST = 12  # candidates that get the full score test
_MOST_CHOSEN = 4  # in one round
_MARGIN = 4  # by which a squared score must exceed the largest that chance would give
_MODIFIER_LEVEL = 0.5  # lenient, since the penalty shrinks a block that came in by chance


@dataclass(frozen=True, eq=False)
class Parts:
    """What products are made of: standardised columns and their remainders, held within a cap."""

    columns: Array
    remainders: Remainders | None
    cap: float

    @classmethod
    def of(cls, scaled: Array, columns: Array, remainders: Remainders | None) -> Parts:
        # The cap is about the largest of n normal values, so that its error fades as n grows.
        cap = max(3.0, np.sqrt(2 * np.log(len(scaled))))
        return cls(columns, remainders, cap)

    def expand(self, scaled: Array) -> Array:
        parts = scaled[:, self.columns]
        if self.remainders:
            parts = np.hstack([parts, self.remainders.expand(scaled)])
        return parts.clip(-self.cap, self.cap)


@dataclass(frozen=True, eq=False)
class Products:
    """Products of two or more parts."""

    parts: Parts
    members: tuple[tuple[int, ...], ...]  # the positions of each product's parts

    def expand(self, scaled: Array) -> Array:
        uses_remainders = max(map(max, self.members)) >= len(self.parts.columns)
        parts = self.parts if uses_remainders else replace(self.parts, remainders=None)
        return multiply(parts.expand(scaled), self.members)


def multiply(parts: Array, members: tuple[tuple[int, ...], ...]) -> Array:
    products = np.empty((len(parts), len(members)), order="F")
    for j, positions in enumerate(members):
        products[:, j] = parts[:, positions].prod(axis=1)
    return products


def find_products(
    parts: Array, known: tuple[tuple[int, ...], ...], fit: TunedFit
) -> tuple[tuple[int, ...], ...]:
    """Further products that pass a robust score test, allowing for the number tried.

    A candidate is a part, or a product already ``known``, times a part.
    """
    stems = (*((j,) for j in range(parts.shape[1])), *known)
    values = np.hstack([parts, multiply(parts, known)])
    first, second = _shortlist(values, parts.shape[1], fit.units.weights * fit.residual)
    members = [tuple(sorted((*stems[i], int(j)))) for i, j in zip(first, second, strict=True)]
    if not members:
        return ()
    tried = len(stems) * (len(stems) - 1) / 2
    threshold = 2 * np.log(tried) + _MARGIN
    scores = fit.scores(values[:, first] * parts[:, second])
    scores[:, [each in known for each in members]] = 0
    chosen = []
    for _ in range(_MOST_CHOSEN):
        statistic = (scores.sum(axis=0) ** 2 / ((scores**2).sum(axis=0) + 1e-9)).round(6)
        best = int(statistic.argmax())
        if statistic[best] <= threshold:
            break
        chosen.append(members[best])
        # A product that only resembles this one must not come in on the same evidence.
        taken = scores[:, best]
        scores = scores - np.outer(taken, taken @ scores / (taken @ taken))
    return tuple(chosen)


def find_modifier(
    parts: Array, candidates: Array, known: tuple[tuple[int, ...], ...], fit: TunedFit
) -> tuple[tuple[int, ...], ...]:
    """The products of one of the ``candidates`` with all the others, if together they pass a test.

    Sex may change many slopes, each too little to be found alone. If the models of both the
    treatment and the outcome miss that, the estimate is biased.
    """
    if len(candidates) < 3:
        return ()
    values = parts[:, candidates]
    statistics = _raw_statistics(values, values, fit.units.weights * fit.residual)
    np.fill_diagonal(statistics, 0)
    modifier = int(candidates[statistics.sum(axis=1).round(6).argmax()])
    pairs = (tuple(sorted((modifier, int(j)))) for j in candidates if j != modifier)
    members = tuple(pair for pair in pairs if pair not in known)
    if members and fit.p_value(multiply(parts, members)) < _MODIFIER_LEVEL / len(candidates):
        return members
    return ()


def _raw_statistics(stems: Array, parts: Array, residual: Array) -> Array:
    """Each stem's product with each part: its squared score, over the variance of that."""
    scores = stems * residual[:, None]
    return (scores.T @ parts) ** 2 / ((scores**2).T @ parts**2 + 1e-9)


def _shortlist(stems: Array, n_parts: int, residual: Array) -> tuple[Array, Array]:
    """The (stem, part) pairs with the largest raw scores, all found in one matrix product."""
    stems = stems.astype(np.float32)  # precise enough for a first look, and twice as fast
    statistic = _raw_statistics(stems, stems[:, :n_parts], residual.astype(np.float32))
    first, second = np.tril_indices(len(statistic), -1, n_parts)
    # In their own order, so that equal products tie in the same way whatever the units.
    best = np.sort(np.argsort(-statistic[first, second], kind="stable")[:_SHORTLIST])
    return first[best], second[best]
