"""The contour plot over two sensitivity parameters."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ifsens.errors import InputError
from ifsens.inference.plane import Plane, scan_plane
from ifsens.inference.tipping import tipping_points
from ifsens.results.findings import Findings
from ifsens.results.narrative import level
from ifsens.results.plots.canvas import GREY, INK, PALE, axes, axis_label, legend_above, literal
from ifsens.sensitivity.estimands import ESTIMANDS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "Do^svPX*"


def plot_contour(
    found: Findings, null: float, alpha: float, benchmarks: pd.DataFrame | None, ax: Axes | None
) -> Axes:
    analysis, project = found.analysis, found.searches_projected
    names = list(analysis.question.model.parameter_names[:2])
    if benchmarks is not None and not (
        set(names) <= set(benchmarks) and "k" in benchmarks.index.names
    ):
        raise InputError("benchmarks must be what benchmark() returns for this model.")
    marks = pd.DataFrame(columns=names) if benchmarks is None else benchmarks[names].dropna()
    tipping = tipping_points(analysis, project, null, alpha, headlines_only=True)[names]
    sizes = np.abs(np.append(1.4 * tipping.to_numpy(), 1.25 * marks.to_numpy(dtype=float)))
    grid = scan_plane(analysis, project, null, alpha, float(np.nanmax(sizes, initial=0)))

    if np.isnan(grid.value).all():
        raise InputError("The estimate is undefined in every scenario. Use estimand='ate'.")

    ax = axes(ax, (6.0, 5.4))
    ax.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    _draw_plane(ax, found, grid, null)
    handles = _key(found, grid, null, alpha) + _mark(ax, grid, marks)
    legend_above(ax, 1 if marks.empty else 2, handles=handles)
    ax.set(xlabel=axis_label(grid.x[0]), ylabel=axis_label(grid.y[0]))
    return ax


def _draw_plane(ax: Axes, found: Findings, grid: Plane, null: float) -> None:
    x, y, shown = grid.x[1], grid.y[1], found.scale.shown
    # Shade what is past one edge, then clear what is past the other: a band that is thinner than
    # a grid cell would break up if it were drawn as one region.
    if len(grid.limits) == 2:
        layers = [(grid.limits[0], PALE), (grid.limits[1], "white")]
    elif grid.quantity == "lower bound":
        layers = [(grid.limits[0], PALE)]
    else:
        layers = [(2 * null - grid.limits[0], PALE)]
    for edge, colour in layers:
        if np.nanmin(edge) < null:
            ax.contourf(x, y, edge, [np.nanmin(edge), null], colors=[colour])
    lines = ax.contour(x, y, shown(grid.value), 8, colors=GREY, linewidths=0.6, linestyles="solid")
    labelled = [value for value in lines.levels if not np.isclose(value, shown(null))]
    ax.clabel(lines, labelled, fontsize=8, colors="#404040")
    for values in (grid.value, *grid.limits):
        if np.nanmin(values) < null < np.nanmax(values):
            style, width = ("solid", 2.0) if values is grid.value else ("dashed", 1.2)
            ax.contour(x, y, values, [null], colors=INK, linewidths=width, linestyles=style)


def _key(found: Findings, grid: Plane, null: float, alpha: float) -> list[Any]:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    kind = "nonparametric " if found.is_projected and not found.searches_projected else ""
    label, target = (
        ESTIMANDS[found.analysis.question.estimand].label,
        f"{found.scale.shown(null):g}",
    )
    between = "Interval holds" if len(grid.limits) == 2 else "Its limit passes"
    return [
        Line2D([], [], color=GREY, lw=0.6, label=f"{label}, {kind}{grid.quantity}".capitalize()),
        Line2D([], [], color=INK, lw=2, label=f"{grid.quantity.capitalize()} equals {target}"),
        Patch(facecolor=PALE, edgecolor=INK, ls="--", label=f"{between} {target} ({level(alpha)})"),
    ]


def _mark(ax: Axes, grid: Plane, marks: pd.DataFrame) -> list[Any]:
    """A marker for each benchmark. Names go in the legend, since the points often crowd."""
    handles: list[Any] = []
    for (name, rows), marker in zip(marks.groupby(level=0, sort=False), cycle(_MARKERS)):
        x, y = rows[grid.x[0]].to_numpy(), rows[grid.y[0]].to_numpy()
        style: dict[str, Any] = {"color": "black", "markersize": 5, "clip_on": False}
        handles += ax.plot(x, y, marker, label=literal(name), **style)
        for k, across, up in zip(rows.index.get_level_values(-1), x, y, strict=True):
            if k != 1:
                text = f"{k:g}\N{MULTIPLICATION SIGN}"
                ax.annotate(text, (across, up), (5, 2), textcoords="offset points", fontsize=8)
    return handles
