"""d-separation in a DAG, and a short list of separations that covers every separable pair."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any, NamedTuple

import networkx as nx

from ifsens.independence.statement import Independence

Nodes = frozenset[Any]


@dataclass(frozen=True, eq=False)
class Separations:
    """The separations of ``dag``, always conditional on the ``selected`` nodes."""

    dag: nx.DiGraph
    selected: Nodes

    def holds(self, constraint: Independence) -> bool:
        given = {*constraint.given, *self.selected}
        return nx.is_d_separator(self.dag, set(constraint.left), set(constraint.right), given)

    @cached_property
    def _ancestors(self) -> dict[Hashable, set[Hashable]]:
        return {node: nx.ancestors(self.dag, node) for node in self.dag}

    def separable(self, a: str, b: str, allowed: Set[str]) -> bool:
        """Whether some allowed set separates two nodes. Their allowed ancestors do, if any does."""
        ancestors = set().union(*(self._ancestors[node] for node in (a, b, *self.selected)))
        given = {node for node in allowed if node in ancestors} - {a, b}
        adjacent = b in self.dag[a] or a in self.dag[b]
        return not adjacent and b not in self.reachable({a}, given)

    def separator(self, left: Set[str], right: Set[str], allowed: Set[str]) -> Nodes:
        """A minimal separating subset of ``allowed``, which must have one."""
        fixed = set(self.selected)
        restricted = {*allowed, *fixed} - {*left, *right}
        found = nx.find_minimal_d_separator(
            self.dag, set(left), set(right), included=fixed, restricted=restricted
        )
        return frozenset(found - fixed)

    def reachable(self, sources: Set[str], given: Set[str]) -> Nodes:
        """The sources and every node at which an open path from them ends, even a given one.

        This is Bayes-ball (Shachter 1998). networkx only answers for one pair of sets at a time,
        which would take a search per node.
        """
        conditioned = {*given, *self.selected}
        stack: list[tuple[Hashable, bool]] = [(node, False) for node in sources]
        seen = set(stack)
        while stack:
            node, from_parent = stack.pop()
            to_children = [(child, True) for child in self.dag.succ[node]]
            to_parents = [(parent, False) for parent in self.dag.pred[node]]
            if node in conditioned:  # a path goes on only if the node is a collider on it
                steps = to_parents if from_parent else []
            else:  # and here only if it is not
                steps = to_children if from_parent else to_children + to_parents
            stack += [step for step in steps if step not in seen]
            seen.update(steps)
        return frozenset(node for node, _ in seen)


class Split(NamedTuple):
    """One d-separation, left ⊥ right | given, which splits some nodes into two sides."""

    left: Nodes
    right: Nodes
    given: Nodes

    def mirrored(self) -> Split:
        return Split(self.right, self.left, self.given)

    def implies(self, other: Split) -> bool:
        """Whether ``other`` follows by the axioms of decomposition and weak union."""
        if not self.given <= other.given <= self.left | self.right | self.given:
            return False
        return any(
            split.left <= self.left and split.right <= self.right
            for split in (other, other.mirrored())
        )


def covering_splits(graph: Separations, among: Sequence[str]) -> list[Split]:
    """Separations that cover every separable pair, each with a minimal conditioning set."""
    rank = {node: i for i, node in enumerate(among)}
    ordered = nx.lexicographical_topological_sort(graph.dag, key=lambda node: rank.get(node, -1))
    order = [node for node in ordered if node in rank]
    splits = list(_from_predecessors(graph, order))
    splits += list(_from_pairs(graph, order, splits))
    splits = _merged(graph, splits)
    return [a for a in splits if not any(b is not a and b.implies(a) for b in splits)]


def _from_predecessors(graph: Separations, order: list[str]) -> Iterator[Split]:
    """The ordered Markov property, which implies every independence of a DAG."""
    for i, node in enumerate(order):
        earlier = frozenset(order[:i])
        blanket = graph.reachable({node}, earlier) & earlier  # its Markov blanket among them
        rest = earlier - blanket
        # With hidden causes the blanket can grow far past the node's neighbours. Such a node is
        # skipped here, and its pairs get smaller conditioning sets later.
        if not rest or any(graph.separable(node, other, set(order)) for other in blanket):
            continue
        given = graph.separator({node}, rest, blanket)
        # Members of the blanket that need not be conditioned on move left, so nothing is lost.
        left = (blanket | {node}) - given - graph.reachable(rest, given)
        yield Split(left, rest, given)


def _from_pairs(graph: Separations, order: list[str], known: list[Split]) -> Iterator[Split]:
    """Separate each pair that is not yet covered, and widen both sides as far as they go."""
    everything = frozenset(order)
    covered = {frozenset(pair) for split in known for pair in product(split.left, split.right)}
    dependent = {node: graph.reachable({node}, set()) for node in order}
    # Marginally independent pairs come first, since they need no conditioning set.
    pairs = sorted(combinations(order, 2), key=lambda pair: pair[1] in dependent[pair[0]])
    for a, b in pairs:
        if frozenset((a, b)) in covered or not graph.separable(a, b, everything):
            continue
        # networkx finds the minimal separator that lies next to its first argument.
        near_a = graph.separator({a}, {b}, everything)
        near_b = graph.separator({b}, {a}, everything)
        given = min(near_a, near_b, key=len)
        right = everything - given - graph.reachable({a}, given)
        left = everything - given - graph.reachable(right, given)
        covered.update(map(frozenset, product(left, right)))
        yield Split(left, right, given)


def _merged(graph: Separations, splits: list[Split]) -> list[Split]:
    """Join splits with one conditioning set whenever their union is a separation too."""
    merged: list[Split] = []
    for split in splits:
        connected_to_left = graph.reachable(split.left, split.given)
        connected_to_right = graph.reachable(split.right, split.given)
        for i, kept in enumerate(merged):
            if kept.given != split.given:
                continue
            fits = (
                other
                for other in (kept, kept.mirrored())
                if connected_to_left.isdisjoint(other.right)
                and connected_to_right.isdisjoint(other.left)
            )
            if other := next(fits, None):
                merged[i] = Split(other.left | split.left, other.right | split.right, split.given)
                break
        else:
            merged.append(split)
    return merged
