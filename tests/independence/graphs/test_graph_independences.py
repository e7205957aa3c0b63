"""Constraints are checked against Gaussian covariances, which know nothing of separation."""

import time
from itertools import chain, combinations, product

import networkx as nx
import numpy as np
import pytest

from ifsens.errors import GraphError
from ifsens.independence import Graph, Independence

X = ["x1", "x2", "x3", "x4"]


def parsed(*texts):
    return [Independence.parse(text) for text in texts]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("x1 -> t; x2 -> t; t -> y; u -> t; u -> y; u [latent]", "DAG"),
        ("x1 -> t; x2 -> t; t -> y; t <-> y", "ADMG"),
        ("x1 o-> t; x2 o-> t; t o-> y; x1 o-> y; x2 o-> y", "PAG"),
    ],
)
def test_the_three_graphs_of_figure_1(text, kind):
    graph = Graph(text)
    assert graph.kind == kind
    assert graph.independences() == graph.independences(["x1", "x2"]) == parsed("x1 _||_ x2")


def test_example_1():
    graph = Graph("x2 -> x3; {x1 x2} -> x4; {x1 x2 x3 x4 u} -> {t y}; t -> y", latent="u")
    assert graph.independences(X) == parsed("x1 _||_ x2 + x3", "x3 _||_ x1 + x4 | x2")
    assert all(map(graph.implies, ["x1 _||_ x2", "x1 _||_ x3", "x3 _||_ x4 | x2"]))
    assert not graph.implies("x3 _||_ x4")


@pytest.mark.parametrize("hidden", ["u -> {x2 x4 t y}; u [latent]", "x2 <-> x4"])
def test_example_2(hidden):
    graph = Graph(f"x1 -> x2; x3 -> x4; {{x1 x2 x3 x4}} -> {{t y}}; t -> y; {hidden}")
    assert set(graph.independences(X)) == set(parsed("x1 _||_ x3 + x4", "x3 _||_ x1 + x2"))
    assert all(map(graph.implies, ["x1 _||_ x3", "x1 _||_ x4 | x3", "x2 _||_ x3 | x1"]))


def test_unconnected_parts_make_one_constraint():
    assert Graph("a -> b; c -> d").independences() == parsed("a + b _||_ c + d")


def test_selection_is_conditioned_on():
    assert Graph("a -> s <- b; s [selected]").independences() == []
    assert Graph("a <- s -> b; s [selected]").independences() == parsed("a _||_ b")
    assert Graph("c o-o b -- a").independences() == parsed("a _||_ c | b")
    ring = Graph("mag { a -- b -- c -- d -- a }")
    assert set(ring.independences()) == set(parsed("a _||_ c | b + d", "b _||_ d | a + c"))


def subsets(items):
    return chain.from_iterable(combinations(items, size) for size in range(len(items) + 1))


def random_edges(rng, n, directed, bidirected=0.0):
    pairs = list(combinations(map(str, rng.permutation(n)), 2))
    kinds = (("->", directed), ("<->", bidirected))
    return [(a, kind, b) for kind, share in kinds for a, b in pairs if rng.random() < share]


def graph_of(n, edges):
    return Graph([*map(str, range(n)), *edges])


class Gaussian:
    """A linear model on the edges, with coefficients that cancel with probability zero."""

    def __init__(self, rng, n, edges):
        slopes, noise = np.zeros((n, n)), np.eye(n)
        for a, kind, b in edges:
            if kind == "->":
                slopes[int(b), int(a)] = rng.uniform(0.5, 1)
            else:
                loading = np.isin(np.arange(n), [int(a), int(b)]) * rng.uniform(0.5, 1, n)
                noise += np.outer(loading, loading)
        total = np.linalg.inv(np.eye(n) - slopes)
        self.covariance = total @ noise @ total.T

    def holds(self, left, right, given):
        a, b, s = ([int(name) for name in side] for side in (left, right, given))
        c = self.covariance
        rest = c - c[:, s] @ np.linalg.solve(c[np.ix_(s, s)], c[s])
        return np.abs(rest[np.ix_(a, b)]).max() < 1e-10

    def pairs(self, names):
        """Every true statement about two single variables."""
        return {
            Independence(a, b, given)
            for a, b in combinations(names, 2)
            for given in subsets([name for name in names if name not in (a, b)])
            if self.holds([a], [b], given)
        }


def check_against(model, items, names):
    for item in items:
        assert model.holds(item.left, item.right, item.given), item
        for spare in item.given:
            assert not model.holds(item.left, item.right, set(item.given) - {spare}), item
    covered = {frozenset(pair) for item in items for pair in product(item.left, item.right)}
    assert covered == {frozenset(item.left + item.right) for item in model.pairs(names)}


@pytest.mark.parametrize("bidirected", [0, 0.2])
def test_constraints_are_true_and_minimal_and_miss_no_separable_pair(bidirected):
    rng = np.random.default_rng(1)
    for _ in range(60):
        edges = random_edges(rng, 8, rng.uniform(0.1, 0.5), bidirected)
        names = list(map(str, range(rng.integers(4, 7))))
        check_against(Gaussian(rng, 8, edges), graph_of(8, edges).independences(names), names)


def closure(items):
    """The statements about pairs that follow by the semi-graphoid axioms alone."""
    known = {
        (a, b, frozenset(item.given + extra))
        for item in items
        for left, right in ((item.left, item.right), (item.right, item.left))
        for a, b in product(left, right)
        for extra in subsets([name for name in left + right if name not in (a, b)])
    }
    while True:
        # a ⊥ b | cS and a ⊥ c | S give a ⊥ c | bS and a ⊥ b | S.
        new = {
            statement
            for a, b, given in known
            for c in given
            if (a, c, given - {c}) in known
            for statement in ((a, c, given - {c} | {b}), (a, b, given - {c}))
        }
        new |= {(b, a, given) for a, b, given in new}
        if new <= known:
            return {Independence(*statement) for statement in known}
        known |= new


def test_the_constraints_of_a_dag_imply_all_its_independences():
    rng = np.random.default_rng(2)
    for _ in range(40):
        edges = random_edges(rng, 6, rng.uniform(0.1, 0.7))
        graph = graph_of(6, edges)
        assert len(graph.independences()) < 6
        assert closure(graph.independences()) == Gaussian(rng, 6, edges).pairs(graph.nodes)


def test_a_cpdag_has_the_independences_of_its_dag():
    rng = np.random.default_rng(3)
    for _ in range(40):
        edges = random_edges(rng, 6, 0.45)
        dag = nx.DiGraph((a, b) for a, _, b in edges)
        joined = dag.to_undirected()
        colliding = {
            (parent, b)
            for b in dag
            for pair in combinations(dag.pred[b], 2)
            if not joined.has_edge(*pair)
            for parent in pair
        }
        pattern = graph_of(6, [(a, "->" if (a, b) in colliding else "--", b) for a, _, b in edges])
        assert closure(pattern.independences()) == Gaussian(rng, 6, edges).pairs(pattern.nodes)


def is_ancestral(edges):
    arrows = nx.DiGraph((a, b) for a, kind, b in edges if kind == "->")
    arrows.add_nodes_from("0123")
    return nx.is_directed_acyclic_graph(arrows) and not any(
        nx.has_path(arrows, a, b) or nx.has_path(arrows, b, a)
        for a, kind, b in edges
        if kind == "<->"
    )


def equivalence_classes(rng, skeleton):
    """Group all maximal ancestral graphs on a skeleton by their independences."""
    classes = {}
    for marks in product(["->", ">-", ">>"], repeat=len(skeleton)):
        edges = [
            {"->": (a, "->", b), ">-": (b, "->", a), ">>": (a, "<->", b)}[mark]
            for (a, b), mark in zip(skeleton, marks, strict=True)
        ]
        if is_ancestral(edges):
            model = Gaussian(rng, 4, edges)
            pairs = frozenset(model.pairs("0123"))
            if len({item.left + item.right for item in pairs}) == 6 - len(skeleton):
                classes.setdefault(pairs, (model, []))[1].append("".join(marks))
    return classes.values()


def marked(skeleton, marks):
    left = {">": "<", "-": "-", "o": "o"}
    symbols = [f"{left[a]}-{b}" for a, b in zip(marks[::2], marks[1::2], strict=True)]
    return graph_of(4, [(a, symbol, b) for (a, b), symbol in zip(skeleton, symbols, strict=True)])


@pytest.mark.parametrize(
    "skeleton", ["01 12 23", "01 02 03", "01 12 23 03", "01 12 02 23", "01 12 13 23 02"]
)
def test_every_pag_on_four_nodes_has_the_independences_of_its_members(skeleton):
    rng, skeleton = np.random.default_rng(4), skeleton.split()
    for model, members in equivalence_classes(rng, skeleton):
        shared = ["o" if len(set(ends)) > 1 else ends[0] for ends in zip(*members, strict=True)]
        check_against(model, marked(skeleton, shared).independences(), "0123")
        # Background knowledge fills in some circles. Such a graph may be refused, but not misread.
        for member in members:
            known = [b if rng.random() < 0.4 else a for a, b in zip(shared, member, strict=True)]
            try:
                graph = marked(skeleton, known)
            except GraphError:
                continue
            assert all(model.holds(i.left, i.right, i.given) for i in graph.independences())


@pytest.mark.parametrize("bidirected", [0, 0.006])
def test_a_hundred_nodes_take_seconds(bidirected):
    rng = np.random.default_rng(5)
    edges = random_edges(rng, 100, 0.03, bidirected)
    start = time.process_time()
    items = graph_of(100, edges).independences()
    assert time.process_time() - start < 20
    model = Gaussian(rng, 100, edges)
    assert items
    assert all(model.holds(item.left, item.right, item.given) for item in items)
