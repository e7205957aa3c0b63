"""What all result plots share: axes, panels, legends and rows of labels."""

from __future__ import annotations

import math
import re
import textwrap
import zlib
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ifsens.common.arguments import check_axes
from ifsens.common.typing import Array, Artist, Axes, Legend
from ifsens.common.wording import counted
from ifsens.design.limits import refuse_above
from ifsens.errors import InputError
from ifsens.results.document import latex

INK, GREY, PALE = "#14375a", "#808080", "#d9d9d9"  # they differ in lightness, so they survive print
# A colour, a marker and a line for each series. Either of the last two tells them apart in print.
SERIES = tuple(
    zip(
        (INK, "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#000000", GREY, "#882255",
         "#999933"),
        "osD^vP*X<>",
        ("-", "--", "-.", ":") * 3,
        strict=False,
    )
)  # fmt: skip
SMALL_FONT = 9  # points
_LINE_SPACING = 1.35  # in units of the font size
_LETTER_WIDTH = 0.56  # likewise, on average
_MARGINS = 45  # points of an axes' height that its legend and labels may yet take
_LEGEND_GAP = 0.04  # inches
_ROW_WIDTH, _LONGEST_LABEL = 36, 144  # characters of a line, and of all a label's lines
_MATHS = re.compile(r"(?<!\\)\$(.*?)\$")
_IN_UNICODE = {r"\gamma": "γ", r"\delta": "δ", r"\rho": "ρ", "_0": "₀", "_1": "₁"}


def axes(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> Axes:
    check_axes(ax)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def is_one(ax: object) -> bool:
    """Whether ``ax`` was given as single axes, and not left out or given as several."""
    return ax is not None and not isinstance(ax, list | tuple | np.ndarray)


def panels(ax: Any, count: int, size: tuple[float, float]) -> list[Axes]:
    """The axes that were given, or a new figure of ``count`` panels, each of this size."""
    if ax is not None:
        given = np.ravel(np.array(ax, dtype=object))
        if len(given) != count:
            raise InputError(
                f"This plot has {counted(count, 'panel')}, and ax holds {len(given)}. Give "
                "axes for each, or leave ax out, or choose one panel with target=."
            )
        return [axes(each) for each in given]
    remedy = "Choose some with target=, or ask reanalyze() for fewer horizons or scenarios."
    refuse_above("MAX_PANELS", count, "panels", remedy)
    from matplotlib import pyplot

    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    figure = pyplot.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return [axes(figure.add_subplot(rows, columns, i + 1)) for i in range(count)]


def returned(drawn: list[Axes]) -> Axes | Array:
    """One panel as itself, and several as a flat array."""
    return drawn[0] if len(drawn) == 1 else np.array(drawn, dtype=object)


def numeric(ax: Axes, which: Literal["x", "y", "xy"]) -> None:
    """Give these axes ticks that fit. Call it after setting their scale."""
    from ifsens.results.plots.ticks import tidy

    for name in which:
        tidy(ax.xaxis if name == "x" else ax.yaxis)


def points(ax: Axes) -> Array:
    """The width and the height of the axes, before any layout engine has moved them."""
    return np.array(ax.bbox.size) * 72 / ax.figure.dpi


def wrapped(text: str, length: float, font: float = 10) -> str:
    """Text broken into lines of about this length in points, and ready to draw."""
    width = max(int(length / (_LETTER_WIDTH * font)), 16)
    lines = (
        textwrap.fill(line, width, break_long_words="$" not in line, break_on_hyphens=False)
        for line in text.split("\n")
    )
    return typeset("\n".join(lines))


def typeset(text: str) -> str:
    """Our text, with mathematics between dollar signs, as matplotlib's settings need it."""
    from matplotlib import rcParams

    if rcParams["text.parse_math"] and not rcParams["text.usetex"]:
        return text
    pieces = _MATHS.split(text)
    for position, piece in enumerate(pieces):
        if position % 2 == 0:
            lines = piece.replace(r"\$", "$").split("\n")
            pieces[position] = "\n".join(
                map(latex.escaped, lines) if rcParams["text.usetex"] else lines
            )
        elif rcParams["text.usetex"]:
            pieces[position] = f"${piece}$"
        else:
            pieces[position] = re.sub(r"\\[a-z]+|_\d", lambda found: _IN_UNICODE[found[0]], piece)
    return "".join(pieces)


def row_label(text: str) -> str:
    return wrapped(text, _ROW_WIDTH * _LETTER_WIDTH * SMALL_FONT, SMALL_FONT)


def row_height(labels: Sequence[str]) -> int:
    """The most lines that any of these labels takes."""
    return max((row_label(label).count("\n") + 1 for label in labels), default=1)


def label_axes(ax: Axes, x: str, y: str) -> None:
    width, height = points(ax)
    ax.set(xlabel=wrapped(x, width), ylabel=wrapped(y, height))


def rows_that_fit(ax: Axes, font: float) -> int:
    return max(int((points(ax)[1] - _MARGINS) / (_LINE_SPACING * font)), 1)


def label_rows(ax: Axes, y: Array, labels: Sequence[str]) -> None:
    """Name the rows at ``y``, which are a unit or more apart."""
    from ifsens.results.plots.ticks import RowLocator

    if len(y):
        ax.set_ylim(y.min() - 0.6, y.max() + 0.6)
    ax.set_yticks(y, list(map(row_label, labels)), fontsize=SMALL_FONT)
    ax.yaxis.set_major_locator(RowLocator(y.tolist()))


def title(ax: Axes, text: str) -> None:
    ax.set_title(wrapped(text, points(ax)[0]), fontsize=10)


def legend_above(
    ax: Axes, handles: Sequence[Artist], heading: str = "", on_top: Sequence[Artist] = ()
) -> None:
    """Outside the data, and under any title that is set later.

    The handles ``on_top`` form a second legend, in columns of its own.
    """
    from matplotlib.transforms import ScaledTranslation

    corner = ScaledTranslation(0, 1, ax.transAxes)  # type: ignore[arg-type]
    inches = ax.figure.dpi_scale_trans + corner
    legends = [_legend(ax, on_top, "")] if on_top else []
    for upper in legends:
        ax.add_artist(upper).set_clip_on(False)  # or the next legend would replace it
    legends.append(_legend(ax, handles, heading))
    height = 0.0
    for legend in reversed(legends):
        legend.set_bbox_to_anchor((0, height), inches)
        height += legend.get_window_extent().height / ax.figure.dpi + _LEGEND_GAP
    # A title makes way for inset axes, though not for a legend, so empty ones stand behind it.
    spacer = ax.inset_axes((0, 0, 0.01, height), transform=inches)
    spacer.set(xticks=[], yticks=[], frame_on=False, navigate=False)


def _legend(ax: Axes, handles: Sequence[Artist], heading: str) -> Legend:
    """In as many columns as fit the axes' width."""
    width = points(ax)[0]
    labels = [wrapped(str(each.get_label()), width, SMALL_FONT) for each in handles]
    for columns in range(min(len(handles), 4), 0, -1):
        legend = ax.legend(
            handles,
            [" "] * len(handles),
            loc="lower left",
            ncols=columns,
            frameon=False,
            fontsize=SMALL_FONT,
            title=wrapped(heading, width, SMALL_FONT) or None,
            title_fontsize=SMALL_FONT,
            alignment="left",
            borderaxespad=0.2,
            borderpad=0.2,
            columnspacing=1.0,
            handletextpad=0.5,
            labelspacing=0.25,
        )
        # Set afterwards, since matplotlib leaves out a label that starts with an underscore.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        if legend.get_window_extent().width <= ax.bbox.width:
            break
    return legend


def key(label: str, **style: Any) -> Artist:
    """A line or a marker that is only for a legend."""
    from matplotlib.lines import Line2D

    return Line2D([], [], label=label, **style)


def literal(text: object) -> str:
    """Users' text, kept from being read as mathematics.

    One that is too long to wrap loses its middle, and a checksum of it keeps it distinct.
    """
    text = " ".join(str(text).splitlines())
    if len(text) > _LONGEST_LABEL:
        half, checksum = _LONGEST_LABEL // 2 - 6, zlib.crc32(text.encode(errors="replace")) % 16**4
        text = f"{text[:half]} \N{HORIZONTAL ELLIPSIS}[{checksum:04x}] {text[-half:]}"
    return text.replace("$", r"\$")
