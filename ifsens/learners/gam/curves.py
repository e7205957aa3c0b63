"""Which columns bend, and how much: a cheap screen, so that few spline terms enter the model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ifsens.common.typing import Array
from ifsens.learners.gam.splines import GRID, Splines, spline_table
from ifsens.learners.irls import TunedFit

_MOST_COLUMNS = 12  # that gain a curve in one round
_SPARE_TERMS = 2  # beyond those that the screen asks for; the penalty shrinks them if unneeded
_COST = 2.0  # of a term, as in Akaike's criterion


@dataclass(frozen=True, eq=False)
class CurveScreen:
    """Per column, its splines from the smoothest on, made orthonormal to a line and each other.

    A spline is straight within a cell of its table, so sums over rows need only sums by cell.
    """

    splines: Splines
    lines: Array  # (columns, rows)
    cell: Array  # (columns, rows), numbered on through the columns
    along: Array  # (columns, rows): how far along its cell each value lies
    admitted: Array  # (columns, size): whether each spline is in the model already
    whitening: Array = field(default_factory=lambda: np.empty(0))  # (columns, size, 2 + size)

    @classmethod
    def of(cls, splines: Splines, scaled: Array, information: Array) -> CurveScreen:
        cell, along = splines.locate(scaled)
        cell += GRID * np.arange(len(cell))[:, None]
        screen = cls(splines, scaled[:, splines.columns].T, cell, along, ~splines.kept)
        gram = screen._gram(information)
        # Few distinct values make the gram singular. The jitter scores redundant splines near 0.
        jitter = 1e-7 * (gram + 1e-6) * np.eye(2 + splines.size)
        whitening = np.linalg.inv(np.linalg.cholesky(gram + jitter))
        return replace(screen, whitening=whitening[:, 2:])

    def wanted(self, fit: TunedFit) -> Array:
        """Flag the further splines, up to the order that most lowers Akaike's criterion.

        Among many columns some would pass by chance, so each must also pay for being chosen.
        """
        totals = self._totals(fit.units.weights * fit.residual)
        scores = np.einsum("jkl,jl->jk", self.whitening, totals)
        # Rounded, so that ties fall alike whatever the units.
        gains = np.cumsum(~self.admitted * (scores**2 / fit.dispersion - _COST), axis=1).round(6)
        best = gains.max(axis=1) - np.log(max(len(gains), 1))
        chosen = np.zeros(len(best), dtype=bool)
        chosen[np.argsort(-best, kind="stable")[:_MOST_COLUMNS]] = True
        needed = np.arange(self.splines.size) <= gains.argmax(axis=1)[:, None] + _SPARE_TERMS
        return needed & ~self.admitted & (chosen & (best > 0))[:, None]

    def admit(self, wanted: Array) -> CurveScreen:
        return replace(self, admitted=self.admitted | wanted)

    def _by_cell(self, values: Array) -> Array:
        """(columns, cells) sums of a value for each row, or for each column and row."""
        weights = np.broadcast_to(values, self.cell.shape).ravel()
        return np.bincount(self.cell.ravel(), weights, GRID * len(self.cell)).reshape(-1, GRID)

    def _totals(self, values: Array) -> Array:
        """(columns, 2 + size): the sums of values times a constant, the line and the splines."""
        table, increments = spline_table(self.splines.size)
        sums = self._by_cell(values)
        curves = sums @ table[:-1] + self._by_cell(values * self.along) @ increments
        return np.column_stack([sums.sum(axis=1), (self.lines * values).sum(axis=1), curves])

    def _gram(self, weights: Array) -> Array:
        """Per column, the weighted cross-products of a constant, the line and the splines."""
        table, increments = spline_table(self.splines.size)
        table, width = table[:-1], 2 + self.splines.size

        def crossed(power: int, first: Array, second: Array) -> Array:
            products = (first[:, :, None] * second[:, None, :]).reshape(GRID, -1)
            sums = self._by_cell(weights * self.along**power) @ products
            return sums.reshape(-1, width - 2, width - 2)

        gram = np.empty((len(self.cell), width, width))
        mixed = crossed(1, table, increments)
        gram[:, 2:, 2:] = crossed(0, table, table) + crossed(2, increments, increments)
        gram[:, 2:, 2:] += mixed + mixed.transpose(0, 2, 1)
        gram[:, 0] = gram[:, :, 0] = self._totals(weights)
        gram[:, 1] = gram[:, :, 1] = self._totals(weights * self.lines)
        return gram
