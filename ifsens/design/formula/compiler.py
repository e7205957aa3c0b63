"""From the tokens of one variable, such as ``log(re74 + 1)``, to an `Expression`.

Each node of its syntax tree becomes a function of the columns. No text is handed to Python to
run, so a column's name never acts as code.
"""

import unicodedata
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
from patsy import Origin

from ifsens.common.wording import tidy_name
from ifsens.design.data.columns import Column
from ifsens.design.formula.expression import Code, Expression, column_expression
from ifsens.design.formula.functions import operators
from ifsens.design.formula.functions.calls import call_as_r
from ifsens.design.formula.functions.factors import with_own_labels
from ifsens.design.formula.functions.registry import FACTORS, FUNCTIONS, R_FUNCTIONS
from ifsens.design.formula.functions.vectors import is_logical
from ifsens.design.formula.namespace import Namespace
from ifsens.design.formula.syntax import Node, parse
from ifsens.design.formula.tokens import Token, mistake, number_value, span, string_value, tokenize

_CONTAINERS: dict[str, Callable[[list[Any]], Any]] = {
    "list": list,
    "tuple": tuple,
    "set": set,
    "dict": dict,
    "slice": lambda bounds: slice(*bounds),
    "blank": lambda nothing: None,
}
_SPACED = {"+", "-", "<", ">", "<=", ">=", "==", "!=", "&", "&&", "|", "||", "%in%"}
_SPACED |= {"and", "or", "not", "in"}


def compile_expression(tokens: list[Token], names: Namespace) -> Expression:
    """Parse one variable, and find its names."""
    origin = span(tokens)
    tokens = _without_q(tokens)
    if len(tokens) == 1 and tokens[0].kind in ("name", "quoted"):
        return column_expression(names.column(tokens[0], tokens[0].text.strip("`")), origin)
    compiler = _Compiler(names)
    try:
        code = compiler.compile(parse(tokens, names.table))
    except RecursionError:
        raise mistake("This is nested too deeply. Make it a column of the data.", origin) from None
    if not compiler.sources:
        raise mistake(
            "This uses no column of the data. Write a column's name without quotes, or in "
            "backticks if it has spaces or starts with a digit. Arithmetic and %in% go inside "
            "I(...).",
            origin,
        )
    sources = tuple(dict.fromkeys(compiler.sources))
    factored = frozenset(sources) - compiler.outside_factor
    return Expression(_standard_spacing(tokens), origin, sources, code, factored)


def compile_text(text: str, names: Namespace, subject: str) -> Expression:
    """Compile an argument that is one variable. A column's name alone needs no backticks."""
    if tidy_name(text) in names.table:
        return column_expression(tidy_name(text), Origin(text, 0, len(text)))
    tokens = tokenize(unicodedata.normalize("NFC", text))
    if not tokens:
        raise mistake(f"The {subject} is empty. Write an expression such as 'age >= 65'.", None)
    return compile_expression(tokens, names)


def _without_q(tokens: list[Token]) -> list[Token]:
    """Rewrite patsy's ``Q("a name")`` as a name in backticks."""
    result: list[Token] = []
    for token in tokens:
        result.append(token)
        last = result[-4:]
        shape = ["string" if each.kind == "string" else each.text for each in last]
        if shape == ["Q", "(", "string", ")"] and last[2].kind == "string":
            result[-4:] = [Token("quoted", f"`{last[2].text[1:-1]}`", span(last), token.depth)]
    return result


def _standard_spacing(tokens: list[Token]) -> str:
    text = ""
    follows_operand = False
    for token in tokens:
        if token.text == "not" or (token.text in _SPACED and follows_operand):
            text += f" {token.text} "
        else:
            text += ", " if token.text == "," else token.text
        follows_operand = token.kind != "operator" or token.text in (")", "]", "}")
    return text.strip()


class _Compiler:
    """Turns a syntax tree into code, and records the columns that it uses."""

    def __init__(self, names: Namespace):
        self.names = names
        self.sources: list[str] = []
        self.outside_factor: set[str] = set()

    def compile(self, node: Node, in_factor: bool = False) -> Code:
        if (column := self._column_named(node)) is not None:
            return self._column(column, in_factor)
        if node.kind == "name":
            return self._name(node.token, self.names.value)
        if node.kind == "number":
            return _constant(number_value(node.text))
        if node.kind == "string":
            return _constant(string_value(node.text))
        if node.kind == "call":
            return self._call(node.children[0], node.children[1:])
        parts = [self.compile(child) for child in node.children]
        combine = self._combiner(node)
        return lambda columns: combine([part(columns) for part in parts])

    def _combiner(self, node: Node) -> Callable[[list[Any]], Any]:
        """Return the function that gives a node's value from those of its children."""
        if node.kind == "operator":
            return lambda operands: operators.apply(node.text, *operands)
        if node.kind == "attribute":
            self.names.refuse_tests_for_missing(node.token)
            return lambda values: attrgetter(node.text)(values[0])
        if node.kind == "subscript":
            valid_in_r = self._is_r(node.children[0])
            return lambda values: operators.subscript(values[0], values[1:], valid_in_r)
        return _CONTAINERS[node.kind]

    def _column_named(self, node: Node) -> str | None:
        if node.kind == "quoted":
            return self.names.column(node.token, node.text[1:-1])
        return node.text if node.kind == "name" and node.text in self.names.table else None

    def _column(self, name: str, in_factor: bool = False) -> Code:
        self.sources.append(name)
        if not in_factor:
            self.outside_factor.add(name)
        return lambda columns: columns[name].series(name)

    def _name(self, token: Token, look_up: Callable[[Token], Any]) -> Code:
        method = None if token.text in FUNCTIONS else self.names.method_of_column(token.text)
        if method is None:
            return _constant(look_up(token))
        name, path = method
        self.names.refuse_tests_for_missing(token)
        column = self._column(name)
        return lambda columns: attrgetter(path)(column(columns))

    def _call(self, callee: Node, arguments: tuple[Node, ...]) -> Code:
        if callee.kind == "name":
            self.names.refuse_tests_for_missing(callee.token)
            function = self._name(callee.token, self.names.function)
        else:
            function = self.compile(callee)
        offered = self._offered(callee)
        codes = []
        for position, argument in enumerate(arguments):
            is_wrapped = argument.kind in ("keyword", "unpack")
            value = argument.children[0] if is_wrapped else argument
            is_first = argument.text == "x" if is_wrapped else position == 0
            code = self.compile(value, in_factor=is_first and offered in FACTORS)
            is_crossed = offered == "interaction" and not is_wrapped
            becomes_factor = is_crossed or (is_first and offered in (*FACTORS, "relevel"))
            if becomes_factor and self.names.keeps_labels:
                code = _keeping_labels(code, self._column_named(value))
            codes.append(code)

        def call(columns: Mapping[str, Column]) -> Any:
            positional, named = _sort_arguments(arguments, [code(columns) for code in codes])
            if offered in R_FUNCTIONS:
                return call_as_r(offered, function(columns), positional, named)
            keywords = {name.replace(".", "_"): value for name, value in named.items()}
            return function(columns)(*positional, **keywords)

        return call

    def _offered(self, callee: Node) -> str:
        """Return the name of a function that is ours, and "" for any other."""
        return self.names.offered(callee.text) if callee.kind == "name" else ""

    def _is_r(self, node: Node) -> bool:
        """Say whether R would give this value too, so that a subscript on it could be R's."""
        if node.kind == "call":
            return self._offered(node.children[0]) in R_FUNCTIONS
        if node.kind == "subscript":
            return self._is_r(node.children[0])
        return node.kind == "operator" or self._column_named(node) is not None


def _keeping_labels(code: Code, name: str | None) -> Code:
    """Make a condition, or the column ``name`` if it held yes and no, a factor with its labels."""

    def labelled(columns: Mapping[str, Column]) -> Any:
        if name is not None and columns[name].words:
            return pd.Series(with_own_labels(columns[name]))
        value = code(columns)
        if np.ndim(value) == 1 and is_logical(value):
            return pd.Series(pd.Categorical.from_codes(np.asarray(value, int), ["False", "True"]))
        return value

    return labelled


def _constant(value: Any) -> Code:
    return lambda columns: value


def _sort_arguments(nodes: tuple[Node, ...], values: list[Any]) -> tuple[list[Any], dict[str, Any]]:
    """Separate the positional arguments from the named ones, which R allows in any order."""
    positional: list[Any] = []
    pairs: list[tuple[str, Any]] = []
    for node, value in zip(nodes, values, strict=True):
        if node.kind == "keyword":
            pairs.append((node.text, value))
        elif node.kind != "unpack":
            positional.append(value)
        elif node.text == "*":
            positional.extend(value)
        else:
            pairs.extend(value.items())
    named: dict[str, Any] = {}
    for name, value in pairs:
        if name in named:
            raise ValueError(f"the argument {name!r} is given twice.")
        named[name] = value
    return positional, named
