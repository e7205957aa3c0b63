"""A report's tables of overlap and balance, and of who is seen or censored."""

from ifsens.inference.checks.diagnostics import USUAL_IMBALANCE, outcome_tables
from ifsens.inference.description.names import readable_columns
from ifsens.results.contents.estimates import frame_table
from ifsens.results.diagnostics import Diagnostics
from ifsens.results.document.blocks import Block
from ifsens.results.findings import Findings


def balance_blocks(found: Findings) -> list[Block]:
    """Balance over the design's terms. The baseline table has each covariate's."""
    analysis, diagnostics, has_arms = found.analysis, Diagnostics(found), found.estimand.has_arms
    blocks: list[Block] = []
    if has_arms:
        whose = "each row's own arm" if "contrast" in analysis.target_labels else "treatment"
        caption = f"The fitted propensity of {whose}, before clipping:"
        blocks.append(frame_table(analysis, diagnostics.overlap, "Overlap", caption))
    for name, each in outcome_tables(analysis).items():
        blocks.append(frame_table(analysis, each.frame, name.capitalize(), each.caption))
    if not (names := readable_columns(analysis)):
        return blocks
    sizes = diagnostics.balance.abs()
    measure = "standardised mean differences" if has_arms else "correlations with the treatment"
    step = "weighting" if has_arms else "adjustment"
    before, after = (sizes > USUAL_IMBALANCE).sum()
    worst = sizes["after"].groupby(level="covariate").max()
    return [
        *blocks,
        f"Of the {len(sizes):,} {measure} in the model's terms, {before:,} exceeded "
        f"{USUAL_IMBALANCE} in absolute value before {step}, and {after:,} after it. The largest "
        f"after {step} is {worst.max():.3f}, for {names[worst.idxmax()]}.",
    ]
