"""Control variates: products that have mean zero wherever a constraint holds.

For A independent of B given S they are (a - E[a | S]) (b - E[b | S]) c(S), over small bases
a(A), b(B) and c(S).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens.design.units import Units
from ifsens.independence import Independence
from ifsens.projection.bases import (
    CONTRASTS_PER_ORDER,
    Basis,
    centre,
    is_factor,
    orthonormalise,
    set_terms,
    variable_basis,
)
from ifsens.projection.marginal import fitted_values, flexible_design, orthonormal_span

HIGHEST_ORDER = 8


@dataclass(frozen=True, eq=False)
class Variates:
    """One constraint's control variates, kept as their three factors to spare memory."""

    left: Basis
    right: Basis
    context: Basis
    centring_df: int  # coefficients fitted to centre each term given S; 1 without an S
    usable: bool  # False if a side varies, but only over levels too rare to have a basis

    @cached_property
    def orders(self) -> Array:
        """The order of each product, indexed by its three factors."""
        return self.left.orders[:, None, None] + self.right.orders[:, None] + self.context.orders

    def count(self, order: int) -> int:
        return int((self.orders <= order).sum())


def product_columns(variates: Sequence[Variates], order: int, rows: Array | slice) -> Array:
    """The products of at most this order on these rows, constraint after constraint."""
    bases = {basis for v in variates for basis in (v.left, v.right, v.context)}
    gathered = {basis: np.ascontiguousarray(basis.values.T[:, rows]) for basis in bases}
    parts = []
    for v in variates:
        a, b, c = np.nonzero(v.orders <= order)
        products = gathered[v.left][a] * gathered[v.right][b]
        parts.append(products * gathered[v.context][c] if c.any() else products)
    return np.concatenate(parts).T


class Submodel:
    """Covariates, and the independences that they are taken to obey."""

    def __init__(
        self, covariates: pd.DataFrame, constraints: Sequence[Independence], units: Units
    ) -> None:
        self.covariates, self.constraints, self.units = covariates, tuple(constraints), units

    def most_linear_variates(self) -> int:
        """An upper bound on the variates of order 0, which takes no pass over the rows."""
        columns = self.covariates.items()
        terms = {name: CONTRASTS_PER_ORDER if is_factor(column) else 1 for name, column in columns}
        return sum(
            sum(terms[name] for name in c.left) * sum(terms[name] for name in c.right)
            for c in self.constraints
        )

    @cached_property
    def bases(self) -> dict[str, Basis]:
        """The basis of each covariate that a constraint names."""
        used = {name for c in self.constraints for name in (*c.left, *c.right, *c.given)}
        weights = self.units.weights
        return {name: variable_basis(self.covariates[name], weights) for name in sorted(used)}

    @cached_property
    def variates(self) -> list[Variates]:
        """One entry per constraint. Work that constraints have in common is done once."""
        weights, n = self.units.weights, len(self.covariates)
        bases = self.bases
        empty = (name for name, basis in bases.items() if not len(basis.orders))
        too_rare = {name for name in empty if self.covariates[name].nunique() > 1}
        by_given: dict[tuple[str, ...], list[Independence]] = {}
        for constraint in self.constraints:
            by_given.setdefault(tuple(sorted(constraint.given)), []).append(constraint)

        found: dict[Independence, Variates] = {}
        for given, group in by_given.items():
            context = Basis(np.ones((n, 1)), np.zeros(1, dtype=int))
            span = None
            if given:
                span = orthonormal_span(flexible_design(self.covariates[list(given)], n), weights)
                terms = _residuals([bases[name] for name in given], None, weights)
                context = Basis(
                    np.hstack([context.values, terms.values]), np.append(0, terms.orders + 1)
                )
            sides = {
                side: _residuals([bases[name] for name in sorted(side)], span, weights)
                for side in {side for c in group for side in (c.left, c.right)}
            }
            centring_df = 1 if span is None else span.shape[1]
            for c in group:
                usable = not any(too_rare.issuperset(side) for side in (c.left, c.right))
                found[c] = Variates(sides[c.left], sides[c.right], context, centring_df, usable)
        return [found[constraint] for constraint in self.constraints]


def richest_order(variates: Sequence[Variates], budget: float) -> int:
    """The highest order whose columns fit the budget; order 0 is always allowed."""
    fits = (o for o in range(HIGHEST_ORDER, 0, -1) if sum(v.count(o) for v in variates) <= budget)
    return next(fits, 0)


def _residuals(members: list[Basis], span: Array | None, weights: Array) -> Basis:
    """A basis for the set, less its mean given S. What S determines drops out."""
    if span is None and len(members) == 1:
        return members[0]
    terms = set_terms(members)
    if span is None:
        return orthonormalise(centre(terms.values, weights), terms.orders, weights)
    residuals = terms.values - fitted_values(span, weights, terms.values)
    return orthonormalise(residuals, terms.orders, weights)
