"""Plots of the estimates against the sensitivity parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens.errors import InputError
from ifsens.inference.tipping import Surface, surface, tipping_points
from ifsens.results.canvas import GREY, INK, PALE, axes, legend_above, literal
from ifsens.results.findings import Findings
from ifsens.results.narrative import level
from ifsens.sensitivity.estimands import ESTIMANDS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SYMBOLS = {
    "gamma": r"Sensitivity parameter $\gamma$",
    "gamma0": r"$\gamma_0$, the tilt of $Y(0)$",
    "gamma1": r"$\gamma_1$, the tilt of $Y(1)$",
    "cf_y": "Confounder's share of the outcome (cf_y)",
    "cf_d": "Confounder's share of the treatment (cf_d)",
    "rho": r"Correlation $\rho$",
    "odds_ratio": "Largest hidden odds ratio of treatment",
}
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
    x, label = scenarios[varying[0]].to_numpy(), _SYMBOLS.get(varying[0], varying[0])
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
    ax.yaxis.set_major_locator(
        ticker.MaxNLocator(7) if high < 5 * low else ticker.LogLocator(subs=(1, 2, 5))
    )
    ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def plot_contour(
    found: Findings, null: float, alpha: float, benchmarks: pd.DataFrame | None, ax: Axes | None
) -> Axes:
    analysis, project = found.analysis, found.searches_projected
    names = list(analysis.question.model.parameter_names[:2])
    if benchmarks is not None and not set(names) <= set(getattr(benchmarks, "columns", ())):
        raise InputError("benchmarks must be what benchmark() returns for this model.")
    marks = pd.DataFrame(columns=names) if benchmarks is None else benchmarks[names].dropna()
    tipping = tipping_points(analysis, project, null, alpha, last_only=True)[names]
    sizes = np.abs(np.append(1.6 * tipping.to_numpy(), 1.25 * marks.to_numpy(dtype=float)))
    grid = surface(analysis, project, null, alpha, float(np.nanmax(sizes, initial=0)))

    ax = axes(ax, (5.6, 5.4))
    _draw_surface(ax, found, grid, null, alpha)
    for (name, k), point in marks.iterrows():
        place = point[grid.x[0]], point[grid.y[0]]
        ax.plot(*place, "D", color="black", markersize=5, clip_on=False)
        text = literal(name if k == 1 else f"{k:g} \N{MULTIPLICATION SIGN} {name}")
        ax.annotate(text, place, xytext=(6, 3), textcoords="offset points", fontsize=9)
    ax.set(xlabel=_SYMBOLS.get(grid.x[0], grid.x[0]), ylabel=_SYMBOLS.get(grid.y[0], grid.y[0]))
    return ax


def _draw_surface(ax: Axes, found: Findings, grid: Surface, null: float, alpha: float) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    x, y, shown = grid.x[1], grid.y[1], found.scale.shown
    low, high = grid.limits if len(grid.limits) == 2 else (grid.limits[0], grid.value)
    covers = np.minimum(null - np.minimum(low, high), np.maximum(low, high) - null)
    if np.nanmax(covers) > 0:
        ax.contourf(x, y, covers, [0, np.nanmax(covers)], colors=[PALE])
    lines = ax.contour(x, y, shown(grid.value), 8, colors=GREY, linewidths=0.6, linestyles="solid")
    ax.clabel(
        lines,
        [v for v in lines.levels if not np.isclose(v, shown(null))],
        fontsize=8,
        colors="#404040",
    )
    for values, style, width in [
        (grid.value, "solid", 2.0),
        *((v, "dashed", 1.2) for v in grid.limits),
    ]:
        if np.nanmin(values) < null < np.nanmax(values):
            ax.contour(x, y, values, [null], colors=INK, linewidths=width, linestyles=style)
    kind = "Nonparametric " if found.is_projected and not found.searches_projected else ""
    target = f"{shown(null):g}"
    label = ESTIMANDS[found.analysis.question.estimand].label
    handles = [
        Line2D(
            [],
            [],
            color=GREY,
            linewidth=0.6,
            label=f"{kind}{grid.quantity} of the {label}".capitalize(),
        ),
        Line2D(
            [], [], color=INK, linewidth=2, label=f"{grid.quantity.capitalize()} equals {target}"
        ),
        Patch(
            facecolor=PALE,
            edgecolor=INK,
            linestyle="--",
            label=f"{level(alpha)} confidence limit passes {target}",
        ),
    ]
    legend_above(ax, 1, handles=handles)
