"""Tests, and statements about several scenarios or targets at once."""

import numpy as np
from scipy.special import ndtr, stdtr

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.design.limits import refuse_above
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
    remedy = "Ask reanalyze() for fewer scenarios or horizons."
    refuse_above("MAX_COVARIANCE", estimates.value.size, "rows of a covariance matrix", remedy)
    root = _covariance_root(estimates, units)
    return root.T @ root


def band_multiple(estimates: Estimates, units: Units, alpha: float, draws: int, seed: int) -> float:
    """The critical value of a simultaneous band, by a multiplier bootstrap over units.

    With normal multipliers g, the draws g'Z have the law of h'R for Z = QR, which needs a
    multiplier per column rather than per unit. Finite degrees of freedom make it multivariate t.
    """
    remedy = "The default of 20,000 draws is enough for two decimals."
    refuse_above("MAX_DRAWS", draws, "draws", remedy)
    refuse_above("MAX_DRAWN_CELLS", draws * estimates.value.size, "draws x entries", remedy)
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


def within_copies(estimates: Estimates, units: Units, entries: Array | slice) -> Array:
    """Rows whose cross-products are these entries' covariance, less what imputing adds to it.

    It has the correlations of the influence values, and the variances that are reported.
    """
    none = np.empty((0, estimates.value.size))
    doubt, between = (none if x is None else x for x in (estimates.doubt, estimates.between))
    added = (doubt[:, entries] ** 2).sum(axis=0) + (between[:, entries] ** 2).sum(axis=0)
    sampling = np.maximum(estimates.variance.ravel()[entries] - added, 0)
    deviations = _unit_length(units.deviations(estimates.influence[:, entries]))
    return np.vstack([deviations * np.sqrt(sampling), doubt[:, entries]])


def _covariance_root(estimates: Estimates, units: Units) -> Array:
    within = within_copies(estimates, units, slice(None))
    return within if estimates.between is None else np.vstack([within, estimates.between])


def _unit_length(columns: Array) -> Array:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
