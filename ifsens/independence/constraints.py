"""From whatever ``independence=`` was given to a checked list of constraints."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from ifsens.errors import ConstraintError, InputTypeError, suggest
from ifsens.independence.statement import Independence, parse_all


@dataclass(frozen=True)
class Constraints:
    """Constraints among the covariates, with what the summary should say about them."""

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
    """Turn ``independence=`` into constraints among ``covariates``."""
    known = list(covariates)
    parts = [] if spec is None else list(spec) if isinstance(spec, list | tuple) else [spec]
    items: list[Independence] = []
    for part in parts:
        if not isinstance(part, str | Independence):
            raise InputTypeError(f"independence must hold constraints; got {part!r}.")
        items += parse_all(part) if isinstance(part, str) else [part]
    for item in items:
        for name in item.left + item.right + item.given:
            if name not in known:
                raise ConstraintError(
                    f"'{item}' names {name!r}, which is not a covariate.{suggest(name, known)}"
                )
    return Constraints(tuple(dict.fromkeys(items)), any(item.learned for item in items))
