"""The default projection: one cross-fitted, shrunken regression on all control variates."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ifsens.common.arguments import whole_number
from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.design.limits import MAX_CONSTRAINTS
from ifsens.errors import ConstraintError
from ifsens.projection.base import TINY, Correction, Projection, Projector
from ifsens.projection.ridge import Response, RidgePath
from ifsens.projection.spurious import SpuriousSearch, Truncation
from ifsens.projection.variates import Submodel, product_columns, richest_order

_DECAY = 0.25  # prior variance of a coefficient, relative to one of the order below
_STEP_PRIOR_VARIANCE = 0.25  # of the multiple of the plug-in's correction, whose prior mean is 1
# Prior odds that all coefficients are zero. The influence values are noisy, so they need strong
# evidence, and stronger still to add anything to what the plug-in has found.
_NULL_ODDS_PLUG_IN = 1.0
_NULL_ODDS_VALUES = 4.0
_NULL_ODDS_AFTER_PLUG_IN = 20.0
_UNITS_PER_VARIATE = 2
_BLOCK_CELLS = 500_000  # rows times variates, built at a time
_KEPT_CELLS = 50_000_000  # beyond this, blocks are rebuilt for each pass and not stored


@dataclass(frozen=True)
class SieveProjection(Projection):
    """Settings of ``projection="sieve"``.

    Parameters
    ----------
    max_columns : int, default 400
        The most control variates (products of centred terms in the covariates) to regress on.
        Their number is also held to half that of the rows, or of the clusters. Terms of higher
        order are left out first; the linear terms of every constraint are always kept.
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
                f"{MAX_CONSTRAINTS:,}. Keep only the constraints among the covariates that "
                "modify the effect most."
            )

    def prepare(self, submodel: Submodel, folds: Array, seed: int) -> Projector:
        """Build the variates and decompose their Gram matrices; see `Projection.prepare`."""
        self.check_size(submodel)
        return _Sieve(submodel, folds, self.max_columns)


@dataclass(frozen=True, eq=False)
class _Block:
    """Whole units of one fold. The regression is on unit totals, whose variance is what counts."""

    fold: int
    rows: Array
    units: Units
    columns: Array  # (rows, d): the variates, each times its prior standard deviation


@dataclass(frozen=True, eq=False)
class _Sums:
    """Per fold, the sufficient statistics of k responses."""

    products: Array  # (folds, 1 + d, k): inner products with the constant and the variates
    squares: Array  # (folds, k)
    leveraged: Array  # (folds, k): squares weighted by leverage


class _FoldRegression:
    """The regression for one fold, which is fitted on all the others."""

    def __init__(self, folds: Array, gram: Array, n_units: float, truncation: Truncation) -> None:
        self.folds = folds  # a mask of those others
        self.gram = gram  # (1 + d, 1 + d): of the constant and the variates
        self.truncation = truncation
        centred = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:]) / gram[0, 0]
        # The spurious combinations get no say in the coefficients, so none is scaled up.
        self.path = RidgePath(truncation.of_gram(centred), n_units - 1, centred.diagonal().max())

    def response(self, sums: _Sums, which: slice) -> Response:
        """Some of the responses on the training folds, centred there."""
        products = sums.products[self.folds, ..., which].sum(axis=0)
        squares = sums.squares[self.folds, ..., which].sum(axis=0)
        leveraged = sums.leveraged[self.folds, ..., which].sum(axis=0)

        total, gram = products[0], self.gram
        centred_products = products[1:] - np.outer(gram[0, 1:], total) / gram[0, 0]
        centred_squares = squares - total**2 / gram[0, 0]
        if_homoskedastic = squares * gram.diagonal()[1:].sum() / (self.path.df + 1)
        inflation = np.maximum(leveraged / np.maximum(if_homoskedastic, TINY), 1)
        return Response(self.truncation.of_products(centred_products), centred_squares, inflation)


class _Sieve:
    """The sieve for one sample and one split into folds, with d variates."""

    def __init__(self, submodel: Submodel, folds: Array, max_columns: int) -> None:
        self.variates = submodel.variates
        self.units = submodel.units
        self.folds = folds
        self.n_folds = folds.max() + 1

        budget = min(max_columns, MAX_CONSTRAINTS, self.units.count / _UNITS_PER_VARIATE)
        self.order = richest_order(self.variates, budget)
        orders = [v.orders[v.orders <= self.order] for v in self.variates]
        self.constraint_of = np.arange(len(orders)).repeat([len(part) for part in orders])
        self.d = len(self.constraint_of)
        # One penalty on scaled columns is a heavier penalty on the higher orders.
        prior_sd = np.sqrt(_DECAY) ** np.concatenate(orders)

        self._kept: list[_Block] = []
        if len(folds) * self.d <= _KEPT_CELLS:
            self._kept = list(self._blocks())
        if self.d:
            self._decompose(SpuriousSearch(submodel, self.order, prior_sd))

    def correct(self, values: Array, expected: Array | None) -> Correction:
        """Regress on the other folds, and predict on each one; see `Projector.correct`."""
        k = values.shape[1]
        correction = np.zeros(values.shape)
        gains = np.zeros((len(self.variates), k))
        if not self.d:
            return Correction(correction, gains)

        sums = self._sums(values if expected is None else np.hstack([values, expected]))
        of_values = slice(0, k)
        of_plug_in = slice(k, None)
        coefficients = []
        for fold, regression in enumerate(self.regressions):
            response = regression.response(sums, of_values)
            if expected is None:
                beta = regression.path.fit(response, _NULL_ODDS_VALUES)
            else:
                plug_in = regression.response(sums, of_plug_in)
                beta = _follow_plug_in(regression.path, response, plug_in)
            coefficients.append(beta)
            # The fold's sum of squares falls by beta'(2 X'y - X'X beta): one term per variate.
            held_out = 2 * sums.products[fold, 1:, of_values] - self.grams[fold, 1:, 1:] @ beta
            np.add.at(gains, self.constraint_of, beta * held_out)

        for block in self._blocks():
            correction[block.rows] = block.columns @ coefficients[block.fold]
        return Correction(correction, gains)

    def _blocks(self) -> Iterator[_Block]:
        if self._kept:
            yield from self._kept
            return
        ids, n = self.units.ids, len(self.folds)
        units_per_block = max(1, _BLOCK_CELLS * self.units.count // (n * (1 + self.d)))
        for fold in range(self.n_folds):
            rows = np.flatnonzero(self.folds == fold)
            rows = rows[np.argsort(ids[rows], kind="stable")]
            _, unit_starts = np.unique(ids[rows], return_index=True)
            for part in np.split(rows, unit_starts[units_per_block::units_per_block]):
                columns = product_columns(self.variates, self.order, part, np.sqrt(_DECAY))
                yield _Block(fold, part, self.units.take(part), columns)

    def _decompose(self, search: SpuriousSearch) -> None:
        """Take each fold's Gram matrices in one pass over the rows, and set up its regression."""
        width = 1 + self.d
        self.grams = np.zeros((self.n_folds, width, width))  # over units
        self.leverages = []  # per block: the squared norm of each unit's variates
        moments = np.zeros((self.n_folds, width + search.n_terms, width + search.n_terms))
        n_units = np.zeros(self.n_folds)
        rows_are_totals = self.units.cluster is None and (self.units.weights == 1).all()
        for block in self._blocks():
            design = np.insert(block.columns, 0, 1, axis=1)
            by_row = np.hstack([design, search.main_effects(block.rows)])
            by_row *= np.sqrt(block.units.weights)[:, None]
            row_gram = by_row.T @ by_row
            moments[block.fold] += row_gram

            totals = block.units.totals(design)
            unit_gram = row_gram[:width, :width] if rows_are_totals else totals.T @ totals
            self.grams[block.fold] += unit_gram
            self.leverages.append(np.einsum("ij,ij->i", totals[:, 1:], totals[:, 1:]))
            n_units[block.fold] += len(totals)

        self.regressions = []
        for fold in range(self.n_folds):
            others = np.arange(self.n_folds) != fold
            gram = self.grams.sum(axis=0) - self.grams[fold]
            truncation = search.truncation(moments.sum(axis=0) - moments[fold])
            self.regressions.append(
                _FoldRegression(others, gram, n_units[others].sum(), truncation)
            )

    def _sums(self, values: Array) -> _Sums:
        k = values.shape[1]
        products = np.zeros((self.n_folds, 1 + self.d, k))
        squares = np.zeros((self.n_folds, k))
        leveraged = np.zeros((self.n_folds, k))
        for block, leverage in zip(self._blocks(), self.leverages, strict=True):
            totals = block.units.totals(values[block.rows])
            # Spreading a unit's total over its rows spares totalling all d variates again.
            by_row = totals[block.units.ids] * block.units.weights[:, None]
            products[block.fold] += np.vstack([by_row.sum(axis=0), block.columns.T @ by_row])
            squares[block.fold] += (totals**2).sum(axis=0)
            leveraged[block.fold] += leverage @ totals**2
        return _Sums(products, squares, leveraged)


def _follow_plug_in(path: RidgePath, values: Response, plug_in: Response) -> Array:
    """Take the direction from the plug-in, which has little noise, and let the values amend it."""
    direction = path.fit(plug_in, _NULL_ODDS_PLUG_IN)

    # The slope of the values on the plug-in's correction h, shrunk towards 1.
    products_of_h = path.gram @ direction
    h_squares = (direction * products_of_h).sum(axis=0)
    h_times_values = (direction * values.products).sum(axis=0)
    noise_variance = values.squares * values.inflation / max(path.df, 1)
    penalty = noise_variance / _STEP_PRIOR_VARIANCE + TINY
    step = (penalty + h_times_values) / (penalty + h_squares)

    residuals = Response(
        products=values.products - step * products_of_h,
        squares=values.squares - 2 * step * h_times_values + step**2 * h_squares,
        inflation=values.inflation,
    )
    return step * direction + path.fit(residuals, _NULL_ODDS_AFTER_PLUG_IN)
