"""The products of columns that an additive model should take in."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ifsens._typing import Array
from ifsens.learners.screening import Fit

_SHORTLIST, _MOST_CHOSEN = 30, 4


@dataclass(frozen=True, eq=False)
class Products:
    """Products of two factors. A factor is a column, its remainder, or an earlier product."""

    loadings: Array  # turns the additive terms into the columns and the remainders
    cap: float  # standard deviations at which those are held
    pairs: tuple[tuple[int, int], ...] = ()

    @classmethod
    def none(cls, loadings: Array, n: int) -> Products:
        # The cap is about the largest of n normal values, so that its error fades as n grows.
        return cls(loadings, max(3.0, np.sqrt(2 * np.log(n))))

    def expand(self, additive: Array) -> Array:
        return self._factors(additive)[:, self.loadings.shape[1] :]

    def extended(self, fit: Fit) -> Products:
        """With the further products that pass a robust score test, allowing for their number."""
        factors = self._factors(fit.design[:, : len(self.loadings)])
        first, second = _shortlist(factors, fit.residual, self.pairs)
        if not len(first):
            return self
        width = factors.shape[1]
        threshold = 2 * np.log(width * (width - 1) / 2) + 4
        scores, chosen = fit.scores(factors[:, first] * factors[:, second]), []
        for _ in range(_MOST_CHOSEN):
            statistic = (scores.sum(axis=0) ** 2 / ((scores**2).sum(axis=0) + 1e-9)).round(6)
            best = int(statistic.argmax())
            if statistic[best] <= threshold:
                break
            chosen.append((int(first[best]), int(second[best])))
            # A product that only resembles this one must not come in on the same evidence.
            taken = scores[:, best]
            scores = scores - np.outer(taken, taken @ scores / (taken @ taken))
        return replace(self, pairs=(*self.pairs, *chosen))

    def _factors(self, additive: Array) -> Array:
        factors = list(np.clip(additive @ self.loadings, -self.cap, self.cap).T)
        for first, second in self.pairs:
            factors.append(factors[first] * factors[second])
        return np.reshape(factors, (len(factors), len(additive))).T


def _shortlist(
    factors: Array, residual: Array, known: tuple[tuple[int, int], ...]
) -> tuple[Array, Array]:
    """The new pairs with the largest raw scores, all found in one matrix product."""
    scores = factors * residual[:, None]
    statistic = (scores.T @ factors) ** 2 / ((scores**2).T @ factors**2 + 1e-9)
    is_new = np.triu(np.ones(statistic.shape, dtype=bool), 1)
    for pair in known:
        is_new[pair] = False
    first, second = np.nonzero(is_new)
    # Rounded so that equal products tie whatever the units.
    best = np.argsort(-statistic[is_new].round(6), kind="stable")[:_SHORTLIST]
    return first[best], second[best]
