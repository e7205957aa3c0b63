"""Drawing a graph. This module imports matplotlib, so it is itself imported on first use."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform

from ifsens.common.arguments import check_axes
from ifsens.independence.graphs.diagram import ARROW, CIRCLE, Diagram, Edge
from ifsens.independence.graphs.layout import bend, positions_in, rescaled, rows_of

_INK, _FAINT = "#222222", "#777777"
_FILLS = {"exposure": "#cfe5f5", "outcome": "#fbe0c3", "selected": "#dddddd"}
_FONT, _SMALLEST_FONT = 10.0, 5.0  # points
_POINTS_PER_INCH = 72
_LABEL_WIDTH = 24  # characters on a line
_LARGEST_FIGURE = 24  # inches
_RADIUS = 3.0  # points, of a circle mark


def draw(diagram: Diagram, ax: Axes | None) -> Axes:
    check_axes(ax)
    tiers = rows_of(diagram)
    rows = [row for tier in tiers for row in tier]
    placed = diagram.positions.keys() >= set(diagram.nodes)
    positions = rescaled(diagram.positions) if placed else positions_in(rows)
    if ax is None:
        width = 8 if placed else max(5, 2 * max(map(len, rows)))  # inches
        height = 5.5 if placed else max(3, 1.05 * len(rows))
        size = (width, height)
        ax = plt.figure(figsize=np.minimum(size, _LARGEST_FIGURE)).add_axes((0.02, 0.02, 0.96, 0.9))
    ax.set(xlim=(0, 1), ylim=(0, 1))
    ax.set_axis_off()
    if len(tiers) > 1:
        _draw_tiers(ax, [len(tier) for tier in tiers])
    font = _font_size(ax, rows)
    labels = {node: _draw_node(ax, diagram, node, positions[node], font) for node in diagram.nodes}
    _draw_edges(ax, diagram, labels)
    return ax


def _label(name: str) -> str:
    return textwrap.fill(name, _LABEL_WIDTH, break_long_words=False)


def _half_size(label: str, font: float) -> tuple[float, float]:
    """Roughly, in inches: the true size is not known until the figure is rendered."""
    lines = label.split("\n")
    # In font sizes: half a character's width or a line's height for each, and the box's padding.
    half_width = 0.29 * max(map(len, lines)) + 0.5
    half_height = 0.6 * len(lines) + 0.4
    return half_width * font / _POINTS_PER_INCH, half_height * font / _POINTS_PER_INCH


def _inches(ax: Axes) -> np.ndarray:
    return np.asarray(ax.bbox.size) / ax.figure.dpi


def _font_size(ax: Axes, rows: Sequence[Sequence[str]]) -> float:
    """Shrink the labels if they would touch on the axes that the user gave."""
    # Each label takes twice its half-width, and a tenth more for the gap.
    needed = max(2.2 * _half_size(_label(v), _FONT)[0] * len(row) for row in rows for v in row)
    return float(np.clip(_FONT * _inches(ax)[0] / needed, _SMALLEST_FONT, _FONT))


def _draw_tiers(ax: Axes, heights: Sequence[int]) -> None:
    tops = 1 - np.cumsum([0, *heights]) / sum(heights)
    for i, (top, bottom) in enumerate(zip(tops, tops[1:], strict=False)):
        ax.axhspan(bottom + 0.005, top - 0.005, color="#f1f1f1", linewidth=0, zorder=0)
        ax.text(0.008, top - 0.015, f"Tier {i + 1}", va="top", color=_FAINT, fontsize=_FONT - 1)


def _draw_node(
    ax: Axes, diagram: Diagram, node: str, position: tuple[float, float], font: float
) -> Text:
    latent = node in diagram.latent
    fill = next((fill for role, fill in _FILLS.items() if node in getattr(diagram, role)), "white")
    colour = _FAINT if latent else _INK
    box = {
        "boxstyle": "round,pad=0.45",
        "facecolor": fill,
        "edgecolor": colour,
        "linestyle": "--" if latent else "-",
    }
    style: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False, "usetex": False}
    return ax.text(*position, _label(node), color=colour, fontsize=font, bbox=box, **style)


def _draw_edges(ax: Axes, diagram: Diagram, labels: Mapping[str, Text]) -> None:
    nodes = list(labels)
    centres = np.array([text.get_position() for text in labels.values()]) * _inches(ax)
    halves = np.array([_half_size(t.get_text(), float(t.get_fontsize())) for t in labels.values()])
    for edge in diagram.edges:
        ends = [nodes.index(edge.u), nodes.index(edge.v)]
        others = np.delete(centres, ends, axis=0), np.delete(halves, ends, axis=0)
        start, end = centres[ends]
        rad = bend(start, end, *others, straight=edge.symbol != "<->")
        hidden = not diagram.latent.isdisjoint((edge.u, edge.v))
        ax.add_artist(_EdgePatch(edge, labels[edge.u], labels[edge.v], rad, hidden))


class _EdgePatch(FancyArrowPatch):
    """An arrow between the boxes of two labels, whose ends may be circles."""

    def __init__(self, edge: Edge, start: Text, end: Text, rad: float, hidden: bool) -> None:
        self._labels, self._marks = (start, end), (edge.at_u, edge.at_v)
        self._gaps = [1.5 + _RADIUS * (mark == CIRCLE) for mark in self._marks]
        super().__init__(
            start.get_position(),
            end.get_position(),
            arrowstyle="<|" * (edge.at_u == ARROW) + "-" + "|>" * (edge.at_v == ARROW),
            connectionstyle=f"arc3,rad={rad}",
            patchA=start.get_bbox_patch(),
            patchB=end.get_bbox_patch(),
            shrinkA=self._gaps[0],
            shrinkB=self._gaps[1],
            mutation_scale=13,
            color=_FAINT if hidden else _INK,
            linestyle="--" if hidden else "-",
            clip_on=False,
        )

    def draw(self, renderer: Any) -> None:
        for label in self._labels:  # a box has no size until its label meets a renderer
            label.update_bbox_position_size(renderer)
        super().draw(renderer)
        if CIRCLE in self._marks:
            self._draw_circles(renderer)

    def _draw_circles(self, renderer: Any) -> None:
        point = renderer.points_to_pixels(1)
        start, end = (self.get_transform().transform(t.get_position()) for t in self._labels)
        patches = (label.get_bbox_patch() for label in self._labels)
        connect: Any = self.get_connectionstyle()
        path = connect(start, end, self._gaps[0] * point, self._gaps[1] * point, *patches)
        for mark, centre in zip(self._marks, path.vertices[[0, -1]], strict=True):
            if mark == CIRCLE:
                circle = Circle(centre, _RADIUS * point, fc="white", ec=self.get_edgecolor())
                circle.set_transform(IdentityTransform())
                circle.draw(renderer)
