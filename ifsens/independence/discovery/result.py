"""What a search found, and its summary as text and as HTML."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

import pandas as pd

from ifsens.common.typing import Axes
from ifsens.common.wording import counted, untypeset
from ifsens.independence.discovery.degenerate_tests import BY_CONSTRUCTION, INFORMATIVE_CELLS
from ifsens.independence.graphs.graph import Graph, diagram_of
from ifsens.independence.statement import Independence

_WIDTH = 80
_CONSTRAINT_WIDTH = 51
_TITLE = "Independences learned by tiered PC"
_HEADER = ("Constraint", "p-value", "Basis")
_MEANINGS = {
    INFORMATIVE_CELLS: "the test was undefined on all rows, and was run on the strata in which "
    "both variables vary.",
    BY_CONSTRUCTION: "the conditioning set determines one of the two variables, so the constraint "
    "is true but cannot make an estimate more precise.",
}
_CAUTION = (
    "A large p-value does not prove independence: the test can miss a weak or nonlinear "
    "dependence. Intervals that use these constraints do not account for their having been chosen "
    "from the data."
)


class DiscoveredIndependence(NamedTuple):
    """A removed edge."""

    constraint: Independence
    p_value: float
    basis: str


@dataclass(frozen=True, eq=False, repr=False)
class Discovery:
    """What `discover` found. Pass it as ``independence=`` to use its constraints.

    Attributes
    ----------
    graph : Graph
        The edges that remain, directed where the tests or the tiers decide. It implies more
        independences than were tested.
    tiers : tuple of tuple of str
        The columns searched, earliest tier first.
    alpha : float
        The level of each test.
    nobs : int
        The number of complete rows.
    notes : tuple of str
        What was dropped, left out or could not be tested.
    """

    graph: Graph
    tiers: tuple[tuple[str, ...], ...]
    alpha: float
    nobs: int
    notes: tuple[str, ...]
    _findings: tuple[DiscoveredIndependence, ...]

    def independences(self) -> list[Independence]:
        """List one constraint per removed edge, with the set that separated its ends.

        Returns
        -------
        list of Independence
            In the order of the rows of `to_frame`.
        """
        return [finding.constraint for finding in self._findings]

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the removed edges.

        Returns
        -------
        pandas.DataFrame
            ``left``, ``right``, ``given`` (a tuple of names), ``p_value`` and ``basis``. The basis
            is ``"all rows"``; or ``"informative cells"``, where the test was undefined and was run
            on the strata in which both variables vary; or ``"by construction"``, where the
            conditioning set determines one of the two, and the p-value is NaN if no test was
            possible.
        """
        rows = [
            (item.left[0], item.right[0], item.given, p_value, basis)
            for item, p_value, basis in self._findings
        ]
        frame = pd.DataFrame(rows, columns=["left", "right", "given", "p_value", "basis"])
        return frame.astype({"p_value": float})

    def summary(self) -> DiscoverySummary:
        """Describe the search, the edges that remain and the constraints.

        Returns
        -------
        DiscoverySummary
            It prints as text, shows as HTML in a notebook, and has ``as_text`` and ``as_html``.
        """
        diagram = diagram_of(self.graph)
        opening = [
            f"{counted(len(diagram.nodes), 'variable')} in {counted(self.nobs, 'row')}, tested at "
            f"alpha = {self.alpha:g}: {counted(len(diagram.edges), 'edge')} kept and "
            f"{len(self._findings):,} removed."
        ]
        if len(diagram.tiers) > 1:
            opening += [f"Tier {i}: {', '.join(tier)}" for i, tier in enumerate(diagram.tiers, 1)]
        rows = []
        for constraint, p_value, basis in self._findings:
            shown = "" if math.isnan(p_value) else f"{p_value:.3f}"
            rows.append((str(constraint), shown, basis))
        used = {finding.basis for finding in self._findings} & _MEANINGS.keys()
        meanings = [f"{basis.capitalize()}: {_MEANINGS[basis]}" for basis in sorted(used)]
        edges = tuple(map(str, diagram.edges))
        closing = (*self.notes, *meanings, _CAUTION)
        return DiscoverySummary(tuple(opening), edges, tuple(rows), closing)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the learned graph, with a band for each tier.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self.graph.plot(ax)

    def __repr__(self) -> str:
        return (
            f"<Discovery: {counted(len(self.graph.nodes), 'variable')}, "
            f"{counted(len(self.graph.edges), 'edge')}, "
            f"{counted(len(self._findings), 'constraint')}>"
        )


@dataclass(frozen=True, repr=False)
class DiscoverySummary:
    """Sentences, a list of edges and a table, which text and HTML both show."""

    _opening: tuple[str, ...]
    _edges: tuple[str, ...]
    _rows: tuple[tuple[str, str, str], ...]
    _closing: tuple[str, ...]

    def as_text(self) -> str:
        """Write the summary in 80 columns.

        Returns
        -------
        str
        """
        lines = [_TITLE.center(_WIDTH).rstrip(), "=" * _WIDTH, *_wrapped(self._opening)]
        if self._edges:
            lines += ["", "Edges", "-" * _WIDTH, *_wrapped(self._edges)]
        if self._rows:
            lines += ["", *_text_row(*_HEADER), "-" * _WIDTH]
            lines += [line for row in self._rows for line in _text_row(*row)]
        return "\n".join([*lines, "=" * _WIDTH, *_wrapped(self._closing)])

    def as_html(self) -> str:
        """Write the summary as a fragment of HTML.

        Returns
        -------
        str
        """
        parts = [_tag("h4", _TITLE), *(_tag("p", text) for text in self._opening)]
        if self._edges:
            parts.append(_html_table(("Edges",), [(edge,) for edge in self._edges]))
        if self._rows:
            parts.append(_html_table(_HEADER, self._rows))
        parts += [_tag("p", text) for text in self._closing]
        return untypeset("\n".join(parts))

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _wrapped(sentences: Sequence[str], width: int = _WIDTH) -> list[str]:
    wrapper = textwrap.TextWrapper(width, subsequent_indent="  ", break_on_hyphens=False)
    return [line for sentence in sentences for line in wrapper.wrap(sentence)]


def _text_row(constraint: str, p_value: str, basis: str) -> list[str]:
    first, *rest = _wrapped([constraint], _CONSTRAINT_WIDTH)
    return [f"{first:<{_CONSTRAINT_WIDTH}}{p_value:>9}   {basis}", *rest]


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _html_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = ["".join(_tag("th", cell) for cell in header)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"
