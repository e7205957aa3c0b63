"""The one path from scores to estimates: average, contrast, project, report, combine repeats."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy.special import ndtri

from ifsens._typing import Array
from ifsens._units import Units
from ifsens.inference.averaging import Averager, median
from ifsens.inference.linearized import Linearized
from ifsens.projection.base import Projector, Sweep
from ifsens.sensitivity.base import Quantities, Score, SensitivityModel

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

    @property
    def bounds(self) -> bool:
        return self.value.shape[1] == 2

    def limits(self, alpha: float) -> Array:
        """(k, 2): a two-sided interval for an estimate, or a one-sided limit beyond each bound."""
        return self.spread(-ndtri(alpha if self.bounds else alpha / 2))

    def spread(self, multiple: float) -> Array:
        return self.value[:, [0, -1]] + multiple * np.sqrt(self.variance[:, [0, -1]]) * [-1, 1]


def estimate_split(
    model: SensitivityModel,
    estimand: str,
    scores: dict[str, Score],
    averager: Averager,
    units: Units,
    projector: Projector | None,
    project_each_score: bool,
) -> Estimates:
    """Estimates from one split into folds."""
    sweeps: list[tuple[str, int, Sweep]] = []

    def projected(quantities: Quantities) -> Quantities:
        if projector is None:
            return quantities
        done = {}
        for name, quantity in quantities.items():
            done[name], history = _project(quantity, projector, averager, units)
            sweeps.extend((name, 1, sweep) for sweep in history)
        return done

    means = {name: _average(score, averager, units) for name, score in scores.items()}
    if project_each_score:
        parameters = model.parameters(projected(means), estimand)
    else:
        parameters = projected(model.parameters(means, estimand))
    everything = parameters | model.report(parameters, means)
    variances = {name: averager.variance(q.influence) for name, q in everything.items()}
    names = [name for name in REPORTED if name in everything]
    reported = [everything[name] for name in names]
    value = np.column_stack([q.value for q in reported])
    removable = [
        q.value * np.nan if q.expected is None else averager.variance(q.expected) for q in reported
    ]
    influence = _interleave([q.influence for q in reported])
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
    )


def combine_repeats(splits: Sequence[Estimates]) -> Estimates:
    """The median estimate, and the median of variance plus squared distance from it."""
    if len(splits) == 1:
        return splits[0]

    def combine(values: list[Array], variances: list[Array]) -> tuple[Array, Array]:
        centre = median(values)
        return centre, median(
            [v + (x - centre) ** 2 for x, v in zip(values, variances, strict=True)]
        )

    def average(field: str) -> Array:
        return reduce(np.add, (getattr(split, field) for split in splits)) / len(splits)

    value, variance = combine([s.value for s in splits], [s.variance for s in splits])
    named = {
        name: combine([s.parameters[name] for s in splits], [s.errors[name] ** 2 for s in splits])
        for name in splits[0].parameters
    }
    return Estimates(
        value=value,
        variance=variance,
        influence=average("influence"),
        mean_value=average("value"),
        removable=average("removable"),
        gains=None if splits[0].gains is None else average("gains"),
        parameters={name: pair[0] for name, pair in named.items()},
        errors={name: np.sqrt(pair[1]) for name, pair in named.items()},
        sweeps=tuple((q, i + 1, sweep) for i, s in enumerate(splits) for q, _, sweep in s.sweeps),
    )


def _average(score: Score, averager: Averager, units: Units) -> Linearized:
    value = averager.mean(score.values)
    expected = None if score.expected is None else score.expected - units.mean(score.expected)
    return Linearized(value, score.values - value, expected)


def _project(
    quantity: Linearized, projector: Projector, averager: Averager, units: Units
) -> tuple[Linearized, tuple[Sweep, ...]]:
    # An undefined scenario, such as the log of a negative mean, stays so without spoiling the rest.
    influence, expected = quantity.influence, quantity.expected
    if np.isnan(quantity.value).any():
        influence = np.nan_to_num(influence)
        expected = None if expected is None else np.nan_to_num(expected)
    correction = projector.correct(influence - units.mean(influence), expected)
    remaining = quantity.influence - correction.values
    shift = averager.mean(remaining) - averager.mean(quantity.influence)
    moved = replace(quantity, value=quantity.value + shift, influence=remaining - shift)
    return replace(moved, gains=correction.gains), correction.sweeps


def _interleave(columns: list[Array]) -> Array:
    """(rows, k) arrays as one (rows, k * b), each scenario's bounds side by side."""
    return (
        columns[0] if len(columns) == 1 else np.stack(columns, axis=2).reshape(len(columns[0]), -1)
    )
