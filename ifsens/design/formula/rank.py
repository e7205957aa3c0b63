"""Which columns add something to an intercept and to the columns before them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ifsens._typing import Array

_TOLERANCE = 1e-7  # the least part of a column's spread that must be its own; R's lm uses this
_ROUNDING = 2 * np.finfo(float).eps  # relative error of a value that has seen a little arithmetic


def blocks(n: int, width: int) -> Iterator[slice]:
    """Cut rows into blocks of a few megabytes."""
    size = max(2**19 // (width + 1), 4 * width)
    return (slice(start, start + size) for start in range(0, n, size))


def constant_columns(X: Array) -> Array:
    """Flag the columns that vary by no more than rounding."""
    low, high = X.min(axis=0), X.max(axis=0)
    return high - low <= 2 * _ROUNDING * np.maximum(-low, high)


def independent_columns(X: Array, constant: Array) -> Array:
    """Flag a basis, preferring earlier columns. Neither units nor origins affect the choice."""
    kept = ~constant
    if kept.any():
        kept[kept] = _first_basis(*_triangle(X, np.flatnonzero(kept)))
    return kept


def _triangle(X: Array, columns: Array) -> tuple[Array, Array]:
    """Return R of the centred columns at length one, and the rounding error of each.

    Cross-products would square the condition number, so R is updated block by block instead.
    """
    low, high = X.min(axis=0)[columns], X.max(axis=0)[columns]
    R = np.empty((0, len(columns) + 1))
    for rows in blocks(len(X), len(columns)):
        block = (X[rows][:, columns] - X[0, columns]) / (high - low)
        stacked = np.vstack([R, np.column_stack([np.ones(len(block)), block])])
        R = np.asarray(np.linalg.qr(stacked, mode="r"))
    R = R[1:, 1:]
    length = np.linalg.norm(R, axis=0)
    noise = _ROUNDING * np.maximum(-low, high) / (high - low) * np.sqrt(len(X)) / length
    return R / length, noise


def _first_basis(R: Array, noise: Array) -> Array:
    rows, width = R.shape
    if rows == width and np.abs(np.diag(R)).min() > 1e-3 + 1e3 * noise.max():
        return np.ones(width, dtype=bool)
    kept = np.zeros(width, dtype=bool)
    basis, loadings, rank = np.zeros((rows, rows)), np.zeros((rows, rows)), 0
    for j in range(width):
        known = basis[:rank, : j + 1]
        load = known @ R[: j + 1, j]
        own = R[: j + 1, j] - load @ known
        own -= (known @ own) @ known
        size = np.linalg.norm(own)
        if rank < rows and size > _TOLERANCE + _inherited(loadings, load, noise[kept], noise[j]):
            basis[rank, : j + 1] = own / size
            loadings[:rank, rank], loadings[rank, rank] = load, size
            kept[j], rank = True, rank + 1
    return kept


def _inherited(loadings: Array, load: Array, noise: Array, own_noise: float) -> float:
    """Return how much of a residual is explained by rounding, which matters near 1e12."""
    if not load.size or noise.max() < _TOLERANCE * 1e-3:
        return min(own_noise, 0.1)
    slopes = linalg.solve_triangular(loadings[: load.size, : load.size], load, check_finite=False)
    return min(own_noise + float(np.abs(slopes) @ noise), 0.1)
