"""Benchmarks on a contour plot. Each is marked, or else the legend says why it is not."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from ifsens.common.typing import Array, Artist, Axes
from ifsens.common.wording import joined
from ifsens.inference.description.names import TIMES
from ifsens.results.plots.canvas import GREY, SERIES, literal, row_label, rows_that_fit

_FAINT = "too small to measure"
_MOST_NAMED = 8  # benchmarks with a marker of their own; weaker ones share a dot
_FONT = 8
_LEGEND_ROWS = 4  # by which the legend may yet shorten the axes
_LEADER, _NAME_WIDTH = 0.12, 0.28  # of the axes' width: from the points to the names, and for those


def mark_benchmarks(ax: Axes, table: pd.DataFrame, x: str, y: str) -> tuple[list[Artist], str]:
    """Mark one target's table of benchmarks, and return its legend's handles and heading."""
    marks = pd.DataFrame(
        {
            "name": [literal(name) for name in table.index.get_level_values(-2)],
            "k": table.index.get_level_values("k"),
            "x": table[x].to_numpy(dtype=float),
            "y": table[y].to_numpy(dtype=float),
            "is_faint": [str(note).startswith(_FAINT) for note in table.get("note", table[x])],
        }
    )
    marks["text"] = [
        name if k == 1 else f"{k:g}{TIMES} {name}"
        for name, k in zip(marks["name"], marks["k"], strict=True)
    ]
    # An omitted variable's bias grows with the product of its shares; either tilt acts alone.
    marks["strength"] = marks["x"] * marks["y"] if x == "cf_d" else np.hypot(marks["x"], marks["y"])
    absent = marks[marks["strength"].isna()]
    marks = marks.dropna()
    strongest = marks.groupby("name", sort=False)["strength"].max().nlargest(_MOST_NAMED)
    is_named = marks["name"].isin(strongest.index)

    handles: list[Artist] = []
    by_name = marks[is_named].groupby("name", sort=False)
    for (name, rows), (colour, marker, _) in zip(by_name, SERIES, strict=False):
        style: dict[str, Any] = {"color": colour, "label": name, "markersize": 5, "zorder": 5}
        style["mfc"] = "white" if rows["is_faint"].all() else colour
        handles += ax.plot(rows["x"], rows["y"], marker, clip_on=False, **style)
    if len(rest := marks[~is_named]):
        style = {"color": GREY, "markersize": 3, "clip_on": False}
        label = f"{rest['name'].nunique()} more"
        handles += ax.plot(rest["x"], rest["y"], "o", label=label, **style)
        faint = rest[rest["is_faint"]]
        ax.plot(faint["x"], faint["y"], "o", mfc="white", **style)
    _name_points(ax, marks[is_named])

    notes = [f"Hollow: {_FAINT}"] if marks["is_faint"].any() else []
    if len(absent):
        is_partly_shown = absent["name"].isin(marks["name"])
        names = absent["text"].where(is_partly_shown, absent["name"]).unique()
        notes.append(f"Not estimable: {joined(names, _MOST_NAMED)}")
    return handles, "\n".join(notes)


def _name_points(ax: Axes, marks: pd.DataFrame) -> None:
    """The points often crowd, so their names stand in a column, with a line to each."""
    slots = max(rows_that_fit(ax, _FONT) - _LEGEND_ROWS, 6) // 2
    marks = marks.nlargest(slots, "strength").sort_values("y")
    if marks.empty:
        return
    across, up = ax.transLimits.transform(marks[["x", "y"]].to_numpy()).T
    gap = 0.9 / slots
    to_right = across.max() + _LEADER <= 1 - _NAME_WIDTH
    if to_right:
        column, wanted = across.max() + _LEADER, up
    elif across.min() - _LEADER >= _NAME_WIDTH:
        column, wanted = across.min() - _LEADER, up
    else:  # no room on either side, so above or below them
        # As far to one side as the names fit, or a line from beyond them would cut through one.
        to_right = 1 - across.max() >= across.min()
        column = 1 - _NAME_WIDTH if to_right else _NAME_WIDTH
        clearance = gap * (len(up) + 1) / 2
        middle = up.max() + clearance if up.mean() < 0.5 else up.min() - clearance
        wanted = np.full(len(up), middle)
    heights = _spread(wanted, gap)
    # The matching of points to names with the least total length has no lines that cross.
    lengths = np.hypot((column - across)[:, None], heights - up[:, None])
    heights = heights[linear_sum_assignment(lengths)[1]]
    for text, x, y, height in zip(marks["text"], marks["x"], marks["y"], heights, strict=True):
        line = {"arrowstyle": "-", "color": "#404040", "linewidth": 0.5, "shrinkB": 3}
        ax.annotate(
            row_label(text),
            (x, y),
            (column, height),
            textcoords="axes fraction",
            ha="left" if to_right else "right",
            va="center",
            fontsize=_FONT,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
            arrowprops=line | {"relpos": (0 if to_right else 1, 0.5)},
            zorder=4,
            in_layout=False,
        )


def _spread(heights: Array, gap: float) -> Array:
    """Increasing heights, moved to be at least ``gap`` apart and well within 0 and 1."""
    steps = gap * np.arange(len(heights))
    pushed_up = np.maximum.accumulate(heights - steps)
    centred = pushed_up - np.mean(pushed_up + steps - heights)
    return np.clip(centred, 0.07, 0.97 - steps[-1]) + steps
