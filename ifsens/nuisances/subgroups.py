"""The linear step after cross-fitting, within each subgroup.

The learners serve the whole sample. They may miss a law that a group has to itself, or pass on the
noise of another group. A ridge regression on the group's own rows takes out the linear part of
both, and refits no learner.
"""

from dataclasses import dataclass, replace

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.design.model import Design
from ifsens.learners.irls import inverse_root, inverse_times, weighted_gram
from ifsens.nuisances.balance import Balance, balance_arm, ridge_in_rows, unit_leverage
from ifsens.nuisances.features import fixed_effects, standardised
from ifsens.nuisances.partialling import Partialled


@dataclass(frozen=True, eq=False)
class GroupBalance(Balance):
    """A `Balance` in each group. Its ``root`` holds a matrix for each."""

    groups: Array  # (n,) codes from 0
    curve: Array  # (n,) what the group's regression on the columns leaves of the outcome model

    def explain(self, design: Design, residual: Array, weights: Array) -> Array:
        """The fit also takes back as much of the ``curve`` as the residuals show to be noise."""
        columns, by_group = standardised(design), Units(weights * self.odds, self.groups)
        totals = by_group.totals(columns * residual[:, None])
        slopes = np.array([inverse_times(*each) for each in zip(self.root, totals, strict=True)])
        linear = np.einsum("ij,ij->i", columns, slopes[self.groups])
        products = np.column_stack([residual - linear, self.curve]) * self.curve[:, None]
        product, square = by_group.totals(products).T
        share = np.clip(-product / np.maximum(square, 1e-300), 0, 1)
        return linear - share[self.groups] * self.curve


def balance_groups(
    design: Design, arm: int, probability: Array, weights: Array, groups: Array, mean: Array
) -> GroupBalance:
    """As `balance_arm`, in each group. ``mean`` is the arm's outcome model, or else zeros."""
    by_row, roots = np.zeros((3, design.n)), []
    for group in range(groups.max() + 1):
        rows = groups == group
        found = balance_arm(design, arm, probability, weights, rows)
        by_row[:, rows] = found.odds, found.weights, found.inflation
        roots.append(found.root)
    odds, balanced, inflation = by_row
    linear = GroupBalance(odds, balanced, np.array(roots), inflation, groups, np.zeros(design.n))
    return replace(linear, curve=mean - linear.explain(design, mean, weights))


def partial_out_groups(design: Design, whole: Partialled, groups: Array) -> Partialled:
    """Take out of a partially linear model's residuals what each group's columns explain."""
    residuals, inflation = np.column_stack([whole.treatment, whole.outcome]), whole.inflation.copy()
    for group in range(groups.max() + 1):
        rows = groups == group
        units, own = design.units.take(rows), residuals[rows]
        if not units.weights.any():
            continue
        columns = standardised(design)[rows]
        gaps = replace(units, weights=units.weights * own[:, 0])
        ridge = ridge_in_rows(columns, units.weights, gaps) * units.mean(units.weights)
        ridge[fixed_effects(design)] *= rows.sum()  # the whole sample has settled these
        root = inverse_root(weighted_gram(columns, units.weights) + np.diag(ridge))
        own -= columns @ inverse_times(root, columns.T @ (units.weights[:, None] * own))
        freedom = np.sum((columns @ root.T) ** 2 * units.weights[:, None])
        residuals[rows] = own / np.sqrt(max(1 - freedom / len(own), 0.1))
        inflation[rows] /= np.sqrt(1 - unit_leverage(columns, root, units, own[:, 0]))
    return replace(whole, treatment=residuals[:, 0], outcome=residuals[:, 1], inflation=inflation)
