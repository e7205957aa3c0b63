"""Bounds on omitted variable bias."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ifsens.common.linearized import Score
from ifsens.common.typing import Array
from ifsens.common.wording import number
from ifsens.errors import DataError, InputError, InputTypeError
from ifsens.outcomes.base import Outcome, View
from ifsens.sensitivity.base import Path, Quantities, SensitivityModel, TargetFit, read_numbers
from ifsens.sensitivity.estimands import ARM_NUISANCES
from ifsens.sensitivity.gains import Gain, outcome_gain, pooled_gain, treatment_gain
from ifsens.sensitivity.omitted_benchmark import (
    benchmark_gains,
    plain_gain,
    scenarios_for,
    usable_nu2,
    with_change,
)
from ifsens.sensitivity.omitted_scores import short_scores

# The shares between which a robustness value is bracketed.
_GRID = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 0.99, 0.9999, 1 - 1e-9])
_NARROWEST_PLANE, _WIDEST_PLANE = 0.05, 0.95  # the shares at which a contour plot may end
_MOST_INFORMATION = 4  # Fisher's, about the treatment, as a multiple of that in a normal law
_POINT_MASS = 0.1  # share of rows at the lowest or highest dose that rules out a smooth density
_NEEDS = {"plm": {"propensity", "outcome"}, "acd": {"propensity", "response", "riesz"}}


class OmittedVariable(SensitivityModel):
    r"""Bounds from how much of the outcome and the treatment a hidden confounder could explain.

    The effect that adjusting for the confounder would give lies within

    .. math:: \theta \pm |\rho| \sqrt{\sigma^2 \nu^2 \, \frac{cf_y \, cf_d}{1 - cf_d}}.

    Here :math:`\theta` is the "short" estimate, adjusted for the covariates alone,
    :math:`\sigma^2 = E[(Y - E[Y \mid T, X])^2]` is the outcome's residual variance, and
    :math:`\nu^2 = E[\alpha(T, X)^2]` is the second moment of the Riesz representer. For the
    average treatment effect, :math:`\alpha` is the inverse probability weight, signed by arm.

    Parameters
    ----------
    cf_y : float or array-like
        The share of the outcome's residual variance that the confounder explains, from 0 to 1.
    cf_d : float or array-like
        The share of the long Riesz representer's second moment that is due to the confounder,
        from 0 to below 1. For ``estimand="plm"`` it is the confounder's partial R2 with the
        treatment.
    rho : float or array-like, default 1
        The correlation between what the confounder adds to the outcome's regression and to the
        representer; 1 is the worst case. dml.sensemakr takes its square.
    floor_nu2 : bool, optional
        Whether to raise an estimate of nu2 to its least possible value, which with two arms is
        1 / (P(T=1) P(T=0)). True unless ``preset="paper"``.

    Attributes
    ----------
    scenarios : pandas.DataFrame
        ``cf_y``, ``cf_d`` and ``rho``, a row per scenario. A single value is used in every row.

    Notes
    -----
    The estimands are ``"ate"``, ``"att"``, ``"atc"``, ``"plm"`` and ``"acd"``. To judge whether a
    share is large, compare it with those of observed covariates, which `Results.benchmark` gives.
    `Results.robustness_value` finds the common share at which a bound reaches the null.

    References
    ----------
    Chernozhukov, V., Cinelli, C., Newey, W., Sharma, A. and Syrgkanis, V. Long story short:
    omitted variable bias in causal machine learning. arXiv:2112.13398.

    Examples
    --------
    >>> OmittedVariable(cf_y=[0.02, 0.04], cf_d=0.03).scenarios
       cf_y  cf_d  rho
    0  0.02  0.03  1.0
    1  0.04  0.03  1.0
    """

    title: ClassVar[str] = "omitted variable model"
    estimands: ClassVar[tuple[str, ...]] = ("ate", "att", "atc", "acd", "plm")
    parameter_names: ClassVar[tuple[str, ...]] = ("cf_y", "cf_d", "rho")
    bounds: ClassVar[bool] = True
    _estimand = "ate"

    def __init__(
        self, cf_y: ArrayLike, cf_d: ArrayLike, rho: ArrayLike = 1, floor_nu2: bool | None = None
    ) -> None:
        self._columns = _read_scenarios(cf_y, cf_d, rho)
        if floor_nu2 not in (None, True, False):
            raise InputTypeError(f"floor_nu2 must be True or False; got {floor_nu2!r}.")
        self._floor = floor_nu2

    def bind(
        self, outcomes: Sequence[Outcome], estimand: str, defaults: Mapping[str, Any]
    ) -> OmittedVariable:
        bound = copy.copy(self)
        if self._floor is None:
            bound._floor = defaults.get("floor_nu2", True)
        bound._estimand = estimand
        return bound

    def needs(self, estimand: str) -> set[str]:
        return set(_NEEDS.get(estimand, ARM_NUISANCES))

    def scores(self, view: View, estimand: str) -> dict[str, Score]:
        return short_scores(view, estimand)

    def parameters(self, means: Quantities, estimand: str) -> Quantities:
        if estimand == "plm":
            theta = means["covariance"] / means["treatment_variance"]
            sigma2 = means["outcome_variance"] - theta * means["covariance"]
            return {"theta": theta, "sigma2": sigma2, "nu2": 1 / means["treatment_variance"]}
        share = 1  # of the population that the effect is averaged over
        if estimand == "att":
            share = means["treated"]
        elif estimand == "atc":
            share = 1 - means["treated"]
        theta = means["effect"] / share
        nu2 = means["representer"] / (share * share)
        return {"theta": theta, "sigma2": means["residual"], "nu2": nu2}

    def report(self, parameters: Quantities, means: Quantities) -> Quantities:
        theta, sigma2, nu2 = parameters["theta"], parameters["sigma2"], parameters["nu2"]
        has_arms = "treated" in means
        floor = {}
        if self._floor and has_arms:
            floor["nu2_floor"] = 1 / (means["treated"] * (1 - means["treated"]))
            nu2 = np.maximum(nu2, floor["nu2_floor"])
        if not (nu2.value > 0).all():
            remedy = "floor_nu2=True, a larger clip" if has_arms else "estimand='plm'"
            raise DataError(
                f"The estimate of nu2 is {nu2.value[0]:.3g}, but it must be positive. The "
                f"treatment's model fits badly: use {remedy}, or smoother learners."
            )
        cf_y, cf_d, rho = self._columns.values()
        strength = np.abs(rho) * np.sqrt(cf_y * cf_d / (1 - cf_d))
        bias = strength * np.sqrt(sigma2 * nu2)
        return {"lower": theta - bias, "upper": theta + bias} | floor

    def paths(self, view: View) -> dict[str, Path]:
        return {"worst case": Path(lambda share: self.at(cf_y=share, cf_d=share, rho=1), (_GRID,))}

    def describe(self, outcome: str, scenario: Mapping[str, float]) -> tuple[str, str]:
        share = f"{100 * scenario['cf_y']:.3g}%"
        return (
            f"a hidden confounder explained {share} of the residual variation of both the outcome "
            "and the treatment",
            f"a robustness value of {share}",
        )

    def check(self, view: View, parameters: Mapping[str, Array]) -> list[str]:
        nu2 = parameters["nu2"][0]
        if self._estimand == "acd" and not _has_smooth_density(view, nu2):
            return [
                f"The density of {view.design.treatment.name} has a sharp edge, a gap or a point "
                "mass. The average derivative and its bounds need a smooth one, and cannot be "
                "trusted here. Use estimand='plm'."
            ]
        if nu2 < usable_nu2(parameters) / 2:
            return [
                f"The estimate of nu2, {number(nu2)}, is far below its least possible value. The "
                "fitted propensities are too noisy, and the bounds may be too narrow even with nu2 "
                "raised to that value. Use smoother learners for the treatment, or a larger clip."
            ]
        return []

    def remarks(self, parameters: Mapping[str, Array], errors: Mapping[str, Array]) -> list[str]:
        theta, sigma2, nu2 = (number(parameters[name][0]) for name in ("theta", "sigma2", "nu2"))
        remarks = [
            f"The short estimate, which ignores hidden confounding, is {theta} (standard error "
            f"{number(errors['theta'][0])}); sigma2 is {sigma2} and nu2 is {nu2}."
        ]
        if parameters["nu2"][0] < usable_nu2(parameters):
            remarks.append(
                f"That nu2 is below its least possible value, {number(usable_nu2(parameters))}, "
                "so the bounds use this floor instead."
            )
        return remarks

    def plane(self, view: View, extent: float, size: int) -> OmittedVariable:
        cf_y, cf_d, rho = self._columns.values()
        end = np.clip(max(extent, cf_y.max(), cf_d.max()), _NARROWEST_PLANE, _WIDEST_PLANE)
        # The bias goes as the root of each share, so the grid is finer near zero.
        axis = np.linspace(0, 1, size) ** 2 * end
        return self.at(cf_y=np.tile(axis, size), cf_d=axis.repeat(size), rho=np.abs(rho).max())

    def benchmark(self, full: TargetFit, reduced: TargetFit, k: Array, name: str) -> pd.DataFrame:
        """What the covariates add to the two fits, and the scenario of k times those gains."""
        one_scenario = self.take(slice(1))
        whole, without = (each.estimate(False, one_scenario).parameters for each in (full, reduced))
        measures: list[Any] = [outcome_gain, treatment_gain]
        if not full.plan.refinements.calibrate_gains:
            measures = [partial(self._plain_gain, name) for name in ("gain_y", "gain_d")]
        outcome, treatment = (pooled_gain(measure, full, reduced) for measure in measures)
        columns = with_change(outcome.value, treatment.value, whole, without)
        columns |= {"std_err_gain_y": outcome.std_err, "std_err_gain_d": treatment.std_err}
        shares = scenarios_for(outcome, treatment, k, name)
        notes = shares.pop("note")
        rho = np.abs(self._columns["rho"]).max()
        return pd.DataFrame({**columns, **shares, "rho": rho, "note": notes})

    def _plain_gain(self, name: str, full: TargetFit, reduced: TargetFit) -> Gain:
        """One of dml.sensemakr's gains, with its standard error by the delta method."""
        fits = [each.estimate(False, self.take(slice(1))).parameters for each in (full, reduced)]
        model = ShortEstimate()
        model.reported = "sigma2" if name == "gain_y" else "nu2"
        order = (reduced, full) if name == "gain_y" else (full, reduced)
        above, below = (each.estimate(False, model) for each in order)
        influence = (above.influence - above.value / below.value * below.influence) / below.value
        return plain_gain(benchmark_gains(*fits)[name], influence[:, 0], full.view.units)


class ShortEstimate(OmittedVariable):
    """A slope asked for without a model: one estimate, and bounds at any other scenario."""

    reported = "theta"  # a benchmark asks for sigma2 and nu2, to get their influence values

    def __init__(self) -> None:
        super().__init__(0, 0)

    def report(self, parameters: Quantities, means: Quantities) -> Quantities:
        return {"estimate": parameters[self.reported]}

    def at(self, **columns: ArrayLike) -> Any:
        return OmittedVariable(0, 0, floor_nu2=self._floor).at(**columns)


def _read_scenarios(cf_y: ArrayLike, cf_d: ArrayLike, rho: ArrayLike) -> dict[str, Array]:
    """The three parameters, checked and broadcast to one length."""
    given = {"cf_y": cf_y, "cf_d": cf_d, "rho": rho}
    columns = {name: read_numbers(name, value) for name, value in given.items()}
    if len({len(values) for values in columns.values()} - {1}) > 1:
        lengths = ", ".join(f"{len(values)} of {name}" for name, values in columns.items())
        raise InputError(f"Give cf_y, cf_d and rho one value each, or equally many; got {lengths}.")
    rules = {
        "cf_y": ((columns["cf_y"] >= 0) & (columns["cf_y"] <= 1), "a share from 0 to 1"),
        "cf_d": ((columns["cf_d"] >= 0) & (columns["cf_d"] < 1), "a share from 0 to below 1"),
        "rho": (np.abs(columns["rho"]) <= 1, "a correlation, from -1 to 1"),
    }
    for name, (is_valid, rule) in rules.items():
        if not is_valid.all():
            raise InputError(f"{name} must be {rule}; got {columns[name][~is_valid][0]:g}.")
    return dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))


def _has_smooth_density(view: View, nu2: float) -> bool:
    """For the average derivative nu2 is a Fisher information, which an edge or a gap inflates."""
    t = view.design.t
    information = nu2 * np.var(t - view.nuisances.predictions["propensity"])
    at_an_end = max(np.mean(t == t.min()), np.mean(t == t.max()))
    return bool(at_an_end <= _POINT_MASS and 0 < information <= _MOST_INFORMATION)
