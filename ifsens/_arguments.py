"""Checks of simple arguments, with one wording for all of them."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from ifsens.errors import InputError, InputTypeError, suggest


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    """Return ``value`` if it is among ``options``."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise InputError(f"{name} must be one of {listed}; got {value!r}.{suggest(value, options)}")
    return value


def whole_number(name: str, value: Any, least: int) -> int:
    """Return ``value`` as an int of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputTypeError(f"{name} must be a whole number; got {value!r}.")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}; got {value}.")
    return int(value)


def real_number(name: str, value: Any) -> float:
    """Return ``value`` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(f"{name} must be a number; got {value!r}.")
    if not np.isfinite(float(value)):
        raise InputError(f"{name} must be a finite number; got {value}.")
    return float(value)


def significance(alpha: Any) -> float:
    """Return ``alpha`` as a float strictly between 0 and 1."""
    if not 0 < real_number("alpha", alpha) < 1:
        raise InputError(f"alpha must lie between 0 and 1, such as 0.05; got {alpha}.")
    return float(alpha)


def worker_count(n_jobs: Any) -> int | None:
    """Return ``n_jobs`` if joblib can use it."""
    if n_jobs is not None and whole_number("n_jobs", n_jobs, -1024) == 0:
        raise InputError("n_jobs cannot be 0. Use 1, or -1 for every core.")
    return n_jobs


def check_axes(ax: Any) -> None:
    """Refuse anything but None or matplotlib axes."""
    from matplotlib.axes import Axes  # slow to import

    if ax is not None and not isinstance(ax, Axes):
        raise InputTypeError(f"ax must be matplotlib axes or None; got {type(ax).__name__}.")


def seed_from(random_state: Any) -> int:
    """Turn None, an int or a numpy generator into one seed, leaving global state alone."""
    if random_state is None:
        return int(np.random.default_rng().integers(2**32))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return whole_number("random_state", random_state, 0)


def child_seed(seed: int, *path: int) -> int:
    """Derive the seed of one task, so that no result depends on the order of the work."""
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1)[0] >> 1)
