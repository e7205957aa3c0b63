"""Tables of estimates, drawn as curves or as the rows of a forest plot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ifsens.common.typing import Array, Artist, Axes
from ifsens.errors import InputError
from ifsens.results.plots.canvas import GREY, SERIES

_FEW = 12  # values that are drawn as points with bars, rather than as a curve
_DODGE = 0.018  # of the axis, between the bars of neighbouring series


class Series(NamedTuple):
    label: str
    table: pd.DataFrame  # with the columns of `Results.to_frame`
    is_muted: bool = False  # as the nonparametric estimates are, beside the projected


def draw_curves(ax: Axes, series: Sequence[Series], across: str) -> list[Artist]:
    """Each series against one of its columns. Return the legend's handles."""
    handles: list[Artist] = []
    for position, (each, style) in enumerate(zip(series, styles(series), strict=True)):
        table = each.table.sort_values(across, kind="stable")
        x, colour = table[across].to_numpy(), style["color"]
        if len(x) <= _FEW:
            step = min(_DODGE * np.ptp(x), np.diff(np.unique(x)).min(initial=np.inf) / len(series))
            x = x + step * (position - (len(series) - 1) / 2)
            ax.vlines(x, table["ci_lower"], table["ci_upper"], color=colour, linewidth=1.2)
        else:
            style["marker"] = ""
            if each.is_muted:
                limits = table[["ci_lower", "ci_upper"]].to_numpy()
                ax.plot(x, limits, color=colour, linestyle=":", linewidth=1.2)
            else:
                shade(ax, x, table, colour)
        handles.append(draw_values(ax, x, table, each.label, **style))
    return handles


def draw_values(ax: Axes, x: Array, table: pd.DataFrame, label: str, **style: Any) -> Artist:
    """A line through the estimates, or one through each bound."""
    first, *_ = ax.plot(x, table[_value_columns(table)].to_numpy(), **style)
    first.set_label(label)
    return first


def shade(ax: Axes, x: Array, table: pd.DataFrame, colour: str, **style: Any) -> None:
    low, high = table["ci_lower"], table["ci_upper"]
    ax.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0, **style)


def draw_forest(ax: Axes, series: Sequence[Series], y: Array) -> list[Artist]:
    """A row of each series at each ``y``: a point or a thick bar, within its limits."""
    handles: list[Artist] = []
    for position, (each, style) in enumerate(zip(series, styles(series), strict=True)):
        table, colour = each.table, style["color"]
        rows = y - 0.25 * (position - (len(series) - 1) / 2)
        style["linestyle"] = ""
        ax.hlines(rows, table["ci_lower"], table["ci_upper"], color=colour, linewidth=1.2)
        if "lower" in table:
            ax.hlines(rows, table["lower"], table["upper"], color=colour, linewidth=4)
            ax.plot(table["upper"].to_numpy(), rows, **style)
        values = table[_value_columns(table)[0]].to_numpy()
        handles += ax.plot(values, rows, label=each.label, **style)
        for row in rows[np.isnan(values)]:
            place = ax.get_yaxis_transform()
            ax.text(0.02, row, "undefined", transform=place, va="center", color=colour, fontsize=8)
    return handles


def styles(series: Sequence[Series]) -> list[dict[str, Any]]:
    if len(series) > len(SERIES):
        raise InputError(
            f"A panel can show at most {len(SERIES)} curves, and this would have {len(series)}. "
            "Leave ax out to get a panel for each, or choose some with target=."
        )
    found, unused = [], iter(SERIES)
    for each in series:
        colour, marker, line = (GREY, "s", "--") if each.is_muted else next(unused)
        style = {"color": colour, "marker": marker, "linestyle": line, "linewidth": 1.2}
        found.append(style | {"markersize": 5, "mfc": "white" if each.is_muted else colour})
    return found


def _value_columns(table: pd.DataFrame) -> list[str]:
    return ["lower", "upper"] if "lower" in table else ["estimate"]
