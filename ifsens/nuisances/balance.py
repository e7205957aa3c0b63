"""One linear step after cross-fitting, which takes the covariates' columns out of the residuals.

Learners shrink weak effects. When both the treatment's model and the outcome's shrink many, the
products of their errors share a sign and add up to a bias. This step removes its linear part.
"""

from dataclasses import dataclass

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.units import Units, effective_size
from ifsens.design.model import Design
from ifsens.learners.irls import inverse_root, inverse_times, weighted_gram
from ifsens.nuisances.features import fixed_effects, standardised

# The ridge, as a number of rows: an arm of effective size k closes about k / (k + 30) of a gap.
_RIDGE_ROWS = 30
_RIDGE_ROWS_PER_COLUMN = 0.25
_LEAST_RIDGE = 1.0  # holds a rare level, each of whose rows adds about 4 to its square
_RIDGE_OF_A_LEVEL = 0.25  # among many, such as sites, whose small gaps would add up to a bias
_MOST_LEVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Balance:
    """Weights that give one arm the other arm's means of the columns, or nearly.

    They are the nearest to the fitted odds that do so. Weighting residuals by them is the same as
    first regressing the residuals on the columns, and adding that fit to the outcome model.
    """

    odds: Array  # (n,) the fitted odds of the other arm, and 0 outside this arm
    weights: Array  # (n,) the balanced ones
    root: Array  # `inverse_root` of the penalised cross-products
    inflation: Array  # (n,) makes a residual what it would be had its unit been left out (HC3)

    def explain(self, design: Design, residual: Array, weights: Array) -> Array:
        """The regression of the arm's residuals on the columns, at every row."""
        columns = standardised(design)
        totals = (weights * self.odds * residual) @ columns
        return columns @ inverse_times(self.root, totals)


def balance_arm(
    design: Design, arm: int, probability: Array, weights: Array, rows: Array | slice = np.s_[:]
) -> Balance:
    """Balance the rows of ``arm``, given each row's clipped ``probability`` of being in it.

    The rows are compared with their ``weights`` in the population. ``rows`` may mask one subgroup.
    """
    columns, inside = standardised(design)[rows], design.t[rows] == arm
    probability, weights = probability[rows], weights[rows]
    odds = (weights > 0) * inside * (1 - probability) / probability
    arm_weights = weights * odds
    target = weights * ~inside
    if not target.any():  # such a group is refused later, by name
        return Balance(odds, odds, np.eye(columns.shape[1]), np.ones(len(odds)))
    cluster = design.fold_units.take(rows).cluster
    gram = weighted_gram(columns[inside], arm_weights[inside])
    effective_rows = max(effective_size(arm_weights) / treatment_clustering(design), 1)
    total_weight = max(arm_weights.sum(), target.sum())
    gaps = None if isinstance(rows, slice) else Units(target - arm_weights, cluster)
    ridge = ridge_in_rows(columns, arm_weights + target, gaps)
    ridge[fixed_effects(design)] = _RIDGE_OF_A_LEVEL
    ridge *= total_weight / effective_rows  # from a number of rows to the units of the weights
    root = inverse_root(gram + np.diag(ridge))
    gap = (target - arm_weights) @ columns
    weight_ratio = 1 + columns @ inverse_times(root, gap)
    leverage = unit_leverage(columns, root, Units(arm_weights, cluster), weight_ratio)
    return Balance(odds, odds * weight_ratio, root, 1 / (1 - leverage))


def treatment_clustering(design: Design) -> float:
    """How many rows count as one in learning the treatment: a cluster, if it is treated whole."""
    units = design.fold_units
    if units.cluster is None:
        return 1.0
    centred = design.t - units.mean(design.t)
    return max(units.design_effect(centred) / Units(units.weights).design_effect(centred), 1.0)


def ridge_in_rows(columns: Array, weights: Array, gaps: Units | None = None) -> Array:
    """Each column's penalty, in proportion to its variance among the rows being compared.

    In a subgroup, the signed weights of ``gaps`` give each column's imbalance. One that is z
    standard errors from zero shows that the propensity is wrong there, and divides it by z^2.
    """
    share = weights / weights.sum()
    variance = np.einsum("i,ij,ij->j", share, columns, columns) - (share @ columns) ** 2
    rows = _RIDGE_ROWS + _RIDGE_ROWS_PER_COLUMN * np.minimum(variance, 1).sum()
    if gaps is not None:
        totals = gaps.totals(columns - share @ columns)
        rows /= np.maximum(totals.sum(axis=0) ** 2 / ((totals**2).sum(axis=0) + 1e-300), 1)
    ridge = rows * variance + _LEAST_RIDGE
    ridge[0] = 1e-9  # the constant is balanced exactly
    return ridge


def unit_leverage(columns: Array, root: Array, units: Units, direction: Array) -> Array:
    """For each row, the share of its unit's residual that the regression absorbs.

    An estimate weighs a cluster's residuals by ``direction``, so leverage is that of the
    cluster's block of the hat matrix along it. For a single row it is the usual diagonal entry.
    """
    whitened = units.totals(columns * direction[:, None]) @ root.T
    size = units.totals(direction[:, None] ** 2)[:, 0]
    leverage = np.einsum("ij,ij->i", whitened, whitened) / np.maximum(size, 1e-300)
    return np.minimum(leverage, _MOST_LEVERAGE)[units.ids]
