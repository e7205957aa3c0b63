"""The methods paragraph of a report, and the works that it cites."""

from collections.abc import Collection

from ifsens.common.wording import counted, level, listed
from ifsens.inference.description.methods import methods_of
from ifsens.results.contents.measures import MISSING, TILT, Measure
from ifsens.results.findings import Findings
from ifsens.sensitivity import ExponentialTilt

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
    "Li, Morgan and": "Li F, Morgan KL, Zaslavsky AM (2018). Balancing covariates via propensity "
    "score weighting. Journal of the American Statistical Association 113, 390-400.",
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
    done = methods_of(analysis)
    sentences = list(done.estimation)
    if found.is_projected:
        count = counted(len(analysis.question.constraints.items), "independence constraint")
        sentences.append(f"The projected estimates use {count} on the covariates (Chang et al.).")
    sentences.append(analysis.question.conventions.method)
    sentences.append(f"The {level(alpha)} intervals come from the influence function.")
    if analysis.question.groups:
        sentences.append("The subgroups were compared by a Wald test of homogeneity.")
    elif "contrast" in analysis.target_labels and analysis.estimand.null is not None:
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
        sentences.append(done.benchmark_fits)
    paragraph = " ".join(filter(None, [*sentences, done.software]))
    return [paragraph, *(work for citation, work in _REFERENCES.items() if citation in paragraph)]
