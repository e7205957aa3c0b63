"""The PC algorithm with tiers, on variables that are known by their positions.

First the skeleton: remove every edge whose ends some set of neighbours separates. Then direct the
edges that colliders, tiers and Meek's rules decide. The skeleton is PC-stable's, and colliders go
by the majority rule (both of Colombo and Maathuis 2014).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, permutations
from typing import NamedTuple

import networkx as nx

from ifsens.common.parallel import progress_bar
from ifsens.design.limits import MAX_TESTS
from ifsens.independence.discovery.degenerate_tests import CIResult

# The search is exponential in the number of neighbours. Stopping early only keeps edges.
_MAX_SETS = 4096  # examined among the neighbours of one node, smallest first


@dataclass
class Search:
    """The settings of a search, and its tests: each is run once, and counts against `MAX_TESTS`."""

    test: Callable[[int, int, Sequence[int]], CIResult]
    alpha: float
    tier: Sequence[int]  # of each variable
    max_given: int
    progress: bool | None = False
    results: dict[tuple[int, int, tuple[int, ...]], CIResult] = field(default_factory=dict)

    @property
    def exhausted(self) -> bool:
        return len(self.results) >= MAX_TESTS

    def result(self, x: int, y: int, given: tuple[int, ...]) -> CIResult:
        key = (min(x, y), max(x, y), given)
        if key not in self.results:
            self.results[key] = self.test(*key)
        return self.results[key]

    def separates(self, x: int, y: int, given: tuple[int, ...]) -> bool:
        return self.result(x, y, given).separates(self.alpha)

    def candidates(self, graph: nx.Graph, x: int) -> list[int]:
        """The neighbours of x that could be its parents."""
        return sorted(v for v in graph[x] if self.tier[v] <= self.tier[x])


class Removal(NamedTuple):
    """An edge that was removed, and its separating set."""

    x: int
    y: int
    given: tuple[int, ...]


def find_skeleton(search: Search) -> tuple[nx.Graph, list[Removal]]:
    """Return the edges that remain, and the set that removed each of the others."""
    graph = nx.complete_graph(len(search.tier))
    removals: list[Removal] = []
    for size in range(search.max_given + 1):
        # Frozen for the whole round, so that the skeleton does not depend on the column order.
        frozen = {x: search.candidates(graph, x) for x in graph}
        pairs = [
            (x, y)
            for x, y in permutations(graph, 2)
            if graph.has_edge(x, y) and len(set(frozen[x]) - {y}) >= size
        ]
        if not pairs or search.exhausted:
            break
        with progress_bar(pairs, len(pairs), f"Testing given {size}", search.progress) as bar:
            for x, y in bar:
                if not graph.has_edge(x, y):  # removed in this round, from its other end
                    continue
                if removal := _separate(search, x, y, frozen[x], size):
                    graph.remove_edge(x, y)
                    removals.append(removal)
    return graph, sorted(removals, key=lambda removal: (len(removal.given), removal))


def _separate(search: Search, x: int, y: int, candidates: list[int], size: int) -> Removal | None:
    for given in combinations([v for v in candidates if v != y], size):
        if search.exhausted:
            break
        if search.separates(x, y, given):
            return Removal(min(x, y), max(x, y), given)
    return None


@dataclass
class Orientation:
    """A skeleton, and what is known of its directions."""

    skeleton: nx.Graph
    arrows: set[tuple[int, int]] = field(default_factory=set)
    conflicts: set[frozenset[int]] = field(default_factory=set)  # edges pushed both ways
    # Triples a - b - c on which the vote for a collider at b was tied, stored both ways round.
    ambiguous: set[tuple[int, int, int]] = field(default_factory=set)

    def undirected(self, a: int, b: int) -> bool:
        return self.skeleton.has_edge(a, b) and self.arrows.isdisjoint({(a, b), (b, a)})

    def direct(self, wanted: set[tuple[int, int]]) -> None:
        """Apply arrows all at once, so that their order cannot settle a conflict."""
        self.conflicts |= {frozenset(arrow) for arrow in wanted if arrow[::-1] in wanted}
        self.arrows |= {arrow for arrow in wanted if frozenset(arrow) not in self.conflicts}

    def unambiguous(self, a: int, b: int, c: int) -> bool:
        """Whether a and c are not adjacent, and the tests were clear about b between them."""
        return not self.skeleton.has_edge(a, c) and (a, b, c) not in self.ambiguous


def orient(search: Search, skeleton: nx.Graph) -> Orientation:
    """Direct the edges: colliders and tiers first, then Meek's rules until nothing changes."""
    orientation = Orientation(skeleton)
    tier = search.tier
    colliders: set[tuple[int, int]] = set()
    # The unshielded triples a - b - c, without those that the tiers decide.
    triples = [
        (a, b, c)
        for b in skeleton
        for a, c in combinations(sorted(skeleton[b]), 2)
        if not skeleton.has_edge(a, c) and tier[b] == max(tier[a], tier[c])
    ]
    with progress_bar(triples, len(triples), "Finding colliders", search.progress) as bar:
        for a, b, c in bar:
            majority = _collider_votes(search, skeleton, a, b, c)
            if majority > 0:
                colliders |= {(a, b), (c, b)}
            elif majority == 0:
                orientation.ambiguous |= {(a, b, c), (c, b, a)}
    forward = {(a, b) for a in skeleton for b in skeleton[a] if tier[a] < tier[b]}
    orientation.direct(colliders | forward)
    while forced := set(_meek_arrows(orientation)):
        orientation.direct(forced)
    return orientation


def _collider_votes(search: Search, skeleton: nx.Graph, a: int, b: int, c: int) -> int:
    """The majority rule: separating sets without b, minus those with it."""
    majority = 0
    for end in (a, c):
        for given in _subsets(search.candidates(skeleton, end), search.max_given):
            if search.exhausted:
                return 0
            if search.separates(a, c, given):
                majority += -1 if b in given else 1
    return majority


def _subsets(candidates: list[int], largest: int) -> Iterator[tuple[int, ...]]:
    """As in R's tpc, a node without candidates casts no vote, not even for the empty set."""
    if not candidates:
        return
    count = 0
    for size in range(min(len(candidates), largest) + 1):
        sets = list(combinations(candidates, size))
        count += len(sets)
        if count > _MAX_SETS:
            return
        yield from sets


def _meek_arrows(orientation: Orientation) -> Iterator[tuple[int, int]]:
    for u, v in orientation.skeleton.edges:
        if orientation.undirected(u, v) and frozenset((u, v)) not in orientation.conflicts:
            for a, b in ((u, v), (v, u)):
                if _meek_rule_applies(orientation, a, b):
                    yield a, b


def _meek_rule_applies(orientation: Orientation, a: int, b: int) -> bool:
    """Whether one of the four rules of Meek (1995) turns a -- b into a -> b."""
    arrows = orientation.arrows
    neighbours = [v for v in orientation.skeleton[a] if v != b]
    for c in neighbours:
        if (c, a) in arrows and orientation.unambiguous(c, a, b):  # rule 1: no new collider
            return True
        if (a, c) in arrows and (c, b) in arrows:  # rule 2: no cycle
            return True
    undirected = [v for v in neighbours if orientation.undirected(a, v)]
    for c, d in permutations(undirected, 2):
        if (c, b) in arrows and (d, b) in arrows and orientation.unambiguous(c, a, d):  # rule 3
            return True
        if (c, d) in arrows and (d, b) in arrows and orientation.unambiguous(c, a, b):  # rule 4
            return True
    return False
