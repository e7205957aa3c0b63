"""The one path from scores to estimates: average, contrast, project, and report."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.special import ndtri, stdtr, stdtrit

from ifsens.common.averaging import Averager
from ifsens.common.linearized import Linearized, Score
from ifsens.common.typing import Array
from ifsens.populations.base import Population
from ifsens.projection.base import Projector, Sweep
from ifsens.sensitivity.base import Quantities, SensitivityModel

REPORTED = ("estimate", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Estimates:
    """For k scenarios, one estimate each or two bounds, on the scale where they are normal."""

    value: Array  # (k, b), with b = 1 or 2
    variance: Array  # (k, b)
    influence: Array  # (n, k * b), averaged over repeats and not yet weighted
    mean_value: Array  # (k, b): the mean over repeats, which is what `influence` describes
    removable: Array  # (k, b): plug-in variance of E[influence | X]; NaN without a plug-in
    gains: Array | None  # (constraints, k * b)
    parameters: dict[str, Array]  # everything that the model computed, by name
    errors: dict[str, Array]
    sweeps: tuple[tuple[str, int, Sweep], ...]  # with the quantity projected, and the repeat
    df: Array | None = None  # (k, b): of the t distribution; None where intervals are normal
    doubt: Array | None = None  # (1, k * b), whose cross-products a bias correction adds
    # Pooled over imputed copies:
    between: Array | None = None  # (copies, k * b), whose cross-products the imputing adds
    missing_information: Array | None = None  # (k, b)

    @property
    def bounds(self) -> bool:
        return self.value.shape[1] == 2

    @property
    def degrees_of_freedom(self) -> Array:
        """(k, b), and so large as to be normal in place of infinite."""
        return np.minimum(np.full(self.value.shape, np.inf) if self.df is None else self.df, 1e12)

    def limits(self, alpha: float) -> Array:
        """(k, 2): a two-sided interval for an estimate, or a one-sided limit beyond each bound."""
        return self.spread(self.critical_values(alpha))

    def two_sided_limits(self, alpha: float) -> Array:
        """(k * b, 2): an interval for every entry, with each bound as an estimate of its own."""
        value, variance = self.value.reshape(-1, 1), self.variance.reshape(-1, 1)
        df = None if self.df is None else self.df.reshape(-1, 1)
        return replace(self, value=value, variance=variance, df=df).limits(alpha)

    def critical_values(self, alpha: float) -> Array:
        tail = alpha if self.bounds else alpha / 2
        if self.df is None:
            return -ndtri(tail)
        df = self.degrees_of_freedom[:, [0, -1]]
        quantile = stdtrit(df, tail)
        # SciPy can stop at nine digits. A Newton step gives the same limits in all its versions.
        return (stdtr(df, quantile) - tail) / stats.t.pdf(quantile, df) - quantile

    def spread(self, multiple: float | Array) -> Array:
        return self.value[:, [0, -1]] + multiple * np.sqrt(self.variance[:, [0, -1]]) * [-1, 1]


def estimate_split(
    model: SensitivityModel,
    estimand: str,
    scores: dict[str, Score],
    population: Population,
    averager: Averager,
    projector: Projector | None,
    project_each_score: bool,
) -> Estimates:
    """Estimates from one split into folds."""
    units = averager.units
    sweeps: list[tuple[str, int, Sweep]] = []

    def projected(quantities: Quantities) -> Quantities:
        if projector is None:
            return quantities
        done = {}
        for name, quantity in quantities.items():
            done[name], history = _project(quantity, projector, averager)
            sweeps.extend((name, 1, sweep) for sweep in history)
        return done

    def mean_of(score: Score) -> Linearized:
        mean = population.mean(score, averager)
        if score.doubt is None:
            return mean
        weights = units.weights * population.weights
        return replace(mean, doubt=weights @ score.doubt / weights.sum())

    def variance_of(quantity: Linearized) -> Array:
        variance = averager.variance(quantity.influence)
        return variance if quantity.doubt is None else variance + quantity.doubt**2

    means = {name: mean_of(score) for name, score in scores.items()}
    if project_each_score:
        parameters = model.parameters(projected(means), estimand)
    else:
        parameters = projected(model.parameters(means, estimand))
    everything = parameters | model.report(parameters, means)
    variances = {name: variance_of(q) for name, q in everything.items()}
    names = [name for name in REPORTED if name in everything]
    reported = [everything[name] for name in names]
    value = np.column_stack([q.value for q in reported])
    removable = [
        q.value * np.nan if q.expected is None else averager.variance(q.expected) for q in reported
    ]
    influence = _interleave([q.influence for q in reported])
    doubt = [q.doubt[None] for q in reported if q.doubt is not None]
    df = units.degrees_of_freedom(population.rows)
    return Estimates(
        value=value,
        variance=np.column_stack([variances[name] for name in names]),
        influence=influence - units.mean(influence),
        mean_value=value,
        removable=np.column_stack(removable),
        gains=None if projector is None else _interleave([q.gains for q in reported]),
        parameters={name: q.value for name, q in everything.items()},
        errors={name: np.sqrt(variance) for name, variance in variances.items()},
        sweeps=tuple(sweeps),
        df=None if np.isinf(df) else np.full(value.shape, df),
        doubt=_interleave(doubt) if doubt else None,
    )


def _project(
    quantity: Linearized, projector: Projector, averager: Averager
) -> tuple[Linearized, tuple[Sweep, ...]]:
    # An undefined scenario, such as the log of a negative mean, stays so without spoiling the rest.
    influence, expected = quantity.influence, quantity.expected
    if np.isnan(quantity.value).any():
        influence = np.nan_to_num(influence)
        expected = None if expected is None else np.nan_to_num(expected)
    correction = projector.correct(influence - averager.units.mean(influence), expected)
    remaining = quantity.influence - correction.values
    shift = averager.mean(remaining) - averager.mean(quantity.influence)
    moved = replace(quantity, value=quantity.value + shift, influence=remaining - shift)
    return replace(moved, gains=correction.gains), correction.sweeps


def _interleave(columns: list[Array]) -> Array:
    """(rows, k) arrays as one (rows, k * b), each scenario's bounds side by side."""
    if len(columns) == 1:
        return columns[0]
    return np.stack(columns, axis=2).reshape(len(columns[0]), -1)
