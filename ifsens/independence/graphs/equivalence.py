"""One DAG that has the separations of a drawn graph, whatever kind of graph that is.

A CPDAG or a PAG stands for a Markov equivalence class. Its members all have the same separations,
so any one will do, and failing to find one is how an invalid graph shows. In the member, a <-> b
becomes a hidden parent of both ends, and a -- b a hidden child that the sample is selected on
(Richardson and Spirtes 2002).
"""

from collections import defaultdict, deque
from collections.abc import Iterable
from itertools import combinations

import networkx as nx

from ifsens.common.scanner import quote
from ifsens.common.wording import quoted
from ifsens.errors import GraphError
from ifsens.independence.graphs.diagram import ARROW, CIRCLE, TAIL, Diagram, Edge, arrows_of
from ifsens.independence.graphs.separation import Separations


class Marks:
    """The tail, arrowhead or circle at each end of each edge, with one edge per pair."""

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

    def ends(self) -> list[tuple[str, str]]:
        """The two nodes of each edge, both ways round."""
        return [(u, v) for u in self.nodes for v in self._at[u]]

    def edges(self) -> list[Edge]:
        return list(dict.fromkeys(self.edge(u, v) for u, v in self.ends()))


def separations_of(diagram: Diagram) -> Separations:
    """Check a graph, and return its separation relation."""
    _check_edges(diagram)
    _check_acyclic(diagram.arrows(), "The graph has a cycle")
    if diagram.kind in ("DAG", "ADMG"):
        return _with_hidden_nodes(diagram, diagram.edges)
    member = _member(diagram)
    separations = _with_hidden_nodes(diagram, member.edges())
    if diagram.kind == "PAG":
        _check_maximal(member, separations)
    return separations


def _check_edges(diagram: Diagram) -> None:
    parallel = defaultdict(list)
    for edge in diagram.edges:
        if edge.u == edge.v:
            raise GraphError(f"The edge '{edge}' joins a node to itself. Remove it.")
        parallel[frozenset((edge.u, edge.v))].append(edge)
    if diagram.kind in ("DAG", "ADMG"):
        return
    for first, *others in parallel.values():
        if others:
            raise GraphError(
                f"The edges '{first}' and '{others[0]}' join the same nodes, and a {diagram.kind} "
                "has one edge per pair. Remove one."
            )


def _check_acyclic(arrows: nx.DiGraph, opening: str) -> None:
    if nx.is_directed_acyclic_graph(arrows):
        return
    cycle = [quote(u) for u, _ in nx.find_cycle(arrows)]
    hint = "Remove or reverse one of these edges."
    if len(cycle) == 2:
        hint += " A hidden common cause is written <->, and an unknown direction --."
    raise GraphError(f"{opening}: {' -> '.join(cycle + cycle[:1])}. {hint}")


def _with_hidden_nodes(diagram: Diagram, edges: Iterable[Edge]) -> Separations:
    dag = arrows_of(diagram.nodes, ())
    selected: set[object] = set(diagram.selected)
    for number, edge in enumerate(edges):  # a number cannot clash with a name
        if edge.symbol == "->":
            dag.add_edge(edge.u, edge.v)
        elif edge.symbol == "<->":
            dag.add_edges_from([(number, edge.u), (number, edge.v)])
        else:
            dag.add_edges_from([(edge.u, number), (edge.v, number)])
            selected.add(number)
    return Separations(dag, frozenset(selected))


def _member(diagram: Diagram) -> Marks:
    """Fill in the open marks of a CPDAG or PAG, adding no collider between non-adjacent nodes."""
    invalid = f"This is not a valid {diagram.kind}"
    drawn = Marks(diagram.nodes, diagram.edges)
    if diagram.kind == "CPDAG":
        for edge in diagram.edges:
            if edge.symbol == "--":
                drawn.put(edge.u, edge.v, CIRCLE, CIRCLE)
    member = Marks(diagram.nodes, drawn.edges())
    if diagram.kind == "PAG":
        _propagate(member)
        _check_decided(member, invalid)
    # Zhang (2008, Theorem 2): a half-open edge becomes an arrow, and the rest a DAG.
    for edge in member.edges():
        if edge.symbol == "o->":
            member.put(edge.u, edge.v, TAIL, ARROW)
        elif edge.symbol == "o--":
            member.put(edge.u, edge.v, ARROW, TAIL)
    _check_acyclic(arrows_of(diagram.nodes, member.edges()), f"{invalid}. Its edges imply a cycle")
    _orient_open_edges(member, invalid)
    _check_colliders(drawn, member, invalid)
    _check_ancestral(member, invalid)
    return member


def _check_decided(marks: Marks, invalid: str) -> None:
    """Refuse a circle at b where a discriminating path x, ..., b, c makes that mark matter."""
    for b, c in marks.ends():
        if marks.at(b, c) == CIRCLE and (path := _discriminating_path(marks, b, c)):
            raise GraphError(
                f"{invalid}. Whether {b!r} is a collider on the path {quoted(path, 10)} decides "
                f"what separates {path[0]!r} from {c!r}. On the edge between {b!r} and {c!r}, "
                f"replace the circle at {b!r} by an arrowhead or a tail."
            )


def _orient_open_edges(marks: Marks, invalid: str) -> None:
    """Dor and Tarsi (1992): keep removing a node that all its open edges can point into."""
    remaining = dict.fromkeys(marks.nodes)
    while any(marks.open_neighbours(node) for node in remaining):
        sinks = (node for node in reversed(remaining) if _is_sink(marks, node, remaining))
        sink = next(sinks, None)
        if sink is None:
            stuck = [node for node in remaining if marks.open_neighbours(node)]
            raise GraphError(
                f"{invalid}. Every way of directing the -- or o-o edges among {quoted(stuck, 10)} "
                "makes a cycle, or a collider that is not drawn. Give some of them a direction, "
                "or add an edge."
            )
        for node in marks.open_neighbours(sink):
            marks.put(node, sink, TAIL, ARROW)
        del remaining[sink]


def _is_sink(marks: Marks, node: str, remaining: dict[str, None]) -> bool:
    """Whether all o-o edges can point into a node without making a cycle or a new collider."""
    if any(other in remaining and marks.points(node, other) for other in marks.neighbours(node)):
        return False
    incoming = [other for other in marks.neighbours(node) if marks.at(node, other) != TAIL]
    return all(
        a == b or marks.adjacent(a, b) for a in marks.open_neighbours(node) for b in incoming
    )


def _check_colliders(drawn: Marks, member: Marks, invalid: str) -> None:
    for b in member.nodes:
        for a, c in combinations(member.arrowheads(b), 2):
            if not member.adjacent(a, c) and not drawn.at(b, a) == drawn.at(b, c) == ARROW:
                raise GraphError(
                    f"{invalid}. Its other edges make {b!r} a collider between {a!r} and {c!r}, "
                    f"but '{drawn.edge(a, b)}' and '{drawn.edge(c, b)}' say that it is not."
                )


def _check_ancestral(member: Marks, invalid: str) -> None:
    edges = member.edges()
    arrows = arrows_of(member.nodes, edges)
    _check_acyclic(arrows, f"{invalid}. Its edges imply a cycle")
    for edge in edges:
        for a, b in ((edge.u, edge.v), (edge.v, edge.u)):
            if edge.symbol == "<->" and nx.has_path(arrows, a, b):
                path = " -> ".join(map(quote, nx.shortest_path(arrows, a, b)))
                raise GraphError(
                    f"{invalid}. '{edge}' says that {a!r} is not a cause of {b!r}, but the other "
                    f"edges imply {path}. Change one of these edges."
                )
            if edge.symbol == "--" and member.arrowheads(a):
                raise GraphError(
                    f"{invalid}. In a graph of this kind '{edge}' stands for selection, so no "
                    f"arrow may point at {a!r}, as '{member.edge(member.arrowheads(a)[0], a)}' "
                    "does. Give the undirected edge a direction, or write it o-o."
                )


def _check_maximal(member: Marks, separations: Separations) -> None:
    """A missing edge claims a separation. Only a chain of <-> edges can defeat that claim."""
    bidirected = nx.Graph((edge.u, edge.v) for edge in member.edges() if edge.symbol == "<->")
    # Keep only the selection that a -- b edges stand for, whose hidden nodes are numbers.
    hidden_children = frozenset(node for node in separations.selected if isinstance(node, int))
    unselected = Separations(separations.dag, hidden_children)
    for a, b in combinations(bidirected, 2):
        if member.adjacent(a, b) or not nx.has_path(bidirected, a, b):
            continue
        if not unselected.separable(a, b, set(member.nodes)):
            raise GraphError(
                f"This is not a valid PAG. No edge joins {a!r} and {b!r}, yet no set of nodes "
                f"separates them. Add '{Edge.between(a, b, ARROW, ARROW)}'."
            )


def _propagate(marks: Marks) -> None:
    """Fill in circles that nearby marks decide, which a PAG drawn by hand may have left open."""
    changed = True
    while changed:
        changed = False
        for b, c in marks.ends():
            changed |= _decide_circle(marks, b, c)


def _decide_circle(marks: Marks, b: str, c: str) -> bool:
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


def _discriminating_path(marks: Marks, b: str, c: str) -> list[str] | None:
    """Find a path x, ..., b, c on which b's being a collider matters.

    Every node between x and b is a collider and a parent of c, and x is not adjacent to c. Then b
    is in every set that separates x from c, or in none, according to its mark.
    """
    starts = [
        a
        for a in marks.neighbours(b)
        if marks.at(a, b) == ARROW and marks.at(b, a) != TAIL and marks.points(a, c)
    ]
    paths = deque([a, b, c] for a in starts)
    seen = {b, c, *starts}
    while paths:  # breadth first, extending each path backwards from its first node
        path = paths.popleft()
        for node in marks.arrowheads(path[0]):
            if node in seen:
                continue
            if not marks.adjacent(node, c):
                return [node, *path]
            if marks.points(node, c) and marks.at(node, path[0]) == ARROW:
                seen.add(node)
                paths.append([node, *path])
    return None
