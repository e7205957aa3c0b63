"""The second half of tiered PC: direct the edges that colliders, tiers and Meek's rules decide."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, permutations

import networkx as nx

from ifsens._parallel import progress_bar
from ifsens.independence.discovery.skeleton import Search

_MAX_SETS = 4096  # examined among the neighbours of one node, smallest first


@dataclass
class Orientation:
    """A skeleton, and what is known of its directions."""

    skeleton: nx.Graph
    arrows: set[tuple[int, int]] = field(default_factory=set)
    conflicts: set[frozenset[int]] = field(default_factory=set)  # edges pushed both ways
    ambiguous: set[tuple[int, int, int]] = field(default_factory=set)  # stored both ways round

    def undirected(self, a: int, b: int) -> bool:
        return self.skeleton.has_edge(a, b) and self.arrows.isdisjoint({(a, b), (b, a)})

    def direct(self, wanted: set[tuple[int, int]]) -> None:
        """Apply arrows all at once, so that their order cannot settle a conflict."""
        self.conflicts |= {frozenset(arrow) for arrow in wanted if arrow[::-1] in wanted}
        self.arrows |= {arrow for arrow in wanted if frozenset(arrow) not in self.conflicts}

    def plain(self, a: int, b: int, c: int) -> bool:
        """Whether a and c are not adjacent, and the tests were clear about b between them."""
        return not self.skeleton.has_edge(a, c) and (a, b, c) not in self.ambiguous


def orient(search: Search, skeleton: nx.Graph) -> Orientation:
    state, tier = Orientation(skeleton), search.tier
    colliders: set[tuple[int, int]] = set()
    triples = [
        (a, b, c)
        for b in skeleton
        for a, c in combinations(sorted(skeleton[b]), 2)
        if not skeleton.has_edge(a, c) and tier[b] == max(tier[a], tier[c])
    ]
    label = "Finding colliders"
    with progress_bar(triples, total=len(triples), label=label, progress=search.progress) as bar:
        for a, b, c in bar:
            lead = _collider_votes(search, skeleton, a, b, c)
            if lead > 0:
                colliders |= {(a, b), (c, b)}
            elif lead == 0:
                state.ambiguous |= {(a, b, c), (c, b, a)}
    forward = {(a, b) for a in skeleton for b in skeleton[a] if tier[a] < tier[b]}
    state.direct(colliders | forward)
    while forced := set(_forced(state)):
        state.direct(forced)
    return state


def _collider_votes(search: Search, skeleton: nx.Graph, a: int, b: int, c: int) -> int:
    """The majority rule: separating sets without b, minus those with it."""
    lead = 0
    for end in (a, c):
        for given in _subsets(search.candidates(skeleton, end), search.max_given):
            if search.tester.exhausted:
                return 0
            if search.tester.separates(a, c, given):
                lead += -1 if b in given else 1
    return lead


def _subsets(names: list[int], largest: int) -> Iterator[tuple[int, ...]]:
    """As in tpc, a node without candidates casts no vote, not even for the empty set."""
    count = 0
    for size in range(min(len(names), largest) + 1 if names else 0):
        sets = list(combinations(names, size))
        count += len(sets)
        if count > _MAX_SETS:
            return
        yield from sets


def _forced(state: Orientation) -> Iterator[tuple[int, int]]:
    for u, v in state.skeleton.edges:
        if state.undirected(u, v) and frozenset((u, v)) not in state.conflicts:
            yield from (arrow for arrow in ((u, v), (v, u)) if _meek(state, *arrow))


def _meek(state: Orientation, a: int, b: int) -> bool:
    """Whether one of the four rules of Meek (1995) turns a -- b into a -> b."""
    arrows, others = state.arrows, [v for v in state.skeleton[a] if v != b]
    if any((c, a) in arrows and state.plain(c, a, b) for c in others):
        return True
    if any((a, c) in arrows and (c, b) in arrows for c in others):
        return True
    for c, d in permutations([v for v in others if state.undirected(a, v)], 2):
        if (c, b) in arrows and (d, b) in arrows and state.plain(c, a, d):
            return True
        if (c, d) in arrows and (d, b) in arrows and state.plain(c, a, b):
            return True
    return False
