"""The words and signs of a formula, each with its place so that errors can point at it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from patsy import Origin

from ifsens.errors import FormulaError

_LETTER = r"(?:[A-Za-z_]|[^\x00-\x7f\s])"
_TOKEN = re.compile(
    rf"""
      (?P<space>\s+)
    | (?P<quoted>`[^`]+`)
    | (?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    | (?P<name>(?:[A-Za-z]\w*::)?(?:{_LETTER}|\.)(?:{_LETTER}|[0-9.])*)
    | (?P<sign>%in%|%/%|%%|\*\*|//|[<>=!]=|&&|\|\||[-+*/^:~|&!<>=%,()\[\]{{}}])
    """,
    re.VERBOSE,
)
_CLOSES = {"(": ")", "[": "]", "{": "}"}
_ADVICE = {
    "`": "This backtick is not closed, or holds no name.",
    '"': "This quote is not closed.",
    "'": "This quote is not closed.",
    "$": "Name the column alone, without the data frame and '$'.",
}


class Token(NamedTuple):
    kind: str  # a group name of the pattern above
    text: str
    origin: Origin
    depth: int  # brackets around it; a bracket is outside itself


def tokenize(formula: str) -> list[Token]:
    """Split a formula, checking that its brackets match."""
    tokens: list[Token] = []
    opened: list[Token] = []
    for kind, origin in _scan(formula):
        text = origin.relevant_code()
        if text in _CLOSES.values() and (not opened or _CLOSES[opened.pop().text] != text):
            raise mistake(f"This {text!r} closes no matching bracket.", origin)
        tokens.append(Token(kind, text, origin, len(opened)))
        if text in _CLOSES:
            opened.append(tokens[-1])
    if opened:
        raise mistake(f"This {opened[-1].text!r} is never closed.", opened[-1].origin)
    return tokens


def span(tokens: Sequence[Token]) -> Origin:
    return Origin.combine([tokens[0].origin, tokens[-1].origin])


def mistake(message: str, origin: Origin | None) -> FormulaError:
    """Return an error that underlines the place, showing only its part of a long formula."""
    if origin is None:
        return FormulaError(message)
    start, end = max(0, origin.start - 40), min(origin.end, origin.start + 80)
    line = ("..." if start else "") + origin.code[start : end + 40]
    line += "..." if end + 40 < len(origin.code) else ""
    indent = origin.start - start + (3 if start else 0)
    flat = re.sub(r"\s", " ", line)
    return FormulaError(f"{message}\n    {flat}\n    {' ' * indent}{'^' * (end - origin.start)}")


def _scan(formula: str) -> Iterator[tuple[str, Origin]]:
    position = 0
    while position < len(formula):
        found = _TOKEN.match(formula, position)
        if not found:
            sign = formula[position]
            advice = f"{sign!r} has no meaning here. Put backticks around a name that contains it."
            raise mistake(_ADVICE.get(sign, advice), Origin(formula, position, position + 1))
        if found.lastgroup != "space":
            yield str(found.lastgroup), Origin(formula, *found.span())
        position = found.end()
