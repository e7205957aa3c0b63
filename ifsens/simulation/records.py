"""What is kept of a study. The fields are the checkpoint format, so they may only be added to."""

from dataclasses import dataclass
from typing import Any, TypeAlias

QUANTITIES = ("estimate", "std_err", "ci_lower", "ci_upper")

StoredEstimates: TypeAlias = dict[str, dict[str, list[float | None]]]
"""By estimator and then by quantity, a value for each scenario. None is an infinite limit."""
Scenarios: TypeAlias = dict[str, list[Any]]
"""The index of ``params``, level by level."""


@dataclass(frozen=True)
class Header:
    """What all replicates share."""

    settings: dict[str, Any]
    scenarios: Scenarios
    truth: list[float | None]
    """The design's own truth in each scenario, or None where it does not apply."""
    spelling: int = 1
    """The version of the `SettingsEncoder` that wrote the settings."""


@dataclass(frozen=True)
class Record:
    """One replicate: its estimates, or else the error that it ended in."""

    replicate: int
    data_seed: int
    fit_seed: int
    release: str
    warnings: list[str]
    error: str | None
    estimates: StoredEstimates


def count_scenarios(scenarios: Scenarios) -> int:
    """The number of entries of ``params``."""
    return len(next(iter(scenarios.values())))
