"""The end marks of a graph with one edge per pair, and what the drawn marks imply."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

from ifsens.independence.graphs.diagram import ARROW, CIRCLE, TAIL, Edge


class Marks:
    """A table of marks that can be filled in."""

    def __init__(self, nodes: Iterable[str], edges: Iterable[Edge]) -> None:
        self.nodes = tuple(nodes)
        self._at: dict[str, dict[str, str]] = {node: {} for node in self.nodes}
        for edge in edges:
            self.put(edge.u, edge.v, edge.at_u, edge.at_v)

    def put(self, u: str, v: str, at_u: str, at_v: str) -> None:
        self._at[u][v], self._at[v][u] = at_u, at_v

    def at(self, node: str, other: str) -> str | None:
        """The mark at ``node`` on its edge with ``other``."""
        return self._at[node].get(other)

    def adjacent(self, u: str, v: str) -> bool:
        return v in self._at[u]

    def points(self, u: str, v: str) -> bool:
        """Whether u -> v."""
        return self.at(u, v) == TAIL and self.at(v, u) == ARROW

    def neighbours(self, node: str) -> list[str]:
        return list(self._at[node])

    def arrowheads(self, node: str) -> list[str]:
        """The neighbours whose edge has an arrowhead at ``node``."""
        return [other for other, mark in self._at[node].items() if mark == ARROW]

    def open_neighbours(self, node: str) -> list[str]:
        """The neighbours joined to ``node`` by o-o."""
        marks = self._at[node].items()
        return [other for other, mark in marks if mark == CIRCLE == self._at[other][node]]

    def edge(self, u: str, v: str) -> Edge:
        return Edge.between(u, v, self._at[u][v], self._at[v][u])

    def edges(self) -> list[Edge]:
        return list(dict.fromkeys(self.edge(u, v) for u in self.nodes for v in self._at[u]))


def propagate(marks: Marks) -> None:
    """Fill in circles that nearby marks decide, which a PAG drawn by hand may have left open."""
    changed = True
    while changed:
        changed = sum(_settle(marks, b, c) for b in marks.nodes for c in marks.neighbours(b)) > 0


def _settle(marks: Marks, b: str, c: str) -> bool:
    """Replace the circle at b on its edge with c, if the other marks leave no choice."""
    if marks.at(b, c) != CIRCLE:
        return False
    at_c = str(marks.at(c, b))
    would_collide = any(not marks.adjacent(a, c) for a in marks.arrowheads(b))
    would_cycle = any(
        marks.at(a, c) == ARROW and (marks.points(c, a) or marks.points(a, b))
        for a in marks.arrowheads(b)
    )
    # No node has both an undirected edge and an arrowhead.
    undirected = any(marks.at(b, a) == TAIL == marks.at(a, b) for a in marks.neighbours(b))
    if would_collide or undirected:
        marks.put(b, c, TAIL, at_c)
    elif would_cycle or (at_c == TAIL and marks.arrowheads(c)):
        marks.put(b, c, ARROW, at_c)
    return marks.at(b, c) != CIRCLE


def undecided_discriminating_path(marks: Marks) -> list[str] | None:
    """Find a path x, ..., b, c on which b's being a collider matters, and is left open.

    Every node between x and b is a collider and a parent of c, and x is not adjacent to c. Then b
    is in every set that separates x from c, or in none, according to its mark.
    """
    for b in marks.nodes:
        for c in marks.neighbours(b):
            if marks.at(b, c) == CIRCLE and (path := _discriminating_path(marks, b, c)):
                return path
    return None


def _discriminating_path(marks: Marks, b: str, c: str) -> list[str] | None:
    starts = [
        a
        for a in marks.neighbours(b)
        if marks.at(a, b) == ARROW and marks.at(b, a) != TAIL and marks.points(a, c)
    ]
    paths, seen = deque([a, b, c] for a in starts), {b, c, *starts}
    while paths:
        path = paths.popleft()
        for node in marks.arrowheads(path[0]):
            if node not in seen and not marks.adjacent(node, c):
                return [node, *path]
            if node not in seen and marks.points(node, c) and marks.at(node, path[0]) == ARROW:
                seen.add(node)
                paths.append([node, *path])
    return None
