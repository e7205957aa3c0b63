"""What the projection gained, and reasons to doubt it or the variances."""

from ifsens.common.wording import number
from ifsens.inference.checks import comparison
from ifsens.results.findings import Findings

_LITTLE = 0.05  # share of the variance below which a gain is not worth the assumption


def variance_caveat(found: Findings) -> list[str]:
    conventions, reasons = found.analysis.question.conventions, []
    if conventions.median_over_folds:
        reasons.append("each is the variance of one fold's estimate")
    if found.is_projected and not conventions.projection.calibrated:
        reasons.append("the projection is fitted on the rows that it corrects")
    text = "These variances follow the paper and are not the estimator's sampling variance: "
    return [f"{text}{', and '.join(reasons)}."] if reasons else []


def gain(found: Findings) -> list[str]:
    if not found.is_projected:
        return []
    table = comparison.efficiency(found.analysis, found.nonparametric, found.estimates)
    gains = 1 - table["variance_ratio"]
    possible = 1 - table["best_ratio"].min()
    if gains.isna().all():
        return []
    low, high = (f"{abs(round(100 * g)):d}%" for g in (gains.min(), gains.max()))
    if gains.abs().max() < 0.005:
        sentences = ["The projection left the variance as it was."]
    elif gains.min() > -0.005:
        sentences = [
            f"The projection cut the variance by {low if low == high else f'{low} to {high}'}."
        ]
    else:
        ratios = sorted({f"{1 - g:.2f}" for g in (gains.min(), gains.max())})
        sentences = [f"The projection multiplied the variance by {' to '.join(ratios)}."]
    percent = max(round(100 * possible, int(possible < 0.1)), 0.1)
    ceiling = (
        "Judging by the fitted outcome models, no independence among these covariates could "
        f"remove more than about {number(percent)}% of it."
    )
    if possible < _LITTLE:
        honest = found.analysis.question.conventions.projection.calibrated
        sentences += [f"There is next to nothing {'' if honest else 'real '}to gain here.", ceiling]
    elif possible > gains.max() + 0.005:  # otherwise it would only echo the gain
        sentences.append(ceiling)
    return sentences


def constraint_remarks(found: Findings) -> list[str]:
    constraints = found.analysis.question.constraints
    if not found.is_projected:
        return [] if constraints.items else list(constraints.notes)
    status, sentences = found.analysis.constraint_tests["status"], []
    if (status == "contradicted").any():
        listed = "; ".join(status.index[status == "contradicted"])
        sentences.append(f"Warning: the data contradict {listed}, which may bias the projection.")
    if vacuous := int((status == "vacuous").sum()):
        sentences.append(f"Number of constraints that hold by construction (vacuous): {vacuous}.")
    if (status == "unusable").any():
        listed = "; ".join(status.index[status == "unusable"])
        sentences.append(f"Not tested or used, as a factor's levels are all too rare: {listed}.")
    if constraints.learned:
        sentences.append(
            "The constraints were learned from data, and the intervals do not account for "
            "that choice. If they were learned from these same rows, the projected interval may "
            "be too short."
        )
    return sentences + list(constraints.notes)
