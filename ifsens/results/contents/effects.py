"""A report's main table: each arm's mean and the effects, unadjusted and adjusted."""

import numpy as np
import pandas as pd

from ifsens.common.wording import level
from ifsens.inference.analysis import Analysis
from ifsens.inference.conclusions.effects import of_measure, unadjusted
from ifsens.inference.description.names import names_of
from ifsens.inference.estimates import Estimates
from ifsens.inference.joint import p_values
from ifsens.results.contents.estimates import formatter, p_value_text, with_labels
from ifsens.results.document.blocks import Block, Table
from ifsens.results.findings import Findings, index_of
from ifsens.sensitivity.estimands import ESTIMANDS

_FIELDS = ("estimate", "std_err", "ci_lower", "ci_upper", "p_value")


def effect_blocks(baseline: Findings, alpha: float) -> list[Block]:
    """From the findings at no confounding."""
    analysis, frame = baseline.analysis, _effects(baseline, alpha)
    versions, labels = list(frame.columns.unique(0)), frame.index.to_frame(index=False)
    errors = frame.xs("std_err", axis=1, level=1).to_numpy()
    is_ratio = labels["quantity"].str.match(r"\w+ ratio").to_numpy(bool)
    rows = []
    for (_, found), of_ratio in zip(frame.iterrows(), is_ratio, strict=True):
        text = formatter(analysis, errors[is_ratio == of_ratio], bool(of_ratio))
        row = []
        for version in versions:
            estimate, _, lower, upper, _ = found[version]
            is_known = np.isfinite([estimate, lower, upper]).all()
            row += (
                [text(estimate), f"({text(lower)} to {text(upper)})"] if is_known else ["n/a", ""]
            )
        p_value = found["adjusted", "p_value"]
        rows.append([*row, "" if np.isnan(p_value) else p_value_text(p_value)])
    header = [*["estimate", f"{level(alpha)} CI"] * len(versions), "p"]
    spans = [*((version.capitalize(), 2) for version in versions), ("", 1)]
    caption = "The estimates, if there is no unmeasured confounding:"
    legend = "Unadjusted estimates ignore the covariates. The p-value is for the adjusted effect."
    if (information := baseline.estimates.missing_information) is not None:
        legend += f" The fraction of missing information is at most {information.max():.2f}."
    table = Table(header, rows, spans, caption, title="Estimates", frame=frame)
    return [with_labels(analysis, labels, table), legend]


def _effects(baseline: Findings, alpha: float) -> pd.DataFrame:
    analysis, names, parts = baseline.analysis, names_of(baseline.analysis), []
    own = {"adjusted": baseline.nonparametric, "projected": baseline.projected}
    targets = analysis.target_labels
    arms = np.array([part.targets[0].arm for part in analysis.parts])
    for measure, title in _measures(analysis).items():
        versions = {"unadjusted": unadjusted(analysis, measure)}
        if analysis.estimand.has_arms and measure != _own_measure(analysis):
            asked = of_measure(analysis, measure)
            versions["adjusted"] = asked.estimate(False)
            versions |= {"projected": asked.estimate(True)} if baseline.searches_projected else {}
        else:
            versions |= {name: found for name, found in own.items() if found is not None}
        table = pd.concat({k: _numbers(v, measure, alpha) for k, v in versions.items()}, axis=1)
        titles = list(names.arm_titles.values())
        shown = [0] * len(arms) if measure == "mean0" else arms
        quantity = [
            title.format(arm=titles[arm], reference=titles[0]) if titles else title for arm in shown
        ]
        labels = targets.drop(columns="contrast", errors="ignore").assign(quantity=quantity)
        parts.append(table.set_axis(index_of(labels)))
    table, place = pd.concat(parts), np.tile(np.arange(len(arms)), len(parts))
    if "contrast" in targets and "horizon" in targets:  # each horizon's contrasts stand together
        place = targets.groupby([n for n in targets if n != "contrast"], sort=False).ngroup()[place]
    elif "contrast" in targets:
        place = place // arms.max()
    table = table.iloc[np.argsort(np.asarray(place), kind="stable")]
    return table[~table.index.duplicated()]  # every contrast has the reference's mean


def _own_measure(analysis: Analysis) -> str:
    """The measure that the estimand itself is, in its own population."""
    estimand = analysis.estimand
    if estimand.kind == "mean":
        return f"mean{estimand.arms[0]}"
    return "ate" if estimand.kind == "difference" else analysis.question.estimand


def _measures(analysis: Analysis) -> dict[str, str]:
    """Those that make sense, each with the title of its rows."""
    estimand, names = analysis.estimand, names_of(analysis)
    if not estimand.has_arms:
        return {"plm": estimand.label.capitalize()}
    of_arm, is_several = f"{names.mean.capitalize()}, {{arm}}", len(names.arms) > 2
    if estimand.kind == "mean":
        return {_own_measure(analysis): of_arm if is_several else estimand.label.capitalize()}
    pair = ", {arm} v {reference}" * is_several
    measures = {"mean0": of_arm, "mean1": of_arm, "ate": f"Difference{pair}"}
    if names.is_risk or analysis.question.estimand == "rr":
        measures["rr"] = f"{'Risk' if names.is_risk else 'Mean'} ratio{pair}"
    return measures | ({"or": f"Odds ratio{pair}"} if analysis.question.estimand == "or" else {})


def _numbers(found: Estimates, measure: str, alpha: float) -> pd.DataFrame:
    estimand, value = ESTIMANDS[measure], found.value[:, 0]
    columns = (
        estimand.shown(value),
        np.sqrt(found.variance[:, 0]) * estimand.slope(value),
        *estimand.shown(found.limits(alpha)).T,
        p_values(found) * (np.nan if estimand.null is None else 1),
    )
    return pd.DataFrame(dict(zip(_FIELDS, columns, strict=True)))
