"""From whatever ``independence=`` was given to a checked list of constraints."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import networkx as nx

from ifsens.common.wording import counted, quoted, shorten
from ifsens.design.limits import MAX_CONSTRAINTS
from ifsens.errors import ConstraintError, GraphWarning, InputTypeError, suggest, warn
from ifsens.independence.discovery.result import Discovery
from ifsens.independence.graphs.diagram import Diagram
from ifsens.independence.graphs.graph import Graph, diagram_of
from ifsens.independence.graphs.io import is_model_code
from ifsens.independence.statement import Independence, named_in, parse_all

_Source: TypeAlias = str | Independence | Graph | nx.DiGraph | Discovery
IndependenceLike: TypeAlias = _Source | Iterable[_Source | Iterable[_Source]] | None
"""What users may pass as ``independence=``."""

_MAX_NESTING = 3  # of lists within lists


@dataclass(frozen=True)
class Constraints:
    """Constraints among the covariates, with what the summary should say about them."""

    items: tuple[Independence, ...] = ()  # in the order given, each once
    learned: bool = False  # whether `discover` had a part in choosing them
    notes: tuple[str, ...] = ()  # whole sentences on what was left out or counted as unobserved


@dataclass(frozen=True)
class Roles:
    """Data columns by their part in the formula. The first three share no name."""

    covariates: tuple[str, ...]
    treatment: tuple[str, ...]
    outcome: tuple[str, ...]
    columns: tuple[str, ...]  # all of them, in the formula or not


def resolve(
    spec: object,
    covariates: Collection[str],
    *,
    treatment: Collection[str] = (),
    outcome: Collection[str] = (),
    columns: Iterable[str] = (),
) -> Constraints:
    """Turn ``independence=`` into constraints among the covariates.

    ``spec`` is an `IndependenceLike` or `Constraints`; a string holds constraints, or dagitty's
    model code. The next three are the data columns that each part of the formula uses, and a
    covariate stays one even if another part uses it too. All ``columns`` serve for better messages.
    """
    roles = Roles(
        tuple(covariates),
        tuple(name for name in treatment if name not in covariates),
        tuple(name for name in outcome if name not in (*covariates, *treatment)),
        tuple(dict.fromkeys((*columns, *covariates, *treatment, *outcome))),
    )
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


def _check_count(count: int) -> None:
    if count > MAX_CONSTRAINTS:
        raise ConstraintError(
            f"There are more than {MAX_CONSTRAINTS:,} constraints (MAX_CONSTRAINTS). Keep those "
            "among the covariates that modify the effect, or merge pairs into sets, as in "
            "'a _||_ b + c + d'."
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
    if isinstance(part, Graph):
        return _from_graph(part, roles)
    if isinstance(part, nx.Graph) or (isinstance(part, str) and is_model_code(part)):
        return _from_graph(Graph(part), roles)
    if isinstance(part, str):
        return Constraints(tuple(islice(parse_all(part), MAX_CONSTRAINTS + 1)))
    if isinstance(part, Independence):
        return Constraints((part,), part.learned)
    if isinstance(part, Discovery):
        items = tuple(part.independences())
        return Constraints(items, True, () if items else ("The search found no independence.",))
    raise InputTypeError(
        "independence must be a string such as 'a _||_ b | s', an Independence, a Graph, the "
        f"result of discover(), or a list of these; got {shorten(repr(part))}."
    )


def _from_graph(graph: Graph, roles: Roles) -> Constraints:
    among, notes = _measured_nodes(diagram_of(graph), roles)
    items = tuple(graph.independences(among))
    if not items:
        notes.append("The graph implies no independence among the covariates.")
    elif graph.learned:
        notes.append(
            "The learned graph implies some independences that discover() did not test. To use "
            "only the tested ones, pass the result of discover() in place of its graph."
        )
    return Constraints(items, graph.learned, tuple(notes))


def _among_covariates(
    items: list[Independence], roles: Roles
) -> tuple[list[Independence], list[str]]:
    """Refuse a typed constraint that names something else, but only trim a learned one."""
    known = set(roles.covariates)
    kept = []
    dropped = trimmed = 0
    not_covariates: dict[str, None] = {}
    for item in items:
        others = [name for name in named_in(item) if name not in known]
        if not others:
            kept.append(item)
            continue
        if not item.learned:
            name = others[0]
            raise ConstraintError(
                f"The constraint '{item}' names {name!r}, {_why_not(name, roles)}"
            )
        not_covariates.update(dict.fromkeys(others))
        left = [name for name in item.left if name in known]
        right = [name for name in item.right if name in known]
        if left and right and known.issuperset(item.given):
            kept.append(Independence(left, right, item.given, learned=True))
            trimmed += 1
        else:
            dropped += 1
    notes = [
        f"{verb} {counted(count, 'learned constraint')} for naming columns that are not "
        f"covariates ({quoted(not_covariates, 10)})."
        for verb, count in (("Left out", dropped), ("Shortened", trimmed))
        if count
    ]
    return kept, notes


def _why_not(name: str, roles: Roles) -> str:
    if name in roles.treatment or name in roles.outcome:
        part = "treatment" if name in roles.treatment else "outcome"
        return (
            f"which the formula uses for the {part}. Only independences among covariates can be "
            "used, so remove this constraint."
        )
    if name in roles.columns:
        return (
            "which is in the data but is not a covariate. Add it to the covariates, or remove "
            "this constraint."
        )
    known = "There are no covariates to constrain."
    if roles.covariates:
        known = f"The covariates are {quoted(roles.covariates, 10)}."
    hint = suggest(name, roles.covariates) or suggest(name, roles.columns)
    return f"which is not a column of the data.{hint} {known}"


def _measured_nodes(diagram: Diagram, roles: Roles) -> tuple[list[str], list[str]]:
    """Return the covariates that a graph can constrain, and notes on its other nodes."""
    hidden = diagram.latent | diagram.selected
    among = [name for name in roles.covariates if name in diagram.nodes and name not in hidden]
    in_formula = {*among, *roles.treatment, *roles.outcome}
    unobserved = [name for name in diagram.nodes if name not in in_formula | diagram.selected]
    absent = [name for name in roles.covariates if name not in diagram.nodes]
    lists = {
        "Graph nodes that are not covariates, and so count as unobserved": unobserved,
        "Graph nodes marked selected, which are always conditioned on": sorted(diagram.selected),
        "Covariates that are not in the graph, and so in none of its constraints": absent,
    }
    notes = [f"{words}: {quoted(names, 10)}." for words, names in lists.items() if names]
    # A learned graph has the data's own spellings, and the directions in it are only guesses.
    messages = [] if diagram.learned else _graph_warnings(diagram, roles, unobserved)
    if not among:
        messages.append(
            f"No covariate is a measured node of the graph, whose nodes are "
            f"{quoted(diagram.nodes)}. Name the nodes as the columns of the data are named."
        )
    for message in messages:
        warn(message, GraphWarning)
    return among, notes + messages


def _graph_warnings(diagram: Diagram, roles: Roles, unobserved: list[str]) -> list[str]:
    messages = _misspellings(diagram, roles, unobserved)
    if clash := [name for name in roles.covariates if name in diagram.latent | diagram.selected]:
        messages.append(
            f"The graph marks {quoted(clash)} as latent or selected, but the formula adjusts for "
            "it, so it is left out of the constraints. Remove the mark from the graph, or the "
            "covariate from the formula."
        )
    if later := _after_treatment(diagram, roles):
        messages.append(
            f"In the graph the treatment is a cause of {quoted(later)}. Adjusting for what the "
            "treatment affects biases the estimate of its total effect, so take it out of the "
            "covariates, or correct the graph."
        )
    return messages


def _misspellings(diagram: Diagram, roles: Roles, unobserved: list[str]) -> list[str]:
    """A misspelt node takes edges away from the real one, and so invents independences."""
    undrawn = [name for name in roles.columns if name not in diagram.nodes]
    suspects = (name for name in unobserved if name not in {*roles.columns, *diagram.latent})
    hints = {name: suggest(name, undrawn) or suggest(name, roles.columns) for name in suspects}
    return [
        f"The graph's node {name!r} is not a column of the data, so it counts as unobserved.{hint} "
        "If it is unmeasured, say so with Graph(..., latent=[...])."
        for name, hint in hints.items()
        if hint
    ]


def _after_treatment(diagram: Diagram, roles: Roles) -> list[str]:
    treatment = [name for name in roles.treatment if name in diagram.nodes]
    sources = treatment or diagram.exposure.difference(roles.covariates)
    arrows = diagram.arrows()
    later = {node for source in sources for node in nx.descendants(arrows, source)}
    return [name for name in roles.covariates if name in later]
