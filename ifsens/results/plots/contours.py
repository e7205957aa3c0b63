"""The contour plot over two sensitivity parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array, Artist, Axes
from ifsens.common.wording import level
from ifsens.errors import InputError
from ifsens.inference.analysis import TargetAnalysis
from ifsens.inference.conclusions.plane import Plane, scan_plane
from ifsens.inference.conclusions.tipping import tipping_points
from ifsens.results.contents.estimates import effect_name
from ifsens.results.findings import Findings
from ifsens.results.plots import canvas
from ifsens.results.plots.benchmarks import mark_benchmarks
from ifsens.results.plots.canvas import GREY, INK, PALE
from ifsens.results.plots.choice import TargetChoice, chosen_targets
from ifsens.results.plots.labels import entry_label, tied_label
from ifsens.sensitivity.tilt import has_deltas

_PAST_TIPPING, _PAST_BENCHMARKS = 1.4, 1.25  # how far the plane reaches, as multiples
_POINTS_PER_CONTOUR = 40  # of the axes' width
_EDGE = 0.015  # of the axes, within which a contour's label would be cut in half
_MOST_PLANES = 12


def plot_contour(
    found: Findings,
    null: float,
    alpha: float,
    benchmarks: pd.DataFrame | None = None,
    ax: Any = None,
    target: TargetChoice = None,
) -> Axes | Array:
    targets = chosen_targets(found.analysis.target_labels, target)
    every_part = found.analysis.parts
    parts = [every_part[position] for position in targets.index]
    entries = targets.to_dict("records") or [{}]
    if len(parts) > (1 if canvas.is_one(ax) else _MOST_PLANES):
        raise InputError(
            f"Each of these {len(parts)} targets needs a panel of its own. Choose one, as in "
            f"target={entries[0]}, or leave ax out to draw up to {_MOST_PLANES}."
        )
    marks = [_benchmarks_of(found, benchmarks, entry) for entry in entries]
    extent = max(_extent(found, p, null, alpha, m) for p, m in zip(parts, marks, strict=True))
    grids = [scan_plane(p, found.searches_projected, null, alpha, extent) for p in parts]
    if any(np.isnan(grid.value).all() for grid in grids):
        raise InputError("The estimate is undefined in every scenario. Use estimand='ate'.")

    drawn = canvas.panels(ax, len(parts), (6.0, 5.6) if len(parts) == 1 else (4.6, 5.0))
    for panel, grid, entry, table in zip(drawn, grids, entries, marks, strict=True):
        _draw_plane(panel, found, grid, null)
        canvas.numeric(panel, "xy")
        canvas.label_axes(panel, *_axis_labels(grid))
        x, y = grid.x[0], grid.y[0]
        key = _key(found, grid, null, alpha)
        panel.autoscale(False)
        marked, notes = ([], "") if table is None else mark_benchmarks(panel, table, x, y)
        if marked:
            canvas.legend_above(panel, marked, notes, on_top=key)
        else:
            canvas.legend_above(panel, key, notes)
        if entry:
            canvas.title(panel, entry_label(found.analysis, entry))
    return canvas.returned(drawn)


def _benchmarks_of(
    found: Findings, benchmarks: pd.DataFrame | None, entry: dict[Any, Any]
) -> pd.DataFrame | None:
    """The rows that belong to one target."""
    if benchmarks is None:
        return None
    names = found.analysis.question.model.parameter_names[:2]
    is_table = isinstance(benchmarks, pd.DataFrame) and set(names) <= set(benchmarks)
    levels = list(benchmarks.index.names) if is_table else []
    if levels[-1:] != ["k"] or len(levels) < 2 or not set(levels[:-2]) <= set(entry):
        raise InputError("benchmarks must be what benchmark() returns for this model.")
    if has_deltas(found.scenarios):
        raise InputError(
            "Benchmarks give gamma0 and gamma1, and these contours are over gamma and delta. Use "
            "reanalyze(sensitivity=ExponentialTilt(0)).plot_contour(benchmarks=...)."
        )
    for name in levels[:-2]:
        benchmarks = benchmarks[benchmarks.index.get_level_values(name) == entry[name]]
    if benchmarks.empty and entry:
        raise InputError(f"benchmarks has no row for {entry}. Call benchmark() on these results.")
    return benchmarks


def _extent(
    found: Findings, part: TargetAnalysis, null: float, alpha: float, marks: pd.DataFrame | None
) -> float:
    """How far the plane must reach to show the tipping points and the benchmarks."""
    names = list(part.question.model.parameter_names[:2])
    tipping = tipping_points(part, found.searches_projected, null, alpha, headlines_only=True)
    deltas = ["delta0"] if has_deltas(found.scenarios) else []
    sizes = _PAST_TIPPING * tipping.filter(names + deltas).to_numpy()
    if marks is not None:
        sizes = np.append(sizes, _PAST_BENCHMARKS * marks[names].dropna().to_numpy(dtype=float))
    return float(np.nanmax(np.abs(sizes), initial=0))


def _axis_labels(grid: Plane) -> tuple[str, str]:
    """Over gamma and delta, a parameter that was given arm by arm runs in the opposed direction."""
    opposed = {"gamma0": {"gamma1": -1}, "delta0": {"delta1": -1}}
    x, y = grid.x[0], grid.y[0]
    ties = opposed if y.startswith("delta") else {}
    return tied_label(x, ties.get(x, {})), tied_label(y, ties.get(y, {}))


def _draw_plane(ax: Axes, found: Findings, grid: Plane, null: float) -> None:
    from ifsens.results.plots.ticks import spell

    x, y, shown = grid.x[1], grid.y[1], found.estimand.shown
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
    count = int(np.clip(canvas.points(ax)[0] / _POINTS_PER_CONTOUR, 3, 8))
    lines = ax.contour(
        x, y, shown(grid.value), count, colors=GREY, linewidths=0.6, linestyles="solid"
    )
    size = np.abs(list(lines.levels)).max()
    labelled = [value for value in lines.levels if abs(value - shown(null)) > 1e-9 * size]
    spelt = {value: spell(value, size) for value in labelled}
    for text in list(ax.clabel(lines, labelled, fontsize=8, colors="#404040", fmt=spelt)):
        place = ax.transAxes.inverted().transform(ax.transData.transform(text.get_position()))
        text.set_visible(place.min() > _EDGE and place.max() < 1 - _EDGE)
    for values in (grid.value, *grid.limits):
        if np.nanmin(values) < null < np.nanmax(values):
            style, width = ("solid", 2.0) if values is grid.value else ("dashed", 1.2)
            ax.contour(x, y, values, [null], colors=INK, linewidths=width, linestyles=style)


def _key(found: Findings, grid: Plane, null: float, alpha: float) -> list[Artist]:
    from matplotlib.patches import Patch

    kind = "" if found.searches_projected else found.searched
    what = f"{effect_name(found.analysis)}, {kind}{grid.quantity}".capitalize()
    if "rho" in found.scenarios and (rho := found.scenarios["rho"].abs().max()) != 1:
        what += f", at {entry_label(found.analysis, {'rho': rho})}"
    value = f"{found.estimand.shown(null):g}"
    between = "Interval includes" if len(grid.limits) == 2 else "Its limit passes"
    return [
        canvas.key(what, color=GREY, lw=0.6),
        canvas.key(f"{grid.quantity.capitalize()} equals {value}", color=INK, lw=2),
        Patch(facecolor=PALE, edgecolor=INK, ls="--", label=f"{between} {value} ({level(alpha)})"),
    ]
