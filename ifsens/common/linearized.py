"""Scores, and estimates that carry their influence values through arithmetic: the delta method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ifsens.common.typing import Array

_DERIVATIVES: dict[np.ufunc, Callable[..., tuple[Any, ...]]] = {
    np.add: lambda a, b: (1.0, 1.0),
    np.subtract: lambda a, b: (1.0, -1.0),
    np.multiply: lambda a, b: (b, a),
    np.divide: lambda a, b: (1 / b, -a / b**2),
    np.maximum: lambda a, b: (1.0 * (a >= b), 1.0 * (a < b)),
    np.log: lambda a: (np.where(a > 0, 1 / a, np.nan),),
    np.sqrt: lambda a: (np.where(a > 0, 0.5 / np.sqrt(a), 0),),
}


@dataclass(frozen=True, eq=False)
class Score:
    """Per-row values whose mean is wanted: (n, scenarios), or (n, 1) if all scenarios share it."""

    values: Array
    expected: Array | None = None  # a plug-in for E[values | X], which steadies the projection
    doubt: Array | None = None  # whose mean is the standard error of a bias correction, with a sign

    @classmethod
    def single(cls, values: Array, expected: Array | None = None) -> Score:
        return cls(values[:, None], None if expected is None else expected[:, None])

    @classmethod
    def stack(cls, columns: Sequence[tuple[Array, ...]]) -> Score:
        """From the values, their expectation and any doubt in each scenario."""
        return cls(*(np.array(part).T for part in zip(*columns, strict=True)))


@dataclass(frozen=True, eq=False)
class Linearized(NDArrayOperatorsMixin):
    """k estimates and their first-order expansion."""

    value: Array  # (k,)
    influence: Array  # (n, k)
    expected: Array | None = None  # (n, k): a plug-in for E[influence | X]
    gains: Array | None = None  # (constraints, k): falls in the sum of squares, once projected
    doubt: Array | None = None  # (k,): an error that the influence values do not show, with a sign

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in _DERIVATIVES:
            return NotImplemented
        values = [x.value if isinstance(x, Linearized) else x for x in inputs]
        # A value that is undefined is reported later, as an impossible mean.
        with np.errstate(divide="ignore", invalid="ignore"):
            value = ufunc(*values)
            slopes = _DERIVATIVES[ufunc](*values)
        value = np.where(np.isfinite(value), value, np.nan)

        def chain(field: str, power: int = 1) -> Any:
            parts = [
                getattr(x, field) * np.broadcast_to(slope, value.shape) ** power
                for x, slope in zip(inputs, slopes, strict=True)
                if getattr(x, field, None) is not None
            ]
            return sum(parts[1:], parts[0]) if parts else None

        fields = chain("influence"), chain("expected"), chain("gains", 2), chain("doubt")
        return Linearized(value, *fields)
