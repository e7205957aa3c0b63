"""The summary of a search, as text and as HTML."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

from ifsens._wording import counted, untypeset
from ifsens.independence.discovery.verdict import ALL_ROWS, BY_CONSTRUCTION, INFORMATIVE_CELLS
from ifsens.independence.graphs.diagram import Diagram
from ifsens.independence.statement import Independence

_WIDTH, _FIRST_COLUMN = 80, 51
_TITLE = "Independences learned by tiered PC"
_HEADER = ("Constraint", "p-value", "Basis")
_MEANINGS = {
    INFORMATIVE_CELLS: "the test was undefined on all rows, and was run on the strata in which "
    "both variables vary.",
    BY_CONSTRUCTION: "the conditioning set fixes one of the two variables, so the constraint is "
    "true but cannot sharpen an estimate.",
}
_CAUTION = (
    "A large p-value does not prove independence: a weak or curved dependence can pass the test. "
    "Intervals that use these constraints do not account for their having been chosen from the "
    "data."
)


class Finding(NamedTuple):
    """A removed edge."""

    constraint: Independence
    p_value: float
    basis: str


@dataclass(frozen=True, repr=False)
class DiscoverySummary:
    """Sentences, a list of edges and a table, which text and HTML both show."""

    _opening: tuple[str, ...]
    _edges: tuple[str, ...]
    _rows: tuple[tuple[str, str, str], ...]
    _closing: tuple[str, ...]

    def as_text(self) -> str:
        """The summary in 80 columns."""
        lines = [_TITLE.center(_WIDTH).rstrip(), "=" * _WIDTH, *_wrapped(self._opening)]
        if self._edges:
            lines += ["", "Edges", "-" * _WIDTH, *_wrapped(self._edges)]
        if self._rows:
            lines += ["", *_text_row(*_HEADER), "-" * _WIDTH]
            lines += [line for row in self._rows for line in _text_row(*row)]
        return "\n".join([*lines, "=" * _WIDTH, *_wrapped(self._closing)])

    def as_html(self) -> str:
        """The summary as a fragment of HTML."""
        parts = [_tag("h4", _TITLE), *(_tag("p", text) for text in self._opening)]
        if self._edges:
            parts.append(_html_table(("Edges",), [(edge,) for edge in self._edges]))
        if self._rows:
            parts.append(_html_table(_HEADER, self._rows))
        parts += [_tag("p", text) for text in self._closing]
        return untypeset("\n".join(parts))

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def summarise(
    diagram: Diagram, findings: Sequence[Finding], nobs: int, alpha: float, notes: Sequence[str]
) -> DiscoverySummary:
    opening = [
        f"{counted(len(diagram.nodes), 'variable')} in {counted(nobs, 'row')}, tested at alpha = "
        f"{alpha:g}: {counted(len(diagram.edges), 'edge')} kept and {len(findings):,} removed."
    ]
    if len(diagram.tiers) > 1:
        opening += [f"Tier {i}: {', '.join(tier)}" for i, tier in enumerate(diagram.tiers, 1)]
    rows = [(str(item), "" if math.isnan(p) else f"{p:.3f}", basis) for item, p, basis in findings]
    used = {finding.basis for finding in findings} - {ALL_ROWS}
    meanings = [f"{basis.capitalize()}: {_MEANINGS[basis]}" for basis in sorted(used)]
    edges = tuple(map(str, diagram.edges))
    return DiscoverySummary(tuple(opening), edges, tuple(rows), (*notes, *meanings, _CAUTION))


def _wrapped(sentences: Sequence[str], width: int = _WIDTH) -> list[str]:
    wrapper = textwrap.TextWrapper(width, subsequent_indent="  ", break_on_hyphens=False)
    return [line for sentence in sentences for line in wrapper.wrap(sentence)]


def _text_row(constraint: str, p_value: str, basis: str) -> list[str]:
    first, *rest = _wrapped([constraint], _FIRST_COLUMN)
    return [f"{first:<{_FIRST_COLUMN}}{p_value:>9}   {basis}", *rest]


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def _html_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = ["".join(_tag("th", cell) for cell in header)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"
