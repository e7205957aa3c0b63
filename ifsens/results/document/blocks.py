"""What a document is made of. Every string in a block is plain text, in no markup."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TypeAlias

WIDTH = 80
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

    @property
    def titles(self) -> list[str]:
        """The title above each column."""
        return [title for title, count in self.spans for _ in range(count)]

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

    @property
    def fits(self) -> bool:
        return self.width <= WIDTH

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

    def panels(self) -> list[Panel]:
        """The table in pieces that each fit the page.

        First the labels leave their columns for lines of their own. If that is not enough, the
        values are dealt out over several panels, each of which repeats the keys.
        """
        if self.fits:
            return [Panel(self, [""] * len(self.rows))]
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
            if self.columns([*pieces[-1], column]).fits:
                pieces[-1].append(column)
            else:
                pieces.append([*keys, column])
        return [Panel(self.columns(piece), stubs) for piece in pieces]


@dataclass(frozen=True)
class Panel:
    """A table that fits the page, and for each row any line of labels that goes above it."""

    table: Table
    stubs: Sequence[str]


Block: TypeAlias = Heading | Facts | Table | str
"""A string is a paragraph."""
