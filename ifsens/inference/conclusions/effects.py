"""Without hidden confounding: the arms' means and their contrasts, adjusted or as observed."""

from dataclasses import replace

from ifsens.common.typing import Array
from ifsens.independence.constraints import Constraints
from ifsens.inference.analysis import Analysis
from ifsens.inference.combining import join_targets
from ifsens.inference.estimates import Estimates
from ifsens.inference.fitted_copy import FittedCopy
from ifsens.nuisances.record import Nuisances
from ifsens.populations.base import Population
from ifsens.sensitivity import ExponentialTilt, OmittedVariable
from ifsens.sensitivity.base import Quantities
from ifsens.sensitivity.estimands import ARM_NUISANCES, contrast
from ifsens.sensitivity.omitted import ShortEstimate


class _Measure(ExponentialTilt):
    """Reports one measure of the two means in the estimand's population, without any tilt."""

    def __init__(self, measure: str) -> None:
        super().__init__(0)
        self.measure = measure

    def needs(self, estimand: str) -> set[str]:
        return {*ARM_NUISANCES, "laws"}

    def parameters(self, means: Quantities, estimand: str) -> Quantities:
        def value(name: str) -> Array:
            return contrast(name, means["mean0"], means["mean1"], means)

        mean0, mean1 = means["mean0"], means["mean1"]
        if estimand == "att":
            mean0 = value("implied0")
            mean1 = mean0 + value("att")
        elif estimand == "atc":
            mean1 = value("implied1")
            mean0 = mean1 - value("atc")
        return {"estimate": contrast(self.measure, mean0, mean1, means)}


def unconfounded(analysis: Analysis) -> Analysis:
    """The analysis at one scenario: no confounding, and outcomes missing at random."""
    question = analysis.question
    model = ShortEstimate() if isinstance(question.model, OmittedVariable) else ExponentialTilt(0)
    return replace(analysis, question=replace(question, model=model))


def of_measure(analysis: Analysis, measure: str) -> Analysis:
    """Unconfounded, for "mean0", "mean1", "ate", "rr" or "or" in the estimand's population."""
    return analysis.ask(replace(analysis.question, model=_Measure(measure)))


def unadjusted(analysis: Analysis, measure: str) -> Estimates:
    """The same in the rows as observed, or else "plm": what one gets by ignoring the covariates.

    Sampling weights, clusters and censoring still count.
    """
    model = ShortEstimate() if measure == "plm" else _Measure(measure)
    estimand = analysis.question.estimand if analysis.question.over_time else "ate"
    question = replace(
        analysis.question,
        model=model,
        estimand="plm" if measure == "plm" else estimand,
        constraints=Constraints(),
        preset=None,
        groups=(),
    )
    by_group = []
    for populations in zip(*analysis.populations, strict=True):
        copies = tuple(map(_ignoring_covariates, analysis.copies, populations))
        by_group.append(Analysis(question, analysis.plan, copies).estimate(project=False))
    return join_targets(by_group)


def _ignoring_covariates(copy: FittedCopy, population: Population) -> FittedCopy:
    design, rows = copy.design, population.rows
    blank = Nuisances(copy.repeats[0].folds, seed=0, clip=0.0, predictions={})
    nuisances = copy.outcome.unadjusted(blank, design.units.weights * rows)
    return FittedCopy(design, (nuisances,), Population(rows))
