"""Simulation designs, as users see them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from ifsens.common.arguments import one_of, seed_from, whole_number
from ifsens.common.typing import Array, RandomState
from ifsens.datasets import integrals
from ifsens.datasets.equations import EQUATIONS, Columns, Equations
from ifsens.design.limits import refuse_above
from ifsens.errors import DataError, InputError, InputTypeError


@dataclass(frozen=True)
class SimulationDesign:
    """A way of generating data for which the right answer is known.

    Get one from `simulation_design`, which lists them.

    Parameters
    ----------
    name : str
        Which design this is.
    """

    name: str

    def __post_init__(self) -> None:
        one_of("The name of a design", self.name, EQUATIONS)

    @property
    def _equations(self) -> Equations:
        return EQUATIONS[self.name]

    @property
    def formula(self) -> str:
        """The formula for `ifsens.fit`, with every covariate."""
        return f"y ~ t | {' + '.join(self._equations.names)}"

    @property
    def independence(self) -> list[str]:
        """The constraints to assume. Those of ``"misspecified"`` are false, on purpose."""
        return list(self._equations.independence)

    def sample(self, n: int, random_state: RandomState = 0) -> pd.DataFrame:
        """Draw a data set.

        Parameters
        ----------
        n : int
            The number of rows.
        random_state : int, numpy generator or None
            The same number gives the same data.

        Returns
        -------
        pandas.DataFrame
            The outcome ``y``, the treatment ``t`` (0 or 1) and the covariates.
        """
        n = whole_number("n", n, 1)
        refuse_above("MAX_SIMULATED_ROWS", n, "rows", "Use a smaller n.")
        equations = self._equations
        rng = np.random.default_rng(seed_from(random_state))
        x = equations.covariates(rng.standard_normal((equations.normals, n)))
        treatment, control, treated = equations.predictors_given(x, rng.standard_normal(n))
        t = (rng.random(n) < expit(treatment)).astype(np.int64)
        predictor = np.where(t, treated, control)
        if equations.binary:
            y = (rng.random(n) < expit(predictor)).astype(np.int64)
        else:
            y = predictor + rng.standard_normal(n)
        return pd.DataFrame({"y": y, "t": t, **x})

    def nuisances(self, data: pd.DataFrame) -> pd.DataFrame:
        """Compute the true nuisance functions, with any hidden confounder integrated out.

        Parameters
        ----------
        data : pandas.DataFrame
            Rows with the design's covariates.

        Returns
        -------
        pandas.DataFrame
            ``propensity``, P(T = 1 | X), and ``outcome0`` and ``outcome1``, E[Y | X, T = t], with
            the index of ``data``: what ``nuisances=`` of `ifsens.fit` takes.
        """
        true = integrals.moments(self._equations, _covariates(data, self._equations.names))
        columns = {name: getattr(true, name) for name in ("propensity", "outcome0", "outcome1")}
        return pd.DataFrame(columns, index=data.index)

    def truth(
        self,
        gamma: ArrayLike = 0.0,
        *,
        gamma0: ArrayLike | None = None,
        gamma1: ArrayLike | None = None,
    ) -> float | Array:
        """Compute the average treatment effect that the exponential tilt model identifies.

        This is what `ifsens.fit` estimates at the same gamma, to about 1e-4. Where a design has a
        hidden confounder, the value at 0 is the confounded contrast and not the causal effect.

        Parameters
        ----------
        gamma : float or array-like
            The tilt in both arms. It must be 0 for ``"bounds"``, whose outcome is continuous.
        gamma0, gamma1 : float or array-like, optional
            The tilt of Y(0) and of Y(1), in place of ``gamma``. They broadcast against each
            other, so two lists are taken pair by pair.

        Returns
        -------
        float or numpy.ndarray
            A value for each tilt.

        Notes
        -----
        With ``p = P(T = t | X)`` and ``m = E[Y | X, T = t]``, the model gives a binary outcome
        ``E[Y(t)] = E[p m + (1 - p) expit(logit(m) + gamma_t)]``. The effect is
        ``E[Y(1)] - E[Y(0)]``.
        """
        tilt0 = _tilt("gamma", gamma) if gamma0 is None else _tilt("gamma0", gamma0)
        tilt1 = _tilt("gamma", gamma) if gamma1 is None else _tilt("gamma1", gamma1)
        if not self._equations.binary and (tilt0.any() or tilt1.any()):
            raise InputError(
                f"The {self.name!r} design has a continuous outcome, and its truth is known only "
                "at gamma = 0. For the truth of the bounds, see short_parameters()."
            )
        try:
            tilt0, tilt1 = np.broadcast_arrays(tilt0, tilt1)
        except ValueError:
            raise InputError(
                f"gamma0 and gamma1 are taken pair by pair, but have shapes {tilt0.shape} and "
                f"{tilt1.shape}. Give equally many, or one number for either."
            ) from None
        mean = np.vectorize(partial(integrals.arm_mean, self._equations), otypes=[float])
        effect = mean(1, tilt1) - mean(0, tilt0)
        return effect if effect.ndim else float(effect)

    def short_parameters(self) -> pd.Series:
        """Compute the three numbers that fix the omitted variable bounds on the average effect.

        The true bounds are ``theta -/+ |rho| sqrt(sigma2 nu2 cf_y cf_d / (1 - cf_d))``.

        Returns
        -------
        pandas.Series
            ``theta``, the effect adjusted for the observed covariates; ``sigma2``, the residual
            variance of the outcome; and ``nu2``, the mean of 1 / (p (1 - p)) for the propensity
            p, which is infinite in ``"misspecified"``.

        Examples
        --------
        >>> from ifsens.datasets import simulation_design
        >>> simulation_design("bounds").short_parameters().round(2).to_dict()
        {'theta': 1.01, 'sigma2': 1.1, 'nu2': 4.58}
        """
        p, _, _, variance = integrals.population(self._equations)
        nu2 = np.mean(1 / (p * (1 - p))) if self._equations.finite_nu2 else np.inf
        return pd.Series({"theta": self.truth(), "sigma2": variance.mean(), "nu2": nu2})


def simulation_design(name: str) -> SimulationDesign:
    """Get a simulation design by name.

    Parameters
    ----------
    name : str
        From Chang et al., with a hidden confounder and next to nothing to gain from projecting:

        - ``"example1"``: four covariates that follow a DAG.
        - ``"example2"``: four covariates, two of which share the hidden cause.
        - ``"misspecified"``: the constraints are false, and overlap is poor.
        - ``"bounds"``: the first example with a continuous outcome.

        With no hidden confounder, and a real gain:

        - ``"xor"``: a binary covariate reverses the effect of a continuous one.
        - ``"admg"``: the effect depends on products of the second example's covariates.
        - ``"curved"``: two covariates are independent given a third, and quadratic in it.
        - ``"wide"``: ten covariates and 29 constraints, of which one matters.

    Returns
    -------
    SimulationDesign

    References
    ----------
    Chang, Miles, Shpitser, Tchetgen Tchetgen and Malinsky. Exploiting independence constraints for
    efficient estimation of bounds on causal effects in the presence of unmeasured confounding.

    Examples
    --------
    >>> from ifsens.datasets import simulation_design
    >>> design = simulation_design("example1")
    >>> design.formula
    'y ~ t | x1 + x2 + x3 + x4'
    >>> design.nuisances(design.sample(500)).shape
    (500, 3)
    >>> design.truth([-2, 0, 2]).round(2)
    array([0.21, 0.26, 0.19])
    """
    return SimulationDesign(name)


def _covariates(data: pd.DataFrame, names: list[str]) -> Columns:
    if not isinstance(data, pd.DataFrame):
        raise InputTypeError(f"data must be a pandas DataFrame; got {type(data).__name__}.")
    if absent := [name for name in names if name not in data]:
        raise DataError(f"data has no column {', '.join(absent)}. Draw it with sample().")
    try:
        return {name: data[name].to_numpy(dtype=float) for name in names}
    except (TypeError, ValueError) as error:
        raise DataError(f"The columns {', '.join(names)} must hold numbers: {error}.") from error


def _tilt(name: str, value: ArrayLike) -> Array:
    try:
        tilt = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputTypeError(f"{name} must be a number or several; got {value!r}.") from None
    if not np.isfinite(tilt).all():
        raise InputError(f"{name} must be finite; got {value!r}.")
    return tilt
