"""Plots of the estimates against the sensitivity parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens.results.findings import Findings
from ifsens.results.narrative import level
from ifsens.results.plots.canvas import GREY, INK, axes, axis_label, legend_above
from ifsens.sensitivity.estimands import ESTIMANDS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW = 12  # scenarios that are drawn as points with bars, rather than as a curve


def is_grid(found: Findings) -> bool:
    """Whether the scenarios cross the values of the first two parameters."""
    pairs = found.scenarios.iloc[:, :2]
    counts = pairs.nunique()
    return len(counts) == 2 and counts.min() > 1 and len(pairs.drop_duplicates()) == counts.prod()


def plot_scenarios(
    found: Findings, frames: dict[str, pd.DataFrame], alpha: float, band: bool, ax: Axes | None
) -> Axes:
    ax = axes(ax)
    x = _horizontal_axis(found.scenarios, ax)
    order, gap = np.argsort(x, kind="stable"), 0.012 * (np.ptp(x) or 1)
    for position, (label, frame) in enumerate(frames.items()):
        leading = position == len(frames) - 1
        shift = gap * (2 * position + 1 - len(frames)) if len(x) <= _FEW else 0
        _draw(ax, x[order] + shift, frame.iloc[order], label, leading, found.estimates.bounds)
    estimand = ESTIMANDS[found.analysis.question.estimand]
    if estimand.null is not None:
        ax.axhline(estimand.null, color="black", linewidth=0.6, zorder=0)
    if found.scale.log:
        _log_axis(ax)
    kind = (
        "simultaneous band"
        if band
        else "one-sided limits"
        if found.estimates.bounds
        else "interval"
    )
    what = (
        f"Bounds on the {estimand.label}" if found.estimates.bounds else estimand.label.capitalize()
    )
    ax.set_ylabel(f"{what}\nwith {level(alpha)} {kind}")
    if len(frames) > 1:
        legend_above(ax, 2)
    return ax


def _horizontal_axis(scenarios: pd.DataFrame, ax: Axes) -> Array:
    varying = [name for name in scenarios if scenarios[name].nunique() > 1] or [
        scenarios.columns[0]
    ]
    x, label = scenarios[varying[0]].to_numpy(), axis_label(varying[0])
    if len(varying) == 2 and np.array_equal(x, scenarios[varying[1]]):
        label = f"{varying[0]} = {varying[1]}"
    elif varying == ["gamma0", "gamma1"] and np.array_equal(x, -scenarios["gamma1"]):
        label = r"$\gamma_0 = -\gamma_1$"
    elif len(varying) > 1:
        x, label = np.arange(len(x), dtype=float), ", ".join(varying)
        ax.set_xticks(
            x, [", ".join(f"{v:g}" for v in row) for row in scenarios[varying].to_numpy()]
        )
    if len(x) == 1:
        ax.set(xticks=x, xlim=(x[0] - 0.1, x[0] + 0.1))
    ax.set_xlabel(label)
    return x


def _draw(ax: Axes, x: Array, frame: pd.DataFrame, label: str, leading: bool, bounds: bool) -> None:
    colour, line = (INK, "-") if leading else (GREY, "--")
    style: dict[str, Any] = {"color": colour, "linestyle": line, "linewidth": 1.2}
    if len(x) <= _FEW:
        ax.vlines(x, frame["ci_lower"], frame["ci_upper"], color=colour, linewidth=1.2)
        style |= {"marker": "o" if leading else "s", "markersize": 5}
        style["markerfacecolor"] = colour if leading else "white"
    elif leading:
        ax.fill_between(x, frame["ci_lower"], frame["ci_upper"], color=INK, alpha=0.18, linewidth=0)
    else:
        ax.plot(
            x, frame[["ci_lower", "ci_upper"]].to_numpy(), color=GREY, linestyle=":", linewidth=1.2
        )
    for i, name in enumerate(["lower", "upper"] if bounds else ["estimate"]):
        ax.plot(x, frame[name].to_numpy(), label=None if i else label, **style)


def _log_axis(ax: Axes) -> None:
    from matplotlib import ticker

    ax.set_yscale("log")
    low, high = ax.get_ylim()
    even = ticker.MaxNLocator(7, steps=[1, 2, 5, 10])  # these steps put a tick on 1
    ax.yaxis.set_major_locator(even if high < 5 * low else ticker.LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.yaxis.set_minor_locator(ticker.NullLocator())
