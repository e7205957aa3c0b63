"""Several sets of estimates made into one: over repeats, over targets and over imputations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ifsens.common.averaging import median
from ifsens.common.typing import Array
from ifsens.inference.estimates import Estimates

_BY_SCENARIO = ("value", "variance", "mean_value", "removable", "df", "missing_information")
_BY_ENTRY = ("influence", "gains", "between", "doubt")  # a column for each scenario and bound
_AVERAGED = ("influence", "mean_value", "removable", "gains", "doubt")


def combine_repeats(repeats: Sequence[Estimates]) -> Estimates:
    """The median estimate, and the median of variance plus squared distance from it."""
    if len(repeats) == 1:
        return repeats[0]

    def combine(values: list[Array], variances: list[Array]) -> tuple[Array, Array]:
        centre = median(values)
        spreads = [v + (x - centre) ** 2 for x, v in zip(values, variances, strict=True)]
        return centre, median(spreads)

    sweeps = [
        (name, i + 1, sweep) for i, each in enumerate(repeats) for name, _, sweep in each.sweeps
    ]
    doubts = [each.doubt for each in repeats if each.doubt is not None]
    doubt = median(doubts) if doubts else None  # the square of their mean could pass the variance
    return replace(_combined(repeats, combine), sweeps=tuple(sweeps), doubt=doubt)


def pool_imputations(copies: Sequence[Estimates]) -> Estimates:
    """Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""
    m = len(copies)
    if m == 1:
        return copies[0]

    def combine(values: list[Array], variances: list[Array]) -> tuple[Array, Array]:
        between = np.var(values, axis=0, ddof=1)
        return np.mean(values, axis=0), np.mean(variances, axis=0) + (1 + 1 / m) * between

    pooled = _combined(copies, combine)
    deviations = np.array([(each.value - pooled.value).ravel() for each in copies])
    between = deviations * np.sqrt((1 + 1 / m) / (m - 1))
    added = (between**2).sum(axis=0).reshape(pooled.value.shape)
    share = added / np.maximum(pooled.variance, 1e-300)  # of the variance, due to the imputing
    inverse_df = share**2 / (m - 1)
    if (complete := pooled.df) is not None:
        inverse_df += (complete + 3) / ((complete + 1) * complete * np.maximum(1 - share, 1e-12))
    with np.errstate(divide="ignore", over="ignore"):
        df = 1 / inverse_df
    information = share + (1 - share) * 2 / (df + 3)
    sweeps = tuple(sweep for each in copies for sweep in each.sweeps)
    return replace(pooled, df=df, between=between, missing_information=information, sweeps=sweeps)


def join_targets(targets: Sequence[Estimates]) -> Estimates:
    """One target's scenarios after another's."""
    first = targets[0]
    if len(targets) == 1:
        return first
    fields: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in targets], axis=int(name in _BY_ENTRY))
        for name in (*_BY_SCENARIO, *_BY_ENTRY)
        if getattr(first, name) is not None
    }
    count = len(first.value)

    def joined(field: str) -> dict[str, Array]:
        named = [getattr(each, field) for each in targets]
        return {k: np.concatenate([np.broadcast_to(d[k], count) for d in named]) for k in named[0]}

    sweeps = tuple(sweep for each in targets for sweep in each.sweeps)
    return replace(
        first, **fields, parameters=joined("parameters"), errors=joined("errors"), sweeps=sweeps
    )


def by_target(joined: dict[str, Array], count: int) -> list[dict[str, Array]]:
    """Undo `join_targets`, for the named values of ``count`` targets."""
    rows = {name: values.reshape(count, -1) for name, values in joined.items()}
    return [{name: values[i] for name, values in rows.items()} for i in range(count)]


def _combined(
    several: Sequence[Estimates],
    combine: Callable[[list[Array], list[Array]], tuple[Array, Array]],
) -> Estimates:
    """Values and variances by the given rule, and everything else by its mean."""
    averages: dict[str, Any] = {
        name: reduce(np.add, (getattr(each, name) for each in several)) / len(several)
        for name in _AVERAGED
        if getattr(several[0], name) is not None
    }
    value, variance = combine([e.value for e in several], [e.variance for e in several])
    named = {
        name: combine([e.parameters[name] for e in several], [e.errors[name] ** 2 for e in several])
        for name in several[0].parameters
    }
    return replace(
        several[0],
        value=value,
        variance=variance,
        **averages,
        parameters={name: pair[0] for name, pair in named.items()},
        errors={name: np.sqrt(pair[1]) for name, pair in named.items()},
    )
