"""The public face of a causal graph."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import networkx as nx

from ifsens.common.typing import Axes, Names
from ifsens.errors import GraphError, GraphWarning, InputTypeError, suggest, warn
from ifsens.independence.graphs.diagram import Diagram
from ifsens.independence.graphs.equivalence import separations_of
from ifsens.independence.graphs.io import read_list, read_networkx, read_text, write_text
from ifsens.independence.graphs.separation import Separations, covering_splits
from ifsens.independence.statement import Independence, as_names, named_in

EdgeLike: TypeAlias = str | tuple[str, str] | tuple[str, str, str]


class Graph:
    """A causal graph: a DAG with or without latent nodes, an ADMG, a CPDAG, a MAG or a PAG.

    Pass it as ``independence=`` to use the independences that it implies among the covariates.
    It may contain the treatment, the outcome and unmeasured variables.

    Parameters
    ----------
    spec : str, list, networkx.DiGraph or Graph
        An edge list such as ``"x1 -> x2; x2 <-> x4; x5"``, or dagitty's model code. The edges
        are ``->``, ``<->``, ``--``, ``o->``, ``o-o``, ``o--`` and their mirror images. A list
        holds such strings, pairs ``(cause, effect)`` or triples ``(a, "<->", b)``. In a networkx
        graph, the edge attribute ``edge`` holds a symbol other than ``->``, and the node
        attribute ``latent`` marks an unmeasured node.
    latent : str or iterable of str, optional
        Unmeasured nodes, besides those that ``spec`` marks.

    Raises
    ------
    GraphError
        If the graph cannot be read, has a cycle, or is not a valid graph of its kind.

    References
    ----------
    Richardson and Spirtes (2002). Ancestral graph Markov models. Annals of Statistics 30, 962-1030.

    Examples
    --------
    >>> graph = Graph("x1 -> x2 <- u -> x4 <- x3", latent="u")
    >>> for constraint in graph.independences():
    ...     print(constraint)
    x1 _||_ x4 + x3
    x3 _||_ x1 + x2
    >>> graph.implies("x1 _||_ x4 | x2")
    False
    """

    def __init__(
        self, spec: str | Sequence[EdgeLike] | nx.DiGraph | Graph, latent: Names | None = ()
    ) -> None:
        diagram = diagram_of(spec)
        if not diagram.nodes:
            raise GraphError("The graph is empty. Give it edges, as in 'a -> b; b <-> c'.")
        hidden = as_names("latent", () if latent is None else latent)
        _check_nodes(hidden, diagram)
        self._diagram = replace(diagram, latent=diagram.latent.union(hidden))
        self._separations  # noqa: B018  (an invalid graph is refused now, not at first use)

    @cached_property
    def _separations(self) -> Separations:
        try:
            return separations_of(self._diagram)
        except GraphError as error:
            if not self.learned:
                raise
            raise GraphError(
                "No DAG fits the learned graph, because the tests behind it contradict each other. "
                "Use the result of discover() itself, whose constraints do not depend on the "
                f"directions of the edges. In detail: {error}"
            ) from None

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of all nodes, in order of first appearance."""
        return self._diagram.nodes

    @property
    def edges(self) -> tuple[tuple[str, str, str], ...]:
        """The edges, as triples such as ``("a", "->", "b")``."""
        return tuple((edge.u, edge.symbol, edge.v) for edge in self._diagram.edges)

    @property
    def latent(self) -> tuple[str, ...]:
        """The nodes declared unmeasured."""
        return tuple(node for node in self.nodes if node in self._diagram.latent)

    @property
    def kind(self) -> str:
        """``"DAG"``, ``"ADMG"``, ``"CPDAG"``, ``"MAG"`` or ``"PAG"``, judged by the edges."""
        return self._diagram.kind

    @property
    def learned(self) -> bool:
        """Whether the graph came from `discover`. It plays no part in equality."""
        return self._diagram.learned

    def independences(self, among: Names | None = None) -> list[Independence]:
        """List independences that the graph implies.

        Any two nodes that can be d-separated appear on opposite sides of some constraint.
        For a DAG the list implies all of its independences. Nodes are merged into sets where the
        graph allows, and every conditioning set is minimal.

        Parameters
        ----------
        among : str or iterable of str, optional
            The nodes to use; the others count as unmeasured. By default, all measured nodes.

        Returns
        -------
        list of Independence
            Those with the smallest conditioning sets come first.

        Examples
        --------
        >>> graph = Graph("x2 -> x3; {x1 x2} -> x4 -> t -> y")
        >>> [str(item) for item in graph.independences(["x1", "x2", "x3", "x4"])]
        ['x1 _||_ x2 + x3', 'x3 _||_ x1 + x4 | x2']
        """
        names = self._measured(among)
        self._warn_if_refuted(set(names))
        position = {name: i for i, name in enumerate(names)}
        rows = []  # of positions, so that sorting follows the order of the names
        for split in covering_splits(self._separations, names):
            left, right, given = (sorted(position[name] for name in side) for side in split)
            if (len(right), right) < (len(left), left):  # the smaller side goes on the left
                left, right = right, left
            rows.append((left, right, given))
        rows.sort(key=lambda row: (len(row[2]), row))
        named = ([[names[i] for i in side] for side in row] for row in rows)
        return [Independence(*sides, learned=self.learned) for sides in named]

    def implies(self, constraint: str | Independence) -> bool:
        """Say whether the graph implies a constraint, by d-separation.

        Parameters
        ----------
        constraint : str or Independence
            It may name latent nodes.

        Returns
        -------
        bool

        Examples
        --------
        >>> Graph("a -> b -> c").implies("a _||_ c | b")
        True
        """
        if not isinstance(constraint, Independence):
            constraint = Independence.parse(constraint)
        _check_nodes(named_in(constraint), self._diagram)
        if selected := self._diagram.selected.intersection(constraint.left + constraint.right):
            raise GraphError(
                f"{min(selected)!r} is marked selected, so it is always conditioned on, and cannot "
                "be on either side of '_||_'."
            )
        return self._separations.holds(constraint)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the graph, with causes above their effects or at dagitty's positions.

        Latent nodes and their edges are dashed, and the tiers of a learned graph are bands.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ifsens.independence.graphs.plot import draw  # matplotlib is slow to import

        return draw(self._diagram, ax)

    def _warn_if_refuted(self, names: set[str]) -> None:
        for item in self._diagram.refuted:
            if names.issuperset(named_in(item)):
                warn(refutation(item), GraphWarning)
                return

    def _measured(self, among: Names | None) -> tuple[str, ...]:
        hidden = self._diagram.latent | self._diagram.selected
        if among is None:
            return tuple(node for node in self.nodes if node not in hidden)
        names = as_names("among", among)
        _check_nodes(names, self._diagram)
        if refused := hidden.intersection(names):
            raise GraphError(
                f"{min(refused)!r} is marked latent or selected, so no constraint can name it. "
                "Leave it out of among=."
            )
        return names

    def _key(self) -> tuple[object, ...]:
        drawn = self._diagram
        return (
            self.kind,
            frozenset(drawn.nodes),
            frozenset(drawn.edges),
            drawn.latent,
            drawn.selected,
        )

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Graph) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __str__(self) -> str:
        return write_text(self._diagram)

    def __repr__(self) -> str:
        return f"Graph({str(self)!r})"


def refutation(item: Independence) -> str:
    return (
        f"The learned graph implies '{item}', which the data firmly reject. Use the result of "
        "discover() itself, which holds only tested constraints, and not its graph."
    )


def learned_graph(diagram: Diagram) -> Graph:
    """Wrap a learned diagram unchecked: it is worth plotting even when its marks contradict."""
    graph = Graph.__new__(Graph)
    graph._diagram = diagram
    return graph


def diagram_of(spec: object) -> Diagram:
    if isinstance(spec, Graph):
        return spec._diagram
    if isinstance(spec, str):
        return read_text(spec)
    if isinstance(spec, nx.Graph):
        return read_networkx(spec)
    if isinstance(spec, list | tuple):
        return read_list(spec)
    raise InputTypeError(
        "A graph must be a string such as 'a -> b; b <-> c', dagitty's model code, a list of edges "
        f"or a networkx DiGraph; got {type(spec).__name__}."
    )


def _check_nodes(names: Iterable[str], diagram: Diagram) -> None:
    for name in names:
        if name not in diagram.nodes:
            raise GraphError(f"{name!r} is not a node of the graph.{suggest(name, diagram.nodes)}")
