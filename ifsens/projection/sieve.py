"""The default projection: one cross-fitted, shrunken regression on all control variates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ifsens._arguments import whole_number
from ifsens._typing import Array
from ifsens.design.limits import MAX_CONSTRAINTS
from ifsens.design.units import Units
from ifsens.errors import ConstraintError
from ifsens.projection.base import Correction, Projection
from ifsens.projection.ridge import Response, RidgePath
from ifsens.projection.spurious import SpuriousSearch
from ifsens.projection.variates import Submodel, product_columns, richest_order

_DECAY = 0.25  # prior variance of a coefficient, relative to one of the order below
_STEP_PRIOR = 0.25  # prior variance, about 1, of the multiple of the plug-in's correction
_ODDS_ALONE, _ODDS_AFTER_PLUG_IN = 4.0, 20.0  # against the noisy values showing anything (more)
_BLOCK_CELLS, _KEPT_CELLS = 500_000, 50_000_000


@dataclass(frozen=True)
class SieveProjection(Projection):
    """Settings of ``projection="sieve"``.

    Parameters
    ----------
    max_columns : int
        The most control variates to use, and never more than half the independent units. Higher
        orders are left out first; the linear terms of every constraint are always kept.
    """

    max_columns: int = 400

    name: ClassVar[str] = "sieve"
    cheap: ClassVar[bool] = True

    def __post_init__(self) -> None:
        whole_number("max_columns", self.max_columns, 1)

    def check_size(self, submodel: Submodel) -> None:
        """Refuse constraints whose linear variates alone pass the limit."""
        if submodel.most_linear_variates() <= MAX_CONSTRAINTS:
            return
        count = sum(variates.count(0) for variates in submodel.variates)
        if count > MAX_CONSTRAINTS:
            raise ConstraintError(
                f"The constraints need {count:,} control variates, and the limit is "
                f"{MAX_CONSTRAINTS:,}. Keep those among the covariates that matter most."
            )

    def prepare(self, submodel: Submodel, folds: Array, seed: int) -> _Sieve:
        self.check_size(submodel)
        return _Sieve(submodel, folds, self.max_columns)


@dataclass(frozen=True, eq=False)
class _Block:
    """Whole units of one fold. The regression is on unit totals, whose variance is what counts."""

    fold: int
    rows: Array
    units: Units
    columns: Array


@dataclass(frozen=True, eq=False)
class _Sums:
    """Per fold, the sums of a response's products with the design, and of its squares."""

    products: Array  # (folds, 1 + d, k); the design's first column is the constant
    squares: Array  # (folds, k)
    leveraged: Array  # (folds, k): squares weighted by leverage


class _Sieve:
    def __init__(self, submodel: Submodel, folds: Array, max_columns: int) -> None:
        self.variates, self.units, self.folds = submodel.variates, submodel.units, folds
        budget = min(max_columns, MAX_CONSTRAINTS, self.units.count / 2)
        self.order = richest_order(self.variates, budget)
        orders = [v.orders[v.orders <= self.order] for v in self.variates]
        self.owner = np.arange(len(orders)).repeat([len(o) for o in orders])
        self.scale = np.sqrt(_DECAY) ** np.concatenate(orders)
        self._kept: list[_Block] = []
        if len(folds) * len(self.owner) <= _KEPT_CELLS:
            self._kept = list(self._blocks())
        if len(self.owner):
            self._decompose(SpuriousSearch(submodel, self.order, self.scale))

    def correct(self, values: Array, expected: Array | None) -> Correction:
        k = values.shape[1]
        correction, gains = np.zeros(values.shape), np.zeros((len(self.variates), k))
        if not len(self.owner):
            return Correction(correction, gains)
        sums = self._sums(values if expected is None else np.hstack([values, expected]))
        coefs = []
        for fold, path in enumerate(self.paths):
            own = self._response(sums, fold, slice(0, k))
            if expected is None:
                coef = path.fit(own, _ODDS_ALONE)
            else:
                coef = _follow_plug_in(path, own, self._response(sums, fold, slice(k, None)))
            coefs.append(coef)
            held_out = 2 * sums.products[fold, 1:, :k] - self.grams[fold, 1:, 1:] @ coef
            np.add.at(gains, self.owner, coef * held_out)
        for block in self._blocks():
            correction[block.rows] = block.columns @ coefs[block.fold]
        return Correction(correction, gains)

    def _blocks(self) -> Iterator[_Block]:
        if self._kept:
            yield from self._kept
            return
        ids, n = self.units.ids, len(self.folds)
        per_block = max(1, _BLOCK_CELLS * self.units.count // (n * (1 + len(self.owner))))
        for fold in range(self.folds.max() + 1):
            rows = np.flatnonzero(self.folds == fold)
            rows = rows[np.argsort(ids[rows], kind="stable")]
            starts = np.unique(ids[rows], return_index=True)[1]
            for part in np.split(rows, starts[per_block::per_block]):
                columns = product_columns(self.variates, self.order, part)
                columns *= self.scale
                yield _Block(fold, part, self.units.take(part), columns)

    def _decompose(self, search: SpuriousSearch) -> None:
        n_folds, width = self.folds.max() + 1, 1 + len(self.owner)
        self.grams, counts = np.zeros((n_folds, width, width)), np.zeros(n_folds)
        moments = np.zeros((n_folds, width + search.n_terms, width + search.n_terms))
        rows_are_totals = self.units.cluster is None and (self.units.weights == 1).all()
        self.leverage = []
        for block in self._blocks():
            design = np.insert(block.columns, 0, 1, axis=1)
            by_row = np.hstack([design, search.main_effects(block.rows)])
            by_row *= np.sqrt(block.units.weights)[:, None]
            row_gram = by_row.T @ by_row
            moments[block.fold] += row_gram
            totals = block.units.totals(design)
            self.grams[block.fold] += (
                row_gram[:width, :width] if rows_are_totals else totals.T @ totals
            )
            counts[block.fold] += len(totals)
            self.leverage.append(np.einsum("ij,ij->i", totals[:, 1:], totals[:, 1:]))
        self.training = self.grams.sum(axis=0) - self.grams
        self.truncations = [search.truncation(moments.sum(axis=0) - own) for own in moments]
        self.paths = []
        for fold, gram in enumerate(self.training):
            centred = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:]) / gram[0, 0]
            truncated = self.truncations[fold].of_gram(centred)
            n = counts.sum() - counts[fold] - 1
            self.paths.append(RidgePath(truncated, n, centred.diagonal().max()))

    def _sums(self, values: Array) -> _Sums:
        (n_folds, width, _), k = self.grams.shape, values.shape[1]
        sums = _Sums(np.zeros((n_folds, width, k)), np.zeros((n_folds, k)), np.zeros((n_folds, k)))
        for block, leverage in zip(self._blocks(), self.leverage, strict=True):
            totals = block.units.totals(values[block.rows])
            by_row = totals[block.units.ids] * block.units.weights[:, None]
            sums.products[block.fold] += np.vstack([by_row.sum(axis=0), block.columns.T @ by_row])
            sums.squares[block.fold] += (totals**2).sum(axis=0)
            sums.leveraged[block.fold] += leverage @ totals**2
        return sums

    def _response(self, sums: _Sums, fold: int, columns: slice) -> Response:
        """The response on the other folds, centred there."""
        others, gram = np.arange(len(self.paths)) != fold, self.training[fold]
        products, squares, leveraged = (
            part[others].sum(axis=0)[..., columns]
            for part in (sums.products, sums.squares, sums.leveraged)
        )
        even = squares * gram.diagonal()[1:].sum() / (self.paths[fold].n + 1)
        centred = products[1:] - np.outer(gram[0, 1:], products[0]) / gram[0, 0]
        return Response(
            self.truncations[fold].of_products(centred),
            squares - products[0] ** 2 / gram[0, 0],
            np.maximum(leveraged / np.maximum(even, 1e-300), 1),
        )


def _follow_plug_in(path: RidgePath, own: Response, plug_in: Response) -> Array:
    """Take the direction from the plug-in, which has little noise, and let the values amend it."""
    direction = path.fit(plug_in, 1.0)
    moved = path.gram @ direction
    size, agreement = (direction * moved).sum(axis=0), (direction * own.products).sum(axis=0)
    prior = own.squares * own.inflation / max(path.n, 1) / _STEP_PRIOR + 1e-300
    step = (prior + agreement) / (prior + size)
    squares = own.squares - 2 * step * agreement + step**2 * size
    rest = Response(own.products - step * moved, squares, own.inflation)
    return step * direction + path.fit(rest, _ODDS_AFTER_PLUG_IN)
