"""The partially linear model's residuals, by least squares on the columns and the predictions.

Subtracting the learners' predictions is right only if they are the conditional means. In a panel
they are not, since the units' effects are left to least squares, and what a logistic curve then
adds to the treatment's residual shrinks the slope. As further columns of one regression, they can
only help: the slope is right if the outcome is linear, whatever the learners predicted.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ifsens._typing import Array
from ifsens._units import Units
from ifsens.design import Design
from ifsens.design.separation import separating_covariate
from ifsens.errors import DataError
from ifsens.learners.irls import inverse_root, inverse_times, weighted_gram
from ifsens.learners.training import Scaling, has_two_values
from ifsens.nuisances.balance import unit_leverage

_NO_VARIATION = 1e-10  # share of a column's variance that is only rounding
_MANY_LEVELS = 10  # of a factor whose effects count as fixed effects
_COSTLY = 0.04  # share of the treatment's residual variance; it moves a slope by 0.2 errors
_EVIDENCE = 2.5  # standard errors


@dataclass(frozen=True, eq=False)
class Partialled:
    """The residuals of the treatment and the outcome."""

    treatment: Array
    outcome: Array
    inflation: Array  # (n,) restores the variance that the fit takes from a residual (HC2)
    assumes_linearity: bool = False  # whether predictions that mattered were set aside


def partial_out(design: Design, treatment_mean: Array, outcome_mean: Array) -> Partialled:
    """Regress the treatment and the outcome on the design matrix and the useful predictions."""
    units = design.units
    columns = np.column_stack([np.ones(design.n), Scaling.of(design.X).apply(design.X)])
    root = inverse_root(weighted_gram(columns, units.weights))
    values = np.column_stack([design.t, design.y, treatment_mean, outcome_mean])
    values = Scaling.of(values).apply(values)
    left = _residuals(values, columns, root, units)
    targets = left[:, :2]
    _check_treatment_varies(design, targets[:, 0])

    curves, evidence = _useful_curves(left, units)
    root_of_curves = inverse_root(weighted_gram(curves, units.weights))
    beyond = _residuals(targets, curves, root_of_curves, units)
    absorbed = 1 - units.mean(beyond[:, 0] ** 2) / units.mean(targets[:, 0] ** 2)
    # In a panel, learners can all but reproduce who is treated when, which leaves little to learn
    # the slope from. The fixed effects model is the one meant, unless the outcome belies it.
    assumes_linearity = absorbed > _COSTLY and evidence < _EVIDENCE and _has_fixed_effects(design)
    if assumes_linearity:
        beyond = targets
    else:
        columns, root = np.hstack([columns, curves]), block_diag(root, root_of_curves)
    _check_treatment_varies(design, beyond[:, 0])

    leverage = unit_leverage(columns, root, units, beyond[:, 0])
    # This makes sigma2 and nu2 allow for the covariates fitted. It cancels in the slope.
    correction = np.sqrt(design.n / (design.n - design.X.shape[1] - 1))
    treatment, outcome = (beyond * correction * [design.t.std(), design.y.std()]).T
    return Partialled(treatment, outcome, 1 / np.sqrt(1 - leverage), bool(assumes_linearity))


def _useful_curves(left: Array, units: Units) -> tuple[Array, float]:
    """The curves that help, and the largest t statistic that says the outcome needs one of them.

    A curve is what the columns leave of a prediction. Where that is only the learners' noise, it
    leans against the rows of its own fold, and so has a negative slope.
    """
    t, y, t_curve, y_curve = left.T
    curves, evidence = [], 0.0
    if _t_statistic(t, t_curve, [], units) > 0:
        curves.append(t_curve)
        evidence = abs(_t_statistic(y, t_curve, [t], units))
    if (statistic := _t_statistic(y, y_curve, [t, *curves], units)) > 0:
        curves.append(y_curve)
    return np.reshape(curves, (-1, len(t))).T, max(evidence, statistic)


def _t_statistic(target: Array, column: Array, others: list[Array], units: Units) -> float:
    """Of a column's slope beside the others, with a sandwich error; 0 if it adds nothing."""
    controls = np.reshape(others, (-1, len(target))).T
    root = inverse_root(weighted_gram(controls, units.weights))
    target, column = _residuals(np.column_stack([target, column]), controls, root, units).T
    square, product = units.mean(column**2), units.mean(column * target)
    if square < _NO_VARIATION:
        return 0.0
    std_err = units.std_err(column * (target - product / square * column))
    return float(product / max(std_err, _NO_VARIATION))


def _residuals(values: Array, columns: Array, root: Array, units: Units) -> Array:
    return values - columns @ inverse_times(root, columns.T @ (units.weights[:, None] * values))


def _check_treatment_varies(design: Design, standardised_residual: Array) -> None:
    if design.units.mean(standardised_residual**2) < _NO_VARIATION:
        raise DataError(
            f"The covariates determine {design.treatment.name} exactly, so its effect cannot be "
            "told from theirs. Leave out any copy of it, and any factor within whose levels it "
            "never varies; such a factor may belong in cluster=. "
            f"{separating_covariate(design) or ''}".rstrip()
        )


def _has_fixed_effects(design: Design) -> bool:
    """Whether a factor has many levels, be it declared or made by hand from exclusive dummies."""
    if any(term.n_levels >= _MANY_LEVELS for term in design.factors):
        return True
    dummies = design.X[:, has_two_values(design.X)]
    marked = 1.0 * (dummies == dummies.max(axis=0))
    never_together = marked.T @ marked == 0
    return bool(never_together.sum(axis=0).max(initial=0) + 2 >= _MANY_LEVELS)
