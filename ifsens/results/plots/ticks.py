"""Ticks whose labels never touch, and need no multiplier at the end of the axis.

This module imports matplotlib, so import it only when drawing.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axis import XAxis, YAxis

from ifsens._typing import Array

_DIGIT_WIDTH, _GAP, _LINE_HEIGHT = 0.64, 1.0, 2.0  # in units of the font size
_PROBABILITIES = (
    (0.0001, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999),
    (0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999),
    (0.0001, 0.01, 0.5, 0.99, 0.9999),
    (0.01, 0.5, 0.99),
)


def tidy(axis: XAxis | YAxis) -> None:
    """Give a linear, log or logit axis as many ticks as it has room for when it is drawn."""
    axis.set_major_locator(_RoomyLocator(axis))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, position: spell(value)))
    axis.set_minor_locator(ticker.NullLocator())


def spell(value: float) -> str:
    if value == 0 or 1e-4 <= abs(value) < 1e7:
        text = f"{value + 0.0:,.10g}"
    else:
        text = np.format_float_scientific(float(f"{value:.10g}"), trim="-", exp_digits=1)
    return text.replace("e+", "e").replace("-", "\N{MINUS SIGN}")


class _RoomyLocator(ticker.Locator):
    """matplotlib's own locators take every label to be about four digits wide."""

    def __init__(self, axis: XAxis | YAxis) -> None:
        self._axis = axis

    def __call__(self) -> Sequence[float]:
        low, high = sorted(self._axis.get_view_interval())
        return self.tick_values(low, high)

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        slack, chosen = 1e-9 * (vmax - vmin), np.array([vmin, vmax])
        for ticks in self._candidates(vmin, vmax):
            inside = ticks[(vmin - slack <= ticks) & (ticks <= vmax + slack)]
            if len(inside) > 1:
                chosen = inside
                if self._has_room(inside):
                    break
        return chosen.tolist()

    def _candidates(self, low: float, high: float) -> Iterator[Array]:
        """Sets of round values, from the densest to the sparsest."""
        scale = self._axis.get_scale()
        if scale == "logit":
            yield from map(np.array, _PROBABILITIES)
        elif scale == "log" and high > 5 * low:
            powers = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
            for multiples in ((1, 2, 5), (1, 3)):
                yield np.outer(10**powers, multiples).ravel()
            for stride in (1, 2, 5, 10, 50):
                yield 10 ** powers[powers % stride == 0]
        else:
            for bins in range(9, 0, -1):
                even = ticker.MaxNLocator(bins, steps=[1, 2, 5, 10])  # these steps put a tick on 1
                ticks = np.asarray(even.tick_values(low, high))
                yield np.where(np.abs(ticks) < 1e-9 * (high - low), 0.0, ticks)

    def _has_room(self, ticks: Array) -> bool:
        axis, is_across = self._axis, isinstance(self._axis, XAxis)
        ends = axis.get_transform().transform(np.array(axis.get_view_interval()))
        shares = np.diff(axis.get_transform().transform(ticks)) / np.ptp(ends)
        pixels = axis.axes.bbox.width if is_across else axis.axes.bbox.height
        font = float(axis.get_major_ticks(1)[0].label1.get_fontsize()) * axis.axes.figure.dpi / 72
        widths = _DIGIT_WIDTH * np.array([len(spell(tick)) for tick in ticks])
        needed = (widths[1:] + widths[:-1]) / 2 + _GAP if is_across else _LINE_HEIGHT
        return bool(np.all(shares * pixels >= needed * font))
