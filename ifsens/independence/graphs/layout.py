"""Where the nodes of a graph go, and how its edges bend to miss them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from ifsens._typing import Array
from ifsens.independence.graphs.diagram import ARROW, Diagram

_BENDS = (0.0, *(sign * step * 0.06 for step in range(1, 11) for sign in (1, -1)))
_CLEARANCE = 0.1  # inches that an edge should keep from a node that it passes


def rows_of(diagram: Diagram) -> list[list[list[str]]]:
    """For each tier, its rows of nodes from the top: causes above their effects."""
    downwards = _downwards(diagram)
    widest = max(4, math.ceil(1.2 * math.sqrt(len(diagram.nodes))))
    tiers = []
    for tier in diagram.tiers or (diagram.nodes,):
        rows = []
        for generation in _generations(downwards.subgraph(tier)):
            # Lone nodes go in the upper row, where no edge has to pass them.
            nodes = sorted(generation, key=lambda v: (downwards.degree[v] > 0, tier.index(v)))
            size = math.ceil(len(nodes) / math.ceil(len(nodes) / widest))
            rows += [nodes[i : i + size] for i in range(0, len(nodes), size)]
        tiers.append(rows)
    joined = nx.Graph((edge.u, edge.v) for edge in diagram.edges)
    joined.add_nodes_from(diagram.nodes)
    _untangle([row for rows in tiers for row in rows], joined)
    return tiers


def _generations(graph: nx.DiGraph) -> list[list[str]]:
    """Layers in which a node without parents sits just above its first child."""
    layers = list(nx.topological_generations(graph))
    level = {node: i for i, layer in enumerate(layers) for node in layer}
    level.update({v: min((level[w] for w in graph[v]), default=1) - 1 for v in layers[0]})
    return [[node for node in level if level[node] == i] for i in range(len(layers))]


def _downwards(diagram: Diagram) -> nx.DiGraph:
    """Give each edge a direction for layout only: its own if it has one and makes no cycle."""
    graph = nx.DiGraph()
    graph.add_nodes_from(diagram.nodes)
    for edge in sorted(diagram.edges, key=lambda edge: edge.at_u == edge.at_v):
        u, v = edge.u, edge.v
        if edge.at_u != ARROW:  # the ends of a <-> b may sit side by side
            graph.add_edge(*((v, u) if nx.has_path(graph, v, u) else (u, v)))
    return graph


def _untangle(rows: list[list[str]], graph: nx.Graph) -> None:
    """Sort each row by where its nodes' neighbours are, which removes most crossings."""
    x = {node: place for row in rows for node, place in zip(row, _spread(row), strict=True)}
    for row in (rows + rows[::-1]) * 3:
        pull = {v: np.mean([x[w] for w in graph[v]] or [x[v]]) for v in row}
        row.sort(key=pull.__getitem__)
        x.update(zip(row, _spread(row), strict=True))


def _spread(row: Sequence[str]) -> list[float]:
    return [(i + 0.5) / len(row) for i in range(len(row))]


def positions_in(rows: Sequence[Sequence[str]]) -> dict[str, tuple[float, float]]:
    """Places in the unit square."""
    return {
        node: (x, 1 - (level + 0.5) / len(rows))
        for level, row in enumerate(rows)
        for node, x in zip(row, _spread(row), strict=True)
    }


def rescaled(positions: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    """Fit the user's own positions into the unit square, with room for the labels."""
    points = np.array(list(positions.values()))
    middle, extent = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0)
    points = 0.5 + (points - middle) / np.where(extent > 0, extent, 1) * (0.78, 0.86)
    return {node: (x, y) for node, (x, y) in zip(positions, points, strict=True)}


def bend(start: Array, end: Array, centres: Array, halves: Array, straight: bool = True) -> float:
    """The gentlest arc that misses the boxes with these centres and half-sizes, all in inches."""
    t = np.linspace(0, 1, 40)[:, None]
    normal = np.array([end[1] - start[1], start[0] - end[0]])

    def clearance(rad: float) -> float:
        points = (1 - t) * start + t * end + 2 * t * (1 - t) * rad * normal
        gaps = (np.abs(points[:, None] - centres) - halves).max(axis=2)
        return float(gaps.min(initial=_CLEARANCE))

    return max((rad for rad in _BENDS if straight or abs(rad) > 0.2), key=clearance)
