"""The methods paragraph of a report, and the works that it cites."""

from __future__ import annotations

from collections.abc import Collection

from ifsens.common.wording import counted, joined, label, level, listed
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.diagnostics import overlap
from ifsens.results.contents.facts import whom
from ifsens.results.contents.measures import MISSING, TILT, Measure
from ifsens.results.findings import Findings
from ifsens.sensitivity import ExponentialTilt
from ifsens.version import VERSION

_MOST_COVARIATES = 15
# By how a nuisance's name begins. Any other is about the treatment.
_PREDICTED = {
    ("outcome", "response", "hazard"): "the outcome",
    ("seen",): "which outcomes are seen",
    ("censoring",): "censoring",
}
# By the words that cite each work in the paragraph.
_REFERENCES = {
    "Barnard and Rubin": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with "
    "multiple imputation. Biometrika 86, 948-955.",
    "Chang et al.": "Chang, Miles, Shpitser, Tchetgen Tchetgen and Malinsky. Exploiting "
    "independence constraints for efficient estimation of bounds on causal effects in the "
    "presence of unmeasured confounding.",
    "Chernozhukov et al.": "Chernozhukov V, Cinelli C, Newey W, Sharma A, Syrgkanis V. Long story "
    "short: omitted variable bias in causal machine learning. arXiv:2112.13398.",
    "Dorn et al.": "Dorn J, Guo K, Kallus N. Doubly-valid/doubly-sharp sensitivity analysis for "
    "causal inference with unmeasured confounding. arXiv:2112.11449.",
    "Tan 2006": "Tan Z (2006). A distributional approach for causal inference using propensity "
    "scores. Journal of the American Statistical Association 101, 1619-1637.",
    "VanderWeele and Ding": "VanderWeele TJ, Ding P (2017). Sensitivity analysis in observational "
    "research: introducing the E-value. Annals of Internal Medicine 167, 268-274.",
}


def methods(
    found: Findings, measures: Collection[Measure], benchmarks: Collection[str], alpha: float
) -> list[str]:
    """The paragraph, which names only the ``measures`` reported, and then each reference."""
    analysis = found.analysis
    sentences = [*_estimator(analysis), *_data(analysis)]
    if found.is_projected:
        count = counted(len(analysis.question.constraints.items), "independence constraint")
        sentences.append(f"The projected estimates use {count} on the covariates (Chang et al.).")
    if analysis.question.preset:
        sentences.append("Estimates and variances follow the conventions of Chang et al.")
    sentences.append(f"The {level(alpha)} intervals come from the influence function.")
    if analysis.question.groups is not None:
        sentences.append("The subgroups were compared by a Wald test of homogeneity.")
    elif analysis.design.arms and analysis.estimand.null is not None:
        sentences.append("The arms were compared by a Wald test of homogeneity.")
    if used := [measure.method for measure in measures if measure.method]:
        sentences.append(f"Sensitivity to unmeasured confounding is given by {listed(used)}.")
    model = analysis.question.model
    if TILT in measures and isinstance(model, ExponentialTilt) and not model.is_plain:
        sentences.append("The tilt is exponential in a function of the outcome that we supplied.")
    if MISSING in measures:
        sentences.append(
            "Sensitivity to outcomes missing not at random is given by the tipping point of delta, "
            "an exponential tilt of the missing outcomes away from the observed ones, in opposite "
            "directions in the two arms and with no unmeasured confounding."
        )
    if benchmarks:
        sentences.append(
            f"To benchmark the confounding, we refitted without {listed(benchmarks)}"
            f"{', each in turn' if len(benchmarks) > 1 else ''}, and put the change on the scale "
            "of each measure."
        )
        if analysis.plan.trim:
            sentences.append("Those fits learned from the rows kept alone.")
    sentences.append(f"We used ifsens {VERSION}, with the seed {analysis.plan.seed}.")
    paragraph = " ".join(sentences)
    return [paragraph, *(work for citation, work in _REFERENCES.items() if citation in paragraph)]


def _estimator(analysis: Analysis) -> list[str]:
    design, question, plan = analysis.design, analysis.question, analysis.plan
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
        folds = analysis.splits[0].folds.max() + 1
        sentences.append(f"Nuisance functions were cross-fitted in {folds} folds, with {learners}.")
    if len(analysis.splits) > 1:
        sentences.append(f"We report the median over {len(analysis.splits)} splits into folds.")
    sentences += [*_clipping(analysis), *_balancing(analysis)]
    if plan.trim:
        sentences.append(
            f"The estimates are for the rows with propensities in [{plan.trim:g}, "
            f"{1 - plan.trim:g}]."
        )
    if design.arms:
        sentences.append(f"Each arm is compared with {design.arms[0]}, over {whom(analysis)}.")
    if question.groups is not None:
        sentences.append(f"The subgroups by {question.groups.name} share the nuisance functions.")
    return sentences


def _learners(analysis: Analysis) -> str:
    """Those that were fitted, with what each predicts if they differ."""
    subjects: dict[str, dict[str, None]] = {}  # by learners, in order and without repeats
    for nuisance, records in analysis.splits[0].records.items():
        names = list(dict.fromkeys(record.learner for record in records))
        learners = names[0] if len(names) == 1 else f"a super learner of {listed(names)}"
        subjects.setdefault(learners, {})[_predicted_by(nuisance)] = None
    if len(subjects) < 2:
        return next(iter(subjects), "")
    return ", and ".join(f"{each} for {listed(what)}" for each, what in subjects.items())


def _predicted_by(nuisance: str) -> str:
    found = (words for prefix, words in _PREDICTED.items() if nuisance.startswith(prefix))
    return next(found, "the treatment")


def _clipping(analysis: Analysis) -> list[str]:
    clip = analysis.plan.clip
    if not analysis.estimand.has_arms or clip == 0:  # a slope divides by no propensity
        return []
    limits = f"to [{clip:g}, {1 - clip:g}]" if clip else "at limits suited to the arms' sizes"
    clipped, rows = overlap(analysis)[["clipped", "rows"]].sum()
    which = " in the first fit" if len(analysis.splits) > 1 or analysis.other_copies else ""
    return [f"Propensities were clipped {limits}, which changed {clipped:,} of {rows:,}{which}."]


def _balancing(analysis: Analysis) -> list[str]:
    nuisances, estimand = analysis.splits[0], analysis.question.estimand
    if not analysis.design.columns:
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
    fits = [each.partialled for copy in analysis.copies for each in copy.splits]
    if analysis.question.estimand != "plm" or not any(f and f.assumes_linearity for f in fits):
        return []
    return [
        "The outcome showed no departure from linearity, so the slope is that of least squares "
        "with fixed effects, and rests on that model."
    ]


def _data(analysis: Analysis) -> list[str]:
    """What was done about a subset, missing values, censoring and the sampling design."""
    design, sentences = analysis.design, []
    if design.subset:
        sentences.append(f"We analysed a subset: {design.subset}.")
    if design.event is not None:
        sentences.append("Censoring was taken as independent, given treatment and covariates.")
    if design.seen is not None:
        sentences.append("Missing outcomes were modelled, and taken as missing at random.")
    if design.filled:
        sentences.append("Missing covariates were filled in, each with an indicator.")
    if design.n_dropped:
        sentences.append(f"We dropped {counted(design.n_dropped, 'row')}.")
    if analysis.other_copies:
        sentences.append(
            f"The results of {len(analysis.copies)} imputations were pooled by Rubin's rules, "
            "with the degrees of freedom of Barnard and Rubin (1999)."
        )
    features = {"weights": design.weights, "clusters": design.cluster, "strata": design.strata}
    if given := [name for name, values in features.items() if values is not None]:
        sentences.append(f"Variances account for the sampling {listed(given)}.")
    return sentences
