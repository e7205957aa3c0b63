"""What `Results.summary` and `Results.report` return."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from ifsens.inference.description.facts import facts, meanings, notes
from ifsens.inference.description.methods import linearity_caveat
from ifsens.results.contents.estimates import estimate_tables, homogeneity_tests, how_to_read
from ifsens.results.contents.projection import constraint_remarks, gain, variance_caveat
from ifsens.results.contents.tipping import tipping
from ifsens.results.document.blocks import Block, Facts, Table
from ifsens.results.document.formats import Document
from ifsens.results.findings import Findings
from ifsens.sensitivity import ExponentialTilt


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


def summarise(found: Findings, alpha: float) -> Summary:
    """The facts of the fit, the tables, and their meaning in words."""
    model, estimates = found.analysis.question.model, found.estimates
    tipping_tables, on_tipping = tipping(found, alpha)
    test_tables, on_tests = homogeneity_tests(found)
    # A model's remarks are about one estimate; `components` has those of several.
    is_single = len(found.analysis.parts) == 1
    remarks = model.remarks(estimates.parameters, estimates.errors) if is_single else []
    topics = [
        variance_caveat(found),
        [
            *meanings(found.analysis, isinstance(model, ExponentialTilt)),
            *how_to_read(found, alpha),
            *remarks,
            *linearity_caveat(found.analysis),
        ],
        on_tipping,
        on_tests,
        [*gain(found), *constraint_remarks(found)],
    ]
    return Summary(
        f"Sensitivity analysis: {model.title}",
        facts(found.analysis, estimates, found.is_projected),
        [*estimate_tables(found, alpha), *tipping_tables, *test_tables],
        [" ".join(sentences) for sentences in topics if sentences]
        + notes(found.analysis, found.warnings),
    )
