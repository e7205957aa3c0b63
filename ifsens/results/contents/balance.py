"""A report's tables of overlap and balance, and of who is seen or censored."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ifsens.common.wording import counted, number
from ifsens.inference.checks.diagnostics import USUAL_IMBALANCE, outcome_tables
from ifsens.inference.description.names import readable_columns
from ifsens.results.contents.estimates import label_cells
from ifsens.results.diagnostics import Diagnostics
from ifsens.results.document.blocks import Block, Table
from ifsens.results.findings import Findings

_MOST_COVARIATES = 10


def balance_blocks(found: Findings) -> list[Block]:
    diagnostics, names = Diagnostics(found), readable_columns(found.analysis)
    has_arms = found.estimand.has_arms
    blocks: list[Block] = ["Overlap is left out, since a slope weights no arms."]
    if has_arms:
        whose = (
            "of each row's own arm"
            if "contrast" in found.analysis.target_labels
            else "of treatment"
        )
        blocks = [_table(diagnostics.overlap, f"The fitted propensity {whose}, before clipping:")]
    blocks += [_table(each.frame, each.caption) for each in outcome_tables(found.analysis).values()]
    if not names:
        return [*blocks, "Balance is left out, since there are no covariates."]
    return blocks + _balance(diagnostics.balance.rename(names, level="covariate"), has_arms)


def _balance(table: pd.DataFrame, has_arms: bool) -> list[Block]:
    sizes = table[["before", "after"]].abs()
    worst = np.argsort(-sizes.max(axis=1).to_numpy(), kind="stable")[:_MOST_COVARIATES]
    measure = "standardised mean differences" if has_arms else "correlations with the treatment"
    step = "weighting" if has_arms else "adjustment"
    which = "The" if len(worst) == len(table) else f"The {len(worst)} largest"
    shown = table.iloc[worst][["before", "after"]].round(3) + 0.0
    rows = [
        [*names, f"{before:.3f}", f"{after:.3f}"]
        for names, (before, after) in zip(
            label_cells(shown.index.to_frame()), shown.to_numpy(), strict=True
        )
    ]
    caption = f"{which} {measure}, before and after {step}:"
    names = list(map(str, table.index.names))
    before, after = (sizes > USUAL_IMBALANCE).sum()
    return [
        Table([*names, "before", "after"], rows, caption=caption, n_labels=len(names)),
        f"Of {counted(len(table), 'comparison')}, {before:,} exceeded {USUAL_IMBALANCE} in size "
        f"before {step}, and {after:,} after it. "
        f"The largest after it is {sizes['after'].max():.3f}.",
    ]


def _table(frame: pd.DataFrame, caption: str) -> Table:
    names = list(map(str, frame.index.names))
    header = [*names, *(str(name).replace("_", " ") for name in frame)]
    labels = label_cells(frame.index.to_frame())
    rows = [[*a, *map(number, b)] for a, b in zip(labels, frame.to_numpy(float), strict=True)]
    return Table(header, rows, caption=caption, n_labels=len(names))
