"""Benchmarks: how much confounding would leaving out observed covariates amount to?"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from ifsens.common.parallel import progress_bar
from ifsens.common.typing import Names
from ifsens.errors import InputError, InputTypeError, suggest
from ifsens.inference.analysis import Analysis
from ifsens.sensitivity.base import read_numbers
from ifsens.sensitivity.marginal import MarginalSensitivity

Covariates: TypeAlias = str | Iterable[Names] | Mapping[str, Names]
"""Covariates to leave out: one, several, or groups of them."""


class _TreatmentOnly(MarginalSensitivity):
    """Stands in for the marginal model in refits, since its benchmarks use no outcome model."""

    def needs(self, estimand: str) -> set[str]:
        return {"propensity"}


def benchmark(analysis: Analysis, covariates: Any, k: Any) -> list[pd.DataFrame]:
    """For each target, a row per group of covariates and multiplier, with the scenario it gives."""
    groups = read_benchmarks(covariates, list(analysis.first_fit.design.covariates))
    multiples = read_numbers("k", k)
    if multiples.min() <= 0:
        raise InputError(f"k must be positive, such as 1 or 2; got {multiples.min():g}.")
    model = analysis.question.model
    if isinstance(model, MarginalSensitivity):
        if analysis.first_fit.design.arms:
            raise InputError(
                "The marginal model has no benchmark with three or more arms. Use "
                "reanalyze(gamma=0).benchmark(...) to benchmark the exponential tilt instead."
            )
        analysis = replace(analysis, question=replace(analysis.question, model=_TreatmentOnly(1)))
    full = analysis.refit_without(())
    tables: list[dict[str, pd.DataFrame]] = [{} for _ in analysis.parts]
    for name, group in progress_bar(groups.items(), len(groups), "benchmarks", full.plan.progress):
        reduced = analysis.refit_without(group)
        for found, whole, without in zip(tables, full.parts, reduced.parts, strict=True):
            found[name] = model.benchmark(whole, without, multiples, name).set_axis(multiples)
    return [pd.concat(found, names=["benchmark", "k"]) for found in tables]


def read_benchmarks(covariates: Any, known: list[str]) -> dict[str, list[str]]:
    def names(entry: Any) -> list[Any]:
        return [entry] if isinstance(entry, str) or not isinstance(entry, Iterable) else list(entry)

    if isinstance(covariates, Mapping):
        groups = {str(label): names(entry) for label, entry in covariates.items()}
    else:
        groups = {" + ".join(map(str, names(entry))): names(entry) for entry in names(covariates)}
    if not groups or not all(groups.values()):
        raise InputError("Name a covariate to benchmark against, as in benchmark(['age']).")
    for name in (name for group in groups.values() for name in group):
        if not isinstance(name, str):
            raise InputTypeError(f"A benchmark is a covariate's name, or a list; got {name!r}.")
        if name not in known:
            raise InputError(
                f"{name!r} is not a column among the covariates.{suggest(name, known)} "
                f"Choose from {', '.join(known[:20])}."
            )
    return groups
