"""The names, constants and operators of a formula, each with its place for errors to point at."""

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
    | (?P<unknown>%(?!in%)(?:[A-Za-z]+|\*|<?>|\$)%|\|>)
    | (?P<operator>%in%|%/%|%%|\*\*|//|[<>=!]=|&&|\|\||[-+*/^:~|&!<>=%,()\[\]{{}}])
    | (?P<stray>.)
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
_ESCAPE = re.compile(r"""\\(u[0-9a-fA-F]{4}|[nt\\"'`])""")
_CONTEXT = 40  # characters shown on each side of a mistake
_MAX_INTEGER_DIGITS = 15  # a longer number is read as a float, as R reads every number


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


def number_value(text: str) -> int | float:
    """Read a number. A whole one is an int, since Python's functions may need that."""
    text = text.removesuffix("L")
    return int(text) if text.isdigit() and len(text) <= _MAX_INTEGER_DIGITS else float(text)


def string_value(text: str) -> str:
    """Read a quoted string. A backslash that starts no escape stays, as in Python."""

    def unescape(found: re.Match[str]) -> str:
        escape = found[1]
        if escape.startswith("u"):
            return chr(int(escape[1:], 16))
        return {"n": "\n", "t": "\t"}.get(escape, escape)

    return _ESCAPE.sub(unescape, text[1:-1])


def mistake(message: str, origin: Origin | None) -> FormulaError:
    """Return an error that underlines the place, showing only its part of a long formula."""
    if origin is None:
        return FormulaError(message)
    start = max(0, origin.start - _CONTEXT)
    end = min(origin.end, origin.start + 2 * _CONTEXT)
    before = ("..." if start else "") + origin.code[start : origin.start]
    rest = origin.code[origin.start : end + _CONTEXT]
    rest += "..." if end + _CONTEXT < len(origin.code) else ""
    line = re.sub(r"\s", " ", before + rest)
    underline = " " * len(before) + "^" * (end - origin.start)
    return FormulaError(f"{message}\n    {line}\n    {underline}")


def _scan(formula: str) -> Iterator[tuple[str, Origin]]:
    for found in _TOKEN.finditer(formula):
        origin = Origin(formula, *found.span())
        if found.lastgroup == "stray":
            advice = f"{found[0]!r} has no meaning here. Put backticks around a name that has it."
            raise mistake(_ADVICE.get(found[0], advice), origin)
        if found.lastgroup == "unknown":
            raise mistake(
                f"The operator {found[0]} is not supported. Use %%, %/% or %in%, call a function, "
                "or compute the column in the data.",
                origin,
            )
        if found.lastgroup != "space":
            yield str(found.lastgroup), origin
