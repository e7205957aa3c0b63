"""`discover`: check the columns and tiers, run tiered PC, and note what it could not decide."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import networkx as nx
import pandas as pd

from ifsens.common.arguments import explains_keywords, significance, whole_number
from ifsens.common.parallel import one_thread
from ifsens.common.typing import Data
from ifsens.common.wording import counted, joined, quoted, shorten, tidy_name
from ifsens.design.data.frame import clean_frame
from ifsens.design.data.table import column_names
from ifsens.design.limits import refuse_above
from ifsens.errors import (
    ConvergenceWarning,
    DataError,
    GraphError,
    InputError,
    InputTypeError,
    suggest,
    warn,
)
from ifsens.independence.discovery.ci_tests import CIStatistics, Sample, Span
from ifsens.independence.discovery.degenerate_tests import (
    BY_CONSTRUCTION,
    INCONCLUSIVE,
    ci_test,
    holds_by_construction,
)
from ifsens.independence.discovery.pc import Orientation, Removal, Search, find_skeleton, orient
from ifsens.independence.discovery.result import DiscoveredIndependence, Discovery
from ifsens.independence.graphs.diagram import ARROW, TAIL, Diagram, Edge
from ifsens.independence.graphs.equivalence import separations_of
from ifsens.independence.graphs.graph import learned_graph, refutation
from ifsens.independence.statement import Independence

_MOST_CHECKED = 2_000  # of the rejected tests, against the learned graph
MIN_ROWS = 20


@explains_keywords
def discover(
    data: Data,
    tiers: Iterable[Iterable[str]] | None = None,
    alpha: float = 0.05,
    *,
    max_given: int | None = None,
    missing: Literal["drop", "raise"] = "drop",
    progress: bool | None = None,
) -> Discovery:
    """Learn independences among the columns of a data frame, by the tiered PC algorithm.

    The search starts with an edge between every pair of columns. It removes an edge once a test of
    the pair's independence, given some of their neighbours, has a p-value of at least ``alpha``.
    Two-valued and categorical columns are factors. The test assumes that the other columns are
    jointly normal within each cell of the factors, so it can miss a nonlinear dependence.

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
    With ``l`` the maximised log-likelihood of some columns under that model, the statistic for
    ``x`` and ``y`` given ``S`` is ``2 (l(x, y, S) - l(x, S) - l(y, S) + l(S))``, referred to a
    chi-square distribution. Continuous columns alone are tested by Fisher's z.

    A test that fails to reject does not prove independence, and intervals fitted afterwards to the
    same rows do not allow for the search.

    References
    ----------
    Andrews, Ramsey and Cooper (2018). Scoring Bayesian networks of mixed variables. International
    Journal of Data Science and Analytics 6, 3-18.

    Colombo and Maathuis (2014). Order-independent constraint-based causal structure learning.
    Journal of Machine Learning Research 15.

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
    alpha = significance(alpha)
    columns = column_names(data)
    largest = len(columns) if max_given is None else whole_number("max_given", max_given, 0)
    remedy = "Pass only the covariates to discover(), as in data[covariates]."
    refuse_above("MAX_VARIABLES", len(columns), "columns", remedy, DataError)
    tier, tier_notes = _read_tiers(tiers, columns)
    clean = clean_frame(data, missing=missing)

    with one_thread():
        names, column_notes = _usable_columns(clean.frame, tier)
        sample = Sample.from_frame(clean.frame[names])
        test = partial(ci_test, CIStatistics(sample))
        search = Search(test, alpha, [tier[name] for name in names], largest, progress)
        skeleton, removals = find_skeleton(search)
        orientation = orient(search, skeleton)
        findings = tuple(_finding(removal, search, sample, names) for removal in removals)

    diagram = _diagram(orientation, names, tier)
    diagram = replace(diagram, refuted=_refuted(diagram, search, skeleton))
    search_notes = _search_notes(search, orientation, diagram, max_given)
    notes = (*clean.notes, *tier_notes, *column_notes, *search_notes)
    return Discovery(learned_graph(diagram), diagram.tiers, alpha, sample.n, notes, findings)


def _finding(
    removal: Removal, search: Search, sample: Sample, names: list[str]
) -> DiscoveredIndependence:
    x, y, given = removal
    p_value, basis = search.result(x, y, given)
    if given and holds_by_construction(sample, x, y, given):
        basis = BY_CONSTRUCTION
    constraint = Independence(names[x], names[y], [names[v] for v in given], learned=True)
    return DiscoveredIndependence(constraint, p_value, basis)


def _diagram(orientation: Orientation, names: list[str], tier: dict[str, int]) -> Diagram:
    edges = []
    for u, v in sorted(orientation.skeleton.edges):
        at_u = ARROW if (v, u) in orientation.arrows else TAIL
        at_v = ARROW if (u, v) in orientation.arrows else TAIL
        edges.append(Edge.between(names[u], names[v], at_u, at_v))
    used = sorted({tier[name] for name in names})
    tiers = tuple(tuple(name for name in names if tier[name] == number) for number in used)
    return Diagram(tuple(names), tuple(edges), tiers=tiers, learned=True)


def _refuted(diagram: Diagram, search: Search, skeleton: nx.Graph) -> tuple[Independence, ...]:
    """Separations in the graph that a test rejected, even allowing for the number of tests."""
    try:
        separations = separations_of(diagram)
    except GraphError:
        return ()
    level = search.alpha / len(search.results)  # Bonferroni's correction
    rejected = [
        (result.p_value, x, y, given)
        for (x, y, given), result in search.results.items()
        if result.p_value < level and not skeleton.has_edge(x, y)
    ]
    names = diagram.nodes
    refuted = []
    for _, x, y, given in sorted(rejected)[:_MOST_CHECKED]:
        item = Independence(names[x], names[y], [names[v] for v in given])
        if separations.holds(item):
            refuted.append(item)
    return tuple(refuted)


def _search_notes(
    search: Search, orientation: Orientation, diagram: Diagram, max_given: int | None
) -> list[str]:
    """What the search could not decide. It also warns if the search was cut short."""

    def named(pairs: Iterable[Sequence[int]]) -> str:
        return joined(f"{diagram.nodes[x]} and {diagram.nodes[y]}" for x, y in pairs)

    notes = []
    pairs = {(x, y) for (x, y, _), result in search.results.items() if result.basis == INCONCLUSIVE}
    if kept := [pair for pair in sorted(pairs) if orientation.skeleton.has_edge(*pair)]:
        notes.append(
            "A test with too few rows per cell, or an undefined or negative statistic, is no "
            "evidence of independence. These pairs had such a test, and kept their edge: "
            f"{named(kept)}."
        )
    if diagram.refuted:
        notes.append(refutation(diagram.refuted[0]))
    if max_given is not None:
        notes.append(f"Conditioning sets were limited to size {max_given}.")
    if search.exhausted:
        notes.append(
            f"The search stopped after {len(search.results):,} tests, so it may have missed "
            "independences and directions. Set max_given, or pass fewer columns."
        )
        warn(notes[-1], ConvergenceWarning)
    if orientation.conflicts:
        edges = named(sorted(map(sorted, orientation.conflicts)))
        notes.append(f"Edges left undirected, as the tests disagree on their direction: {edges}.")
    return notes


def _read_tiers(tiers: object, columns: Sequence[str]) -> tuple[dict[str, int], list[str]]:
    """Return each column's tier, and a note if some had to be put last."""
    if tiers is None:
        return dict.fromkeys(columns, 0), []
    groups = [_members(group, tiers) for group in _members(tiers, tiers, ordered=True)]
    tier: dict[str, int] = {}
    for number, group in enumerate(groups):
        for name in map(tidy_name, group):
            if name not in columns:
                hint = suggest(name, columns)
                raise InputError(f"tiers names {name!r}, which is not a column of the data.{hint}")
            if tier.setdefault(name, number) != number:
                raise InputError(f"{name!r} is in more than one tier. Keep it in one.")
    rest = [name for name in columns if name not in tier]
    notes = [f"Columns in no tier were put in a last tier: {quoted(rest, 10)}."] if rest else []
    return tier | dict.fromkeys(rest, len(groups)), notes


def _members(group: object, tiers: object, ordered: bool = False) -> list[object]:
    refused = (str, bytes, Mapping, set, frozenset) if ordered else (str, bytes, Mapping)
    if isinstance(group, refused) or not isinstance(group, Iterable):
        raise InputTypeError(
            "tiers must be a list of lists of columns, earliest first, such as "
            f"[['age', 'sex'], ['income']]; got {shorten(repr(tiers))}."
        )
    return list(group)


def _usable_columns(frame: pd.DataFrame, tier: Mapping[str, int]) -> tuple[list[str], list[str]]:
    """Return the columns to search, and notes on the others.

    A copy of a column would screen it off from everything, and be screened off in turn, so that
    both would seem independent of all the rest.
    """
    if len(frame) < MIN_ROWS:
        raise DataError(
            f"The data have {counted(len(frame), 'complete row')}, and discover() needs at least "
            f"{MIN_ROWS}: with fewer, the tests would miss nearly every dependence."
        )
    constant = [name for name in frame if frame[name].nunique() == 1]
    varying = sorted((name for name in frame if name not in constant), key=tier.__getitem__)
    collinear = _collinear(frame[varying])
    usable = [name for name in frame if name not in constant + collinear]
    reasons = {"constant": constant, "collinear with earlier columns": collinear}
    notes = [f"Left out as {why}: {quoted(names, 10)}." for why, names in reasons.items() if names]
    if len(usable) < 2:
        count = counted(len(usable), "usable column")
        raise DataError(" ".join([f"The data have {count}, and discover() needs two.", *notes]))
    return usable, notes


def _collinear(frame: pd.DataFrame) -> list[str]:
    """The columns that are linear functions of earlier ones; a factor counts as its dummies."""
    sample = Sample.from_frame(frame)
    span = Span(sample.n)
    collinear = []
    for v, name in enumerate(frame):
        if span.rank > sample.n / 2:  # soon every column would be a sum of the others
            span = Span(sample.n)
        rank_before = span.rank
        if sample.is_factor[v]:
            for level in range(1, sample.levels(v)):
                span.add((sample.columns[v] == level).astype(float))
        else:
            span.add(sample.columns[v])
        if span.rank == rank_before:
            collinear.append(name)
    return collinear
