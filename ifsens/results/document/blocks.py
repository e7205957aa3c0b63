"""What a document is made of. Every string in a block is plain text, in no markup."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import TypeAlias

import pandas as pd

WIDTH = 80
DPI = 200
NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Facts:
    """Pairs of a label and its text."""

    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """Formatted cells under a header, and optionally under titles that span several columns."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    spans: Sequence[tuple[str, int]] = ()
    caption: str = ""
    n_labels: int = 0  # leading columns of users' labels, which may be of any length
    n_keys: int = 0  # short columns after those, which also say what a row is
    title: str = ""  # under which a report offers it
    frame: pd.DataFrame | None = None  # its numbers, unrounded

    def to_frame(self) -> pd.DataFrame:
        """Its numbers, or else its cells as they are shown."""
        if self.frame is not None:
            return self.frame.copy()
        table = pd.DataFrame(self.rows, columns=self.under_titles(self.header))
        # By position, since a user's variable may have the name of one of our own columns.
        keys = [table.iloc[:, j] for j in range(self.n_labels + self.n_keys)]
        table = table.iloc[:, len(keys) :].set_index(keys) if keys else table
        numbers = table.apply(lambda cells: pd.to_numeric(cells.map(plain_number), "coerce"))
        return table.assign(**numbers.loc[:, numbers.notna().all()])

    @property
    def titles(self) -> list[str]:
        """The title above each column."""
        return [title for title, count in self.spans for _ in range(count)]

    def under_titles(self, heads: Sequence[str]) -> list[str]:
        """Each head after its column's title, for where no cell can span columns."""
        titles = self.titles or [""] * len(heads)
        return [": ".join(filter(None, pair)) for pair in zip(titles, heads, strict=True)]

    @property
    def widths(self) -> list[int]:
        """Of each column: enough for its cells, and for its share of the title above it."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        end = 0
        for title, count in self.spans:
            end += count
            room = sum(widths[end - count : end]) + count - 1
            widths[end - 1] += max(0, len(title) - room)
        return widths

    @property
    def width(self) -> int:
        return sum(self.widths) + len(self.header) - 1

    def respelt(self, spell: Callable[[str], str]) -> Table:
        """With our own cells spelt another way, and users' labels as they are."""
        start = self.n_labels
        return replace(self, rows=[[*row[:start], *map(spell, row[start:])] for row in self.rows])

    def columns(self, positions: Sequence[int]) -> Table:
        """The table of some of the columns."""
        titles = [self.titles[j] for j in positions] if self.spans else []
        return replace(
            self,
            header=[self.header[j] for j in positions],
            rows=[[row[j] for j in positions] for row in self.rows],
            spans=[(title, len(list(run))) for title, run in groupby(titles)],
            n_labels=sum(j < self.n_labels for j in positions),
        )

    def panels(self, width: int = WIDTH) -> tuple[list[Table], list[str]]:
        """The table in pieces that each fit the page, and any line of labels above each row.

        First the labels leave their columns for lines of their own. If that is not enough, the
        values are dealt out over several panels, each of which repeats the keys.
        """
        if self.width <= width:
            return [self], [""] * len(self.rows)
        names = self.header[: self.n_labels]
        labels = [
            "; ".join(f"{name}: {cell}" for name, cell in zip(names, row, strict=False))
            for row in self.rows
        ]
        above = ["", *labels]
        stubs = [label if label != above[i] else "" for i, label in enumerate(labels)]

        first_value = self.n_labels + self.n_keys
        keys = list(range(self.n_labels, first_value))
        pieces = [[*keys, first_value]]
        for column in range(first_value + 1, len(self.header)):
            if self.columns([*pieces[-1], column]).width <= width:
                pieces[-1].append(column)
            else:
                pieces.append([*keys, column])
        return [self.columns(piece) for piece in pieces], stubs


@dataclass(frozen=True)
class Figure:
    """Only a saved document shows it, so it is drawn when it is first needed."""

    caption: str
    png: bytes = b""
    draw: Callable[[], bytes] | None = field(default=None, compare=False)

    @cached_property
    def drawn(self) -> Figure:
        return self if self.draw is None else Figure(self.caption, self.draw())

    @property
    def inches(self) -> float:
        """Its width, from the picture's header."""
        return int.from_bytes(self.png[16:20], "big") / DPI


Block: TypeAlias = Heading | Facts | Table | Figure | str
"""A string is a paragraph."""


def plain_number(cell: str) -> str:
    """One of our own numbers without its separators, which a spreadsheet may not know."""
    return cell.replace(",", "") if re.fullmatch(r"-?\d{1,3}(,\d{3})+(\.\d+)?", cell) else cell


def with_minus(cell: str) -> str:
    """A cell of our own numbers, with true minus signs."""
    return re.sub(r"(?<!\w)-(?=\d)", "\N{MINUS SIGN}", cell)
