"""Plots of overlap, balance, the learners and the most influential rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ifsens.common.typing import Array, Artist, Axes
from ifsens.common.wording import counted
from ifsens.errors import InputError
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.diagnostics import USUAL_IMBALANCE, Propensities, propensities
from ifsens.inference.description.names import names_of, qualifier_of_population, readable_columns
from ifsens.results.plots import canvas
from ifsens.results.plots.canvas import GREY, INK, PALE, literal

_BINS = 40
_CROWDED = 0.25  # share of an arm in a bin at 0 or 1, beyond which the axis shows log odds
_LEAST_SHOWN = 1e-6  # propensity on that axis; smaller ones join its first bin
_RUG = 0.04  # of the axes' height
_MOST_COVARIATES = 25
_SMALLEST_ROW_FONT = 7.5


def plot_overlap(analysis: Analysis, ax: Axes | None) -> Axes:
    """Each histogram shows shares of its own rows, so that a small arm is as visible as a large."""
    found, labels = propensities(analysis), names_of(analysis).arms
    pairs, is_several = found.by_arm, len(found.by_arm) > 1
    ax = canvas.axes(ax, (6.0, max(4.0, 1.5 + 0.7 * len(pairs))))
    edges, in_log_odds = _bin_edges([sample for pair in pairs for sample in pair])

    def size(rows: Array) -> str:
        return f"{len(rows) / found.n_copies:,.0f}"

    if is_several:
        names = ["Rows in the other arms", "Rows in this arm"]
    else:
        titles = map(literal, names_of(analysis).arm_titles.values())
        names = [f"{title} ({size(rows)})" for title, rows in zip(titles, pairs[0], strict=True)]

    for row, pair in enumerate(pairs):
        shares = np.array([_percentages(sample, edges) for sample in pair])
        others, own = 0.85 * shares / shares.max() - row if is_several else shares
        handles: list[Artist] = [
            ax.stairs(others, edges, baseline=-row, fill=True, color=PALE, label=names[0]),
            ax.stairs(own, edges, baseline=-row, color=INK, linewidth=1.4, label=names[1]),
        ]
    if in_log_odds:
        ax.set_xscale("logit")
        if not is_several:
            _draw_rugs(ax, pairs[0], edges)
    ax.set_xlim(edges[0], edges[-1])
    handles += _mark_trimming(ax, found) + _mark_clipping(ax, found.clipped_at)

    across = "Estimated propensity for the arm" if is_several else "Estimated propensity"
    if in_log_odds:
        across += ", on the log odds scale"
    if is_several:
        rows = [f"{literal(labels[arm])}\n({size(own)})" for arm, (_, own) in enumerate(pairs)]
        canvas.label_rows(ax, 0.4 - np.arange(len(pairs)), rows)
    canvas.numeric(ax, "x" if is_several else "xy")
    canvas.label_axes(ax, across, "Arm (rows)" if is_several else "Share of the arm's rows (%)")
    canvas.legend_above(ax, handles)
    return ax


def _draw_rugs(ax: Axes, samples: tuple[Array, Array], edges: Array) -> None:
    """A stroke wherever an arm has a row: a share too small to see can be hundreds of controls."""
    top = ax.get_ylim()[1]
    for row, (sample, colour) in enumerate(zip(samples, (GREY, INK), strict=True), start=1):
        places = expit(np.unique(logit(sample.clip(edges[0], edges[-1])).round(2)))
        level = -_RUG * row * top
        ax.vlines(places, level, level + 0.7 * _RUG * top, color=colour, linewidth=0.4)
    ax.set_ylim(-2.2 * _RUG * top, top)


def _percentages(sample: Array, edges: Array) -> Array:
    return 100 * np.histogram(sample.clip(edges[0], edges[-1]), edges)[0] / len(sample)


def _bin_edges(samples: list[Array]) -> tuple[Array, bool]:
    """Even in the propensity, or in its log odds if an arm crowds at an end; and which it is."""
    even = np.linspace(0, 1, _BINS + 1)
    if max(_percentages(each, even)[[0, -1]].max() for each in samples) <= 100 * _CROWDED:
        return even, False
    log_odds = logit(np.concatenate(samples).clip(_LEAST_SHOWN, 1 - _LEAST_SHOWN))
    low = min(log_odds.min(), logit(0.009))
    high = max(log_odds.max(), logit(0.55))
    return expit(np.linspace(low - 0.1, high + 0.1, _BINS + 1)), True


def _mark_trimming(ax: Axes, found: Propensities) -> list[Artist]:
    trim, trimmed = found.trim, found.trimmed
    low, high = ax.get_xlim()
    ends = []
    if (trimmed < trim).any():
        ends.append((low, trim))
    if len(trimmed) == 1 and (trimmed > 1 - trim).any():
        ends.append((1 - trim, high))
    style: dict[str, Any] = {"fill": False, "hatch": "///", "edgecolor": GREY, "linewidth": 0}
    label = f"Trimmed ({counted(round(trimmed.shape[1] / found.n_copies), 'row')})"
    spans: list[Artist] = [ax.axvspan(*end, label=label, **style) for end in ends]
    return spans[:1]


def _mark_clipping(ax: Axes, clipped_at: list[Array]) -> list[Artist]:
    """Where propensities were clipped. An effect within one arm needs that at one end only."""
    lines: list[Artist] = []
    style: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1, "label": "Clipped"}
    for arm, limits in enumerate(clipped_at):
        for limit in {limits.min(), limits.max()} if len(limits) else ():
            if len(clipped_at) > 1:
                lines += ax.plot([limit, limit], [-arm, 0.9 - arm], **style)
            else:
                lines.append(ax.axvline(limit, **style))
    return lines[:1]


def plot_balance(analysis: Analysis, balance: pd.DataFrame, ax: Axes | None) -> Axes:
    table, has_arms = balance.abs(), analysis.estimand.has_arms
    worst = table.max(axis=1).groupby(level="covariate", sort=False).max()
    count = min(len(worst), _MOST_COVARIATES)
    is_given = ax is not None
    names = {column: literal(name) for column, name in readable_columns(analysis).items()}
    row = 0.12 + 0.15 * canvas.row_height(list(names.values()))
    ax = canvas.axes(ax, (6.0, max(2.8, 1.7 + row * count)))
    if is_given:
        count = min(count, max(canvas.rows_that_fit(ax, _SMALLEST_ROW_FONT), 5))
    left = table["after"].groupby(level="covariate", sort=False).max()
    ranked = worst.sort_values(ascending=False, kind="stable").index
    is_settled = (left[ranked] <= USUAL_IMBALANCE).to_numpy()
    shown = ranked[np.argsort(is_settled, kind="stable")][:count]  # imbalance that remains is first
    y = -np.arange(count, dtype=float)

    step = _weighting(analysis) if has_arms else "adjustment"
    if "contrast" in table.index.names:
        table = table.rename(names_of(analysis).contrasts, level="contrast")
    series = _balance_series(table) if count else {"": table}
    hollow: dict[str, Any] = {"linestyle": "", "mfc": "white", "markersize": 5}
    handles = [canvas.key(f"Before {step.split()[0]}", marker="o", color=GREY, **hollow)]
    for position, (name, rows) in enumerate(series.items()):
        rows = rows.loc[shown]
        colour, marker, _ = canvas.SERIES[position]
        at = y - 0.6 * ((position + 0.5) / len(series) - 0.5)
        label = f"After: {literal(name)}" if name else f"After {step}"
        ax.hlines(at, rows["before"], rows["after"], color=PALE, zorder=0)
        ax.plot(rows["before"], at, marker=marker, color=colour if name else GREY, **hollow)
        handles += ax.plot(
            rows["after"], at, marker, color=colour, markersize=5, label=label, clip_on=False
        )
    ax.axvline(USUAL_IMBALANCE, color="black", linestyle=":", linewidth=1)
    handles.append(canvas.key(f"{USUAL_IMBALANCE}", color="black", linestyle=":", linewidth=1))

    canvas.label_rows(ax, y, [names[column] for column in shown])
    ax.set_xlim(0, max(ax.get_xlim()[1], 1.2 * USUAL_IMBALANCE))
    canvas.numeric(ax, "x")
    across = "standardised mean difference" if has_arms else "correlation with treatment"
    across = f"Absolute {across}"
    if count < len(worst):
        ceiling = (np.floor(100 * left.drop(shown).max()) + 1) / 100
        across += f"\nThe worst {count} of {len(worst):,} columns; the rest end below {ceiling:g}"
    canvas.label_axes(ax, across, "")
    canvas.legend_above(ax, handles)
    return ax


def _balance_series(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each group's and contrast's rows by name; or, if those are too many, the worst of them."""
    levels = [name for name in table.index.names if name != "covariate"]
    if not levels:
        return {"": table}
    names = [", ".join(labels[:-1]) for labels in table.index]
    parts = table.droplevel(levels).groupby(np.array(names), sort=False)
    if len(parts) <= len(canvas.SERIES):
        return {str(name): rows for name, rows in parts}
    return {"the worst group": table.groupby(level="covariate", sort=False).max()}


def _weighting(analysis: Analysis) -> str:
    """The weighting, with the population that it aims at unless that is everyone."""
    estimand = analysis.estimand
    if estimand.uses_observed:
        return f"weighting to the {'controls' if estimand.arms[0] else 'treated'}"
    return "weighting" + qualifier_of_population(analysis, " to ")


def plot_learners(table: pd.DataFrame, ax: Axes | None) -> Axes:
    if table.empty:
        raise InputError("No learner was fitted, because all the nuisances were supplied.")
    ax = canvas.axes(ax, (6.0, 1.2 + 0.36 * len(table)))
    y = -(np.arange(len(table)) + 0.6 * pd.factorize(table.index.get_level_values(0))[0])
    bars = ax.barh(y, table["weight"].fillna(0), color=INK, height=0.7)
    names = [f"{nuisance}: {literal(learner)}" for nuisance, learner in table.index]
    canvas.label_rows(ax, y, names)
    risks = [f"risk {risk:.4g}" if np.isfinite(risk) else "" for risk in table["risk"]]
    ax.bar_label(bars, risks, padding=4, fontsize=8 if len(y) <= canvas.rows_that_fit(ax, 8) else 6)
    ax.set(xlim=(0, 1.3), xticks=[0, 0.5, 1])
    canvas.label_axes(ax, "Weight in the ensemble", "")
    return ax


def plot_influence(shares: pd.Series, ax: Axes | None) -> Axes:
    ax = canvas.axes(ax, (6.0, 3.6))
    y = -np.arange(len(shares), dtype=float)
    ax.barh(y, 100 * shares.to_numpy(), color=INK, height=0.7)
    canvas.label_rows(ax, y, [literal(label) for label in shares.index])
    canvas.numeric(ax, "x")
    canvas.label_axes(ax, "Largest share of the variance in any scenario (%)", "Row")
    return ax
