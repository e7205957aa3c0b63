"""The checked arrays that every later step works on."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ifsens._typing import Array


@dataclass(frozen=True)
class Role:
    """The outcome or the treatment, as the formula gave it."""

    name: str  # the expression as typed
    sources: tuple[str, ...]  # the data columns that it uses
    labels: tuple[str, str] | None  # what 0 and 1 stand for; None unless it has two values

    @property
    def binary(self) -> bool:
        return self.labels is not None


@dataclass(frozen=True, eq=False)
class Design:
    """A formula evaluated on the n complete rows of the data. Nothing here aliases the data."""

    formula: str
    outcome: Role
    treatment: Role
    y: Array  # (n,) float; 0 or 1 if binary
    t: Array  # (n,) float; 0 or 1 if binary
    X: Array  # (n, p) float, without intercept, constant or collinear columns; p may be 0
    columns: tuple[str, ...]  # the p names
    sources: tuple[frozenset[str], ...]  # the data columns behind each of the p
    covariates: pd.DataFrame  # the data columns of the covariate part: float or categorical
    data_columns: tuple[str, ...]  # every column name of the data, for messages
    weights: Array | None  # (n,) positive, as given
    cluster: Array | None  # (n,) codes from 0, in order of first appearance
    folds: Array | None  # (n,) codes from 0, where the user gave fold ids
    nuisances: dict[str, Array]  # the user's own predictions, (n,) each
    index: pd.Index  # the data's index at the n rows
    n_dropped: int
    notes: tuple[str, ...]  # whole sentences on what was converted, merged or dropped

    @property
    def n(self) -> int:
        return len(self.y)
