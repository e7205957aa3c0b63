"""Finding the combinations of control variates that would fake a gain in variance.

In the population a constraint's variates are uncorrelated with the main effects of its covariates,
so they cannot remove them. In a sample, a combination of variates can be a main effect exactly:

- Overlapping constraints give one product several times, each centred in its own way. The
  difference of a (bc - mean bc) and b (ac - mean ac) is main effects times centring errors.
- If two rare levels never occur together, their centred product is a sum of main effects.

A regression scales such a combination up, and the variance falls although the estimate is no
better. Cross-fitting cannot see it: every fold has the same centring, and the same empty cell.

So each combination's *size* is measured: its mean square apart from those main effects, over the
nominal value that it would have if nothing cancelled. A real variate has a size near 1. Centring
error has a size near df / n, for df fitted coefficients. The cutoff lies between them, at a
multiple of their geometric mean, and tends to zero as the sample grows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from ifsens.common.typing import Array
from ifsens.independence.statement import named_in
from ifsens.projection.variates import Submodel, Variates

_CUTOFF_MULTIPLE = 4.0  # of sqrt(df / n); less lets an empty cell of three covariates through
_HIGHEST_CUTOFF = 0.5  # so that a variate of its nominal size is kept in any sample
_JITTER = 1e-8  # makes the cutoffs positive definite when a variate is repeated
_RANK_TOLERANCE = 1e-9  # relative eigenvalue below which main effects count as collinear


@dataclass(frozen=True, eq=False)
class Truncation:
    """The linear map that takes r spurious combinations out of d variates."""

    combinations: Array  # (d, r): the coefficients of each combination
    loadings: Array  # (d, r): how much of each combination a variate holds

    def of_products(self, products: Array) -> Array:
        """Turn (d, k) inner products with the variates into those with the truncated variates."""
        return products - self.loadings @ (self.combinations.T @ products)

    def of_gram(self, gram: Array) -> Array:
        """Turn the Gram matrix of the variates into that of the truncated variates."""
        return self.of_products(self.of_products(gram).T)


class SpuriousSearch:
    """Finds the spurious combinations of the variates up to ``order``, each times its ``scale``."""

    def __init__(self, submodel: Submodel, order: int, scale: Array) -> None:
        counts = [variates.count(order) for variates in submodel.variates]
        self.positions = _consecutive(counts)  # of each constraint's variates
        self.cutoffs = _cutoffs(submodel, order, self.positions) * np.outer(scale, scale)

        self.terms = [basis.up_to(order) for basis in submodel.bases.values()]
        widths = [terms.shape[1] for terms in self.terms]
        self.n_terms = sum(widths)
        terms_of = dict(zip(submodel.bases, _consecutive(widths), strict=True))
        # Only a constraint's own covariates: a common effect of a and b may well resemble ab.
        self.own_terms = [
            np.concatenate([terms_of[name] for name in named_in(c)]) for c in submodel.constraints
        ]

    def main_effects(self, rows: Array) -> Array:
        """The terms of every constrained covariate, on these rows."""
        return np.hstack([terms[rows] for terms in self.terms])

    def truncation(self, moments: Array) -> Truncation:
        """Solve the generalized eigenproblem of the sizes against the cutoffs.

        ``moments`` is the weighted Gram matrix, over the training rows, of the constant, the
        variates and the main effects, in that order.
        """
        d = len(self.cutoffs)
        moments = moments / moments[0, 0]
        residualize = np.zeros((len(moments), d))
        residualize[1 : 1 + d] = np.eye(d)
        for positions, terms in zip(self.positions, self.own_terms, strict=True):
            regressors = np.append(0, 1 + d + terms)
            gram = moments[np.ix_(regressors, regressors)]
            inverse = np.linalg.pinv(gram, _RANK_TOLERANCE, hermitian=True)
            slopes = inverse @ moments[np.ix_(regressors, 1 + positions)]
            residualize[np.ix_(regressors, positions)] = -slopes
        mean_squares = residualize.T @ moments @ residualize
        size_over_cutoff, combinations = eigh(mean_squares, self.cutoffs)
        spurious = combinations[:, size_over_cutoff < 1]
        return Truncation(spurious, self.cutoffs @ spurious)


def _consecutive(counts: Sequence[int]) -> list[Array]:
    """The positions of groups of these sizes, when laid end to end."""
    return np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])


def _cutoffs(submodel: Submodel, order: int, positions: Sequence[Array]) -> Array:
    """The matrix C such that combination v is spurious if its mean square is below v'Cv."""
    units, variates = submodel.units, submodel.variates
    n = units.effective_count()
    cutoffs = _JITTER * np.eye(sum(map(len, positions)))
    # Constraints with the same conditioning set share one context.
    for context in dict.fromkeys(v.context for v in variates):
        members = [m for m, v in enumerate(variates) if v.context is context]
        group = [variates[m] for m in members]
        at = np.concatenate([positions[m] for m in members])
        cutoff = min(_CUTOFF_MULTIPLE * np.sqrt(group[0].centring_df / n), _HIGHEST_CUTOFF)
        cutoffs[np.ix_(at, at)] += cutoff * _nominal_gram(group, order, units.weights)
    return cutoffs


def _nominal_gram(group: Sequence[Variates], order: int, weights: Array) -> Array:
    """The variates' Gram matrix if their left and right terms were normal (Isserlis' theorem).

    With b and c nearly collinear, ab - ac is small in this matrix too, so it is kept: it is a real
    variate. To this matrix bc and ac are terms like any other, so a (bc) - b (ac) is not small.
    """
    sides = dict.fromkeys(side for v in group for side in (v.left, v.right))
    used = [side.up_to(order) for side in sides]
    columns_of = dict(zip(sides, _consecutive([part.shape[1] for part in used]), strict=True))
    terms = np.hstack(used)
    terms *= np.sqrt(weights / weights.sum())[:, None]
    covariance = terms.T @ terms

    indices = []
    for v in group:
        a, b, c = np.nonzero(v.orders <= order)
        indices.append([columns_of[v.left][a], columns_of[v.right][b], c])
    a, b, c = np.hstack(indices)
    straight = covariance[np.ix_(a, a)] * covariance[np.ix_(b, b)]
    mirrored = covariance[np.ix_(a, b)] * covariance[np.ix_(b, a)]
    return (straight + mirrored) * (c[:, None] == c)  # the context's terms are orthonormal
