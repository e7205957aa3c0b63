"""Calls of R's functions: R's rules for matching arguments, and checks of single ones.

A function's Python signature lists R's arguments in R's order, with '_' for '.', and a trailing
'_' on a word that Python reserves. ``*values`` stands for R's ``...``.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ifsens.design.formula.functions.vectors import is_labels, numbers
from ifsens.errors import suggest


def call_as_r(
    name: str, function: Callable[..., Any], positional: list[Any], named: dict[str, Any]
) -> Any:
    """Match arguments by whole name, then by the start of a name, and then by position."""
    parameters = inspect.signature(function).parameters.values()
    leading = [each for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    after_dots = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    has_dots = any(each.kind is each.VAR_POSITIONAL for each in parameters)
    matched = _match_names(name, named, [each.name for each in leading], after_dots)

    unnamed = list(positional)
    values = []
    for parameter in leading:
        if parameter.name in matched:
            values.append(matched.pop(parameter.name))
        elif unnamed:
            values.append(unnamed.pop(0))
        elif parameter.default is parameter.empty:
            raise ValueError(f"{name} needs its argument {r_spelling(parameter.name)!r}.")
        else:
            values.append(parameter.default)
    if unnamed and not has_dots:
        known = ", ".join(r_spelling(each.name) for each in leading)
        raise ValueError(f"{name} is given too many arguments. It takes {known}.")
    return function(*values, *unnamed, **matched)


def r_spelling(argument: str) -> str:
    return argument.rstrip("_").replace("_", ".")


def _match_names(
    function: str, named: dict[str, Any], leading: list[str], after_dots: list[str]
) -> dict[str, Any]:
    """Key the named arguments by parameter. As in R, one after the dots cannot be shortened."""
    known = {r_spelling(parameter): parameter for parameter in leading + after_dots}
    typed_whole = {known.get(r_spelling(typed)) for typed in named}
    matched: dict[str, Any] = {}
    for typed, value in named.items():
        start = r_spelling(typed)
        if start in known:
            candidates = [known[start]]
        else:
            free = [each for each in leading if each not in typed_whole]
            candidates = [each for each in free if r_spelling(each).startswith(start)]
        if len(candidates) != 1:
            hint = suggest(start, known) or f" It takes {', '.join(known) or 'no names'}."
            raise ValueError(f"the argument {typed!r} of {function} is not supported.{hint}")
        if candidates[0] in matched:
            raise ValueError(f"the argument {r_spelling(candidates[0])!r} is given twice.")
        matched[candidates[0]] = value
    return matched


def single(name: str, value: Any) -> float:
    """Read an argument that is one number."""
    if value is None or is_labels(value) or np.size(value) != 1 or np.isnan(numbers(value)).any():
        raise ValueError(f"{name} must be a single number.")
    return float(numbers(value).item())


def flag(name: str, value: Any) -> bool:
    """Read an argument that is TRUE or FALSE."""
    try:
        return single(name, value) != 0
    except ValueError:
        raise ValueError(f"{name} must be TRUE or FALSE.") from None
