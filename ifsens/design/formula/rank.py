"""Which columns add something to an intercept and to the columns before them."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ifsens.common.typing import Array

_TOLERANCE = 1e-7  # the least part of a column's spread that must be its own; R's lm uses this
_ROUNDING = 2 * np.finfo(float).eps  # relative error of a value that has seen a little arithmetic
_BLOCK_CELLS = 2**19  # 4 MB of floats
_LEAST_ROWS_PER_COLUMN = 4  # in a block, so that stacking R on it is a small part of the work
_MARGIN = 1e3  # a quantity this many times another is clearly beyond it
_CLEARLY_OWN = 1e-3  # a column with this part of its spread its own is plainly independent
_MOST_ROUNDING = 0.1  # of a column's spread; a larger residual is never put down to rounding


def blocks(n: int, width: int) -> Iterator[slice]:
    """Cut rows into blocks of a few megabytes."""
    size = max(_BLOCK_CELLS // (width + 1), _LEAST_ROWS_PER_COLUMN * width)
    return (slice(start, start + size) for start in range(0, n, size))


def constant_columns(X: Array) -> Array:
    """Flag the columns that vary by no more than rounding."""
    low, high = X.min(axis=0), X.max(axis=0)
    return high - low <= 2 * _ROUNDING * np.maximum(-low, high)


def independent_columns(X: Array, constant: Array) -> Array:
    """Flag a basis, preferring earlier columns. Neither units nor origins affect the choice."""
    kept = ~constant
    if kept.any():
        R, rounding = _triangular_factor(X, np.flatnonzero(kept))
        kept[kept] = _gram_schmidt(R, rounding)
    return kept


def _triangular_factor(X: Array, columns: Array) -> tuple[Array, Array]:
    """Return R from the QR of the centred columns at length one, and each one's rounding error.

    Cross-products would square the condition number, so R is updated block by block instead
    (the tall-skinny QR).
    """
    low = X.min(axis=0)[columns]
    high = X.max(axis=0)[columns]
    R = np.empty((0, len(columns) + 1))
    for rows in blocks(len(X), len(columns)):
        block = (X[rows][:, columns] - X[0, columns]) / (high - low)
        with_intercept = np.column_stack([np.ones(len(block)), block])
        R = np.asarray(np.linalg.qr(np.vstack([R, with_intercept]), mode="r"))
    R = R[1:, 1:]  # what the intercept leaves: the centred columns
    length = np.linalg.norm(R, axis=0)
    error_per_value = _ROUNDING * np.maximum(-low, high) / (high - low)
    return R / length, error_per_value * np.sqrt(len(X)) / length


def _gram_schmidt(R: Array, rounding: Array) -> Array:
    """Flag each column whose residual on the kept ones before it is more than rounding."""
    rows, width = R.shape
    if rows == width and np.abs(np.diag(R)).min() > _CLEARLY_OWN + _MARGIN * rounding.max():
        return np.ones(width, dtype=bool)
    kept = np.zeros(width, dtype=bool)
    basis = np.zeros((rows, rows))  # orthonormal, a vector in each row
    triangle = np.zeros((rows, rows))  # the kept columns' coordinates in that basis
    rank = 0
    for j in range(width):
        column = R[: j + 1, j]
        earlier = basis[:rank, : j + 1]
        coordinates = earlier @ column
        residual = column - coordinates @ earlier
        residual -= (earlier @ residual) @ earlier  # a second pass keeps the basis orthogonal
        size = np.linalg.norm(residual)
        error = rounding[j] + _inherited_rounding(triangle, coordinates, rounding[kept])
        if rank < rows and size > _TOLERANCE + min(error, _MOST_ROUNDING):
            basis[rank, : j + 1] = residual / size
            triangle[:rank, rank] = coordinates
            triangle[rank, rank] = size
            kept[j] = True
            rank += 1
    return kept


def _inherited_rounding(triangle: Array, coordinates: Array, rounding: Array) -> float:
    """Bound the error that a residual takes from the kept columns, through its slopes on them.

    It matters for columns far from 0 beside their spread, such as time stamps near 1e12.
    """
    rank = coordinates.size
    if not rank or rounding.max() < _TOLERANCE / _MARGIN:
        return 0.0
    slopes = linalg.solve_triangular(triangle[:rank, :rank], coordinates, check_finite=False)
    return float(np.abs(slopes) @ rounding)
