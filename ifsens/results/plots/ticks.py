"""Ticks whose labels never touch, and need no multiplier at the end of the axis.

This module imports matplotlib, so import it only when drawing.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np
from matplotlib import ticker
from matplotlib.axis import XAxis, YAxis

from ifsens.common.typing import Array

_DIGIT_WIDTH, _GAP, _LINE_HEIGHT = 0.64, 1.0, 2.0  # in units of the font size
_ROW_HEIGHT = 1.3  # likewise
_SMALLEST_FONT = 4  # points
_STEPS = ([1, 2, 5, 10], [1, 3, 4, 10])  # the first put a tick on 1
_PROBABILITIES = (
    (1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999),
    (1e-5, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999),
    (1e-6, 1e-4, 0.01, 0.5, 0.99, 0.9999),
    (1e-5, 0.01, 0.5, 0.99),
    (0.01, 0.5, 0.99),
    (0.001, 0.5, 0.999),
)


def tidy(axis: XAxis | YAxis) -> None:
    """Give a linear, log or logit axis as many ticks as it has room for when it is drawn."""
    axis.set_major_locator(_RoomyLocator())
    axis.set_major_formatter(ticker.FuncFormatter(partial(_label, axis)))
    axis.set_minor_locator(ticker.NullLocator())


def spell(value: float, size: float) -> str:
    """A number, with an exponent if the ``size`` of those around it calls for one."""
    if value == 0 or 1e-3 <= size < 1e7:
        text = f"{value + 0.0:,.10g}"
    else:
        text = np.format_float_scientific(float(f"{value:.10g}"), trim="-", exp_digits=1)
    return text.replace("e+", "e").replace("-", "\N{MINUS SIGN}")


def _label(axis: XAxis | YAxis, value: float, position: int | None = None) -> str:
    is_linear = axis.get_scale() == "linear"
    return spell(value, np.abs(axis.get_view_interval()).max() if is_linear else value)


class RowLocator(ticker.FixedLocator):
    """Rows a unit or more apart, whose labels shrink if a layout leaves them too little room."""

    axis: YAxis  # set by matplotlib

    def __call__(self) -> Sequence[float]:
        axis, ax = self.axis, self.axis.axes
        row_height = ax.bbox.height * 72 / ax.figure.dpi / np.ptp(axis.get_view_interval())
        rows = super().__call__()
        for tick in axis.get_major_ticks(len(rows)):
            lines = tick.label1.get_text().count("\n") + 1
            fitting = max(row_height / (_ROW_HEIGHT * lines), _SMALLEST_FONT)
            tick.label1.set_fontsize(min(float(tick.label1.get_fontsize()), fitting))
        return rows


class _RoomyLocator(ticker.Locator):
    """matplotlib's own locators take every label to be about four digits wide."""

    axis: XAxis | YAxis  # set by matplotlib

    def __call__(self) -> Sequence[float]:
        low, high = sorted(self.axis.get_view_interval())
        return self.tick_values(low, high)

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        slack = 1e-9 * (vmax - vmin)
        chosen = np.array([vmin, vmax])
        pairs = []  # two ticks hardly give a scale, so they are the last resort
        for ticks in self._candidates(vmin, vmax):
            inside = ticks[(vmin - slack <= ticks) & (ticks <= vmax + slack)]
            if len(inside) > 1:
                chosen = inside
                if self._has_room(inside):
                    if len(inside) > 2:
                        return inside.tolist()
                    pairs.append(inside)
        return (pairs[0] if pairs else chosen).tolist()

    def _candidates(self, low: float, high: float) -> Iterator[Array]:
        """Sets of round values, from the densest to the sparsest, and the roundest first."""
        scale = self.axis.get_scale()
        if scale == "logit":
            yield from map(np.array, _PROBABILITIES)
        elif scale == "log" and high > 5 * low:
            powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
            for multiples in ((1, 2, 5), (1, 3)):
                yield np.outer(10**powers, multiples).ravel()
            for stride in (1, 2, 5, 10, 50):
                yield 10 ** powers[powers % stride == 0]
        else:
            for steps, bins in product(_STEPS, range(9, 0, -1)):
                even = ticker.MaxNLocator(bins, steps=steps)
                ticks = np.asarray(even.tick_values(low, high))
                yield np.where(np.abs(ticks) < 1e-9 * (high - low), 0.0, ticks)

    def _has_room(self, ticks: Array) -> bool:
        axis, is_across = self.axis, isinstance(self.axis, XAxis)
        ends = axis.get_transform().transform(np.array(axis.get_view_interval()))
        shares = np.diff(axis.get_transform().transform(ticks)) / np.ptp(ends)
        pixels = axis.axes.bbox.width if is_across else axis.axes.bbox.height
        font = float(axis.get_major_ticks(1)[0].label1.get_fontsize()) * axis.axes.figure.dpi / 72
        widths = _DIGIT_WIDTH * np.array([len(_label(axis, tick)) for tick in ticks])
        needed = (widths[1:] + widths[:-1]) / 2 + _GAP if is_across else _LINE_HEIGHT
        return bool(np.all(shares * pixels >= needed * font))
