"""From whatever ``independence=`` was given to a checked list of constraints."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import networkx as nx

from ifsens._wording import counted, quoted, shorten
from ifsens.design.limits import MAX_CONSTRAINTS
from ifsens.errors import ConstraintError, InputTypeError
from ifsens.independence.discovery.search import Discovery
from ifsens.independence.graphs.graph import Graph
from ifsens.independence.graphs.text import is_model_code
from ifsens.independence.roles import Roles, check_names, measured_nodes
from ifsens.independence.statement import Independence, parse_all

_MAX_NESTING = 3


@dataclass(frozen=True)
class Constraints:
    """Constraints among the covariates, with what the summary should say about them.

    Attributes
    ----------
    items : tuple of Independence
        In the order given, each once.
    learned : bool
        Whether `discover` had a part in choosing them.
    notes : tuple of str
        Whole sentences on what was left out or counted as unobserved.
    """

    items: tuple[Independence, ...] = ()
    learned: bool = False
    notes: tuple[str, ...] = ()


def resolve(
    spec: object,
    covariates: Iterable[str],
    *,
    treatment: Iterable[str] = (),
    outcome: Iterable[str] = (),
    columns: Iterable[str] = (),
) -> Constraints:
    """Turn ``independence=`` into constraints among the covariates.

    Parameters
    ----------
    spec : None, str, Independence, Graph, networkx graph, Discovery, Constraints or list of these
        A string holds constraints, or dagitty's model code.
    covariates, treatment, outcome : iterable of str
        The data columns that each part of the formula uses. A covariate stays one even if another
        part uses it too.
    columns : iterable of str
        All columns of the data, for better messages.

    Returns
    -------
    Constraints

    Examples
    --------
    >>> found = resolve(["b _||_ a", Graph("a -> t <- b; u -> t")], ["a", "b"], treatment=["t"])
    >>> found.items
    (Independence.parse('b _||_ a'),)
    >>> found.notes
    ("Graph nodes that are not covariates, and so count as unobserved: 'u'.",)
    """
    roles = _roles(tuple(covariates), tuple(treatment), tuple(outcome), tuple(columns))
    items: list[Independence] = []
    notes: list[str] = []
    learned = False
    for part in _parts(spec):
        found = _read(part, roles)
        items += found.items
        notes += found.notes
        learned |= found.learned
        _check_count(len(items))
    kept, left_out = _among_covariates(items, roles)
    return Constraints(tuple(dict.fromkeys(kept)), learned, tuple(dict.fromkeys(notes + left_out)))


def _roles(
    covariates: tuple[str, ...],
    treatment: tuple[str, ...],
    outcome: tuple[str, ...],
    columns: tuple[str, ...],
) -> Roles:
    return Roles(
        covariates,
        tuple(name for name in treatment if name not in covariates),
        tuple(name for name in outcome if name not in covariates + treatment),
        tuple(dict.fromkeys(columns + covariates + treatment + outcome)),
    )


def _check_count(count: int) -> None:
    if count > MAX_CONSTRAINTS:
        raise ConstraintError(
            f"There are more than {MAX_CONSTRAINTS:,} constraints. Keep those among the covariates "
            "that modify the effect, or merge pairs into sets, as in 'a _||_ b + c + d'."
        )


def _parts(spec: object, depth: int = 0) -> Iterator[object]:
    """Flatten lists, so that ``[graph.independences(), "a _||_ b"]`` works."""
    if spec is None:
        return
    single = isinstance(spec, str | bytes | Mapping | nx.Graph) or getattr(spec, "ndim", 1) != 1
    if single or depth == _MAX_NESTING or not isinstance(spec, Iterable):
        yield spec
        return
    members = list(islice(spec, MAX_CONSTRAINTS + 1))
    _check_count(len(members))
    if isinstance(spec, set | frozenset):
        members.sort(key=str)  # the order of a set changes from run to run
    for member in members:
        yield from _parts(member, depth + 1)


def _read(part: object, roles: Roles) -> Constraints:
    if isinstance(part, Constraints):
        return part
    if isinstance(part, str) and is_model_code(part):
        return _from_graph(Graph(part), roles)
    if isinstance(part, str):
        return Constraints(tuple(islice(parse_all(part), MAX_CONSTRAINTS + 1)))
    if isinstance(part, Independence):
        return Constraints((part,), part.learned)
    if isinstance(part, Graph | nx.Graph):
        return _from_graph(part if isinstance(part, Graph) else Graph(part), roles)
    if isinstance(part, Discovery):
        items = tuple(part.independences())
        return Constraints(items, True, () if items else ("The search found no independence.",))
    raise InputTypeError(
        "independence must be a string such as 'a _||_ b | s', an Independence, a Graph, the "
        f"result of discover(), or a list of these; got {shorten(repr(part))}."
    )


def _from_graph(graph: Graph, roles: Roles) -> Constraints:
    among, notes = measured_nodes(graph._diagram, roles)
    items = tuple(graph.independences(among))
    if not items:
        notes.append("The graph implies no independence among the covariates.")
    elif graph.learned:
        notes.append(
            "The learned graph implies more than the search tested. To use only the tested "
            "constraints, pass the result of discover() in place of its graph."
        )
    return Constraints(items, graph.learned, tuple(notes))


def _among_covariates(
    items: list[Independence], roles: Roles
) -> tuple[list[Independence], list[str]]:
    """Refuse a typed constraint that names something else, but only trim a learned one."""
    known, kept, dropped, trimmed = set(roles.covariates), [], 0, 0
    strangers: dict[str, None] = {}
    for item in items:
        others = [name for name in item.left + item.right + item.given if name not in known]
        if not others:
            kept.append(item)
            continue
        if not item.learned:
            check_names(item, roles)
        strangers.update(dict.fromkeys(others))
        left, right = ([n for n in side if n in known] for side in (item.left, item.right))
        if left and right and known.issuperset(item.given):
            kept.append(Independence(left, right, item.given, learned=True))
            trimmed += 1
        else:
            dropped += 1
    notes = [
        f"{verb} {counted(count, 'learned constraint')} for naming columns that are not "
        f"covariates ({quoted(strangers, 10)})."
        for verb, count in (("Left out", dropped), ("Shortened", trimmed))
        if count
    ]
    return kept, notes
