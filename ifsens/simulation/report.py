"""A study as text."""

import pandas as pd

from ifsens.simulation.records import Header


def report(header: Header, measures: pd.DataFrame, warnings: pd.Series) -> str:
    """Lay out the main measures, a small table for each estimator and one for their ratios."""
    levels = list(header.scenarios)
    parts = [_title(header, measures)]
    for estimator, rows in measures.groupby("estimator", sort=False):
        parts.append(f"{str(estimator).capitalize()}\n{_table(rows, levels, _measures(rows))}")
        if estimator == "projected":
            parts.append(f"Projected over nonparametric\n{_table(rows, levels, _ratios(rows))}")
    return "\n\n".join([*parts, "\n".join(_notes(measures, warnings))])


def _title(header: Header, measures: pd.DataFrame) -> str:
    design, size = header.settings["design"], measures["replicates"].iloc[0]
    name = design if isinstance(design, str) else design["class"]
    nuisances = "true" if header.settings["true_nuisances"] else "fitted"
    return f"Study of {name}: {size} replicates, n = {header.settings['n']}, {nuisances} nuisances"


def _measures(rows: pd.DataFrame) -> dict[str, list[str]]:
    return {
        "truth": [f"{value:.4f}" for value in rows["truth"]],
        "bias": _with_error(rows, "bias", ".4f"),
        "variance": [f"{value:#.3g}" for value in rows["variance"]],
        "reported": [f"{value:#.3g}" for value in rows["reported_variance"]],
        "coverage": _with_error(rows, "coverage", ".3f"),
    }


def _ratios(rows: pd.DataFrame) -> dict[str, list[str]]:
    return {
        "MSE": _with_error(rows, "mse_ratio", ".3f"),
        "variance": _with_error(rows, "variance_ratio", ".3f"),
        "reported": _with_error(rows, "reported_variance_ratio", ".3f"),
    }


def _with_error(rows: pd.DataFrame, name: str, style: str) -> list[str]:
    pairs = zip(rows[name], rows[f"{name}_mcse"], strict=True)
    return ["nan" if pd.isna(v) else f"{v:{style}} ({error:{style}})" for v, error in pairs]


def _table(rows: pd.DataFrame, levels: list[str], columns: dict[str, list[str]]) -> str:
    return rows[levels].assign(**columns).to_string(index=False)


def _notes(measures: pd.DataFrame, warnings: pd.Series) -> list[str]:
    notes = ["Monte Carlo errors are in brackets; to_frame() has every measure."]
    if measures["truth"].isna().any():
        notes.append("Where the design's truth does not apply, pass truth= for bias and coverage.")
    if failed := measures["failed"].iloc[0]:
        notes.append(f"Failed replicates, left out of every measure: {failed}. See failures.")
    return notes + [f"Replicates with {name}: {size}." for name, size in warnings.items()]
