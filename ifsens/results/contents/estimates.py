"""The table of estimates, and the test that the targets do not differ."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import counted, label, level
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.homogeneity import homogeneity
from ifsens.inference.description.names import names_of
from ifsens.results.document.blocks import Table
from ifsens.results.findings import Findings
from ifsens.results.tables import scenario_table, standard_errors

_MOST_SCENARIOS = 41  # that a table shows
_MOST_ROWS = 60  # of several targets together, while each can keep the fewest scenarios
_FEWEST_SCENARIOS = 3
_SMALLEST_P = 0.001


def estimate_tables(found: Findings, alpha: float, with_scenarios: bool = True) -> list[Table]:
    """Both estimators side by side, or one above the other if that is too wide."""
    targets = found.analysis.target_labels
    starts = np.arange(len(found.analysis.parts)) * len(found.scenarios)
    shown = (starts[:, None] + _shown_scenarios(found)).ravel()
    labels = found.analysis.labels.iloc[shown]
    leading = [
        (head, [label(value) for value in labels[name]])
        for name, head in zip(targets, label_heads(found.analysis, targets), strict=True)
    ]
    keys = list(found.scenarios) if with_scenarios else []
    leading += [(name, [f"{value:.4g}" for value in labels[name]]) for name in keys]
    heads = _heads(found, alpha)
    text = formatter(found)

    def table(versions: dict[str, Findings]) -> Table:
        columns = list(leading)
        for version in versions.values():
            frame = scenario_table(version, alpha).iloc[shown]
            for name, head in heads.items():
                show = "{:.2f}".format if name.startswith("fmi") else text
                columns.append((head, [show(value) for value in frame[name]]))
        spans = [("", len(leading))] if leading else []
        spans += [(title, len(heads)) for title in versions]
        rows = list(zip(*(cells for _, cells in columns), strict=True))
        header = [head for head, _ in columns]
        return Table(header, rows, spans, n_labels=len(targets.columns), n_keys=len(keys))

    versions = found.by_estimator
    together = table(versions)
    return [together] if together.fits else [table({k: v}) for k, v in versions.items()]


def how_to_read(found: Findings, alpha: float) -> list[str]:
    """Sentences on the table's columns."""
    sentences = []
    if found.estimates.bounds:
        sentences.append(
            f"The confidence limits are one-sided {level(alpha)} limits for the bounds."
        )
    if found.estimand.is_ratio:
        sentences.append("Intervals are worked on the log scale.")
    if found.estimates.missing_information is not None:
        sentences.append("The fraction of missing information is under fmi.")
    if len(found.scenarios) > len(_shown_scenarios(found)):
        sentences.append(f"Of {len(found.scenarios)} scenarios, to_frame() has those not shown.")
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
        p = _p_value(tests["p_value"].iloc[0])
        return [], [f"{opening} has a p-value of {p}, on {df} of freedom.", advice]

    labels = tests.index.to_frame(index=False).drop(columns=list(baseline.scenarios))
    rows = [
        [*cells, f"{test['statistic']:.2f}", f"{test['df']:g}", _p_value(test["p_value"])]
        for cells, (_, test) in zip(label_cells(labels), tests.iterrows(), strict=True)
    ]
    header = [*label_heads(analysis, labels), "statistic", "df", "p-value"]
    return [Table(header, rows, caption=f"{opening}:", n_labels=len(labels.columns))], [advice]


def label_heads(analysis: Analysis, labels: pd.DataFrame) -> list[str]:
    """The heads of columns of labels. The subgroups stand under their variable's name."""
    return [names_of(analysis).grouping if name == "group" else name for name in labels.columns]


def label_cells(labels: pd.DataFrame) -> list[list[str]]:
    """Each row of labels as text; the rows are empty if there are no columns."""
    return [[label(value) for value in row] for row in labels.to_numpy(dtype=object)]


def _p_value(p: float) -> str:
    return f"under {_SMALLEST_P}" if p < _SMALLEST_P else f"{p:.3f}"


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


def formatter(found: Findings) -> Callable[[float], str]:
    """One number of decimals for the whole table: enough for two digits of any standard error."""
    errors = standard_errors(found.unprojected)
    smallest = errors[errors > 0].min(initial=np.inf)
    decimals = int(np.clip(1 - np.floor(np.log10(smallest)), 0, 9))
    decimals = max(decimals, 3) if smallest < 0.5 else decimals

    def text(value: float) -> str:
        fixed = f"{round(value, decimals) + 0.0:.{decimals}f}"
        return fixed if len(fixed) <= 10 and decimals <= 7 else f"{value:.3e}"

    return text
