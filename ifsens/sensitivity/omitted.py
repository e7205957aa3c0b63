"""Bounds on omitted variable bias."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens._wording import number
from ifsens.design import Design
from ifsens.errors import DataError, InputError, InputTypeError
from ifsens.nuisances.fitting import Nuisances
from ifsens.sensitivity.base import (
    Fitted,
    Path,
    Quantities,
    Score,
    SensitivityModel,
    read_numbers,
)
from ifsens.sensitivity.estimands import ARM_NUISANCES
from ifsens.sensitivity.omitted_scores import short_scores

_GRID = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 0.99, 0.9999, 1 - 1e-9])
_MOST_INFORMATION = 4  # about the treatment, as a multiple of that in a normal law
_NEEDS = {"plm": {"propensity", "outcome"}, "acd": {"propensity", "response", "riesz"}}


class OmittedVariable(SensitivityModel):
    r"""Bounds from how much of the outcome and the treatment a hidden confounder could explain.

    .. math:: \theta \pm |\rho| \sqrt{\sigma^2 \nu^2 \, cf_y \, cf_d / (1 - cf_d)}

    Here theta is the "short" estimate, adjusted for the covariates alone; sigma2 is the outcome's
    residual variance; and nu2 is the second moment of the Riesz representer (Chernozhukov,
    Cinelli, Newey, Sharma and Syrgkanis, "Long Story Short"). The three arguments broadcast.

    Parameters
    ----------
    cf_y : float or array-like
        The share of the outcome's residual variance that the confounder explains.
    cf_d : float or array-like
        The share of the long Riesz representer's variance that is due to the confounder. For
        ``estimand="plm"`` it is the confounder's partial R2 with the treatment.
    rho : float or array-like
        The correlation between the two gaps; 1 is the worst case. dml.sensemakr takes its square.
    floor_nu2 : bool, optional
        With two arms, nu2 is at least 1 / (P(T=1) P(T=0)), and a lower estimate is raised to
        that. True unless ``preset="paper"``.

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

    def __init__(self, cf_y: Any, cf_d: Any, rho: Any = 1, floor_nu2: bool | None = None) -> None:
        given = {"cf_y": cf_y, "cf_d": cf_d, "rho": rho}
        columns = {name: read_numbers(name, value) for name, value in given.items()}
        if len({len(values) for values in columns.values()} - {1}) > 1:
            lengths = ", ".join(f"{len(values)} of {name}" for name, values in columns.items())
            raise InputError(f"Give one value or equally many of each; got {lengths}.")
        for name, usable, rule in (
            ("cf_y", (columns["cf_y"] >= 0) & (columns["cf_y"] <= 1), "a share from 0 to 1"),
            ("cf_d", (columns["cf_d"] >= 0) & (columns["cf_d"] < 1), "a share from 0 to below 1"),
            ("rho", np.abs(columns["rho"]) <= 1, "a correlation, from -1 to 1"),
        ):
            if not usable.all():
                raise InputError(f"{name} must be {rule}; got {columns[name][~usable][0]:g}.")
        self._columns = dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))
        if floor_nu2 not in (None, True, False):
            raise InputTypeError(f"floor_nu2 must be True or False; got {floor_nu2!r}.")
        self._floor = floor_nu2

    def bind(self, design: Design, estimand: str, defaults: Mapping[str, Any]) -> OmittedVariable:
        bound = copy.copy(self)
        bound._floor = defaults.get("floor_nu2", True) if self._floor is None else self._floor
        bound._estimand = estimand
        return bound

    def needs(self, estimand: str) -> set[str]:
        return set(_NEEDS.get(estimand, ARM_NUISANCES))

    def scores(self, design: Design, nuisances: Nuisances, estimand: str) -> dict[str, Score]:
        return short_scores(design, nuisances, estimand)

    def parameters(self, means: Quantities, estimand: str) -> Quantities:
        if estimand == "plm":
            theta = means["covariance"] / means["treatment_variance"]
            sigma2 = means["outcome_variance"] - theta * means["covariance"]
            return {"theta": theta, "sigma2": sigma2, "nu2": 1 / means["treatment_variance"]}
        share = 1
        if estimand in ("att", "atc"):
            share = means["treated"] if estimand == "att" else 1 - means["treated"]
        theta, nu2 = means["effect"] / share, means["representer"] / (share * share)
        return {"theta": theta, "sigma2": means["residual"], "nu2": nu2}

    def report(self, parameters: Quantities, means: Quantities) -> Quantities:
        theta, sigma2, nu2 = (parameters[name] for name in ("theta", "sigma2", "nu2"))
        extra = {}
        if self._floor and "treated" in means:
            extra["nu2_floor"] = 1 / (means["treated"] * (1 - means["treated"]))
            nu2 = np.maximum(nu2, extra["nu2_floor"])
        if not (nu2.value > 0).all():
            remedy = "floor_nu2=True, a larger clip" if "treated" in means else "estimand='plm'"
            raise DataError(
                f"The estimate of nu2 is {nu2.value[0]:.3g}, but it must be positive. The "
                f"treatment's model fits badly: use {remedy}, or smoother learners."
            )
        cf_y, cf_d, rho = self._columns.values()
        bias = np.abs(rho) * np.sqrt(cf_y * cf_d / (1 - cf_d)) * np.sqrt(sigma2 * nu2)
        return {"lower": theta - bias, "upper": theta + bias} | extra

    def paths(self, design: Design, nuisances: Nuisances) -> dict[str, Path]:
        return {"worst case": Path(lambda share: self.at(cf_y=share, cf_d=share, rho=1), (_GRID,))}

    def describe(self, design: Design, scenario: Mapping[str, float]) -> tuple[str, str]:
        share = f"{100 * scenario['cf_y']:.3g}%"
        return (
            f"a hidden confounder explained {share} of the residual variation of both the outcome "
            "and the treatment",
            f"a robustness value of {share}",
        )

    def check(
        self, design: Design, nuisances: Nuisances, parameters: Mapping[str, Array]
    ) -> list[str]:
        nu2, t = parameters["nu2"][0], design.t
        if self._estimand == "acd":
            information = nu2 * np.var(t - nuisances.predictions["propensity"])
            piled = max(np.mean(t == end) for end in (t.min(), t.max())) > 0.1
            text = (
                f"The density of {design.treatment.name} has a sharp edge, a gap or a point mass. "
                "The average derivative and its bounds need a smooth one, and cannot be trusted "
                "here. Use estimand='plm'."
            )
            return [text] if piled or not 0 < information <= _MOST_INFORMATION else []
        text = (
            f"The estimate of nu2, {number(nu2)}, is far below its least possible value. The "
            "propensities are too erratic, and the bounds may be too narrow even at that "
            "floor. Use smoother learners for the treatment, or a larger clip."
        )
        return [text] if nu2 < _usable_nu2(parameters) / 2 else []

    def remarks(self, parameters: Mapping[str, Array], errors: Mapping[str, Array]) -> list[str]:
        theta, sigma2, nu2 = (number(parameters[name][0]) for name in ("theta", "sigma2", "nu2"))
        remarks = [
            f"The short estimate, which ignores hidden confounding, is {theta} (standard error "
            f"{number(errors['theta'][0])}); sigma2 is {sigma2} and nu2 is {nu2}."
        ]
        if parameters["nu2"][0] < _usable_nu2(parameters):
            remarks.append(
                f"That nu2 is below its least possible value, {number(_usable_nu2(parameters))}, "
                "so the bounds use this floor instead."
            )
        return remarks

    def plane(
        self, design: Design, nuisances: Nuisances, extent: float, size: int
    ) -> OmittedVariable:
        cf_y, cf_d, rho = self._columns.values()
        # The bias goes as the root of each share, so the grid is finer near zero.
        axis = np.linspace(0, 1, size) ** 2 * min(max(extent, cf_y.max(), cf_d.max(), 0.05), 0.95)
        return self.at(cf_y=np.tile(axis, size), cf_d=axis.repeat(size), rho=np.abs(rho).max())

    def benchmark(self, full: Fitted, reduced: Fitted, k: Array, name: str) -> pd.DataFrame:
        whole = full.point(self.take(slice(1)))
        gains = benchmark_gains(whole, reduced.point(self.take(slice(1))))
        strongest = max(gains["gain_y"], gains["gain_d"])
        estimable = min(gains["gain_y"], gains["gain_d"]) > 0
        if estimable and k.max() * strongest >= 1:
            digits = 10.0 ** (np.floor(np.log10(1 / strongest)) - 2)
            raise InputError(
                f"A confounder {k.max():g} times as strong as {name} would explain more than all "
                f"the residual variation. The largest usable k is "
                f"{(np.ceil(1 / strongest / digits) - 1) * digits:.3g}."
            )
        scale = k if estimable else np.nan * k
        roles = {"outcome": gains["gain_y"], "treatment": gains["gain_d"]}
        missing = " or the ".join(role for role, gain in roles.items() if not gain)
        note = "" if estimable else f"not estimable: it explains nothing of the {missing}"
        if not gains["gain_d"] and whole["nu2"][0] < _usable_nu2(whole):
            note = "not estimable: nu2 is at its floor, so no gain for the treatment can show"
        scenario = {"cf_y": scale * gains["gain_y"], "cf_d": scale * gains["gain_d"]}
        rho = np.abs(self._columns["rho"]).max()
        return pd.DataFrame({**gains, **scenario, "rho": rho, "note": note})


class ShortEstimate(OmittedVariable):
    """A slope asked for without a model: one estimate, and bounds at any other scenario."""

    def __init__(self) -> None:
        super().__init__(0, 0)

    def report(self, parameters: Quantities, means: Quantities) -> Quantities:
        return {"estimate": parameters["theta"]}

    def at(self, **columns: Any) -> Any:
        return OmittedVariable(0, 0, floor_nu2=self._floor).at(**columns)


def benchmark_gains(full: Mapping[str, Array], reduced: Mapping[str, Array]) -> dict[str, float]:
    """What some covariates add to the two fits, and how the estimate moves without them."""
    nu2, nu2_without = _usable_nu2(full), _usable_nu2(reduced)
    outcome, treatment = reduced["sigma2"][0] - full["sigma2"][0], nu2 - nu2_without
    outcome, treatment = (
        outcome * (outcome > 1e-10 * full["sigma2"][0]),
        treatment * (treatment > 1e-10 * nu2),
    )
    change = reduced["theta"][0] - full["theta"][0]
    product = outcome * treatment
    return {
        "gain_y": abs(outcome) / full["sigma2"][0],
        "gain_d": abs(treatment) / nu2_without,
        "change": change,
        "rho_observed": np.clip(change / np.sqrt(product), -1, 1) if product > 0 else np.nan,
    }


def _usable_nu2(parameters: Mapping[str, Array]) -> float:
    return max(parameters["nu2"][0], parameters.get("nu2_floor", parameters["nu2"])[0])
