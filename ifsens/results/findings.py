"""The record behind a `Results`, which its tables, summary and plots all read."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from ifsens._typing import Array
from ifsens.inference.analysis import Analysis
from ifsens.inference.estimates import Estimates
from ifsens.inference.scale import Scale


@dataclass(frozen=True, eq=False)
class Findings:
    analysis: Analysis
    plain: Estimates
    projected: Estimates | None
    cautions: tuple[str, ...]  # the warnings given, which the summary repeats

    @property
    def is_projected(self) -> bool:
        return self.projected is not None

    @property
    def searches_projected(self) -> bool:
        """Whether a summary or a contour plot can afford to search with the projection."""
        return self.is_projected and self.analysis.conventions.projection.cheap

    @property
    def estimates(self) -> Estimates:
        return self.projected or self.plain

    @property
    def unprojected(self) -> Findings:
        return replace(self, projected=None)

    @property
    def scale(self) -> Scale:
        return Scale(self.analysis.question.estimand)

    @property
    def slope(self) -> Array:
        return self.scale.slope(self.estimates.value.ravel())

    @property
    def scenarios(self) -> pd.DataFrame:
        return self.analysis.question.model.scenarios

    @property
    def index(self) -> pd.Index:
        """The labels of the entries: the scenario, and then the bound if there are two."""
        labels = self.scenarios
        if self.estimates.bounds:
            labels = labels.loc[labels.index.repeat(2)].assign(
                bound=["lower", "upper"] * len(labels)
            )
        return (
            pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else pd.Index(labels.iloc[:, 0])
        )
