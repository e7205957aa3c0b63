"""Ridge regression averaged over its penalty, with "no correction" among the choices.

Averaging by marginal likelihood, where cross-validation would pick one penalty, makes the fit a
smooth function of the response, and so the estimate a smooth function of the sensitivity value.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ifsens.common.typing import Array
from ifsens.projection.base import TINY

_EXTRA_DOUBLINGS = 8  # the prior variances double until 2^8 n times the sampling variance
_LEAST_UNEXPLAINED = 1e-12  # share of a response, so that a perfect fit has a finite likelihood
_LEAST_SQUARES = 1e-12  # of the largest column


@dataclass(frozen=True, eq=False)
class Response:
    """The sufficient statistics of k responses, for a regression on d columns."""

    products: Array  # (d, k): inner products with the columns
    squares: Array  # (k,): sums of squares
    inflation: Array  # (k,): how much noisier the rows of high leverage are; at least 1


class RidgePath:
    """One eigendecomposition of a Gram matrix, for every penalty and every response.

    ``df`` is the number of independent units, less one for centring. ``largest_squares`` is the
    largest sum of squares of a column, which sets the scale of the penalties.
    """

    def __init__(self, gram: Array, df: float, largest_squares: float) -> None:
        self.gram, self.df = gram, df
        eigenvalues, self.eigenvectors = np.linalg.eigh(gram)
        eigenvalues = np.maximum(eigenvalues, 0)
        # One row per penalty. Its inverse is the prior variance of a coefficient, which runs from
        # the coefficient's sampling variance up to no real shrinkage.
        doublings = np.arange(0, np.log2(df + 1) + _EXTRA_DOUBLINGS)[:, None]
        prior_variance = 2.0**doublings / max(largest_squares, _LEAST_SQUARES)
        # The eigenvalues of the inverse of (gram + penalty), and the marginal likelihood's
        # log determinant term, which is its price for a weak penalty.
        self.inverse = prior_variance / (1 + prior_variance * eigenvalues)
        self.complexity = np.log1p(prior_variance * eigenvalues).sum(axis=1, keepdims=True) / 2

    def fit(self, response: Response, null_odds: float) -> Array:
        """The (d, k) posterior mean, given the prior odds that all coefficients are zero."""
        rotated = self.eigenvectors.T @ response.products
        r_squared = self.inverse @ rotated**2 / np.maximum(response.squares, TINY)
        unexplained = np.maximum(1 - r_squared, _LEAST_UNEXPLAINED)
        # Heavy tails fake evidence, so it is discounted by the noise where the leverage is.
        log_likelihood = -self.df / 2 * np.log(unexplained) / response.inflation
        log_bayes_factors = log_likelihood - self.complexity

        # Each penalty has prior weight 1, so the null model has null_odds times their number.
        n_penalties, k = r_squared.shape
        log_null = np.full((1, k), np.log(null_odds * n_penalties))
        posterior = softmax(np.vstack([log_null, log_bayes_factors]), axis=0)[1:]
        return self.eigenvectors @ (rotated * (self.inverse.T @ posterior))
