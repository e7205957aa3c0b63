"""The first half of tiered PC: remove every edge whose ends some set of neighbours separates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import NamedTuple

import networkx as nx

from ifsens._parallel import progress_bar
from ifsens.independence.discovery.verdict import Verdict

# The search is exponential in the number of neighbours. Stopping early only keeps edges.
MAX_TESTS = 500_000


class Tester:
    """Runs each test once, and stops finding separations when the budget is spent."""

    def __init__(self, test: Callable[[int, int, Sequence[int]], Verdict], alpha: float) -> None:
        self._test, self._alpha = test, alpha
        self.verdicts: dict[tuple[int, int, tuple[int, ...]], Verdict] = {}

    @property
    def exhausted(self) -> bool:
        return len(self.verdicts) >= MAX_TESTS

    def verdict(self, x: int, y: int, given: tuple[int, ...]) -> Verdict:
        key = (min(x, y), max(x, y), given)
        if key not in self.verdicts:
            self.verdicts[key] = self._test(*key)
        return self.verdicts[key]

    def separates(self, x: int, y: int, given: tuple[int, ...]) -> bool:
        return self.verdict(x, y, given).separates(self._alpha)


@dataclass(frozen=True)
class Search:
    """The settings of a search. Variables are the positions in ``tier``."""

    tester: Tester
    tier: Sequence[int]
    max_given: int
    progress: bool | None = False

    def candidates(self, graph: nx.Graph, x: int) -> list[int]:
        """The neighbours of x that could be its parents."""
        return sorted(v for v in graph[x] if self.tier[v] <= self.tier[x])


class Removal(NamedTuple):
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
            if graph.has_edge(x, y) and len(frozen[x]) - (y in frozen[x]) >= size
        ]
        if not pairs or search.tester.exhausted:
            break
        label = f"Testing given {size}"
        with progress_bar(pairs, total=len(pairs), label=label, progress=search.progress) as bar:
            for x, y in bar:
                if graph.has_edge(x, y) and (found := _separate(search, x, y, frozen[x], size)):
                    graph.remove_edge(x, y)
                    removals.append(found)
    return graph, sorted(removals, key=lambda removal: (len(removal.given), removal))


def _separate(search: Search, x: int, y: int, candidates: list[int], size: int) -> Removal | None:
    for given in combinations([v for v in candidates if v != y], size):
        if search.tester.exhausted:
            break
        if search.tester.separates(x, y, given):
            return Removal(min(x, y), max(x, y), given)
    return None
