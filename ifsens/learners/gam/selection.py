"""Forward selection of the GAM's terms: lines first, then the curves and products that help."""

from dataclasses import replace

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.learners.gam.curves import CurveScreen
from ifsens.learners.gam.products import Parts, Products, find_modifier, find_products, multiply
from ifsens.learners.gam.remainders import find_remainders
from ifsens.learners.gam.splines import Splines
from ifsens.learners.gam.surface import find_surface
from ifsens.learners.irls import FIXED, NO_PENALTY, START_PENALTY, Ridge, TunedFit, fit_tuned
from ifsens.learners.linear import LinearModel
from ifsens.learners.training import NO_FACTOR, Training

_ROUNDS = 5
_GROWTH = 0.27  # the power of n at which a column's spline terms grow in number
_MOST_SCREENED = 1000  # spline terms of all columns together
_MOST_ADMITTED = 120  # spline terms in the model, past which no further column gains a curve
_EXTRAPOLATION = 2.0  # how far curves go on as lines, in multiples of a column's usual range
_PRODUCT_PENALTY, _SURFACE_PENALTY = 1.0, 0.1  # before tuning
_MODIFIERS, _MOST_MODIFIED = 2, 30  # columns that modify others, and those among which they do
_FEWEST_MARKED = 10  # an indicator must mark more rows than this, to be part of a product


def select_terms(data: Training) -> tuple[LinearModel, TunedFit]:
    """The fitted model, and the regression behind it."""
    model = LinearModel.unfitted(data)
    fit = _fit_lines(model, data)
    scaled = fit.terms[:, 1:]
    size = int(np.clip(len(scaled) ** _GROWTH, 3, 12))  # spline terms per column
    splines = Splines.of(scaled, size, _MOST_SCREENED, _EXTRAPOLATION)
    screen = CurveScreen.of(splines, scaled, fit.information)
    parts = Parts.of(scaled, _columns_not_rare(scaled), find_remainders(scaled, splines))
    part_values = parts.expand(scaled)

    products: tuple[tuple[int, ...], ...] = ()
    for number in range(_ROUNDS):
        wanted = screen.wanted(fit) & (screen.admitted.sum() < _MOST_ADMITTED)
        # A product of correlated columns can mimic a curve, so the first curves go in alone.
        waits = number == 0 and wanted.any()
        found = () if waits else find_products(part_values, products, fit)
        terms, ridge = [], fit.ridge
        if wanted.any():
            screen = screen.admit(wanted)
            curves = splines.take(wanted)
            model = model.plus(curves)
            ridge = ridge.plus(curves.owners, START_PENALTY)
            terms.append(curves.expand(scaled))
        if found:
            model = model.plus(Products(parts, found))
            products = (*products, *found)
            ridge = ridge.plus(np.arange(len(found)), _PRODUCT_PENALTY)
            terms.append(multiply(part_values, found))
        if not terms:
            break
        fit = fit.extended(np.hstack(terms), ridge)
    candidates = _strongest_columns(parts.columns, data.factor, fit)
    for _ in range(_MODIFIERS):
        if not (found := find_modifier(part_values, candidates, products, fit)):
            break
        model = model.plus(Products(parts, found))
        products = (*products, *found)
        ridge = fit.ridge.plus(np.zeros(len(found), dtype=int), START_PENALTY)
        fit = fit.extended(multiply(part_values, found), ridge)
    if surface := find_surface(scaled, splines.columns, fit):
        ridge = fit.ridge.plus(np.zeros(len(surface.knots), dtype=int), _SURFACE_PENALTY)
        # A first fit shows in which directions the surface bends, and the second resolves those.
        first = fit.extended(surface.expand(scaled), ridge)
        surface = surface.focused(scaled, first.ridge.coef[len(fit.ridge.coef) :])
        model = model.plus(surface)
        fit = fit.extended(surface.expand(scaled), ridge)
    return replace(model, coef=fit.ridge.coef), fit


def _fit_lines(model: LinearModel, data: Training) -> TunedFit:
    """A ridge regression, with one penalty for the numeric columns and one for each factor."""
    # Block 0 is the constant, block 1 the numeric columns, and each factor has a later one.
    blocks = np.append(FIXED, 1 + data.factor - NO_FACTOR)
    start = Ridge.start(np.where(blocks == FIXED, NO_PENALTY, START_PENALTY), blocks)
    units = Units(data.weights, data.units.cluster)
    return fit_tuned(model.terms(data.X), model.response(data.y), units, data.binary, start)


def _strongest_columns(columns: Array, factor: Array, fit: TunedFit) -> Array:
    """The positions in ``columns`` of those with the largest slopes, other than factors' levels."""
    positions = np.flatnonzero(factor[columns] == NO_FACTOR)
    slopes = np.abs(fit.ridge.coef[1 + columns[positions]]).round(6)
    return np.sort(positions[np.argsort(-slopes, kind="stable")[:_MOST_MODIFIED]])


def _columns_not_rare(scaled: Array) -> Array:
    # A rare indicator is scaled to about 2 in the rows that it marks, and to 0 elsewhere.
    # In a sample of 40 rows or fewer, no column passes.
    return np.flatnonzero(np.einsum("ij,ij->j", scaled, scaled) > 4 * _FEWEST_MARKED)
