"""What the summary says: the facts of the fit, the table, and its meaning in words."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from ifsens._wording import counted, number
from ifsens.design import Role
from ifsens.inference.checks import comparison
from ifsens.inference.tipping import tipping_points
from ifsens.results.findings import Findings
from ifsens.results.summary import Summary, Table
from ifsens.results.tables import scenario_table, standard_errors
from ifsens.sensitivity.estimands import ESTIMANDS

_MOST_ROWS = 41
_LITTLE = 0.05  # share of the variance below which a gain is not worth the assumption


def summarise(found: Findings, alpha: float) -> Summary:
    analysis = found.analysis
    remarks = analysis.question.model.remarks(found.estimates.parameters, found.estimates.errors)
    topics = [
        _caveat(found),
        [*_reading(found, alpha), *remarks],
        _tipping(found, alpha),
        [*_gain(found), *_constraints(found)],
        *([f"Warning: {caution}"] for caution in (*analysis.splits[0].cautions, *found.cautions)),
        list(analysis.design.notes),
    ]
    title = f"Sensitivity analysis: {analysis.question.model.title}"
    return Summary(title, _facts(found), _tables(found, alpha), [" ".join(t) for t in topics if t])


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def _facts(found: Findings) -> list[tuple[str, str]]:
    analysis = found.analysis
    design, question, first = analysis.design, analysis.question, analysis.splits[0]
    rows = [f"{design.n:,}"]
    if design.treatment.binary:
        rows[0] += f" ({design.t.sum():,.0f} treated, {(1 - design.t).sum():,.0f} controls)"
    rows += ["weighted"] * (design.weights is not None)
    rows += [f"in {analysis.units.count:,} clusters"] * (design.cluster is not None)
    rows += [f"{design.n_dropped:,} dropped"] * (design.n_dropped > 0)
    names = dict.fromkeys(
        record.learner for records in first.records.values() for record in records
    )
    fitting = [", ".join(names)] if names else []
    fitting += [f"{', '.join(design.nuisances)} supplied"] * bool(design.nuisances)
    fitting += [f"{first.folds.max() + 1} folds"]
    fitting += [f"{len(analysis.splits)} repeats"] * (len(analysis.splits) > 1)
    projection = "none"
    if found.is_projected:
        count = counted(len(question.constraints.items), "constraint")
        projection = f"{analysis.conventions.projection.name}, {count}"
    return [
        ("Outcome", _role(design.outcome)),
        ("Treatment", _role(design.treatment)),
        ("Estimand", ESTIMANDS[question.estimand].label),
        ("Rows", ", ".join(rows)),
        ("Nuisances", "; ".join(fitting)),
        ("Projection", projection),
        *([("Preset", question.preset)] if question.preset else []),
    ]


def _role(role: Role) -> str:
    if role.labels in (None, ("0", "1")):
        return role.name
    return f"{role.name} (1 = {role.labels[1]}, 0 = {role.labels[0]})"


def _formatter(found: Findings) -> Callable[[float], str]:
    """One number of decimals for the whole table: enough for two digits of any standard error."""
    errors = standard_errors(found.unprojected)
    smallest = errors[errors > 0].min(initial=np.inf)
    decimals = int(np.clip(1 - np.floor(np.log10(smallest)), 0, 9))
    decimals = max(decimals, 3) if smallest < 0.5 else decimals

    def text(value: float) -> str:
        fixed = f"{round(value, decimals) + 0.0:.{decimals}f}"
        return fixed if len(fixed) <= 10 and decimals <= 7 else f"{value:.3e}"

    return text


def _tables(found: Findings, alpha: float) -> list[Table]:
    """Both estimators side by side, or one above the other if that is too wide."""
    scenarios, text = found.analysis.labels, _formatter(found)
    shown = np.unique(np.linspace(0, len(scenarios) - 1, _MOST_ROWS).round().astype(int))
    labels = {
        name: [v if isinstance(v, str) else f"{v:.4g}" for v in values.iloc[shown]]
        for name, values in scenarios.items()
    }
    names = {"estimate": "estimate", "std_err": "std err"}
    names |= {"ci_lower": f"[{alpha / 2:g}", "ci_upper": f"{1 - alpha / 2:g}]"}
    if found.estimates.bounds:
        names = {
            "lower": "lower",
            "upper": "upper",
            "ci_lower": f"[{alpha:g}",
            "ci_upper": f"{1 - alpha:g}]",
        }

    def table(versions: dict[str, Findings]) -> Table:
        columns = list(labels.items())
        for version in versions.values():
            frame = scenario_table(version, alpha).iloc[shown]
            columns += [(head, [text(v) for v in frame[name]]) for name, head in names.items()]
        spans = [("", len(labels)), *((title, len(names)) for title in versions)]
        rows = list(zip(*(cells for _, cells in columns), strict=True))
        return Table([head for head, _ in columns], rows, spans)

    versions = {"Nonparametric": found.unprojected} | (
        {"Projected": found} if found.is_projected else {}
    )
    together = table(versions)
    return [together] if together.fits else [table({k: v}) for k, v in versions.items()]


def _caveat(found: Findings) -> list[str]:
    conventions, reasons = found.analysis.conventions, []
    if conventions.median_over_folds:
        reasons.append("each is the variance of one fold's estimate")
    if found.is_projected and not conventions.projection.calibrated:
        reasons.append("the projection is fitted on the rows that it corrects")
    text = "These variances follow the paper and are not the estimator's sampling variance: "
    return [f"{text}{', and '.join(reasons)}."] if reasons else []


def _reading(found: Findings, alpha: float) -> list[str]:
    sentences = []
    if found.estimates.bounds:
        sentences.append(
            f"The bracketed columns are one-sided {level(alpha)} limits for the bounds."
        )
    if found.scale.log:
        sentences.append("Intervals are worked on the log scale.")
    if len(found.scenarios) > _MOST_ROWS:
        sentences.append(f"Of {len(found.scenarios)} scenarios, to_frame() has those not shown.")
    return sentences


def _tipping(found: Findings, alpha: float) -> list[str]:
    analysis = found.analysis
    null = ESTIMANDS[analysis.question.estimand].null
    if null is None or np.isnan(found.estimates.value).all() or len(analysis.targets) > 1:
        return []
    points = tipping_points(analysis, found.searches_projected, found.scale.null(None), alpha, True)
    return [
        sentence
        for _, rows in points.groupby("direction", sort=False)
        for sentence in _tipping_sentences(found, rows, null, alpha)
    ]


def _tipping_sentences(
    found: Findings, points: pd.DataFrame, null: float, alpha: float
) -> list[str]:
    model, design = found.analysis.question.model, found.analysis.view[0]
    estimate, limit = (row for _, row in points.iterrows())
    kind = "nonparametric " if found.is_projected and not found.searches_projected else ""
    subject = f"The nearer {kind}bound" if model.bounds else f"The {kind}estimate"
    interval = f"Its {'one-sided ' * model.bounds}{level(alpha)} confidence limit"

    def sentence(subject: str, row: pd.Series, condition: str) -> str:
        if row.isna().any():
            return f"A search for where {subject.lower()} reaches {null:g} found {row['note']}."
        if row["note"]:
            return f"{subject} reaches {null:g} even without unmeasured confounding."
        return f"{subject} would reach {null:g} {condition}."

    (words, values), (more_words, more_values) = (
        model.describe(design, row) for row in (estimate, limit)
    )
    # The second sentence needs only the numbers, unless it is the first to have any.
    second = f"if {more_words} ({more_values})" if estimate["note"] else f"at {more_values}"
    return [
        sentence(subject, estimate, f"if {words} ({values})"),
        sentence(interval, limit, second),
    ]


def _gain(found: Findings) -> list[str]:
    if not found.is_projected:
        return []
    table = comparison.efficiency(found.analysis, found.plain, found.estimates)
    gain, possible = 1 - table["variance_ratio"], 1 - table["best_ratio"].min()
    if gain.isna().all():
        return []
    low, high = (f"{abs(round(100 * g)):d}%" for g in (gain.min(), gain.max()))
    if gain.abs().max() < 0.005:
        sentences = ["The projection left the variance as it was."]
    elif gain.min() > -0.005:
        sentences = [
            f"The projection cut the variance by {low if low == high else f'{low} to {high}'}."
        ]
    else:
        ratios = sorted({f"{1 - g:.2f}" for g in (gain.min(), gain.max())})
        sentences = [f"The projection multiplied the variance by {' to '.join(ratios)}."]
    percent = max(round(100 * possible, int(possible < 0.1)), 0.1)
    ceiling = (
        "Judging by the fitted outcome models, no independence among these covariates could "
        f"remove more than about {number(percent)}% of it."
    )
    if possible < _LITTLE:
        honest = found.analysis.conventions.projection.calibrated
        sentences += [f"There is next to nothing {'' if honest else 'real '}to gain here.", ceiling]
    elif possible > gain.max() + 0.005:  # otherwise it would only echo the gain
        sentences.append(ceiling)
    return sentences


def _constraints(found: Findings) -> list[str]:
    constraints = found.analysis.question.constraints
    if not found.is_projected:
        return [] if constraints.items else list(constraints.notes)
    status, sentences = found.analysis.checks["status"], []
    if (status == "contradicted").any():
        listed = "; ".join(status.index[status == "contradicted"])
        sentences.append(f"Warning: the data contradict {listed}, which may bias the projection.")
    if vacuous := int((status == "vacuous").sum()):
        sentences.append(f"Constraints that are vacuous, holding by construction: {vacuous}.")
    if (status == "unusable").any():
        listed = "; ".join(status.index[status == "unusable"])
        sentences.append(f"A factor's levels are all too rare to test or use {listed}.")
    if constraints.learned:
        sentences.append(
            "The constraints were learned from data, and the intervals do not account for "
            "that choice."
        )
    return sentences + list(constraints.notes)
