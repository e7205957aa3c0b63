"""How the estimates were made, in sentences for a paper."""

import re
from typing import NamedTuple

from ifsens.common.wording import counted, label, listed
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.diagnostics import overlap
from ifsens.inference.description.names import as_written, names_of
from ifsens.version import VERSION

_MOST_COVARIATES = 100
_LEARNERS = {
    "glm": "a generalised linear model",
    "gam": "a generalised additive model",
    "forest": "a random forest",
    "mean": "the mean",
}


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


def assumptions(analysis: Analysis, is_projected: bool) -> list[str]:
    """What the estimates rest on, in plain words: a paragraph for each."""
    view, estimand = analysis.first_fit, analysis.estimand
    overlap = "Every kind of person in the population had some chance of each treatment."
    if not estimand.has_arms:
        overlap = "The treatment varies among people with the same covariates."
    elif estimand.uses_observed:
        own, other = ("treated", "untreated") if estimand.arms == (0,) else ("untreated", "treated")
        overlap = f"Every kind of {own} person had some chance of being {other}."
    elif view.population.cancels_propensity:
        overlap = "Some kinds of people had a chance of each treatment; the estimates are for them."
    said = {
        "No unmeasured confounding": "Among people with the same covariates, the treatment was as "
        "good as random. The data cannot test this. The section on sensitivity says how far it "
        "would have to fail to undo the result.",
        "Positivity": overlap,
        "A well-defined treatment": "The treatment means the same for everyone, and nobody's "
        "treatment affects another's outcome. The covariates were fixed before it began.",
        "Good enough models": "The fitted models of the treatment and the outcome are close to the "
        "truth. If both are misspecified, the interval does not reflect the resulting bias.",
        "Unobserved outcomes": view.outcome.assumption,
        "Dropped rows": "The estimates are for people like those with complete data."
        * bool(view.design.n_dropped),
        "Imputation": "Values are missing at random, and the model that imputed them is right."
        * (len(analysis.copies) > 1),
        "Independence": "The projected estimates also need the stated independences among the "
        "covariates." * is_projected,
    }
    return [f"{name}. {text}" for name, text in said.items() if text]


def _estimator(analysis: Analysis) -> list[str]:
    design, repeats = analysis.copies[0].design, analysis.copies[0].repeats
    question, population = analysis.question, analysis.first_fit.population
    names, spell = names_of(analysis), question.wording.spell
    covariates = list(map(spell, as_written(design))) or ["no covariates"]
    if len(covariates) > _MOST_COVARIATES:
        covariates = [f"{len(covariates):,} covariates"]
    horizons, outcome = "", names.outcome
    if question.horizons:
        plural = "s" * (len(question.horizons) > 1)
        horizons = f" at time{plural} {listed(map(label, question.horizons))}"
        outcome = re.sub(r"^Surv(?=\()", "a time to event ", outcome)
    sentences = [
        f"We estimated the {names.estimand}{horizons}, with {names.treatment} as the "
        f"treatment and {outcome} as the outcome. We adjusted for {listed(covariates)}, by a "
        "one-step estimator based on the efficient influence function."
    ]
    if design.nuisances:
        sentences.append(f"Predictions of {listed(design.nuisances)} were supplied.")
    if learners := _learners(analysis):
        folds = repeats[0].folds.max() + 1
        sentences.append(f"The models were cross-fitted in {folds} folds, with {learners}.")
    if is_boosted(analysis):
        sentences.append("The outcome's residuals were then fitted by gradient-boosted trees.")
    if len(repeats) > 1:
        sentences.append(f"We report the median over {len(repeats)} splits into folds.")
    sentences += [*_clipping(analysis), *_balancing(analysis), *population.methods()]
    if design.arms:
        sentences.append(f"Each arm is compared with {design.arms[0]}, over {population.label}.")
    if question.groups:
        sentences.append(
            f"The subgroups by {names.grouping} share the fitted learners, but propensities were "
            "clipped and weights balanced within each subgroup."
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
        names = list(dict.fromkeys(_LEARNERS.get(each.learner, each.learner) for each in records))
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
    limits = f"to [{clip:g}, {1 - clip:g}]" if clip else "at limits set by the arms' sizes"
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
            "The covariates and the learners' predictions were then partialled out by least "
            "squares."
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
        sentences.append(f"We analysed a subset: {analysis.question.wording.spell(design.subset)}.")
    if method := analysis.first_fit.outcome.method:
        sentences.append(method)
    if design.filled:
        sentences.append("Missing covariates were filled in, each with a missingness indicator.")
    if design.n_dropped:
        sentences.append(f"We dropped {counted(design.n_dropped, 'row')} with incomplete data.")
    if len(analysis.copies) > 1:
        sentences.append(
            f"The results of {len(analysis.copies)} imputations were pooled by Rubin's rules, "
            "with the degrees of freedom of Barnard and Rubin (1999)."
        )
    features = {"weights": design.weights, "clusters": design.cluster, "strata": design.strata}
    if given := [name for name, values in features.items() if values is not None]:
        sentences.append(f"The analysis accounts for the sampling {listed(given)}.")
    return sentences
