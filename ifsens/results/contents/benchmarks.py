"""A report's benchmarks: what observed covariates amount to, on the scale of each measure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ifsens.errors import DataError, InputError
from ifsens.inference.analysis import Analysis
from ifsens.inference.conclusions.benchmark import Refits, benchmark
from ifsens.inference.conclusions.e_value import e_value_benchmark
from ifsens.results.contents.estimates import label_cells
from ifsens.results.contents.tipping import Measures, cells, side_by_side
from ifsens.results.document import Block

# Per measure: the columns of its benchmarks that are shown.
_COLUMNS = {
    "Tilt": {"gamma0": "gamma0", "gamma1": "gamma1"},
    "Omitted": {"cf_y": "cf_y", "cf_d": "cf_d"},
    "Marginal": {"odds_ratio": "odds ratio"},
    "E-value": {"e_value": ""},
}
_CAPTION = "A hidden confounder as strong as each observed covariate would amount to:"
_LEGEND = (
    "Each covariate was left out in turn, and the learners were refitted. Compare each column with "
    "the same model's in the section before."
)
_LEGENDS = {
    "Omitted": "A confounder whose two shares are both below the robustness value cannot tip it.",
    "E-value": "The E-value is that of the factor by which the covariate moves the risk ratio.",
}


def benchmark_blocks(
    analyses: Mapping[str, Analysis], groups: Mapping[str, Sequence[str]]
) -> list[Block]:
    """``analyses`` holds the analysis behind each measure, by its title."""
    first = next(iter(analyses.values()))
    targets, refits = label_cells(first.target_labels), Refits()
    tables: dict[str, list[pd.DataFrame]] = {title: [] for title in analyses}
    notes = []
    for name, group in groups.items():
        for title, analysis in analyses.items():
            table = _benchmark(title, analysis, name, group, refits)
            tables[title].append(table)
            notes += _notes(f"{name} ({title})", table["note"], targets)

    measures = {title: _measures(title, pd.concat(each)) for title, each in tables.items()}
    leading = [[name, *target] for name in groups for target in targets]
    shown = side_by_side(["covariate", *first.target_labels], leading, measures, _CAPTION)
    legend = [_LEGEND, *(text for title, text in _LEGENDS.items() if title in analyses)]
    if first.design.seen is not None or first.design.event is not None:
        legend.append("A benchmark includes what the covariate says of whose outcome is unseen.")
    return [shown, " ".join(legend), *([" ".join(notes)] if notes else [])]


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
    return str(refusal).partition(". Use ")[0].rstrip(".")


def _measures(title: str, table: pd.DataFrame) -> Measures:
    factor, unit = (100, "%") if title == "Omitted" else (1, "")
    return {head: cells(factor * table[k], unit, "n/a") for k, head in _COLUMNS[title].items()}


def _notes(subject: str, notes: pd.Series, targets: Sequence[Sequence[str]]) -> list[str]:
    """A sentence for each distinct note, which names its targets unless it is about all."""
    sentences = []
    for note in filter(None, notes.unique()):
        about = [", ".join(t) for t, own in zip(targets, notes, strict=True) if own == note]
        where = f", for {'; '.join(about)}" if len(about) < len(targets) else ""
        sentences.append(f"{subject}{where}: {note}.")
    return sentences
