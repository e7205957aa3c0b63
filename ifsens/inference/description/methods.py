"""How the estimates were made, in sentences for a paper."""

from __future__ import annotations

from typing import NamedTuple

from ifsens.common.wording import counted, joined, label, listed
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.diagnostics import overlap
from ifsens.version import VERSION

_MOST_COVARIATES = 15


class Methods(NamedTuple):
    """Sentences for a report."""

    estimation: list[str]
    benchmark_fits: str  # how the population bears on the fits without a covariate
    benchmark_meaning: str  # how the kind of outcome bears on what a benchmark includes
    software: str


def methods_of(analysis: Analysis) -> Methods:
    return Methods(
        [*_estimator(analysis), *_data(analysis)],
        analysis.first_fit.population.benchmark_note,
        analysis.first_fit.outcome.benchmark_note,
        f"We used ifsens {VERSION}, with the seed {analysis.plan.seed}.",
    )


def _estimator(analysis: Analysis) -> list[str]:
    design, repeats = analysis.copies[0].design, analysis.copies[0].repeats
    question, population = analysis.question, analysis.first_fit.population
    covariates = joined(design.covariates, _MOST_COVARIATES) or "no covariates"
    horizons = f" at time {listed(map(label, question.horizons))}" if question.horizons else ""
    sentences = [
        f"We estimated the {analysis.estimand.label}{horizons}, with the treatment "
        f"{design.treatment.name} and the outcome {design.outcome.name}, by a one-step estimator "
        f"that adjusts for {covariates}."
    ]
    if design.nuisances:
        sentences.append(f"Predictions of {listed(design.nuisances)} were supplied.")
    if learners := _learners(analysis):
        folds = repeats[0].folds.max() + 1
        sentences.append(f"Nuisance functions were cross-fitted in {folds} folds, with {learners}.")
    if is_boosted(analysis):
        sentences.append("The outcome's residuals were then fitted by gradient-boosted trees.")
    if len(repeats) > 1:
        sentences.append(f"We report the median over {len(repeats)} splits into folds.")
    sentences += [*_clipping(analysis), *_balancing(analysis), *population.methods()]
    if design.arms:
        sentences.append(f"Each arm is compared with {design.arms[0]}, over {population.label}.")
    if question.groups:
        sentences.append(
            f"The subgroups by {question.groups[0].name} share the fitted learners, and each was "
            "clipped and balanced on its own rows."
        )
    return sentences


def is_boosted(analysis: Analysis) -> bool:
    """Whether boosting was found to help in any fold."""
    fits = (each for copy in analysis.copies for each in copy.repeats)
    return any(r.boosted_trees for each in fits for found in each.records.values() for r in found)


def _learners(analysis: Analysis) -> str:
    """Those that were fitted, with what each predicts if they differ."""
    subjects: dict[str, dict[str, None]] = {}  # by learners, in order and without repeats
    by_start = analysis.first_fit.outcome.predicted
    for nuisance, records in analysis.first_fit.nuisances.records.items():
        names = list(dict.fromkeys(record.learner for record in records))
        learners = names[0] if len(names) == 1 else f"a super learner of {listed(names)}"
        predicted = (words for start, words in by_start.items() if nuisance.startswith(start))
        subjects.setdefault(learners, {})[next(predicted, "the treatment")] = None
    if len(subjects) < 2:
        return next(iter(subjects), "")
    return ", and ".join(f"{each} for {listed(what)}" for each, what in subjects.items())


def _clipping(analysis: Analysis) -> list[str]:
    clip = analysis.plan.clip
    needs_none = analysis.first_fit.population.cancels_propensity and clip is None
    if not analysis.estimand.has_arms or clip == 0 or needs_none:
        return []
    limits = f"to [{clip:g}, {1 - clip:g}]" if clip else "at limits suited to the arms' sizes"
    clipped, rows = overlap(analysis)[["clipped", "rows"]].sum()
    which = " in the first split into folds" if analysis.plan.repeats > 1 else ""
    return [f"Propensities were clipped {limits}, which changed {clipped:,} of {rows:,}{which}."]


def _balancing(analysis: Analysis) -> list[str]:
    nuisances, estimand = analysis.first_fit.nuisances, analysis.question.estimand
    if not analysis.first_fit.design.columns:
        return []
    if analysis.estimand.has_arms and nuisances.balances:
        return [
            "The weights were then adjusted to balance the covariates' means between the arms, so "
            "the differences after weighting are small by construction, and are no test of the "
            "propensity model."
        ]
    if estimand == "plm" and nuisances.partialled is not None:
        return linearity_caveat(analysis) or [
            "The covariates and the learners' predictions were then taken out by least squares."
        ]
    return []


def linearity_caveat(analysis: Analysis) -> list[str]:
    """What to say of a partially linear fit that fell back on fixed effects alone."""
    fits = [each.partialled for copy in analysis.copies for each in copy.repeats]
    if analysis.question.estimand != "plm" or not any(f and f.assumes_linearity for f in fits):
        return []
    return [
        "The outcome showed no departure from linearity, so the slope is that of least squares "
        "with fixed effects, and rests on that model."
    ]


def _data(analysis: Analysis) -> list[str]:
    """What was done about a subset, missing values, censoring and the sampling design."""
    design, sentences = analysis.first_fit.design, []
    if design.subset:
        sentences.append(f"We analysed a subset: {design.subset}.")
    if method := analysis.first_fit.outcome.method:
        sentences.append(method)
    if design.filled:
        sentences.append("Missing covariates were filled in, each with an indicator.")
    if design.n_dropped:
        sentences.append(f"We dropped {counted(design.n_dropped, 'row')}.")
    if len(analysis.copies) > 1:
        sentences.append(
            f"The results of {len(analysis.copies)} imputations were pooled by Rubin's rules, "
            "with the degrees of freedom of Barnard and Rubin (1999)."
        )
    features = {"weights": design.weights, "clusters": design.cluster, "strata": design.strata}
    if given := [name for name, values in features.items() if values is not None]:
        sentences.append(f"Variances account for the sampling {listed(given)}.")
    return sentences
