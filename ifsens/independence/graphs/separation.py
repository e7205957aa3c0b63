"""d-separation in a DAG, and a short list of separations that stands for all of them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any, NamedTuple

import networkx as nx

Nodes = frozenset[Any]


@dataclass(frozen=True, eq=False)
class Separations:
    """The separations of ``dag``, always conditional on the ``selected`` nodes."""

    dag: nx.DiGraph
    selected: Nodes

    def holds(self, left: Set[str], right: Set[str], given: Set[str]) -> bool:
        return nx.is_d_separator(self.dag, set(left), set(right), {*given, *self.selected})

    @cached_property
    def _ancestors(self) -> dict[Hashable, set[Hashable]]:
        return {node: nx.ancestors(self.dag, node) for node in self.dag}

    def separable(self, a: str, b: str, allowed: Set[str]) -> bool:
        """If any allowed set separates two nodes, then their allowed ancestors do."""
        ancestors = set().union(*(self._ancestors[node] for node in (a, b, *self.selected)))
        given = {node for node in allowed if node in ancestors} - {a, b}
        return not (b in self.dag[a] or a in self.dag[b] or b in self.reach({a}, given))

    def separator(self, left: Set[str], right: Set[str], allowed: Set[str]) -> Nodes:
        """A minimal separating subset of ``allowed``, which must have one."""
        fixed = set(self.selected)
        restricted = {*allowed, *fixed} - {*left, *right}
        found = nx.find_minimal_d_separator(
            self.dag, set(left), set(right), included=fixed, restricted=restricted
        )
        return frozenset(found - fixed)

    def reach(self, sources: Set[str], given: Set[str]) -> Nodes:
        """The sources and every node at which an open path from them ends, even a given one.

        networkx only answers for one pair of sets at a time, which would take a search per node.
        """
        blocked = {*given, *self.selected}
        stack: list[tuple[Hashable, bool]] = [(node, False) for node in sources]
        seen = set(stack)
        while stack:
            node, from_parent = stack.pop()
            steps = [] if node in blocked else [(child, True) for child in self.dag.succ[node]]
            if from_parent == (node in blocked):  # an open collider, or an open step upwards
                steps += [(parent, False) for parent in self.dag.pred[node]]
            stack += [step for step in steps if step not in seen]
            seen.update(steps)
        return frozenset(node for node, _ in seen)


class Split(NamedTuple):
    """left ⊥ right | given."""

    left: Nodes
    right: Nodes
    given: Nodes

    def mirrored(self) -> Split:
        return Split(self.right, self.left, self.given)

    def implies(self, other: Split) -> bool:
        """Whether ``other`` follows by dropping names or moving them behind the bar."""
        return self.given <= other.given <= self.left | self.right | self.given and any(
            split.left <= self.left and split.right <= self.right
            for split in (other, other.mirrored())
        )


def basis(graph: Separations, among: Sequence[str]) -> list[Split]:
    """Separations that cover every separable pair, each with a minimal conditioning set."""
    rank = {node: i for i, node in enumerate(among)}
    ordered = nx.lexicographical_topological_sort(graph.dag, key=lambda node: rank.get(node, -1))
    order = [node for node in ordered if node in rank]
    splits = list(_from_predecessors(graph, order))
    splits = _merged(graph, splits + list(_from_pairs(graph, order, splits)))
    return [a for a in splits if not any(b is not a and b.implies(a) for b in splits)]


def _from_predecessors(graph: Separations, order: list[str]) -> Iterator[Split]:
    """The ordered Markov property, which implies every independence of a DAG."""
    for i, node in enumerate(order):
        earlier = frozenset(order[:i])
        blanket = graph.reach({node}, earlier) & earlier
        rest = earlier - blanket
        # With hidden causes the blanket can grow far past the node's neighbours. Pairs then give
        # smaller conditioning sets.
        if not rest or any(graph.separable(node, other, set(order)) for other in blanket):
            continue
        given = graph.separator({node}, rest, blanket)
        # Parents that need not be conditioned on move to the left, so nothing is lost.
        yield Split((blanket | {node}) - given - graph.reach(rest, given), rest, given)


def _from_pairs(graph: Separations, order: list[str], known: list[Split]) -> Iterator[Split]:
    """Separate each pair that is not yet covered, and widen both sides as far as they go."""
    everything = frozenset(order)
    covered = {frozenset(pair) for split in known for pair in product(split.left, split.right)}
    dependent = {node: graph.reach({node}, set()) for node in order}
    for a, b in sorted(combinations(order, 2), key=lambda pair: pair[1] in dependent[pair[0]]):
        if frozenset((a, b)) in covered or not graph.separable(a, b, everything):
            continue
        # networkx finds the minimal separator that lies next to its first argument.
        given = min((graph.separator({u}, {v}, everything) for u, v in ((a, b), (b, a))), key=len)
        right = everything - given - graph.reach({a}, given)
        left = everything - given - graph.reach(right, given)
        covered.update(map(frozenset, product(left, right)))
        yield Split(left, right, given)


def _merged(graph: Separations, splits: list[Split]) -> list[Split]:
    """Join splits with one conditioning set whenever their union is a separation too."""
    merged: list[Split] = []
    for split in splits:
        near_left, near_right = (graph.reach(side, split.given) for side in split[:2])
        for i, kept in enumerate(merged):
            if kept.given != split.given:
                continue
            fits = (
                other
                for other in (kept, kept.mirrored())
                if near_left.isdisjoint(other.right) and near_right.isdisjoint(other.left)
            )
            if other := next(fits, None):
                merged[i] = Split(other.left | split.left, other.right | split.right, split.given)
                break
        else:
            merged.append(split)
    return merged
