"""The record behind a `Results`, which its tables, summary and plots all read."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.errors import DataWarning, IfsensWarning, warn
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.concerns import concerns, doubts_of_scenarios
from ifsens.inference.checks.subgroups import small_parts
from ifsens.inference.conclusions.effects import unconfounded
from ifsens.inference.conclusions.tipping import automatic_gammas
from ifsens.inference.estimates import Estimates
from ifsens.projection.base import warn_of_sweeps
from ifsens.projection.check import warn_of_contradictions
from ifsens.sensitivity import ExponentialTilt
from ifsens.sensitivity.estimands import Estimand


@dataclass(frozen=True, eq=False)
class Findings:
    analysis: Analysis
    nonparametric: Estimates
    projected: Estimates | None
    warnings: tuple[str, ...]  # those given, which the summary repeats

    @property
    def is_projected(self) -> bool:
        return self.projected is not None

    @property
    def searches_projected(self) -> bool:
        """Whether a summary or a contour plot can afford to search with the projection."""
        return self.is_projected and self.analysis.question.conventions.projection.cheap

    @property
    def searched(self) -> str:
        """Where there are two estimators, the word for the one searched with, and a space."""
        if not self.is_projected:
            return ""
        return "projected " if self.searches_projected else "nonparametric "

    @property
    def estimates(self) -> Estimates:
        return self.projected or self.nonparametric

    @property
    def unprojected(self) -> Findings:
        return replace(self, projected=None)

    @property
    def by_estimator(self) -> dict[str, Findings]:
        """The nonparametric findings, and then any projected ones."""
        projected = {"Projected": self} if self.is_projected else {}
        return {"Nonparametric": self.unprojected} | projected

    @property
    def estimand(self) -> Estimand:
        return self.analysis.estimand

    @property
    def slope(self) -> Array:
        return self.estimand.slope(self.estimates.value.ravel())

    @property
    def scenarios(self) -> pd.DataFrame:
        return self.analysis.question.model.scenarios

    @property
    def is_unconfounded(self) -> bool:
        """Whether the only scenario is that of no confounding."""
        moved = self.scenarios.drop(columns="rho", errors="ignore").to_numpy()
        return len(moved) == 1 and not moved.any() and not self.estimates.bounds

    @property
    def index(self) -> pd.Index:
        """The labels of the entries: the target, the scenario, and the bound if there are two."""
        labels = self.analysis.labels
        if self.estimates.bounds:
            bounds = ["lower", "upper"] * len(labels)
            labels = labels.loc[labels.index.repeat(2)].assign(bound=bounds)
        return index_of(labels)

    def without_confounding(self, project: bool) -> Findings:
        """The estimates at the one scenario of no confounding, whichever were asked for."""
        analysis = unconfounded(self.analysis)
        projected = analysis.estimate(True) if project else None
        return Findings(analysis, analysis.estimate(False), projected, self.warnings)

    @cached_property
    def opposed(self) -> Findings | None:
        """Beside gammas that are common to both arms, the same ones with opposite signs.

        Where they all have one sign, the direction is that which moves the effect towards none.
        """
        columns, estimand = {k: v.to_numpy() for k, v in self.scenarios.items()}, self.estimand
        gamma = columns.pop("gamma", np.zeros(1))
        if not gamma.any() or estimand.null is None or len(estimand.arms) < 2:
            return None
        if gamma.min() * gamma.max() >= 0:
            effect = np.nansum(self.without_confounding(False).estimates.value)
            gamma = np.abs(gamma) * (-1 if effect * (estimand.over_time or 1) < 0 else 1) + 0.0
        model = self.analysis.question.model.at(gamma0=gamma, gamma1=0 - gamma, **columns)
        analysis = replace(self.analysis, question=replace(self.analysis.question, model=model))
        plain = analysis.estimate(False)
        projected = analysis.estimate(True) if self.searches_projected else None
        doubts = doubts_of_scenarios(analysis, plain, projected or plain)
        return Findings(analysis, plain, projected, tuple(doubts))

    def stacked(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """A table of each target, one below the other, under the targets' labels."""
        labels = self.analysis.target_labels
        if labels.columns.empty:
            return tables[0]
        table = pd.concat(tables, keys=list(index_of(labels)), names=list(labels))
        return table.set_axis(_in_declared_order(table.index))


def conclude(analysis: Analysis, choose_gammas: bool = False) -> Findings:
    """Estimate, project where there are constraints, and warn of anything amiss."""
    question = analysis.question
    if choose_gammas and isinstance(question.model, ExponentialTilt):
        model = question.model.with_gammas(ExponentialTilt(automatic_gammas(analysis)))
        analysis = analysis.ask(replace(question, model=model))
    elif isinstance(question.model, ExponentialTilt) and question.model.awaits_grid:
        gammas = automatic_gammas(analysis)
        model = question.model.at(gamma0=gammas, gamma1=0 - gammas)
        analysis = analysis.ask(replace(question, model=model))
    found: list[IfsensWarning] = [DataWarning(text) for text in small_parts(analysis)]
    nonparametric, projected = analysis.estimate_both()
    found += concerns(analysis, nonparametric, projected or nonparametric)
    for each in found:
        warn(str(each), type(each))
    if projected is not None:
        warn_of_contradictions(analysis.constraint_tests)
        warn_of_sweeps([sweep for *_, sweep in projected.sweeps])
    return Findings(analysis, nonparametric, projected, tuple(map(str, found)))


def index_of(labels: pd.DataFrame) -> pd.Index:
    """An index with a level for each column."""
    if labels.shape[1] == 1:
        return pd.Index(labels.iloc[:, 0])
    return _in_declared_order(pd.MultiIndex.from_frame(labels))


def _in_declared_order(index: pd.Index) -> pd.Index:
    """pandas would sort the targets' labels, which reorders `unstack` and makes `loc` warn."""
    if not {"group", "contrast"} & set(index.names):
        return index
    levels = [index.get_level_values(name) for name in index.names]
    codes, values = zip(*(each.factorize(sort=each.dtype == float) for each in levels), strict=True)
    return pd.MultiIndex(values, codes, names=index.names)
