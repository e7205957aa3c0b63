"""One variable of a formula, such as ``log(re74 + 1)``, compiled and evaluated.

Every name is replaced by a placeholder before Python sees the text, so no column name is ever
run as code. R's '&', '|' and '!' become 'and', 'or' and 'not', which bind as loosely as they do.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

import numpy as np
from patsy import Origin

from ifsens.design import operators
from ifsens.design.columns import Column
from ifsens.design.functions import FACTORS, FUNCTIONS, sequence
from ifsens.design.names import Names
from ifsens.design.tokens import Token, mistake, span
from ifsens.errors import IfsensWarning

_TO_PYTHON = {"^": "**", "%%": "%", "%/%": "//", "%in%": "in", "!": "not"}
_TO_PYTHON |= {"&": "and", "&&": "and", "|": "or", "||": "or"}
_KEYWORDS = {"and", "or", "not", "in"}
_SPACED = {"+", "-", "<", ">", "<=", ">=", "==", "!=", "&", "&&", "|", "||", "%in%", *_KEYWORDS}


@dataclass(frozen=True)
class Expression:
    """Code with the columns and other objects that its placeholders stand for."""

    name: str  # the same however it was spaced
    origin: Origin
    columns: dict[str, str]
    code: CodeType | None = None  # None for a column on its own
    objects: dict[str, Any] = field(default_factory=dict)
    factored: frozenset[str] = frozenset()  # columns that appear only as factor(column)

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.columns.values()))

    def evaluate(self, columns: Mapping[str, Column]) -> Any:
        """Compute the variable from complete rows."""
        assert self.code is not None
        given = {key: columns[name].series(name) for key, name in self.columns.items()}
        try:
            with np.errstate(all="ignore"):
                return eval(self.code, {**self.objects, **given, "_apply": operators.apply})
        except IfsensWarning:
            raise
        except Exception as error:
            reason = str(error) or type(error).__name__
            message = f"{self.name} cannot be computed: {reason}{self.reminder(columns)}"
            raise mistake(message, self.origin) from error

    def reminder(self, columns: Mapping[str, Column]) -> str:
        """Repeat how its columns were converted, which may be why it failed."""
        notes = [note for name in self.sources for note in columns[name].notes]
        return f" ({' '.join(notes)})" if notes else ""


def column_expression(name: str, origin: Origin) -> Expression:
    simple = re.fullmatch(r"[^\W\d][\w.]*", name)
    return Expression(name if simple else f"`{name}`", origin, {"": name})


def compile_expression(tokens: list[Token], names: Names) -> Expression:
    """Find the names of one variable, and compile it."""
    tokens, origin = _without_q(tokens), span(tokens)
    if len(tokens) == 1 and tokens[0].kind in ("name", "quoted"):
        return column_expression(names.column(tokens[0], tokens[0].text.strip("`")), origin)
    translator = _Translator(tokens, names)
    source = " ".join(translator.translate(position) for position in range(len(tokens)))
    try:
        tree = ast.parse(source.strip(), mode="eval")
        factored = translator.factored(tree)
        code = compile(ast.fix_missing_locations(_Operators().visit(tree)), "<formula>", "eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise mistake(
            "This cannot be read. Look for a missing '+' or ',', write '==' to compare, and put "
            "backticks around a name that has spaces or signs in it.",
            origin,
        ) from None
    if not translator.columns:
        raise mistake(
            "This uses no column of the data. Write a name without quotes, or in backticks if "
            "it has spaces or starts with a digit.",
            origin,
        )
    return Expression(_name(tokens), origin, translator.columns, code, translator.objects, factored)


def _without_q(tokens: list[Token]) -> list[Token]:
    """Rewrite patsy's ``Q("a name")`` as a name in backticks."""
    result: list[Token] = []
    for token in tokens:
        result.append(token)
        last = result[-4:]
        if [t.text if t.kind != "string" else "" for t in last] == ["Q", "(", "", ")"]:
            result[-4:] = [Token("quoted", f"`{last[2].text[1:-1]}`", span(last), token.depth)]
    return result


def _name(tokens: list[Token]) -> str:
    text = ""
    for before, token in zip([None, *tokens], tokens, strict=False):
        binary = before is not None and (before.kind != "sign" or before.text in ")]}")
        if token.text in _SPACED and (binary or token.text == "not"):
            text += f" {token.text} "
        else:
            text += ", " if token.text == "," else token.text
    return text.strip()


class _Translator:
    """Turns tokens into Python source, one at a time."""

    def __init__(self, tokens: list[Token], names: Names):
        self.tokens, self.names = tokens, names
        self.columns: dict[str, str] = {}
        self.objects: dict[str, Any] = {}

    def translate(self, position: int) -> str:
        token = self.tokens[position]
        if token.kind == "quoted":
            return self._column(self.names.column(token, token.text[1:-1]))
        if token.kind == "name":
            return self._name(token, self._text(position - 1), self._text(position + 1))
        if token.kind == "string":
            return self._object(re.sub(r"\\(.)", r"\1", token.text[1:-1]))
        if token.kind == "number":
            return self._number(position)
        if token.text == ":" and self._is_range(position):
            return ","
        return _TO_PYTHON.get(token.text, token.text)

    def factored(self, tree: ast.AST) -> frozenset[str]:
        makers = [FUNCTIONS[name] for name in FACTORS]
        wrapped = {
            getattr(node.args[0], "id", None)
            for node in ast.walk(tree)
            if isinstance(node, ast.Call) and node.args
            if any(self.objects.get(getattr(node.func, "id", "")) is maker for maker in makers)
        }
        loose = {name for key, name in self.columns.items() if key not in wrapped}
        return frozenset(self.columns.values()) - loose

    def _name(self, token: Token, before: str, after: str) -> str:
        name, table = token.text, self.names.table
        if after == "=":
            return name.replace(".", "_")
        if name in _KEYWORDS and name not in table:
            return name
        if after == "(":
            self.names.refuse_tests_for_missing(token)
        elif name in table:
            return self._column(name)
        if name.startswith(".") and before.endswith((")", "]", "`")):
            return name
        if name not in FUNCTIONS and (method := self.names.method_of_column(name)):
            return self._column(method[0]) + method[1]
        return self._object(self.names.function(token) if after == "(" else self.names.value(token))

    def _number(self, position: int) -> str:
        text = self.tokens[position].text.rstrip("L")
        whole = text.isdigit() and len(text) < 16
        key = self._object(int(text) if whole else float(text))
        if self._is_range(position + 1):
            return f"{self._object(sequence)} ({key}"
        return f"{key})" if self._is_range(position - 1) else key

    def _is_range(self, position: int) -> bool:
        """Recognise R's ``1:3``, which in square or curly brackets is Python's instead."""
        if self._text(position) != ":" or not 0 < position < len(self.tokens) - 1:
            return False
        numbers = self.tokens[position - 1].kind == self.tokens[position + 1].kind == "number"
        outer = [t.text for t in self.tokens[:position] if t.depth < self.tokens[position].depth]
        signed = self._text(position - 2) == "-"
        return numbers and not signed and outer[-1:] not in (["["], ["{"])

    def _text(self, position: int) -> str:
        return self.tokens[position].text if 0 <= position < len(self.tokens) else ""

    def _column(self, name: str) -> str:
        key = f"_column{len(self.columns)}"
        self.columns[key] = name
        return key

    def _object(self, value: Any) -> str:
        key = f"_object{len(self.objects)}"
        self.objects[key] = value
        return key


class _Operators(ast.NodeTransformer):
    """Sends every operator through `operators.apply`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        return _call(node.op, self.visit(node.left), self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        return _call(node.op, self.visit(node.operand))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return _call(node.op, *map(self.visit, node.values))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        tests = list(map(_call, node.ops, sides, sides[1:]))
        return tests[0] if len(tests) == 1 else _call(ast.And(), *tests)


def _call(operator: ast.AST, *operands: ast.expr) -> ast.expr:
    name = ast.Constant(type(operator).__name__)
    return ast.Call(ast.Name("_apply", ast.Load()), [name, *operands], [])
