"""The table of estimates, and the test that the targets do not differ."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import counted, label, level, listed, number
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.homogeneity import homogeneity
from ifsens.inference.description.names import names_of
from ifsens.results.document.blocks import WIDTH, Table
from ifsens.results.findings import Findings
from ifsens.results.tables import scenario_table, standard_errors

_MOST_SCENARIOS = 41  # that a table shows
_MOST_ROWS = 60  # of several targets together, while each can keep the fewest scenarios
_FEWEST_SCENARIOS = 3
_SMALLEST_P = 0.001
_OF_RISKS = {"ate": "risk difference", "mean0": "risk under control", "mean1": "risk if treated"}


def estimate_tables(found: Findings, alpha: float) -> list[Table]:
    """Both estimators, or else both directions of a tilt, side by side if that is not too wide."""
    opposed, text = found.opposed, formatter(found.analysis, standard_errors(found.unprojected))

    def tables(versions: dict[str, Findings], caption: str = "") -> list[Table]:
        together = _estimate_table(versions, alpha, text, caption)
        if together.width <= WIDTH or len(versions) == 1:
            return [together]
        return [_estimate_table({k: v}, alpha, text, caption) for k, v in versions.items()]

    if opposed is None:
        return tables(found.by_estimator if found.is_projected else {"": found})
    if found.is_projected:
        common = tables(found.by_estimator, "Common tilt:")
        return common + tables(opposed.by_estimator, "Opposed tilt:")
    is_reversed = (opposed.scenarios["gamma0"] != found.scenarios["gamma"]).any()
    signs = "gamma1 = -gamma0" if is_reversed else "gamma0 = -gamma1"
    return tables({"Common: gamma0 = gamma1": found, f"Opposed: {signs}": opposed})


def _estimate_table(
    versions: dict[str, Findings], alpha: float, text: Callable[[float], str], caption: str
) -> Table:
    found = next(iter(versions.values()))
    analysis, targets, heads = found.analysis, found.analysis.target_labels, _heads(found, alpha)
    starts = np.arange(len(analysis.parts)) * len(found.scenarios)
    shown = (starts[:, None] + _shown_scenarios(found)).ravel()
    labels = analysis.labels.iloc[shown]
    keys = [] if found.is_unconfounded else list(found.scenarios)
    columns = [[f"{value:.4g}" for value in labels[name]] for name in keys]
    for version in versions.values():
        frame = scenario_table(version, alpha).iloc[shown]
        for name in heads:
            show = "{:.2f}".format if name.startswith("fmi") else text
            columns.append([show(value) for value in frame[name]])
    header = [*keys, *list(heads.values()) * len(versions)]
    spans = [(title, len(heads)) for title in versions if title]
    table = Table(header, list(zip(*columns, strict=True)), spans, caption, n_keys=len(keys))
    return with_labels(analysis, labels[list(targets)], table)


def answer(found: Findings, alpha: float) -> str:
    """The estimate without confounding, in a sentence."""
    baseline = found.without_confounding(found.searches_projected)
    analysis, table = baseline.analysis, scenario_table(baseline, alpha)
    text = formatter(analysis, standard_errors(baseline))
    kind = "" if found.searches_projected else found.searched
    opening = f"Without unmeasured confounding, the {kind}{effect_name(analysis)}"
    if table["estimate"].isna().any():
        return f"{opening} is undefined{' for some targets' * (len(table) > 1)}."
    if len(table) > 1:
        low, high = (text(value) for value in table["estimate"].agg(["min", "max"]))
        varying = [f"{name}s" for name in analysis.target_labels if table[name].nunique() > 1]
        return f"{opening} runs from {low} to {high} over the {listed(varying)}."
    estimate, lower, upper = (
        text(table[name].item()) for name in ("estimate", "ci_lower", "ci_upper")
    )
    return f"{opening} is {estimate} ({level(alpha)} interval {lower} to {upper})."


def effect_name(analysis: Analysis) -> str:
    """The estimand's, in terms of risks if it is of a time to event."""
    names = names_of(analysis)
    name = _OF_RISKS.get(analysis.question.estimand) if analysis.question.horizons else None
    return (name or names.estimand).replace("risk", names.risk)


def directions(found: Findings) -> list[str]:
    """What the two tilts of the table mean."""
    if found.opposed is None:
        return []
    return [
        "A common tilt moves both arms' unobserved outcomes the same way. The two shifts can "
        "cancel, so a steady estimate there is no sign of robustness. An opposed tilt is what an "
        "ordinary confounder does: one arm's members would have fared better under either "
        "treatment. Judge robustness by the opposed tilt.",
        *(f"Under the opposed tilt: {doubt}" for doubt in found.opposed.warnings),
    ]


def how_to_read(found: Findings, alpha: float) -> list[str]:
    """Sentences on the table's columns."""
    sentences = []
    if found.estimates.bounds:
        sentences.append(
            f"The confidence limits are one-sided {level(alpha)} limits for the bounds."
        )
    if found.estimand.is_ratio:
        sentences.append("Intervals are computed on the log scale.")
    if found.estimates.missing_information is not None:
        sentences.append("The column fmi is the fraction of missing information.")
    if len(found.scenarios) > len(_shown_scenarios(found)):
        sentences.append(f"Not all {len(found.scenarios)} scenarios are shown; see to_frame().")
    return sentences


def homogeneity_tests(found: Findings, for_paper: bool = False) -> tuple[list[Table], list[str]]:
    """Whether the subgroups or the arms differ, without confounding: a table if tests are many."""
    analysis = found.analysis
    is_effect = analysis.estimand.null is not None
    if analysis.question.groups:
        claim = f"the {'effect' if is_effect else 'mean'} is the same in all subgroups"
        advice = (
            "Judge a difference between subgroups by this test. That a result is significant in "
            "one subgroup, and not in another, is no evidence that they differ; nor does a large "
            "p-value show that they are alike."
        )
    elif "contrast" in analysis.target_labels and is_effect:
        claim = "all arms have the same mean outcome"
        pointer = "" if for_paper else "; conf_band() covers all of them at once"
        advice = f"Each interval is for one contrast alone{pointer}."
    else:
        return [], []

    baseline = found.without_confounding(found.searches_projected)
    tests = homogeneity(baseline.analysis, baseline.estimates, baseline.index)
    opening = f"With no unmeasured confounding, a test that {claim}"
    if len(tests) == 1:
        df = counted(int(tests["df"].iloc[0]), "degree")
        p = p_value_text(tests["p_value"].iloc[0]).replace("<", "under ")
        return [], [f"{opening} has a p-value of {p}, on {df} of freedom.", advice]

    labels = tests.index.to_frame(index=False).drop(columns=list(baseline.scenarios))
    rows = [
        [f"{test['statistic']:.2f}", f"{test['df']:g}", p_value_text(test["p_value"])]
        for _, test in tests.iterrows()
    ]
    table = Table(["statistic", "df", "p-value"], rows, caption=f"{opening}:", title="Homogeneity")
    return [with_labels(analysis, labels, table)], [advice]


def with_labels(analysis: Analysis, labels: pd.DataFrame, table: Table) -> Table:
    """The table with these labels before its columns. They and its keys stand under no title."""
    heads = label_heads(analysis, labels)
    pairs = zip(label_cells(analysis, labels), table.rows, strict=True)
    rows = [[*first, *rest] for first, rest in pairs]
    if table.spans and (untitled := len(heads) + table.n_keys):
        table = replace(table, spans=[("", untitled), *table.spans])
    return replace(table, header=[*heads, *table.header], rows=rows, n_labels=len(heads))


def label_heads(analysis: Analysis, labels: pd.DataFrame) -> list[str]:
    """The heads of columns of labels. The subgroups stand under their variable's name."""
    return [names_of(analysis).grouping if name == "group" else name for name in labels.columns]


def label_cells(analysis: Analysis, labels: pd.DataFrame) -> list[list[str]]:
    """Each row of labels as text; the rows are empty if there are no columns."""
    names = names_of(analysis)
    shown = {"contrast": names.contrasts, "arm": names.arm_titles}
    return [
        [
            shown.get(name, {}).get(value) or label(value)
            for name, value in zip(labels, row, strict=True)
        ]
        for row in labels.to_numpy(dtype=object)
    ]


def frame_table(
    analysis: Analysis, frame: pd.DataFrame, title: str, caption: str, digits: int | None = None
) -> Table:
    """A frame's index as labels, and its numbers to three digits or to that many decimals."""
    show = number if digits is None else f"{{:,.{digits}f}}".format
    shows = dict.fromkeys(frame.select_dtypes(int), "{:,}".format) | {"percent": "{:.1f}".format}
    columns = [map(shows.get(name, show), column) for name, column in frame.items()]
    header = [name if " " in name else name.replace("_", " ") for name in frame]
    table = Table(header, list(zip(*columns, strict=True)), (), caption, title=title, frame=frame)
    return with_labels(analysis, frame.index.to_frame(), table)


def p_value_text(p: float) -> str:
    return f"<{_SMALLEST_P}" if p < _SMALLEST_P else f"{p:.3f}"


def _shown_scenarios(found: Findings) -> Array:
    """Evenly spaced positions, odd in number so as to keep the middle of a symmetric grid."""
    each = np.clip(_MOST_ROWS // len(found.analysis.parts), _FEWEST_SCENARIOS, _MOST_SCENARIOS)
    positions = np.linspace(0, len(found.scenarios) - 1, each // 2 * 2 + 1)
    return np.unique(positions.round().astype(int))


def _heads(found: Findings, alpha: float) -> dict[str, str]:
    """The columns of `scenario_table` that are shown, and the head of each."""
    if found.estimates.bounds:
        heads, tail = {"lower": "lower", "upper": "upper"}, alpha
        information = {"fmi_lower": "fmi lower", "fmi_upper": "fmi upper"}
    else:
        heads = {"estimate": "estimate", "std_err": "std err"}
        tail = alpha / 2
        information = {"fmi": "fmi"}
    heads |= {"ci_lower": f"[{tail:g}", "ci_upper": f"{1 - tail:g}]"}
    return heads if found.estimates.missing_information is None else heads | information


def formatter(analysis: Analysis, errors: Array, is_ratio: bool = False) -> Callable[[float], str]:
    """One number of decimals: as asked, or else enough for two digits of any standard error."""
    smallest = errors[errors > 0].min(initial=np.inf)
    decimals = int(np.clip(1 - np.floor(np.log10(smallest)), 0, 9))
    decimals = max(decimals, 2 if is_ratio else 3) if smallest < 0.5 or is_ratio else decimals
    if (digits := analysis.question.wording.digits) is not None:
        return lambda value: f"{round(value, digits) + 0.0:.{digits}f}"

    def text(value: float) -> str:
        fixed = f"{round(value, decimals) + 0.0:.{decimals}f}"
        return fixed if len(fixed) <= 10 and decimals <= 7 else f"{value:.3e}"

    return text
