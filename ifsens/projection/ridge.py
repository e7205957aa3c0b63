"""Ridge regression averaged over its penalty, with "no correction" among the choices.

Averaging by marginal likelihood, where cross-validation would pick one penalty, makes the fit a
smooth function of the response, and so the estimate a smooth function of the sensitivity value.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ifsens._typing import Array


@dataclass(frozen=True, eq=False)
class Response:
    """All that the regression needs to know of k responses."""

    products: Array  # (d, k) with the columns
    squares: Array  # (k,)
    inflation: Array  # (k,): how much noisier the rows of high leverage are; at least 1


class RidgePath:
    """One decomposition of a Gram matrix, for every penalty and every response."""

    def __init__(self, gram: Array, n: float, largest: float) -> None:
        self.gram, self.n = gram, n
        spectrum, self.vectors = np.linalg.eigh(gram)
        spectrum = np.maximum(spectrum, 0)
        largest = max(largest, 1e-12)
        # Prior variances of a coefficient, from its sampling variance up to no real shrinkage.
        prior = 2.0 ** np.arange(0, np.log2(n + 1) + 8)[:, None] / largest
        self.factors = prior / (1 + prior * spectrum)
        self.complexity = np.log1p(prior * spectrum).sum(axis=1, keepdims=True) / 2

    def fit(self, response: Response, odds_of_nothing: float) -> Array:
        """The (d, k) posterior mean, given prior odds that all coefficients are zero."""
        rotated = self.vectors.T @ response.products
        explained = self.factors @ rotated**2 / np.maximum(response.squares, 1e-300)
        # Heavy tails fake evidence, so it is discounted by the noise where the leverage is.
        evidence = -self.n / 2 * np.log(np.maximum(1 - explained, 1e-12)) / response.inflation
        nothing = np.full((1, explained.shape[1]), np.log(odds_of_nothing * len(self.factors)))
        posterior = softmax(np.vstack([nothing, evidence - self.complexity]), axis=0)[1:]
        return self.vectors @ (rotated * (self.factors.T @ posterior))
