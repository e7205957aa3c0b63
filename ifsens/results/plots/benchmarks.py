"""Benchmarks on a contour plot. Each is marked, or else the legend says why it is not."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens._wording import joined
from ifsens.results.plots.canvas import GREY, SERIES, key, literal, rows_that_fit
from ifsens.results.plots.labels import TIMES

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_FAINT = "too small to measure"
_MOST_NAMED = 8  # benchmarks with a marker of their own; weaker ones share a dot
_FONT = 8
_LEADER = 0.14  # of the axes' width, from the points to their names


def mark_benchmarks(ax: Axes, table: pd.DataFrame, x: str, y: str) -> list[Artist]:
    """Mark one target's table of benchmarks, and return the legend's handles."""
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
    marks["strength"] = np.hypot(marks["x"], marks["y"])
    absent, marks = marks[marks["strength"].isna()], marks.dropna()
    strongest = marks.groupby("name", sort=False)["strength"].max().nlargest(_MOST_NAMED)
    is_named = marks["name"].isin(strongest.index)

    handles: list[Artist] = []
    by_name = marks[is_named].groupby("name", sort=False)
    for (name, rows), (colour, marker, _) in zip(by_name, SERIES, strict=False):
        is_faint = rows["is_faint"].all()
        style: dict[str, Any] = {"color": colour, "mfc": "white" if is_faint else colour}
        style |= {"label": f"{name} ({_FAINT})" if is_faint else name, "markersize": 5}
        handles += ax.plot(rows["x"], rows["y"], marker, clip_on=False, zorder=5, **style)
    if len(rest := marks[~is_named]):
        text = f"Weaker: {joined(rest['name'].unique(), 3)}"
        if n_faint := rest.loc[rest["is_faint"], "name"].nunique():
            text += f" ({n_faint} {_FAINT})"
        handles += ax.plot(rest["x"], rest["y"], ".", color=GREY, clip_on=False, label=text)
    if len(absent):
        is_partly_shown = absent["name"].isin(marks["name"])
        names = absent["text"].where(is_partly_shown, absent["name"]).unique()
        handles.append(key(f"Not estimable: {joined(names, _MOST_NAMED)}", linestyle=""))
    _name_points(ax, marks[is_named])
    return handles


def _name_points(ax: Axes, marks: pd.DataFrame) -> None:
    """The points often crowd, so their names stand in a column, with a line to each."""
    slots = max(rows_that_fit(ax, 2 * _FONT), 3)
    marks = marks.nlargest(slots, "strength").sort_values("y")
    if marks.empty:
        return
    across, up = ax.transLimits.transform(marks[["x", "y"]].to_numpy()).T
    to_right = across.mean() <= 0.55
    column = min(across.max() + _LEADER, 0.7) if to_right else max(across.min() - _LEADER, 0.3)
    heights = _spread(up, gap=0.9 / slots)
    for text, x, y, height in zip(marks["text"], marks["x"], marks["y"], heights, strict=True):
        line = {"arrowstyle": "-", "color": "#404040", "linewidth": 0.5, "shrinkB": 3}
        ax.annotate(
            text,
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
