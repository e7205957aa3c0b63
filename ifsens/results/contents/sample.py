"""A report's tables of who was studied: the flow of rows, the baseline, and the outcomes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ifsens.common.wording import label
from ifsens.inference.analysis import Analysis
from ifsens.inference.description import sample
from ifsens.inference.description.facts import legend_of_counts
from ifsens.inference.description.names import names_of
from ifsens.results.contents.estimates import frame_table, with_labels
from ifsens.results.document.blocks import Block, Table

_YEARS, _WIDEST_SD_OF_YEARS = (1900, 2100), 50  # a covariate within these reads as a calendar year


def sample_blocks(analysis: Analysis) -> list[Block]:
    flow = sample.flow(analysis)
    rows = [[step, f"{out:,}" * bool(out), f"{left:,}"] for step, (out, left) in flow.iterrows()]
    header, caption = ["step", "left out", "remaining"], "From the rows supplied to those analysed:"
    if (flow["left_out"] > 0).sum() > 1:
        caption = caption.replace(":", ", with each row counted under its first reason:")
    blocks: list[Block] = [Table(header, rows, (), caption, 1, title="Flow of rows", frame=flow)]
    outcomes, names = sample.outcomes(analysis), names_of(analysis)
    if names.covariates:
        blocks += _baseline(analysis, outcomes["rows"])
    wording, caption = analysis.question.wording, f"The outcome, {names.outcome}, as recorded:"
    if horizons := analysis.question.horizons:
        caption = f"Events and follow-up, up to time {label(horizons[-1])}:"
    table = frame_table(analysis, outcomes, "Outcomes", caption, wording.digits)
    return [*blocks, table, *legend_of_counts(analysis)]


def _baseline(analysis: Analysis, sizes: pd.Series) -> list[Block]:
    wording, frame = analysis.question.wording, sample.baseline(analysis)
    frame = frame.rename(wording.spell, level="covariate")
    arms = [name for name in frame.columns.unique(0) if "missing" in frame[name]]
    of_arm, titles = sizes.groupby(level="arm", sort=False).sum(), names_of(analysis).arm_titles
    spans = [(f"{titles.get(arm, 'All')} (n = {of_arm[arm]:,})", 2) for arm in arms]
    by_row = (_cells(row[arms], wording.digits) for _, row in frame.iterrows())
    columns: list[Sequence[str]] = list(zip(*by_row, strict=True))
    header = ["mean or n", "(SD or %)"] * len(arms)
    missing = frame.xs("missing", axis=1, level=1).sum(axis=1)
    if missing.any():
        is_first = ~frame.index.droplevel("level").duplicated()
        columns.append(
            [f"{count:,}" if first else "" for count, first in zip(missing, is_first, strict=True)]
        )
        header, spans = [*header, "missing"], [*spans, ("", 1)]
    legend = []
    if "before" in frame.columns.unique(1):
        for when in ("before", "after"):
            by_contrast = frame.xs(when, axis=1, level=1).to_numpy()
            largest = by_contrast[np.arange(len(frame)), np.abs(by_contrast).argmax(axis=1)]
            columns.append([f"{round(value, 2) + 0.0:.2f}" for value in largest])
        header, spans = [*header, "before", "after"], [*spans, ("SMD", 2)]
        which = "the largest of the arms' standardised mean differences from the reference"
        which = which if len(arms) > 2 else "the standardised mean difference"
        legend = [f"SMD is {which}, before and after weighting."]

    labels = frame.index.to_frame(index=False)
    levels = labels.pop("level")
    is_plain = (levels == "") | (levels == "1") & ~labels.duplicated(keep=False)
    named = [text for name, text in wording.labels.items() if text != name]
    is_plain &= (levels == "") | labels["covariate"].isin(named)
    labels["covariate"] += np.where(is_plain, "", ": " + levels)
    if "group" in labels:
        legend.append("Percentages are within each subgroup, whose sizes the next table gives.")
    rows, caption = list(zip(*columns, strict=True)), "The covariates at baseline:"
    table = Table(header, rows, spans, caption, title="Baseline characteristics", frame=frame)
    return [with_labels(analysis, labels, table), *[" ".join(legend)] * bool(legend)]


def _cells(row: pd.Series, digits: int | None) -> list[str]:
    """Each arm's count and percentage; or its mean and deviation, which gets three digits."""
    arms = row.unstack().loc[row.index.unique(0)]
    scale = arms["sd"].max() if arms["sd"].max() > 0 else arms["mean"].abs().max()
    if digits is None:
        digits = int(np.clip(2 - np.floor(np.log10(scale)), 0, 9)) if scale > 0 else 0
    is_narrow = arms["sd"].max() < _WIDEST_SD_OF_YEARS
    separator = "" if is_narrow and arms["mean"].dropna().between(*_YEARS).all() else ","
    cells = []
    for count, percent, mean, sd in arms[["count", "percent", "mean", "sd"]].to_numpy():
        if not np.isnan(count):
            cells += [f"{count:,.0f}", f"({percent:.1f}%)"]
        elif np.isnan(mean):
            cells += ["n/a", ""]
        else:
            cells += [f"{round(mean, digits) + 0.0:{separator}.{digits}f}", f"({sd:,.{digits}f})"]
    return cells
