"""One conditional mean that is to be cross-fitted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ifsens.common.typing import Array
from ifsens.errors import DataError
from ifsens.learners.base import Predictor
from ifsens.learners.ensembles.ensemble import Library
from ifsens.learners.ensembles.members import is_adaptive
from ifsens.learners.training import Training


def _predict(ensemble: Predictor, X: Array, rows: Array) -> Array:
    return ensemble.predict(X[rows])


@dataclass(frozen=True, eq=False)
class Regression:
    """What to learn, from which rows, and with which learners."""

    label: str
    library: Library
    data: Training  # all n rows
    usable: Array  # mask of the rows to learn from, such as one arm
    folds: Array
    seed: int
    evaluate: Callable[[Any, Array, Array], Array] = _predict  # (ensemble, X, rows of a fold)
    pooled: Regression | None = None  # of all arms at once, whose members join this ensemble

    @property
    def n_folds(self) -> int:
        return int(self.folds.max()) + 1

    @property
    def usable_data(self) -> Training:
        return self.data if self.usable.all() else self.data.take(self.usable)

    def training_rows(self, fold: int) -> Array:
        """The mask of the rows from which this fold is predicted."""
        train = self.usable & (self.folds != fold)
        if not train.any():
            raise DataError(
                f"All the rows for {self.label} are in fold {fold + 1}, which leaves none to learn "
                "from. Each arm needs rows in at least two folds, and so in at least two clusters."
            )
        return train

    def over_arms(self, indicators: Array) -> Regression | None:
        """This regression by its adaptive members alone, with columns that tell the arms apart."""
        members = {k: member for k, member in self.library.members.items() if is_adaptive(member)}
        if not members:
            return None
        library = replace(self.library, members=members)
        return replace(self, library=library, data=self.data.with_factor(indicators))
