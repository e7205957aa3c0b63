"""Reading a graph from Python objects: a networkx graph, or a list of edges."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import networkx as nx

from ifsens._scanner import quote
from ifsens._wording import tidy_name
from ifsens.errors import GraphError, InputTypeError
from ifsens.independence.graphs.diagram import EDGE_HELP, MARKS, Diagram, Edge, check_size
from ifsens.independence.graphs.text import read_text


def read_networkx(graph: nx.Graph) -> Diagram:
    if not graph.is_directed():
        raise GraphError(
            "An undirected networkx graph does not say which nodes are colliders, so its "
            "independences are unknown. Use a DiGraph; for a CPDAG, give its undirected edges the "
            "attribute edge='--'."
        )
    check_size(graph.number_of_nodes(), graph.number_of_edges())
    nodes = tuple(map(tidy_name, graph))
    for name, count in Counter(nodes).items():
        if count > 1 or not name:
            raise GraphError(f"Each node needs a name of its own, which {name!r} is not.")
    edges = (_edge(u, symbol, v) for u, v, symbol in graph.edges(data="edge", default="->"))
    latent = frozenset(tidy_name(node) for node, hidden in graph.nodes(data="latent") if hidden)
    return Diagram(nodes, tuple(dict.fromkeys(edges)), latent)


def read_list(items: Sequence[Any]) -> Diagram:
    check_size(0, len(items))
    return read_text("\n".join(map(_line, items)))


def _line(item: object) -> str:
    if isinstance(item, str):
        return item
    if not isinstance(item, tuple | list) or len(item) not in (2, 3):
        raise InputTypeError(
            f"An edge must be a string such as 'a -> b', a pair ('a', 'b') or a triple "
            f"('a', '<->', 'b'); got {item!r}."
        )
    u, symbol, v = item if len(item) == 3 else (item[0], "->", item[1])
    _edge(u, symbol, v)
    return f"{quote(str(u))} {symbol} {quote(str(v))}"


def _edge(u: object, symbol: object, v: object) -> Edge:
    if not isinstance(symbol, str) or symbol not in MARKS:
        raise GraphError(f"{symbol!r}, between {u!r} and {v!r}, is not an edge. {EDGE_HELP}")
    return Edge.between(tidy_name(u), tidy_name(v), *MARKS[symbol])
