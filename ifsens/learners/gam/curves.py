"""Which columns bend, and how much: a cheap screen, so that few spline terms enter the model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ifsens._typing import Array
from ifsens.learners.gam.splines import Splines
from ifsens.learners.irls import TunedFit

_MOST_COLUMNS = 12  # that gain a curve in one round
_SPARE_TERMS = 2  # beyond those that the screen asks for; the penalty shrinks them if unneeded
_COST = 2.0  # of a term, as in Akaike's criterion


@dataclass(frozen=True, eq=False)
class CurveScreen:
    """Per column, its splines from the smoothest on, made orthonormal to a line and each other."""

    splines: Splines
    values: Array  # (columns, 2 + size, rows): a constant, the line and the splines
    whitening: Array  # (columns, size, 2 + size): takes those to the orthonormal curves
    admitted: Array  # (columns, size): whether each spline is in the model already

    @classmethod
    def of(cls, splines: Splines, scaled: Array, information: Array) -> CurveScreen:
        n, count, size = len(scaled), len(splines.columns), splines.size
        values = np.empty((count, n, 2 + size))
        values[:, :, 0], values[:, :, 1] = 1, scaled[:, splines.columns].T
        values[:, :, 2:] = splines.by_column(scaled)
        gram = (values.transpose(0, 2, 1) * information) @ values
        # A column with few values has fewer curves than terms, and the jitter mutes the rest.
        jitter = 1e-7 * (gram + 1e-6) * np.eye(2 + size)
        whitening = np.linalg.inv(np.linalg.cholesky(gram + jitter))
        return cls(splines, values, whitening[:, 2:], np.zeros((count, size), dtype=bool))

    def wanted(self, fit: TunedFit) -> Array:
        """Flag the further splines, up to the order that most lowers Akaike's criterion.

        Among many columns some would pass by chance, so each must also pay for being chosen.
        """
        totals = (fit.units.weights * fit.residual) @ self.values
        scores = np.einsum("jkl,jl->jk", self.whitening, totals)
        gains = np.cumsum(~self.admitted * (scores**2 / fit.dispersion - _COST), axis=1).round(6)
        best = gains.max(axis=1) - np.log(max(len(gains), 1))
        chosen = np.zeros(len(best), dtype=bool)
        chosen[np.argsort(-best, kind="stable")[:_MOST_COLUMNS]] = True
        needed = np.arange(self.splines.size) <= gains.argmax(axis=1)[:, None] + _SPARE_TERMS
        return needed & ~self.admitted & (chosen & (best > 0))[:, None]

    def admit(self, wanted: Array) -> tuple[CurveScreen, Splines, Array]:
        """The screen with these splines in the model, the splines, and their values."""
        columns, orders = np.nonzero(wanted)
        values = self.values[columns, :, 2 + orders].T
        return replace(self, admitted=self.admitted | wanted), self.splines.take(wanted), values
