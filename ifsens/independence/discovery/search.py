"""Learning independences from data by tiered PC."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import networkx as nx
import pandas as pd

from ifsens._arguments import explains_keywords, significance, whole_number
from ifsens._parallel import one_thread
from ifsens._wording import counted, joined
from ifsens.design import clean_frame, column_names
from ifsens.errors import ConvergenceWarning, GraphError, warn
from ifsens.independence.discovery.orientation import Orientation, orient
from ifsens.independence.discovery.sample import Sample
from ifsens.independence.discovery.skeleton import Removal, Search, Tester, find_skeleton
from ifsens.independence.discovery.statistic import Statistics
from ifsens.independence.discovery.summary import DiscoverySummary, Finding, summarise
from ifsens.independence.discovery.variables import check_width, read_tiers, usable_columns
from ifsens.independence.discovery.verdict import (
    BY_CONSTRUCTION,
    INCONCLUSIVE,
    Verdict,
    holds_by_construction,
    judge,
)
from ifsens.independence.graphs.diagram import ARROW, TAIL, Diagram, Edge
from ifsens.independence.graphs.graph import Graph, refutation
from ifsens.independence.graphs.representative import separations_of
from ifsens.independence.statement import Independence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CHECKED = 2_000  # of the rejected tests, against the learned graph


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
    _findings: tuple[Finding, ...]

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
            conditioning set fixes one of the two, and the p-value is NaN if the test broke down.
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
        object
            It prints as text, shows as HTML in a notebook, and has ``as_text`` and ``as_html``.
        """
        return summarise(self.graph._diagram, self._findings, self.nobs, self.alpha, self.notes)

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


@explains_keywords
def discover(
    data: Any,
    tiers: Any = None,
    alpha: float = 0.05,
    *,
    max_given: int | None = None,
    missing: str = "drop",
    progress: bool | None = None,
) -> Discovery:
    """Learn independences among the columns of a data frame, by the tiered PC algorithm.

    The search starts with every pair of columns joined, and removes an edge once a test, given
    some neighbours of its ends, has a p-value of at least ``alpha``. Two-valued and categorical
    columns are factors. The test takes the other columns to be jointly normal within each cell of
    the factors, so it can miss a dependence that is curved.

    Parameters
    ----------
    data : data frame or dict of arrays
        The covariates. Constant and collinear columns are left out, with a note.
    tiers : list of list of str, optional
        Columns in order of time, earliest first. No edge points to an earlier tier, and no pair is
        tested given a column that is later than both. Unlisted columns form a last tier.
    alpha : float
        The level of each test. A larger value keeps more edges, and so gives fewer constraints.
    max_given : int, optional
        The largest conditioning set to try. 0 finds marginal independences only.
    missing : {"drop", "raise"}
        What to do about rows with a missing value.
    progress : bool, optional
        Whether to show a progress bar. By default, for long work in a terminal or notebook.

    Returns
    -------
    Discovery

    Notes
    -----
    A test that fails to reject does not prove independence, and intervals fitted afterwards to the
    same rows do not allow for the search.

    References
    ----------
    Andrews, Ramsey and Cooper (2018). Scoring Bayesian networks of mixed variables.

    Examples
    --------
    >>> from ifsens.datasets import load_lalonde
    >>> data = load_lalonde()[["age", "educ", "black", "married"]]
    >>> found = discover(data, tiers=[["age", "black"], ["educ", "married"]])
    >>> found.graph.edges
    (('age', '->', 'married'),)
    >>> found.to_frame().round(2).head(2)
      left  right given  p_value     basis
    0  age   educ    ()     0.63  all rows
    1  age  black    ()     0.09  all rows
    """
    alpha, columns = significance(alpha), column_names(data)
    largest = len(columns) if max_given is None else whole_number("max_given", max_given, 0)
    check_width(columns)
    tier, tier_notes = read_tiers(tiers, columns)
    clean = clean_frame(data, missing=missing)
    with one_thread():
        names, column_notes = usable_columns(clean.frame, tier)
        sample = Sample.from_frame(clean.frame[names])
        tester = Tester(partial(judge, Statistics(sample)), alpha)
        search = Search(tester, [tier[name] for name in names], largest, progress)
        skeleton, removals = find_skeleton(search)
        search_notes = _inconclusive(tester, skeleton, names)
        orientation = orient(search, skeleton)
        findings = tuple(_finding(removal, tester, sample, names) for removal in removals)
    diagram = _diagram(orientation, names, tier)
    diagram = replace(diagram, refuted=_refuted(diagram, tester, skeleton, alpha))
    search_notes += map(refutation, diagram.refuted[:1])
    search_notes += _limits(tester, max_given) + _conflicts(orientation, names)
    notes = (*clean.notes, *tier_notes, *column_notes, *search_notes)
    return Discovery(Graph._unchecked(diagram), diagram.tiers, alpha, sample.n, notes, findings)


def _finding(removal: Removal, tester: Tester, sample: Sample, names: list[str]) -> Finding:
    x, y, given = removal
    verdict = tester.verdict(x, y, given)
    if given and holds_by_construction(sample, x, y, given):
        verdict = Verdict(verdict.p_value, BY_CONSTRUCTION)
    constraint = Independence(names[x], names[y], [names[v] for v in given], learned=True)
    return Finding(constraint, *verdict)


def _diagram(orientation: Orientation, names: list[str], tier: dict[str, int]) -> Diagram:
    edges = []
    for u, v in sorted(orientation.skeleton.edges):
        at_u, at_v = (ARROW if arrow in orientation.arrows else TAIL for arrow in ((v, u), (u, v)))
        edges.append(Edge.between(names[u], names[v], at_u, at_v))
    used = sorted({tier[name] for name in names})
    tiers = tuple(tuple(name for name in names if tier[name] == number) for number in used)
    return Diagram(tuple(names), tuple(edges), tiers=tiers, learned=True)


def _refuted(
    diagram: Diagram, tester: Tester, skeleton: nx.Graph, alpha: float
) -> tuple[Independence, ...]:
    """Separations in the graph that a test rejected, even allowing for the number of tests."""
    try:
        separations = separations_of(diagram)
    except GraphError:
        return ()
    level, names = alpha / len(tester.verdicts), diagram.nodes
    rejected = sorted(
        (verdict.p_value, key)
        for key, verdict in tester.verdicts.items()
        if verdict.p_value < level and not skeleton.has_edge(*key[:2])
    )
    items = (
        Independence(names[x], names[y], [names[v] for v in given])
        for _, (x, y, given) in rejected[:_MOST_CHECKED]
    )
    return tuple(i for i in items if separations.holds({*i.left}, {*i.right}, {*i.given}))


def _inconclusive(tester: Tester, skeleton: nx.Graph, names: list[str]) -> list[str]:
    pairs = [key[:2] for key, verdict in tester.verdicts.items() if verdict.basis == INCONCLUSIVE]
    kept = [f"{names[x]} and {names[y]}" for x, y in sorted(set(pairs)) if skeleton.has_edge(x, y)]
    if not kept:
        return []
    return [
        "A test with too few rows per cell, or an undefined or negative statistic, is no evidence "
        f"of independence. Edges that were kept after such a test join {joined(kept)}."
    ]


def _limits(tester: Tester, max_given: int | None) -> list[str]:
    notes = [] if max_given is None else [f"Conditioning sets were limited to size {max_given}."]
    if tester.exhausted:
        notes.append(
            f"The search stopped after {len(tester.verdicts):,} tests, so it may have missed "
            "independences and directions. Set max_given, or pass fewer columns."
        )
        warn(notes[-1], ConvergenceWarning)
    return notes


def _conflicts(orientation: Orientation, names: list[str]) -> list[str]:
    pairs = [f"{names[x]} and {names[y]}" for x, y in sorted(map(sorted, orientation.conflicts))]
    if not pairs:
        return []
    return [f"Edges that the tests direct both ways are left undirected: {joined(pairs)}."]
