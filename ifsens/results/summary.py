"""One summary, and its text, HTML, LaTeX and CSV. In each of them, users' text stays text."""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from ifsens._wording import untypeset

WIDTH = 80
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"*": "{*}", "\n": " "}
)


@dataclass(frozen=True)
class Table:
    """Formatted cells under a header, and optionally under titles that span several columns."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    spans: Sequence[tuple[str, int]] = ()

    @property
    def widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]

    @property
    def fits(self) -> bool:
        return sum(self.widths) + len(self.header) - 1 <= WIDTH

    def lines(self) -> list[str]:
        widths = self.widths
        spare = max(1, min((WIDTH - sum(widths)) // len(widths), 8))
        widths = [width + spare for width in widths]
        widths[0] -= max(0, min(spare, sum(widths) - WIDTH))
        titles, start = "", 0
        for title, count in self.spans:
            room, start = sum(widths[start : start + count]), start + count
            titles += f" {title} ".center(room - spare, "-").rjust(room) if title else " " * room
        body = ["".join(map(str.rjust, row, widths)) for row in (self.header, *self.rows)]
        return [*([titles.rstrip()] if self.spans else []), body[0], "-" * WIDTH, *body[1:]]


class Summary(statsmodels_summary.Summary):
    """A statsmodels summary: facts about the fit, tables, and then a few sentences."""

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        tables: Sequence[Table],
        paragraphs: Sequence[str],
    ) -> None:
        self._title, self._facts, self._tables = title, facts, tables
        self.extra_txt = "\n".join(paragraphs)

    @cached_property
    def tables(self) -> list[SimpleTable]:
        """The facts and the tables, in statsmodels' own form."""
        facts = SimpleTable([list(fact) for fact in self._facts], title=self._title)
        others = [SimpleTable([list(row) for row in t.rows], list(t.header)) for t in self._tables]
        return [facts, *others]

    @property
    def _paragraphs(self) -> list[str]:
        return self.extra_txt.splitlines()

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add paragraphs at the end."""
        self.extra_txt = "\n".join([*self._paragraphs, *etext])

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """At most 80 columns wide."""
        rule, indent = "=" * WIDTH, max(len(label) for label, _ in self._facts) + 2
        lines = [self._title.center(WIDTH).rstrip(), rule]
        for label, text in self._facts:
            lines += _wrap(text, f"{label}:".ljust(indent), " " * indent)
        for table in self._tables:
            lines += [rule, *table.lines()]
        lines.append(rule)
        return "\n".join(lines) + "\n" + "\n\n".join("\n".join(_wrap(p)) for p in self._paragraphs)

    def as_html(self) -> str:
        def cells(tag: str, texts: Sequence[str], attributes: str = "") -> str:
            return "".join(f"<{tag}{attributes}>{html.escape(text)}</{tag}>" for text in texts)

        left = ' style="text-align: left"'
        parts = [f'<table class="simpletable">{cells("caption", [self._title])}']
        parts += [
            f"<tr>{cells('th', [k], left)}{cells('td', [v], left)}</tr>" for k, v in self._facts
        ]
        parts.append("</table>")
        for table in self._tables:
            spans = [
                cells("th", [t], f' colspan="{n}" style="text-align: center"')
                for t, n in table.spans
            ]
            rows = [
                "".join(spans),
                cells("th", table.header),
                *(cells("td", r) for r in table.rows),
            ]
            parts += [
                '<table class="simpletable">',
                *(f"<tr>{r}</tr>" for r in rows if r),
                "</table>",
            ]
        return untypeset("\n".join([*parts, cells("p", self._paragraphs)]))

    def as_latex(self) -> str:
        """Needs the booktabs package."""

        def line(texts: Sequence[str]) -> str:
            return " & ".join(text.translate(_LATEX) for text in texts) + r" \\"

        def tabular(columns: str, lines: list[str]) -> list[str]:
            return [
                rf"\begin{{tabular}}{{{columns}}}",
                r"\toprule",
                *lines,
                r"\bottomrule",
                r"\end{tabular}",
                "",
            ]

        parts = [r"\begin{center}", rf"\textbf{{{self._title.translate(_LATEX)}}}", ""]
        parts += tabular(r"lp{0.7\linewidth}", [line(fact) for fact in self._facts])
        for table in self._tables:
            spans = [rf"\multicolumn{{{n}}}{{c}}{{{t.translate(_LATEX)}}}" for t, n in table.spans]
            head = [" & ".join(spans) + r" \\"] if spans else []
            body = [line(table.header), r"\midrule", *map(line, table.rows)]
            parts += tabular("r" * len(table.header), head + body)
        parts.append(r"\end{center}")
        return "\n".join(parts) + "\n" + "\n\n".join(p.translate(_LATEX) for p in self._paragraphs)

    def as_csv(self) -> str:
        """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        rows: list[Sequence[str]] = [[self._title], *self._facts]
        for table in self._tables:
            titles = [cell for title, count in table.spans for cell in [title] * count]
            rows += [[], *([titles] if titles else []), table.header, *table.rows]
        rows += [[], *([paragraph] for paragraph in self._paragraphs)]
        stream = io.StringIO()
        csv.writer(stream, lineterminator="\n").writerows([map(_inert, row) for row in rows])
        return stream.getvalue()


def _wrap(text: str, first: str = "", rest: str = "") -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def _inert(cell: str) -> str:
    if _NUMBER.fullmatch(cell):
        return cell
    # Some spreadsheets split cells at semicolons, tabs or line ends, whatever the quoting.
    return re.sub(r"(^|[;\t\r\n])([\s\"]*[=+\-@])", r"\1'\2", cell)
