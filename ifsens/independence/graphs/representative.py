"""One DAG that has the separations of a drawn graph, whatever kind of graph that is.

The members of a CPDAG or a PAG all have the same separations, so any one will do, and failing to
find one is how an invalid graph shows. In the member, a <-> b becomes a hidden parent of both
ends and a -- b a hidden child that the sample is selected on (Richardson and Spirtes 2002).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

import networkx as nx

from ifsens._scanner import quote
from ifsens._wording import quoted
from ifsens.errors import GraphError
from ifsens.independence.graphs.diagram import ARROW, CIRCLE, TAIL, Diagram, Edge, arrows_of
from ifsens.independence.graphs.marks import Marks, propagate, undecided_discriminating_path
from ifsens.independence.graphs.separation import Separations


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
        propagate(member)
        _check_decided(member, invalid)
    # Zhang (2008, Theorem 2): a half-open edge becomes an arrow, and the rest a DAG.
    for edge in member.edges():
        if edge.symbol == "o->":
            member.put(edge.u, edge.v, TAIL, ARROW)
        elif edge.symbol == "o--":
            member.put(edge.u, edge.v, ARROW, TAIL)
    _check_acyclic(arrows_of(diagram.nodes, member.edges()), f"{invalid}. Its marks force a cycle")
    _orient_open_edges(member, invalid)
    _check_colliders(drawn, member, invalid)
    _check_ancestral(member, invalid)
    return member


def _check_decided(marks: Marks, invalid: str) -> None:
    if path := undecided_discriminating_path(marks):
        *_, b, c = path
        raise GraphError(
            f"{invalid}. Whether {b!r} is a collider on the path {quoted(path, 10)} decides what "
            f"separates {path[0]!r} from {c!r}. Replace the circle at {b!r} on its edge with {c!r}."
        )


def _orient_open_edges(marks: Marks, invalid: str) -> None:
    """Dor and Tarsi (1992): keep removing a node that all its open edges can point into."""
    remaining = dict.fromkeys(marks.nodes)
    while any(marks.open_neighbours(node) for node in remaining):
        sink = next(
            (node for node in reversed(remaining) if _is_sink(marks, node, remaining)), None
        )
        if sink is None:
            stuck = [node for node in remaining if marks.open_neighbours(node)]
            raise GraphError(
                f"{invalid}. However the open edges among {quoted(stuck, 10)} are directed, they "
                "make a cycle or a collider that is not drawn. Direct some, or add an edge."
            )
        for node in marks.open_neighbours(sink):
            marks.put(node, sink, TAIL, ARROW)
        del remaining[sink]


def _is_sink(marks: Marks, node: str, remaining: dict[str, None]) -> bool:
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
                    f"{invalid}. Its other marks make {b!r} a collider between {a!r} and {c!r}, "
                    f"but '{drawn.edge(a, b)}' and '{drawn.edge(c, b)}' say that it is not."
                )


def _check_ancestral(member: Marks, invalid: str) -> None:
    edges = member.edges()
    arrows = arrows_of(member.nodes, edges)
    _check_acyclic(arrows, f"{invalid}. Its marks force a cycle")
    for edge in edges:
        for a, b in ((edge.u, edge.v), (edge.v, edge.u)):
            if edge.symbol == "<->" and nx.has_path(arrows, a, b):
                path = " -> ".join(map(quote, nx.shortest_path(arrows, a, b)))
                raise GraphError(
                    f"{invalid}. '{edge}' says that {a!r} is not a cause of {b!r}, but the marks "
                    f"also give {path}. Change one of these edges."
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
    unselected = Separations(
        separations.dag, frozenset(node for node in separations.selected if isinstance(node, int))
    )
    for a, b in combinations(bidirected, 2):
        if member.adjacent(a, b) or not nx.has_path(bidirected, a, b):
            continue
        if not unselected.separable(a, b, set(member.nodes)):
            raise GraphError(
                f"This is not a valid PAG. No edge joins {a!r} and {b!r}, yet no set of nodes "
                f"separates them. Add '{Edge.between(a, b, ARROW, ARROW)}'."
            )
