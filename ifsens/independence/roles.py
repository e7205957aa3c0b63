"""Matching the names in constraints and graphs with the parts that they play in a formula."""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx

from ifsens._wording import quoted
from ifsens.errors import ConstraintError, GraphWarning, suggest, warn
from ifsens.independence.graphs.diagram import Diagram
from ifsens.independence.statement import Independence


@dataclass(frozen=True)
class Roles:
    """Data columns by their part in the formula. The first three share no name."""

    covariates: tuple[str, ...]
    treatment: tuple[str, ...]
    outcome: tuple[str, ...]
    columns: tuple[str, ...]  # all of them, in the formula or not


def check_names(item: Independence, roles: Roles) -> None:
    """Refuse a constraint that names anything but covariates."""
    for name in item.left + item.right + item.given:
        if name not in roles.covariates:
            raise ConstraintError(
                f"The constraint '{item}' names {name!r}, {_why_not(name, roles)}"
            )


def _why_not(name: str, roles: Roles) -> str:
    if name in roles.treatment or name in roles.outcome:
        part = "treatment" if name in roles.treatment else "outcome"
        return (
            f"which the {part} is made from. Only independences among covariates can be used, so "
            "remove this constraint."
        )
    if name in roles.columns:
        return (
            "which is in the data but is not a covariate. Add it to the covariates, or remove "
            "this constraint."
        )
    known = f"The covariates are {quoted(roles.covariates, 10)}."
    hint = suggest(name, roles.covariates) or suggest(name, roles.columns)
    return f"which is not a column of the data.{hint} " + (
        known if roles.covariates else "There are no covariates to constrain."
    )


def measured_nodes(diagram: Diagram, roles: Roles) -> tuple[list[str], list[str]]:
    """Return the covariates that a graph can constrain, and notes on its other nodes."""
    hidden = diagram.latent | diagram.selected
    among = [name for name in roles.covariates if name in diagram.nodes and name not in hidden]
    in_formula = {*among, *roles.treatment, *roles.outcome}
    unobserved = [name for name in diagram.nodes if name not in in_formula | diagram.selected]
    absent = [name for name in roles.covariates if name not in diagram.nodes]
    lists = {
        "Graph nodes that are not covariates, and so count as unobserved": unobserved,
        "Graph nodes marked selected, which every constraint allows for": sorted(diagram.selected),
        "Covariates that are not in the graph, and so in none of its constraints": absent,
    }
    notes = [f"{words}: {quoted(names, 10)}." for words, names in lists.items() if names]
    # A learned graph has the data's own spellings, and the directions in it are only guesses.
    doubts = [] if diagram.learned else _doubts(diagram, roles, unobserved)
    if not among:
        doubts.append(
            f"No covariate is a measured node of the graph, whose nodes are "
            f"{quoted(diagram.nodes)}. Name the nodes as the columns of the data are named."
        )
    for doubt in doubts:
        warn(doubt, GraphWarning)
    return among, notes + doubts


def _doubts(diagram: Diagram, roles: Roles, unobserved: list[str]) -> list[str]:
    doubts = _misspellings(diagram, roles, unobserved)
    if clash := [name for name in roles.covariates if name in diagram.latent | diagram.selected]:
        doubts.append(
            f"The graph marks {quoted(clash)} as latent or selected, but the formula adjusts for "
            "it, so it is left out of the constraints. Remove the mark, or the covariate."
        )
    if later := _after_treatment(diagram, roles):
        doubts.append(
            f"In the graph the treatment is a cause of {quoted(later)}. Adjusting for what the "
            "treatment affects biases the estimate of its total effect, so take it out of the "
            "covariates, or correct the graph."
        )
    return doubts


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
