"""What `Results.summary` and `Results.report` return."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from ifsens.errors import InputTypeError
from ifsens.inference.description.facts import facts, meanings, notes
from ifsens.inference.description.methods import linearity_caveat
from ifsens.results.contents.estimates import (
    answer,
    directions,
    estimate_tables,
    homogeneity_tests,
    how_to_read,
)
from ifsens.results.contents.projection import constraint_remarks, gain, variance_caveat
from ifsens.results.contents.tipping import tipping
from ifsens.results.document import files
from ifsens.results.document.blocks import Block, Facts, Figure, Table
from ifsens.results.document.formats import Document
from ifsens.results.findings import Findings
from ifsens.sensitivity import ExponentialTilt


class Summary(Document, statsmodels_summary.Summary):
    """A statsmodels summary: the answer, facts about the fit, tables, and how to read them.

    It prints as text and shows itself in a notebook. In every format, users' names stay text.
    """

    _lead: Sequence[str] = ()  # paragraphs before the facts

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        tables: Sequence[Table],
        paragraphs: Sequence[str],
        lead: Sequence[str] = (),
    ) -> None:
        self._title, self._facts, self._tables, self._lead = title, facts, tables, lead
        self.extra_txt = "\n".join(" ".join(each.splitlines()) for each in paragraphs)

    @cached_property
    def tables(self) -> list[SimpleTable]:
        """The facts and the tables, in statsmodels' own form."""
        facts = SimpleTable([list(fact) for fact in self._facts], title=self._title)
        others = [SimpleTable([list(row) for row in t.rows], list(t.header)) for t in self._tables]
        for table, block in zip([facts, *others], [Facts(self._facts), *self._tables], strict=True):
            table.block = block
        return [facts] * bool(self._facts) + others

    def __getstate__(self) -> dict[str, Any]:
        blocks = self._table_blocks()
        facts = [pair for block in blocks if isinstance(block, Facts) for pair in block.pairs]
        tables = [block for block in blocks if isinstance(block, Table)]
        return vars(self) | {"_facts": facts, "_tables": tables}

    def _table_blocks(self) -> list[Block]:
        """As `tables` now stands: statsmodels' methods add to that list, and so may a user."""
        if "tables" not in vars(self):
            return [*[Facts(self._facts)] * bool(self._facts), *self._tables]
        return [getattr(table, "block", None) or _as_block(table) for table in self.tables]

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add paragraphs at the end.

        Parameters
        ----------
        etext : list of str
            Plain text, a paragraph each.
        """
        self.extra_txt = "\n".join([*(self.extra_txt or "").splitlines(), *etext])

    def _contents(self) -> list[Block]:
        return [*self._lead, *self._table_blocks(), *(self.extra_txt or "").splitlines()]


def _as_block(table: SimpleTable) -> Table:
    """One of statsmodels' tables, as cells of plain text."""
    rows = [[str(cell.data).strip() for cell in row] for row in table]
    has_header = len(rows) > 1 and "header" in (table[0].datatype, table[0][-1].datatype)
    header = rows.pop(0) if has_header else [""] * len(rows[0])
    return Table(header, rows, caption=table.title or "")


class Report(Document):
    """The tables and the methods paragraph for a paper, as `Results.report` describes them.

    It prints as text and shows itself in a notebook. In every format, users' names stay text.
    """

    def __getstate__(self) -> dict[str, Any]:
        blocks = [each.drawn if isinstance(each, Figure) else each for each in self._blocks]
        return vars(self) | {"_blocks": blocks}

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table as a data frame, by its title."""
        tables = (block for block in self._blocks if isinstance(block, Table))
        return {t.title or t.caption or f"Table {i}": t.to_frame() for i, t in enumerate(tables, 1)}

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the whole document, with its figures.

        Parameters
        ----------
        path : str or path
            Its ending chooses the format. ``.html`` is one file that needs no network. ``.docx``
            needs python-docx. For ``.md`` and ``.tex``, the figures are written beside it.

        Returns
        -------
        pathlib.Path
        """
        if not isinstance(path, str | os.PathLike):
            raise InputTypeError(
                f"path must be a file's name, such as 'report.html'; got {path!r}."
            )
        files.save(self._title, self._blocks, target := Path(path).expanduser())
        return target


def summarise(found: Findings, alpha: float) -> Summary:
    """The facts of the fit, the tables, and their meaning in words."""
    model, estimates = found.analysis.question.model, found.estimates
    tipping_tables, on_tipping = tipping(found, alpha)
    test_tables, on_tests = homogeneity_tests(found)
    # A model's remarks are about one estimate; `components` has those of several.
    is_single = len(found.analysis.parts) == 1
    remarks = model.remarks(estimates.parameters, estimates.errors) if is_single else []
    noted = notes(found.analysis, found.warnings)
    lead = [answer(found, alpha), *(on_tests if tipping_tables else on_tipping)]
    if any(note.startswith("Warning") for note in noted):
        lead.append("See the warnings below.")
    topics = [
        variance_caveat(found),
        directions(found),
        [
            *meanings(found.analysis, isinstance(model, ExponentialTilt)),
            *how_to_read(found, alpha),
            *remarks,
            *linearity_caveat(found.analysis),
        ],
        on_tipping if tipping_tables else on_tests,
        [*gain(found), *constraint_remarks(found)],
    ]
    return Summary(
        f"Sensitivity analysis: {model.title}",
        facts(found.analysis, estimates, found.is_projected),
        [*estimate_tables(found, alpha), *tipping_tables, *test_tables],
        [" ".join(sentences) for sentences in topics if sentences] + noted,
        [" ".join(lead)],
    )
