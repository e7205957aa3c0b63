"""Control variates: products that have mean zero wherever a constraint holds.

For A independent of B given S they are (a - E[a | S]) (b - E[b | S]) c(S), over small bases
a(A), b(B) and c(S).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.independence import Independence
from ifsens.independence.statement import named_in
from ifsens.projection.bases import (
    CONTRASTS_PER_ORDER,
    Basis,
    centre,
    is_factor,
    orthonormalise,
    set_terms,
    variable_basis,
)
from ifsens.projection.marginal import flexible_design, orthonormal_span

HIGHEST_ORDER = 8


@dataclass(frozen=True, eq=False)
class Variates:
    """One constraint's control variates, kept as three bases to spare memory."""

    left: Basis  # a(A) - E[a | S]
    right: Basis  # b(B) - E[b | S]
    context: Basis  # c(S), which begins with the constant
    centring_df: int  # coefficients fitted to centre each term given S; 1 without an S
    usable: bool  # False if a side varies, but only over levels too rare to have a basis

    @cached_property
    def orders(self) -> Array:
        """The order of each product, indexed by its left, right and context terms."""
        return self.left.orders[:, None, None] + self.right.orders[:, None] + self.context.orders

    def count(self, order: int) -> int:
        """The number of products of at most this order."""
        return int((self.orders <= order).sum())


def product_columns(
    variates: Sequence[Variates], order: int, rows: Array, decay: float = 1.0
) -> Array:
    """The products of at most this order on these rows, each times ``decay`` to its order."""
    bases = {basis for v in variates for basis in (v.left, v.right, v.context)}
    # Terms by rows, so that picking out a term reads adjacent memory.
    terms = {
        basis: np.multiply(basis.values.T[:, rows], decay ** basis.orders[:, None], order="C")
        for basis in bases
    }
    factors = [np.nonzero(v.orders <= order) for v in variates]
    columns = np.empty((sum(len(a) for a, _, _ in factors), len(rows)))
    start = 0
    for v, (a, b, c) in zip(variates, factors, strict=True):
        products = columns[start : start + len(a)]
        np.multiply(terms[v.left][a], terms[v.right][b], out=products)
        if c.any():  # otherwise the context is the constant
            products *= terms[v.context][c]
        start += len(a)
    return columns.T


@dataclass(frozen=True, eq=False)
class Submodel:
    """Covariates, and the independences that they are taken to obey.

    The covariates are complete rows, with numeric or categorical columns that the constraints name.
    """

    covariates: pd.DataFrame
    constraints: Sequence[Independence]
    units: Units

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
        used = sorted(named_in(*self.constraints))
        return {name: variable_basis(self.covariates[name], self.units.weights) for name in used}

    @cached_property
    def variates(self) -> list[Variates]:
        """One entry per constraint. Work that constraints have in common is done once."""
        by_given: dict[tuple[str, ...], list[Independence]] = {}
        for constraint in self.constraints:
            by_given.setdefault(tuple(sorted(constraint.given)), []).append(constraint)
        found: dict[Independence, Variates] = {}
        for given, constraints in by_given.items():
            found |= self._variates_given(given, constraints)
        return [found[constraint] for constraint in self.constraints]

    def _variates_given(
        self, given: tuple[str, ...], constraints: list[Independence]
    ) -> dict[Independence, Variates]:
        """The variates of constraints that share a conditioning set."""
        weights, n = self.units.weights, len(self.covariates)
        span, centring_df = None, 1
        context = Basis(np.ones((n, 1)), np.zeros(1, dtype=int))
        if given:
            span = orthonormal_span(flexible_design(self.covariates[list(given)], n), weights)
            centring_df = span.shape[1]
            terms = _residuals([self.bases[name] for name in given], None, weights)
            values = np.hstack([context.values, terms.values])
            context = Basis(values, np.append(0, terms.orders + 1))

        sides = {side for c in constraints for side in (c.left, c.right)}
        residuals = {
            side: _residuals([self.bases[name] for name in sorted(side)], span, weights)
            for side in sides
        }
        found = {}
        for c in constraints:
            usable = not (self._too_rare(c.left) or self._too_rare(c.right))
            found[c] = Variates(residuals[c.left], residuals[c.right], context, centring_df, usable)
        return found

    def _too_rare(self, side: Sequence[str]) -> bool:
        """Whether every member varies, but has no level common enough for a contrast."""
        return all(
            len(self.bases[name].orders) == 0 and self.covariates[name].nunique() > 1
            for name in side
        )


def richest_order(variates: Sequence[Variates], budget: float) -> int:
    """The highest order whose columns fit the budget; order 0 is always allowed."""
    for order in range(HIGHEST_ORDER, 0, -1):
        if sum(v.count(order) for v in variates) <= budget:
            return order
    return 0


def _residuals(members: list[Basis], span: Array | None, weights: Array) -> Basis:
    """A basis for the set, less its mean given S. What S determines drops out.

    ``span`` is the orthonormal design in S, or None if there is no S.
    """
    if span is None and len(members) == 1:
        return members[0]
    terms = set_terms(members)
    if span is None:
        return orthonormalise(centre(terms.values, weights), terms.orders, weights)
    residuals = terms.values - span @ (span.T @ (terms.values * weights[:, None]))
    return orthonormalise(residuals, terms.orders, weights)
