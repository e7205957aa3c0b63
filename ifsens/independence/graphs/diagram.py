"""A graph as it was drawn: nodes, edges with a mark at each end, and labels on nodes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import networkx as nx

from ifsens.common.scanner import quote
from ifsens.design.limits import refuse_above
from ifsens.errors import GraphError
from ifsens.independence.statement import Independence

TAIL, ARROW, CIRCLE = "-", ">", "o"

_SYMBOLS = {
    (TAIL, ARROW): "->",
    (ARROW, ARROW): "<->",
    (TAIL, TAIL): "--",
    (CIRCLE, ARROW): "o->",
    (CIRCLE, CIRCLE): "o-o",
    (CIRCLE, TAIL): "o--",
}
MARKS = {symbol: marks for marks, symbol in _SYMBOLS.items()}
MARKS |= {"<-": (ARROW, TAIL), "<-o": (ARROW, CIRCLE), "--o": (TAIL, CIRCLE)}
MARKS |= {symbol.replace("o", "@"): marks for symbol, marks in MARKS.items()}
_ALIASES = {"-->": "->", "<--": "<-", "<-->": "<->", "---": "--", "→": "->", "←": "<-", "↔": "<->"}
MARKS |= {alias: MARKS[symbol] for alias, symbol in _ALIASES.items()}
EDGE_HELP = "The edges are ->, <-, <->, --, o->, <-o, o-o, o-- and --o; @ may stand for o."


@dataclass(frozen=True)
class Edge:
    """An edge, written the way round that `between` chooses."""

    u: str
    v: str
    at_u: str
    at_v: str

    @classmethod
    def between(cls, u: str, v: str, at_u: str, at_v: str) -> Edge:
        """Build an edge so that both ways of writing it compare equal."""
        if (at_u, at_v) not in _SYMBOLS or (at_u == at_v and v < u):
            return cls(v, u, at_v, at_u)
        return cls(u, v, at_u, at_v)

    @property
    def symbol(self) -> str:
        return _SYMBOLS[self.at_u, self.at_v]

    def __str__(self) -> str:
        return f"{quote(self.u)} {self.symbol} {quote(self.v)}"


@dataclass(frozen=True)
class Diagram:
    """What a graph's source says, before any check that it makes sense."""

    nodes: tuple[str, ...]
    edges: tuple[Edge, ...]
    latent: frozenset[str] = frozenset()
    selected: frozenset[str] = frozenset()  # the sample is conditioned on these
    exposure: frozenset[str] = frozenset()
    outcome: frozenset[str] = frozenset()
    ancestral: bool = False  # declared a MAG or PAG, where a -- b stands for selection
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)  # y points up
    tiers: tuple[tuple[str, ...], ...] = ()
    learned: bool = False
    refuted: tuple[Independence, ...] = ()  # implied by a learned graph, yet firmly rejected

    @property
    def kind(self) -> str:
        symbols = {edge.symbol for edge in self.edges}
        if any(CIRCLE in symbol for symbol in symbols):
            return "PAG"
        if "--" in symbols:
            return "MAG" if self.ancestral or "<->" in symbols else "CPDAG"
        return "ADMG" if "<->" in symbols else "DAG"

    def arrows(self) -> nx.DiGraph:
        """Every node, with the edges that are drawn ``->``."""
        return arrows_of(self.nodes, self.edges)


def arrows_of(nodes: Iterable[str], edges: Iterable[Edge]) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from((edge.u, edge.v) for edge in edges if edge.symbol == "->")
    return graph


def check_size(nodes: int, edges: int) -> None:
    remedy = (
        "Keep only the covariates, any selected nodes, and their ancestors. Other nodes do not "
        "affect the independences among the covariates."
    )
    refuse_above("MAX_NODES", nodes, "nodes", remedy, GraphError)
    refuse_above("MAX_EDGES", edges, "edges", remedy, GraphError)
