"""Statements about several scenarios at once, or about one scenario's value."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from ifsens._typing import Array
from ifsens._units import Units
from ifsens.inference.estimates import Estimates

_DRAW_CELLS = 2_000_000


def z_statistics(estimates: Estimates) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return (estimates.value / np.sqrt(estimates.variance)).ravel()


def p_values(estimates: Estimates) -> Array:
    return 2 * ndtr(-np.abs(z_statistics(estimates)))


def covariance(estimates: Estimates, units: Units) -> Array:
    """The influence values' correlations, scaled to the reported standard errors."""
    scaled = _unit_columns(estimates, units) * np.sqrt(estimates.variance).ravel()
    return scaled.T @ scaled


def band_multiple(estimates: Estimates, units: Units, alpha: float, draws: int, seed: int) -> float:
    """The critical value of a simultaneous band, by a multiplier bootstrap over units.

    With normal multipliers g, the draws g'Z have the law of h'R for Z = QR, which needs a
    multiplier per column rather than per unit.
    """
    root = np.asarray(np.linalg.qr(np.nan_to_num(_unit_columns(estimates, units)), mode="r"))
    if estimates.bounds:  # only a lower bound's excess and an upper one's shortfall do harm
        root = root * np.resize([1, -1], root.shape[1])
    rng, step = np.random.default_rng(seed), max(1, _DRAW_CELLS // root.shape[1])
    largest = []
    for start in range(0, draws, step):
        sums = rng.standard_normal((min(step, draws - start), len(root))) @ root
        largest.append((sums if estimates.bounds else np.abs(sums)).max(axis=1))
    return float(np.quantile(np.concatenate(largest), 1 - alpha))


def _unit_columns(estimates: Estimates, units: Units) -> Array:
    totals = units.totals(estimates.influence)
    return totals / np.maximum(np.linalg.norm(totals, axis=0), 1e-300)
