"""Covariates that single out a cluster, as ``factor(site)`` does under ``cluster="site"``.

Folds usually keep clusters whole. A learner would then never see the site that it predicts, and the
adjustment for that site would be lost. So such rows are split among the folds as if they had no
cluster, and their cluster counts only in the variance.
"""

from collections.abc import Iterable

import numpy as np
from scipy import linalg

from ifsens.common.typing import Array
from ifsens.design.formula.rank import blocks
from ifsens.design.model import FactorTerm

_SINGLED_OUT = 2 / 3  # R2 of a cluster's indicator; a factor level that holds two gives each 1/2


def rows_to_split(
    X: Array, factors: Iterable[FactorTerm], cluster: Array | None, t: Array
) -> Array | None:
    """Return the mask of the rows that folds may take from their cluster, or None if none."""
    if cluster is None:
        return None
    rows = rows_singled_out(X, factors, cluster)
    # If whole clusters were treated, splitting one lets a learner memorise its treatment. That is
    # right only if the covariates identify every cluster, since there is then truly no overlap.
    is_treated_whole = _is_constant_within(cluster, t).all()
    is_worth_splitting = rows.all() if is_treated_whole else rows.any()
    return rows if is_worth_splitting else None


def rows_singled_out(X: Array, factors: Iterable[FactorTerm], groups: Array) -> Array:
    """Flag the rows whose covariates give away their group, and which share that with others.

    Either a level of theirs occurs in no other group, or the columns together reproduce the
    group's indicator, as dummies made by hand do.
    """
    rows = ((_r_squared_of_indicators(X, groups) > _SINGLED_OUT) & _has_several(groups))[groups]
    for term in factors:
        rows |= (_is_constant_within(term.codes, groups) & _has_several(term.codes))[term.codes]
    return rows


def _has_several(codes: Array) -> Array:
    return np.bincount(codes) > 1


def _is_constant_within(codes: Array, values: Array) -> Array:
    """Say of each code whether all its rows have one value."""
    one_value = np.empty(codes.max() + 1)
    one_value[codes] = values
    return np.bincount(codes, values != one_value[codes]) == 0


def _r_squared_of_indicators(X: Array, groups: Array) -> Array:
    """For each group, the R2 of the regression of its indicator on the columns."""
    sizes, (n, width) = np.bincount(groups), X.shape
    if not width:
        return np.zeros(len(sizes))
    centre, scale = X.mean(axis=0), np.ptp(X, axis=0)
    gram = np.zeros((width, width))
    for rows in blocks(n, width):
        scaled = (X[rows] - centre) / scale
        gram += scaled.T @ scaled
    totals = np.transpose([np.bincount(groups, X[:, j] - centre[j]) for j in range(width)]) / scale
    explained = np.einsum("ij,ij->i", totals @ linalg.pinvh(gram), totals)
    return explained / (sizes * (1 - sizes / n))
