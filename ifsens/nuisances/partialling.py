"""The partially linear model's residuals, of the treatment and of the outcome.

Least squares always takes the covariates' columns out of both, as fixed effects would. What it
leaves of a learner's prediction is a *curve*, and there are three things to do with the two curves:

- Subtract them, which is Robinson's estimator. It has the least bias if they are right.
- Regress on them. That is right for any linear outcome, whatever the learners predicted. In a panel
  the fitted propensity is not E[T | X], and subtracting its curve would shrink the slope.
- Set them aside, which is least squares with fixed effects. In a panel, learners can all but
  reproduce who is treated when, and leave little from which to learn the slope.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.design.model import Design
from ifsens.design.separation import separating_covariate
from ifsens.errors import DataError
from ifsens.learners.irls import inverse_root, inverse_times, weighted_gram
from ifsens.learners.training import Scaling, has_two_values
from ifsens.nuisances.balance import unit_leverage
from ifsens.nuisances.features import MANY_LEVELS

_NO_VARIATION = 1e-10  # share of a column's variance that is only rounding
_EVIDENCE = 2.5  # standard errors, for the outcome to count as curved
_MOST_NOISE = 1.1  # the treatment's residual variance if its curve is subtracted, over the least
_MOST_SHRINKAGE = 0.25  # of the slope by that curve, in standard errors
_MOST_DISAGREEMENT = 0.4  # of two slopes that a linear outcome makes equal, in standard errors


@dataclass(frozen=True, eq=False)
class Partialled:
    """The two residuals."""

    treatment: Array
    outcome: Array
    inflation: Array  # (n,) restores the variance that the fit takes from a residual (HC2)
    assumes_linearity: bool = False  # whether the curves were set aside


def partial_out(design: Design, treatment_mean: Array, outcome_mean: Array) -> Partialled:
    """Take the design matrix and the learners' predictions out of the treatment and the outcome."""
    units = design.units
    columns = np.column_stack([np.ones(design.n), Scaling.of(design.X).apply(design.X)])
    root = inverse_root(weighted_gram(columns, units.weights))
    scale = np.array([design.t.std(), design.y.std() or 1.0])
    values = np.column_stack([design.t, design.y, treatment_mean, outcome_mean]) / np.tile(scale, 2)
    linear, curves = np.hsplit(_residuals(values - units.mean(values), columns, units, root), 2)
    _check_treatment_varies(design, linear[:, 0])

    useful, is_curved = _useful_curves(linear, curves, units)
    regressed = _residuals(linear, useful, units)
    assumes_linearity = not is_curved and _has_fixed_effects(design)
    residuals = linear if assumes_linearity else regressed
    subtracted = linear - curves
    is_calibrated = _is_calibrated(subtracted, regressed, curves[:, 0], units)
    if is_calibrated and (is_curved or _slopes_agree(subtracted, residuals, units)):
        residuals, assumes_linearity = subtracted, False
    _check_treatment_varies(design, residuals[:, 0])

    treatment = residuals[:, :1]
    root = block_diag(root, inverse_root(weighted_gram(treatment, units.weights)))
    leverage = unit_leverage(np.hstack([columns, treatment]), root, units, treatment[:, 0])
    # This makes sigma2 and nu2 allow for the columns fitted. It cancels in the slope.
    residuals = residuals * scale * np.sqrt(design.n / (design.n - columns.shape[1]))
    return Partialled(
        residuals[:, 0], residuals[:, 1], 1 / np.sqrt(1 - leverage), assumes_linearity
    )


def _useful_curves(linear: Array, curves: Array, units: Units) -> tuple[Array, bool]:
    """The curves to regress on, and whether the outcome clearly needs one of them.

    A curve that is only the learners' noise leans against the rows of its own fold, and so has a
    negative slope.
    """
    (t, y), (t_curve, y_curve) = linear.T, curves.T
    useful, evidence = [], 0.0
    if _t_statistic(t, t_curve, [], units) > 0:
        useful.append(t_curve)
        evidence = abs(_t_statistic(y, t_curve, [t], units))
    if (statistic := _t_statistic(y, y_curve, [t, *useful], units)) > 0:
        useful.append(y_curve)
    return np.reshape(useful, (-1, len(t))).T, max(evidence, statistic) > _EVIDENCE


def _is_calibrated(subtracted: Array, regressed: Array, t_curve: Array, units: Units) -> bool:
    """Whether the treatment's curve is so nearly right that subtracting it does no harm."""
    variance = units.mean(subtracted[:, 0] ** 2)
    if not _NO_VARIATION < variance < _MOST_NOISE * units.mean(regressed[:, 0] ** 2):
        return False
    slope, std_err = _slope(subtracted, units)
    shrinkage = slope * units.mean(subtracted[:, 0] * t_curve) / variance
    return bool(abs(shrinkage) <= _MOST_SHRINKAGE * std_err)


def _slopes_agree(residuals: Array, others: Array, units: Units) -> bool:
    other_slope, std_err = _slope(others, units)
    return abs(_slope(residuals, units)[0] - other_slope) <= _MOST_DISAGREEMENT * std_err


def _t_statistic(target: Array, column: Array, others: list[Array], units: Units) -> float:
    """Of a column's slope beside the others, or 0 if it adds nothing to them."""
    controls = np.reshape(others, (-1, len(target))).T
    residuals = _residuals(np.column_stack([column, target]), controls, units)
    if units.mean(residuals[:, 0] ** 2) < _NO_VARIATION:
        return 0.0
    slope, std_err = _slope(residuals, units)
    return slope / max(std_err, _NO_VARIATION)


def _slope(residuals: Array, units: Units) -> tuple[float, float]:
    """Of the second column on the first, with its sandwich standard error."""
    x, y = residuals.T
    square = units.mean(x**2)
    slope = units.mean(x * y) / square
    return float(slope), units.std_err(x * (y - slope * x) / square)


def _residuals(values: Array, columns: Array, units: Units, root: Array | None = None) -> Array:
    """By weighted least squares. ``root`` is the `inverse_root` of the columns' cross-products."""
    if not columns.shape[1]:
        return values
    root = inverse_root(weighted_gram(columns, units.weights)) if root is None else root
    return values - columns @ inverse_times(root, columns.T @ (units.weights[:, None] * values))


def _check_treatment_varies(design: Design, standardised_residual: Array) -> None:
    if design.units.mean(standardised_residual**2) < _NO_VARIATION:
        raise DataError(
            f"The covariates determine {design.treatment.name} exactly, so its effect cannot be "
            "separated from theirs. Leave out any copy of it, and any factor within whose levels "
            "it never varies; such a factor may belong in cluster=. "
            f"{separating_covariate(design) or ''}".rstrip()
        )


def _has_fixed_effects(design: Design) -> bool:
    """Whether a factor has many levels, be it declared or made by hand from exclusive dummies."""
    if any(term.n_levels >= MANY_LEVELS for term in design.factors):
        return True
    dummies = design.X[:, has_two_values(design.X)]
    marked = 1.0 * (dummies == dummies.max(axis=0))
    never_together = marked.T @ marked == 0
    return bool(never_together.sum(axis=0).max(initial=0) + 2 >= MANY_LEVELS)
