"""Where the nodes of a graph go, and how its edges bend to miss them."""

import math
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from ifsens.common.typing import Array
from ifsens.independence.graphs.diagram import ARROW, Diagram

_UNTANGLING_SWEEPS = 3  # each goes down the rows and up again
_USED_SHARE = (0.78, 0.86)  # of the width and the height, which leaves room for the labels
# The curvatures tried for an edge, gentlest first, as the ``rad`` of matplotlib's "arc3".
_BENDS = (0.0, *(sign * step * 0.06 for step in range(1, 11) for sign in (1, -1)))
_LEAST_ARC = 0.2  # the curvature from which an edge is plainly not straight
_POINTS_ON_EDGE = 40  # at which its clearance is measured
_CLEARANCE = 0.1  # inches that an edge should keep from a node that it passes


def rows_of(diagram: Diagram) -> list[list[list[str]]]:
    """For each tier, its rows of nodes from the top: causes above their effects."""
    downwards = _downwards(diagram)
    widest = max(4, math.ceil(1.2 * math.sqrt(len(diagram.nodes))))  # a little wider than tall
    tiers = []
    for tier in diagram.tiers or (diagram.nodes,):
        rows = []
        for generation in _generations(downwards.subgraph(tier)):
            # Lone nodes go in the upper row, where no edge has to pass them.
            nodes = sorted(generation, key=lambda v: (downwards.degree[v] > 0, tier.index(v)))
            n_rows = math.ceil(len(nodes) / widest)
            size = math.ceil(len(nodes) / n_rows)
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
    for root in layers[0]:
        level[root] = min((level[child] for child in graph[root]), default=1) - 1
    return [[node for node in level if level[node] == i] for i in range(len(layers))]


def _downwards(diagram: Diagram) -> nx.DiGraph:
    """Give each edge a direction for layout only: its own if it has one and makes no cycle."""
    graph = nx.DiGraph()
    graph.add_nodes_from(diagram.nodes)
    for edge in sorted(diagram.edges, key=lambda edge: edge.at_u == edge.at_v):
        if edge.at_u == ARROW:  # the ends of a <-> b may sit side by side
            continue
        if nx.has_path(graph, edge.v, edge.u):
            graph.add_edge(edge.v, edge.u)
        else:
            graph.add_edge(edge.u, edge.v)
    return graph


def _untangle(rows: list[list[str]], graph: nx.Graph) -> None:
    """Remove most crossings by the barycentre heuristic: sort by the neighbours' mean place."""
    x = {node: place for row in rows for node, place in _spread(row).items()}
    for row in (rows + rows[::-1]) * _UNTANGLING_SWEEPS:
        barycentre = {v: np.mean([x[w] for w in graph[v]] or [x[v]]) for v in row}
        row.sort(key=barycentre.__getitem__)
        x.update(_spread(row))


def _spread(row: Sequence[str]) -> dict[str, float]:
    return {node: (i + 0.5) / len(row) for i, node in enumerate(row)}


def positions_in(rows: Sequence[Sequence[str]]) -> dict[str, tuple[float, float]]:
    """Places in the unit square."""
    return {
        node: (x, 1 - (level + 0.5) / len(rows))
        for level, row in enumerate(rows)
        for node, x in _spread(row).items()
    }


def rescaled(positions: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
    """Fit the user's own positions into the unit square, with room for the labels."""
    points = np.array(list(positions.values()))
    middle = (points.max(axis=0) + points.min(axis=0)) / 2
    extent = np.ptp(points, axis=0)
    points = 0.5 + (points - middle) / np.where(extent > 0, extent, 1) * _USED_SHARE
    return {node: (x, y) for node, (x, y) in zip(positions, points, strict=True)}


def bend(start: Array, end: Array, centres: Array, halves: Array, straight: bool) -> float:
    """The gentlest arc that misses the boxes with these centres and half-sizes, all in inches."""
    t = np.linspace(0, 1, _POINTS_ON_EDGE)[:, None]
    normal = np.array([end[1] - start[1], start[0] - end[0]])

    def clearance(rad: float) -> float:
        points = (1 - t) * start + t * end + 2 * t * (1 - t) * rad * normal  # a Bézier curve
        gaps = (np.abs(points[:, None] - centres) - halves).max(axis=2)
        return float(gaps.min(initial=_CLEARANCE))

    return max((rad for rad in _BENDS if straight or abs(rad) > _LEAST_ARC), key=clearance)
