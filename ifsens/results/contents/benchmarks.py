"""A report's benchmarks: what observed covariates amount to, on the scale of each measure."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from ifsens.errors import InputError
from ifsens.inference.analysis import Analysis
from ifsens.inference.conclusions.benchmark import benchmark
from ifsens.inference.conclusions.e_value import e_value_benchmark
from ifsens.inference.description.methods import methods_of
from ifsens.results.contents.estimates import formatter, label_cells, label_heads
from ifsens.results.contents.measures import E_VALUE, OMITTED, TILT, Measure
from ifsens.results.contents.tipping import Columns, cells, e_value_cells, side_by_side
from ifsens.results.document.blocks import Block
from ifsens.results.findings import Findings
from ifsens.results.tables import standard_errors

_CAPTION = "A hidden confounder as strong as each observed covariate would amount to:"


def benchmark_blocks(
    baseline: Findings, analyses: Mapping[Measure, Analysis], groups: Mapping[str, Sequence[str]]
) -> tuple[list[Block], list[str]]:
    """The section, and the names that got a benchmark."""
    first = next(iter(analyses.values()))
    heads = label_heads(first, first.target_labels)
    targets = label_cells(first, first.target_labels)
    notes, measured = [], []
    tables: dict[Measure, list[pd.DataFrame]] = {measure: [] for measure in analyses}
    for name, group in groups.items():
        own = {each: _benchmark(each, analyses[each], name, group) for each in analyses}
        for measure, table in own.items():
            tables[measure].append(table)
        notes += _notes(name, own, heads, targets)
        if any(own[each][list(each.benchmark_heads)].notna().any(axis=None) for each in own):
            measured.append(name)

    titled = {
        each.title: _columns(each, pd.concat(tables[each]), first.question.wording.digits)
        for each in tables
    }
    names = ["covariate", *heads]
    leading = [[name, *target] for name in groups for target in targets]
    blocks: list[Block] = ["Each covariate was left out in turn, and the learners were refitted."]
    if TILT in tables:
        estimates = _tilted_estimates(baseline, analyses[TILT], tables[TILT])
        tilt = {TILT.title: titled.pop(TILT.title), "Estimate": estimates}
        kind = baseline.searched
        caption = f"The tilt that each observed covariate amounts to, and the {kind}estimate there:"
        blocks += [
            side_by_side(names, leading, tilt, caption, "Benchmarks of the tilt"),
            TILT.benchmark_legend,
        ]
    if titled:
        legend = " ".join(each.benchmark_legend for each in tables if each is not TILT)
        blocks += [side_by_side(names, leading, titled, _CAPTION, "Other benchmarks"), legend]
    if meaning := methods_of(first).benchmark_meaning:
        notes.append(meaning)
    if notes:
        blocks.append(" ".join(notes))
    return blocks, measured


def _tilted_estimates(
    baseline: Findings, analysis: Analysis, tables: list[pd.DataFrame]
) -> Columns:
    """For each benchmark and target, the estimate at 0, 1 and -1 times its gammas."""
    multiples = {"no tilt": 0, "this tilt": 1, "reversed": -1}
    text, rows = formatter(analysis, standard_errors(baseline.unprojected)), []
    for table in tables:
        for part, gammas in zip(analysis.parts, table[["gamma0", "gamma1"]].values, strict=True):
            if np.isnan(gammas).any():
                rows.append(["n/a"] * len(multiples))
                continue
            gamma0, gamma1 = np.outer(gammas, list(multiples.values()))
            model = analysis.question.model.at(gamma0=gamma0, gamma1=gamma1)
            values, _ = part.scan(baseline.searches_projected, model, alpha=0.05)
            rows.append([text(value) for value in baseline.estimand.shown(values[:, 0])])
    return dict(zip(multiples, zip(*rows, strict=True), strict=True))


def _benchmark(
    measure: Measure, analysis: Analysis, name: str, group: Sequence[str]
) -> pd.DataFrame:
    """A row per target. Where the benchmark is refused, the note says why."""
    try:
        if measure is E_VALUE:
            values = e_value_benchmark(analysis, group)
            note = np.where(np.isnan(values), "not estimable: a risk is not positive", "")
            return pd.DataFrame({"e_value": values, "note": note})
        return pd.concat(benchmark(analysis, {name: group}, 1))
    except InputError as refusal:
        notes = [reason(refusal)] * len(analysis.parts)
        return pd.DataFrame({**dict.fromkeys(measure.benchmark_heads, np.nan), "note": notes})


def reason(refusal: Exception) -> str:
    """An error's cause without its remedy, which is for the programmer and not the reader."""
    return re.split(r"\. (?:Use|Choose) ", str(refusal))[0].rstrip(".")


def _columns(measure: Measure, table: pd.DataFrame, digits: int | None) -> Columns:
    if measure is E_VALUE:
        return {"": e_value_cells(table["e_value"], digits)}
    factor, unit = (100, "%") if measure is OMITTED else (1, "")
    heads = measure.benchmark_heads.items()
    return {head: cells(factor * table[name], digits, unit, "n/a") for name, head in heads}


def _notes(
    name: str, tables: Mapping[Measure, pd.DataFrame], heads: list[str], targets: list[list[str]]
) -> list[str]:
    """A sentence for each distinct note, which names its models and targets unless it has all."""
    labels = [", ".join(map(" = ".join, zip(heads, target, strict=True))) for target in targets]
    models = defaultdict(list)
    for measure, table in tables.items():
        for note in filter(None, table["note"].unique()):
            about = list(compress(labels, table["note"] == note))
            where = f", for {'; '.join(about)}" if len(about) < len(targets) else ""
            models[where, note].append(measure.name)
    sentences = []
    for (where, note), names in models.items():
        which = f", in the {' and the '.join(names)}" if len(names) < len(tables) else ""
        subject = f"{name}{which}{where}"
        sentences.append(f"{note}." if note.startswith(repr(subject)) else f"{subject}: {note}.")
    return sentences
