"""What `Results.summary` and `Results.report` return."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from ifsens.results.document import Block, Document, Facts, Table


class Summary(Document, statsmodels_summary.Summary):
    """A statsmodels summary: facts about the fit, tables, and then a few sentences.

    It prints as text and shows itself in a notebook. In every format, users' names stay text.
    """

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        tables: Sequence[Table],
        paragraphs: Sequence[str],
    ) -> None:
        self._title, self._facts, self._tables = title, facts, tables
        self.extra_txt = "\n".join(" ".join(each.splitlines()) for each in paragraphs)

    @cached_property
    def tables(self) -> list[SimpleTable]:
        """The facts and the tables, in statsmodels' own form."""
        facts = SimpleTable([list(fact) for fact in self._facts], title=self._title)
        others = [SimpleTable([list(row) for row in t.rows], list(t.header)) for t in self._tables]
        return [facts, *others]

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add paragraphs at the end.

        Parameters
        ----------
        etext : list of str
            Plain text, a paragraph each.
        """
        self.extra_txt = "\n".join([*self.extra_txt.splitlines(), *etext])

    def _contents(self) -> list[Block]:
        return [Facts(self._facts), *self._tables, *self.extra_txt.splitlines()]


class Report(Document):
    """The tables and the methods paragraph for a paper, as `Results.report` describes them.

    It prints as text and shows itself in a notebook. In every format, users' names stay text.
    """

    def __init__(self, title: str, blocks: Sequence[Block]) -> None:
        self._title, self._blocks = title, blocks

    def _contents(self) -> Sequence[Block]:
        return self._blocks
