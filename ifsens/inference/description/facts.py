"""The facts of a fit: what was asked, of which rows, and how it was estimated."""

from collections.abc import Sequence

import numpy as np

from ifsens.common.wording import counted, joined, label
from ifsens.design.model import Design, Role
from ifsens.inference.analysis import Analysis
from ifsens.inference.description.methods import is_boosted
from ifsens.inference.description.names import names_of
from ifsens.inference.estimates import Estimates
from ifsens.inference.over_copies import pooled_counts, pooled_warnings

_MOST_LISTED = 12  # horizons, groups or columns


def facts(analysis: Analysis, estimates: Estimates, is_projected: bool) -> list[tuple[str, str]]:
    """Labels and their texts, for those that apply."""
    by_copy = [_facts(each, analysis, estimates, is_projected) for each in analysis.by_copy]
    texts = {name: pooled_counts([each[name] for each in by_copy]) for name in by_copy[0]}
    return [(name, text) for name, text in texts.items() if text]


def _facts(
    analysis: Analysis, pooled: Analysis, estimates: Estimates, is_projected: bool
) -> dict[str, str]:
    """Those of one copy of the ``pooled`` analysis."""
    view, design, question = analysis.first_fit, analysis.first_fit.design, analysis.question
    of_outcome = view.outcome.facts(view, question.horizons)
    names, population = names_of(analysis), view.population.facts(design)
    constraints = counted(len(question.constraints.items), "constraint")
    return {
        "Outcome": _role(names.outcome, design.outcome),
        "Treatment": _treatment(names.treatment, design),
        "Estimand": names.estimand + ("" if population else ", in the population sampled"),
        "Horizon": joined(map(label, question.horizons), _MOST_LISTED),
        "Rows": _rows(design),
        **of_outcome,
        "Missing": "; ".join(filter(None, [of_outcome.get("Missing"), _filled(analysis)])),
        "Imputation": _imputation(pooled),
        **population,
        "Subgroups": _subgroups(analysis),
        "Intervals": _intervals(estimates),
        "Nuisances": _nuisances(pooled),
        "Projection": f"{question.conventions.projection.name}, {constraints}"
        if is_projected
        else "",
        "Preset": question.conventions.name or "",
    }


def meanings(analysis: Analysis, is_tilt: bool) -> list[str]:
    """Sentences on what the estimand and gamma mean, where that is not as usual."""
    view = analysis.first_fit
    sentences = view.outcome.meanings(analysis.question.estimand, analysis.estimand.kind, is_tilt)
    if arms := view.design.arms:
        sentences.append(f"Each contrast is over {view.population.label}, all arms together.")
        if is_tilt:
            sentences.append(
                f"In each, gamma0 tilts the outcome under {arms[0]}, and gamma1 that under the arm "
                "compared with it. Each gamma compares the rows outside an arm, whose outcome "
                "under it is unobserved, with the rows in it."
            )
    return sentences


def notes(analysis: Analysis, warnings: Sequence[str]) -> list[str]:
    """A paragraph for each warning, of the data, the learners or these; and one on the cleaning."""
    views = [each.first_fit for each in analysis.by_copy]
    given = pooled_warnings(((*v.design.warnings, *v.nuisances.warnings) for v in views), 0)
    cleaning = " ".join(pooled_warnings((view.design.notes for view in views), 0))
    return [f"Warning: {text}" for text in (*given, *warnings)] + [cleaning] * bool(cleaning)


def legend_of_counts(analysis: Analysis) -> list[str]:
    """How a table of the rows as recorded treats weights and imputations."""
    sentences = []
    if analysis.first_fit.design.weights is not None:
        sentences.append("Counts and totals are unweighted. All else uses the sampling weights.")
    if len(analysis.copies) > 1:
        sentences.append(
            f"Figures are means over the {len(analysis.copies)} imputations, and a covariate's "
            "value counts as missing if it differs between them."
        )
    return [" ".join(sentences)] * bool(sentences)


def _role(name: str, role: Role) -> str:
    if role.labels in (None, ("0", "1"), ("False", "True")):
        return name
    return f"{name} (1 = {role.labels[1]}, 0 = {role.labels[0]})"


def _treatment(name: str, design: Design) -> str:
    if not design.arms:
        return _role(name, design.treatment)
    return f"{name} ({len(design.arms)} arms; the reference is {design.arms[0]})"


def _rows(design: Design) -> str:
    parts = [f"{design.n:,}{design.count_by_arm(np.ones(design.n, dtype=bool))}"]
    if design.weights is not None:
        parts.append("weighted")
    if design.cluster is not None:
        parts.append(f"in {design.units.count:,} clusters")
    if design.strata is not None:
        count = len(np.unique(design.strata))
        parts.append(f"within {count:,} {'stratum' if count == 1 else 'strata'}")
    if design.n_dropped:
        parts.append(f"{design.n_dropped:,} dropped")
    return ", ".join(parts)


def _filled(analysis: Analysis) -> str:
    filled, spell = analysis.first_fit.design.filled, analysis.question.wording.spell
    counts = (f"{spell(name)} in {counted(count, 'row')}" for name, count in filled.items())
    return joined(counts, _MOST_LISTED)


def _imputation(analysis: Analysis) -> str:
    if len(analysis.copies) == 1:
        return ""
    return f"{len(analysis.copies)} copies, pooled by Rubin's rules; counts are their means"


def _subgroups(analysis: Analysis) -> str:
    if not analysis.question.groups:
        return ""
    names = names_of(analysis)
    is_column = names.grouping in map(analysis.question.wording.spell, names.covariates)
    name = names.grouping if is_column else f"({names.grouping})"
    sizes = {each.group: counted(int(each.rows.sum()), "row") for each in analysis.populations[0]}
    return joined((f"{name} = {group} ({size})" for group, size in sizes.items()), _MOST_LISTED)


def _intervals(estimates: Estimates) -> str:
    df = estimates.df
    if df is None or not np.isfinite(df).any():
        return ""
    fewest = np.nanmin(df)
    most = np.nanmax(df)
    if fewest == most:
        return f"t with {counted(round(fewest), 'degree')} of freedom"
    return f"t with {counted(int(fewest), 'degree')} of freedom or more"


def _nuisances(analysis: Analysis) -> str:
    design, repeats = analysis.copies[0].design, analysis.copies[0].repeats
    records = repeats[0].records.values()
    parts = [", ".join(dict.fromkeys(record.learner for each in records for record in each))]
    if is_boosted(analysis):
        parts[0] += ", then boosting"
    if design.nuisances:
        parts.append(f"{', '.join(design.nuisances)} supplied")
    parts.append(f"{repeats[0].folds.max() + 1} folds")
    if len(repeats) > 1:
        parts.append(f"{len(repeats)} repeats")
    return "; ".join(filter(None, parts))
