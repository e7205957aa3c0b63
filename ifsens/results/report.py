"""The report: one estimate, and its sensitivity by every measure that applies."""

from dataclasses import dataclass, field, replace

import pandas as pd

from ifsens.common.wording import Wording, level
from ifsens.errors import InputError, InputTypeError
from ifsens.independence.constraints import Constraints
from ifsens.inference.analysis import Analysis
from ifsens.inference.conclusions.benchmark import Covariates, read_benchmarks
from ifsens.inference.conclusions.e_value import e_values, missing_e_values
from ifsens.inference.description.facts import facts, meanings, notes
from ifsens.inference.description.methods import assumptions
from ifsens.inference.description.names import names_of
from ifsens.results.contents import figures
from ifsens.results.contents.balance import balance_blocks
from ifsens.results.contents.benchmarks import benchmark_blocks, reason
from ifsens.results.contents.effects import effect_blocks
from ifsens.results.contents.estimates import answer, homogeneity_tests
from ifsens.results.contents.measures import E_VALUE, MARGINAL, MISSING, OMITTED, TILT, Measure
from ifsens.results.contents.methods import methods
from ifsens.results.contents.projection import constraint_remarks, variance_caveat
from ifsens.results.contents.sample import sample_blocks
from ifsens.results.contents.tipping import (
    Columns,
    e_value_cells,
    tipping_legend,
    tipping_measures,
    tipping_table,
)
from ifsens.results.document.blocks import Block, Facts, Heading
from ifsens.results.findings import Findings
from ifsens.results.summary import Report
from ifsens.sensitivity import ExponentialTilt, MarginalSensitivity, OmittedVariable
from ifsens.sensitivity.base import SensitivityModel


@dataclass
class _Comparison:
    """The measures that apply and the analysis behind each; and why others do not."""

    measures: dict[Measure, Columns] = field(default_factory=dict)
    analyses: dict[Measure, Analysis] = field(default_factory=dict)
    omissions: list[str] = field(default_factory=list)


def write_report(
    found: Findings, benchmarks: Covariates | None, alpha: float, wording: Wording
) -> Report:
    if isinstance(benchmarks, pd.DataFrame):
        raise InputTypeError(
            "report() works out each model's benchmarks itself. Give the covariates' names, as in "
            "report(benchmarks=['age'])."
        )
    covariates = names_of(found.analysis).covariates
    groups = {} if benchmarks is None else read_benchmarks(benchmarks, covariates)
    groups = {wording.spell(name): group for name, group in groups.items()}
    question = replace(found.analysis.question, wording=wording)
    found = replace(found, analysis=replace(found.analysis, question=question))
    baseline = found.without_confounding(found.is_projected)
    comparison = _compare(found, alpha)

    analysis, analyses = baseline.analysis, comparison.analyses
    blocks: list[Block] = [
        answer(found, alpha),
        Facts(facts(analysis, baseline.estimates, found.is_projected)),
    ]
    blocks += [Heading("The sample"), *sample_blocks(analysis)]
    blocks.append(Heading("Estimate without unmeasured confounding"))
    blocks += _estimate(baseline, TILT in comparison.measures, alpha)
    blocks += figures.of_estimates(baseline, alpha)
    blocks += [Heading("Sensitivity"), *_sensitivity(found, comparison, alpha)]
    if drawn := analyses.get(TILT) or analyses.get(OMITTED):
        if not found.searches_projected:
            drawn = replace(drawn, question=replace(drawn.question, constraints=Constraints()))
        blocks.append(figures.of_sensitivity(drawn, alpha))
    benchmarked: list[str] = []
    if groups and comparison.analyses:
        section, benchmarked = benchmark_blocks(baseline, comparison.analyses, groups)
        blocks += [Heading("Benchmarks"), *section]
    elif groups:
        blocks.append("The benchmarks are left out too, since no measure of sensitivity applies.")
    blocks += [Heading("Overlap and balance"), *balance_blocks(found), *figures.of_overlap(found)]
    if paragraphs := notes(found.analysis, found.warnings):
        blocks += [Heading("Notes on the fit"), *paragraphs]
    paragraph, *references = methods(found, comparison.measures, benchmarked, alpha)
    blocks += [Heading("Assumptions"), *assumptions(analysis, found.is_projected)]
    blocks += [Heading("Methods"), paragraph]
    if references:
        blocks += [Heading("References"), *references]
    return Report("Sensitivity to unmeasured confounding", blocks)


def _estimate(baseline: Findings, has_tilt: bool, alpha: float) -> list[Block]:
    test_tables, on_tests = homogeneity_tests(baseline, for_paper=True)
    tables = effect_blocks(baseline, alpha)
    reading = [*meanings(baseline.analysis, has_tilt), *variance_caveat(baseline)]
    topics = [reading, on_tests, constraint_remarks(baseline)]
    return [*tables, *test_tables, *(" ".join(sentences) for sentences in topics if sentences)]


def _compare(found: Findings, alpha: float) -> _Comparison:
    comparison = _Comparison()
    analysis = found.analysis
    project = found.searches_projected
    question, estimand = analysis.question, analysis.estimand
    if estimand.null is None:
        comparison.omissions.append("No measure of sensitivity applies to a single arm's mean.")
        return comparison

    for measure, model in _models(question.model).items():
        # A ratio is 1 exactly where the difference is 0, so the two share a robustness value.
        name = "ate" if measure is OMITTED and estimand.is_ratio else question.estimand
        if name not in model.estimands:
            omission = f"The {model.title} is left out: it does not cover the {estimand.label}."
            comparison.omissions.append(omission)
            continue
        try:
            # Each model goes on from the one before, so that nothing is fitted twice.
            analysis = analysis.ask(replace(question, model=model, estimand=name))
            comparison.measures |= tipping_measures(analysis, project, alpha)
            comparison.analyses[measure] = analysis
        except InputError as refusal:
            comparison.omissions.append(f"The {model.title} is left out: {reason(refusal)}.")

    analysis = comparison.analyses.get(TILT, found.analysis)
    try:
        values = e_values(analysis, project, alpha)
        comparison.measures[E_VALUE] = {
            "": e_value_cells(pd.concat(values), question.wording.digits)
        }
        comparison.omissions += missing_e_values(analysis, values)
        comparison.analyses[E_VALUE] = analysis
    except InputError as refusal:
        comparison.omissions.append(f"{reason(refusal)}.")
    return comparison


def _models(own: SensitivityModel) -> dict[Measure, SensitivityModel]:
    """The three at no confounding. The one that was fitted keeps its tilt function or its floor."""
    tilt = own if isinstance(own, ExponentialTilt) else ExponentialTilt()
    omitted = own if isinstance(own, OmittedVariable) else OmittedVariable(0, 0)
    return {
        TILT: tilt.at(gamma=0),
        OMITTED: omitted.at(cf_y=0, cf_d=0, rho=1),
        MARGINAL: MarginalSensitivity(1),
    }


def _sensitivity(found: Findings, comparison: _Comparison, alpha: float) -> list[Block]:
    analysis, measures = found.analysis, comparison.measures
    omissions = [" ".join(comparison.omissions)] if comparison.omissions else []
    if not measures:
        return list(omissions)

    kind = found.searched
    caption = (
        f"The least confounding at which the {kind}estimate, or its confidence limit, reaches no "
        "effect:"
    )
    of_confounding = {each: measures[each] for each in measures if each is not MISSING}
    tables = [tipping_table(analysis, of_confounding, alpha, caption)]
    if MISSING in measures:
        caption = "The least tilt of the missing outcomes that does the same:"
        tables.append(
            tipping_table(analysis, {MISSING: measures[MISSING]}, alpha, caption, MISSING.title)
        )

    legend = tipping_legend(analysis, measures)
    if OMITTED in measures and found.estimand.is_ratio:
        legend.append(
            "The robustness value is computed for the difference, which is 0 when the ratio is 1."
        )
    if measures.keys() & {OMITTED, MARGINAL}:
        legend.append(f"The {level(alpha)} limits of the bounds are one-sided.")
    if len(measures) > 1:
        legend.append("Each measure has a scale of its own, so do not compare their sizes.")
    return [*tables, " ".join(legend), *omissions]
