"""A report's benchmarks: what observed covariates amount to, on the scale of each measure."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ifsens.errors import DataError, InputError
from ifsens.inference.analysis import Analysis
from ifsens.inference.conclusions.benchmark import Refits, benchmark
from ifsens.inference.conclusions.e_value import e_value_benchmark
from ifsens.results.contents.estimates import formatter, label_cells, label_heads
from ifsens.results.contents.tipping import Measures, cells, e_value_cells, side_by_side
from ifsens.results.document import Block
from ifsens.results.findings import Findings

# Per measure: the columns of its benchmarks that are shown.
_COLUMNS = {
    "Tilt": {"gamma0": "gamma0", "gamma1": "gamma1"},
    "Omitted": {"cf_y": "cf_y", "cf_d": "cf_d"},
    "Marginal": {"odds_ratio": "odds ratio"},
    "E-value": {"e_value": ""},
}
_MODELS = {
    "Tilt": "tilt",
    "Omitted": "omitted variable model",
    "Marginal": "marginal model",
    "E-value": "E-value",
}
_CAPTION = "A hidden confounder as strong as each observed covariate would amount to:"
_LEGENDS = {
    "Omitted": "A confounder whose two shares are both below the robustness value cannot tip the "
    "estimate.",
    "Marginal": "Compare the marginal model's odds ratio with that in the section before. It "
    "ignores the covariate's link to the outcome, and takes the worst case, so it tends to look "
    "more alarming than the other benchmarks.",
    "E-value": "The E-value is that of the factor by which the covariate moves the risk ratio; "
    "compare it with the E-value in the section before.",
}
_TILT_LEGEND = (
    "A covariate tilts each arm by its own amount, so its gammas cannot be compared with the "
    "tipping point, where gamma0 = -gamma1. Read the estimates instead: with no tilt, with a "
    "hidden confounder that acts as the covariate does, and with one that acts in reverse. Such a "
    "confounder could explain the effect away if either of the last two reaches no effect."
)


def benchmark_blocks(
    plain: Findings, analyses: Mapping[str, Analysis], groups: Mapping[str, Sequence[str]]
) -> tuple[list[Block], list[str]]:
    """The section, and the names that got a benchmark. ``analyses`` is by each measure's title."""
    first = next(iter(analyses.values()))
    heads, targets = label_heads(first, first.target_labels), label_cells(first.target_labels)
    refits, notes, measured = Refits(), [], []
    tables: dict[str, list[pd.DataFrame]] = {title: [] for title in analyses}
    for name, group in groups.items():
        for title, analysis in analyses.items():
            tables[title].append(_benchmark(title, analysis, name, group, refits))
        own = {title: each[-1]["note"] for title, each in tables.items()}
        notes += _notes(name, own, heads, targets)
        if any(tables[title][-1][list(_COLUMNS[title])].notna().any(axis=None) for title in tables):
            measured.append(name)

    measures = {title: _measures(title, pd.concat(each)) for title, each in tables.items()}
    names = ["covariate", *heads]
    leading = [[name, *target] for name in groups for target in targets]
    blocks: list[Block] = ["Each covariate was left out in turn, and the learners were refitted."]
    if "Tilt" in measures:
        estimates = _tilted_estimates(plain, analyses["Tilt"], tables["Tilt"])
        tilt = {"Tilt": measures.pop("Tilt"), "Estimate": estimates}
        kind = plain.searched
        caption = f"The tilt that each observed covariate amounts to, and the {kind}estimate there:"
        blocks += [side_by_side(names, leading, tilt, caption), _TILT_LEGEND]
    if measures:
        legend = " ".join(_LEGENDS[title] for title in measures)
        blocks += [side_by_side(names, leading, measures, _CAPTION), legend]
    if first.design.seen is not None or first.design.event is not None:
        notes.append("A benchmark includes what the covariate says of whose outcome is unseen.")
    return [*blocks, *([" ".join(notes)] if notes else [])], measured


def _tilted_estimates(plain: Findings, analysis: Analysis, tables: list[pd.DataFrame]) -> Measures:
    """For each benchmark and target, the estimate at 0, 1 and -1 times its gammas."""
    multiples = {"no tilt": 0, "this tilt": 1, "reversed": -1}
    text, rows = formatter(plain), []
    for table in tables:
        for target, gammas in zip(
            analysis.targets, table[["gamma0", "gamma1"]].values, strict=True
        ):
            if np.isnan(gammas).any():
                rows.append(["n/a"] * len(multiples))
                continue
            gamma0, gamma1 = np.outer(gammas, list(multiples.values()))
            model = analysis.question.model.at(gamma0=gamma0, gamma1=gamma1)
            values, _ = analysis.only(target).scan(plain.searches_projected, model, alpha=0.05)
            rows.append([text(value) for value in plain.scale.shown(values[:, 0])])
    return dict(zip(multiples, zip(*rows, strict=True), strict=True))


def _benchmark(
    title: str, analysis: Analysis, name: str, group: Sequence[str], refits: Refits
) -> pd.DataFrame:
    """A row per target. Where the benchmark is refused, the note says why."""
    try:
        if title == "E-value":
            values = e_value_benchmark(refits.full(analysis), refits.without(analysis, group))
            note = np.where(np.isnan(values), "not estimable: a risk is not positive", "")
            return pd.DataFrame({"e_value": values, "note": note})
        return pd.concat(benchmark(analysis, {name: group}, 1, refits))
    except (InputError, DataError) as refusal:
        notes = [reason(refusal)] * len(analysis.targets)
        return pd.DataFrame({**dict.fromkeys(_COLUMNS[title], np.nan), "note": notes})


def reason(refusal: Exception) -> str:
    """An error's cause without its remedy, which is for the programmer and not the reader."""
    return re.split(r"\. (?:Use|Choose) ", str(refusal))[0].rstrip(".")


def _measures(title: str, table: pd.DataFrame) -> Measures:
    if title == "E-value":
        return {"": e_value_cells(table["e_value"])}
    factor, unit = (100, "%") if title == "Omitted" else (1, "")
    return {head: cells(factor * table[k], unit, "n/a") for k, head in _COLUMNS[title].items()}


def _notes(
    name: str, notes: Mapping[str, pd.Series], heads: list[str], targets: list[list[str]]
) -> list[str]:
    """A sentence for each distinct note, which names its models and targets unless it has all."""
    labels = [", ".join(map(" = ".join, zip(heads, target, strict=True))) for target in targets]
    models = defaultdict(list)
    for title, of_model in notes.items():
        for note in filter(None, of_model.unique()):
            about = [label for label, own in zip(labels, of_model, strict=True) if own == note]
            where = f", for {'; '.join(about)}" if len(about) < len(targets) else ""
            models[where, note].append(_MODELS[title])
    sentences = []
    for (where, note), titles in models.items():
        which = f", in the {' and the '.join(titles)}" if len(titles) < len(notes) else ""
        subject = f"{name}{which}{where}"
        sentences.append(f"{note}." if note.startswith(repr(subject)) else f"{subject}: {note}.")
    return sentences
