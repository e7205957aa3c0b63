"""Tests, and statements about several scenarios or targets at once."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, stdtr

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.inference.estimates import Estimates

_DRAW_CELLS = 2_000_000


def z_statistics(estimates: Estimates) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return (estimates.value / np.sqrt(estimates.variance)).ravel()


def p_values(estimates: Estimates) -> Array:
    tail = -np.abs(z_statistics(estimates))
    if estimates.df is None:
        return 2 * ndtr(tail)
    return 2 * stdtr(estimates.degrees_of_freedom.ravel(), tail)


def covariance(estimates: Estimates, units: Units) -> Array:
    root = _covariance_root(estimates, units)
    return root.T @ root


def band_multiple(estimates: Estimates, units: Units, alpha: float, draws: int, seed: int) -> float:
    """The critical value of a simultaneous band, by a multiplier bootstrap over units.

    With normal multipliers g, the draws g'Z have the law of h'R for Z = QR, which needs a
    multiplier per column rather than per unit. Finite degrees of freedom make it multivariate t.
    """
    standardised = _unit_length(np.nan_to_num(_covariance_root(estimates, units)))
    root = np.asarray(np.linalg.qr(standardised, mode="r"))
    if estimates.bounds:  # only a lower bound's excess and an upper one's shortfall do harm
        root = root * np.resize([1, -1], root.shape[1])
    rng = np.random.default_rng(seed)
    step = max(1, _DRAW_CELLS // root.shape[1])
    parts = []
    for start in range(0, draws, step):
        sums = rng.standard_normal((min(step, draws - start), len(root))) @ root
        parts.append((sums if estimates.bounds else np.abs(sums)).max(axis=1))
    largest = np.concatenate(parts)
    if estimates.df is not None:
        df = np.nanmin(estimates.degrees_of_freedom)
        largest /= np.sqrt(rng.chisquare(df, draws) / df)
    # With few scenarios, the draws' own noise could put the band inside the pointwise intervals.
    return float(max(np.quantile(largest, 1 - alpha), np.nanmax(estimates.critical_values(alpha))))


def wald_test(values: Array, covariance: Array, df: float) -> tuple[float, int, float]:
    """The statistic, its degrees of freedom and the p-value, for the means all being zero.

    If the covariance has finite degrees of freedom ``df``, the test is Hotelling's.
    """
    count = len(values)
    if not np.isfinite(covariance).all() or np.linalg.matrix_rank(covariance) < count or df < count:
        return np.nan, count, np.nan
    statistic = float(values @ np.linalg.solve(covariance, values))
    if np.isinf(df):
        return statistic, count, float(chdtrc(count, statistic))
    left = df - count + 1
    return statistic, count, float(fdtrc(count, left, statistic * left / (df * count)))


def _covariance_root(estimates: Estimates, units: Units) -> Array:
    """Rows whose cross-products have the influence values' correlations and the reported errors."""
    added = (rows for rows in (estimates.between, estimates.doubt) if rows is not None)
    further = np.vstack([np.empty((0, estimates.value.size)), *added])
    within = np.maximum(estimates.variance.ravel() - (further**2).sum(axis=0), 0)
    deviations = _unit_length(units.deviations(estimates.influence))
    return np.vstack([deviations * np.sqrt(within), further])


def _unit_length(columns: Array) -> Array:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
