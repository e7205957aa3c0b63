"""The syntax tree of one variable of a formula, built by precedence climbing.

R's operators bind as in R (see ``?Syntax``). Those that only Python has, such as ``//`` and
``in``, bind as in Python. Nothing here looks a name up or computes a value.
"""

from __future__ import annotations

from collections.abc import Callable, Container
from dataclasses import dataclass

from ifsens.design.formula.tokens import Token, mistake, span
from ifsens.errors import FormulaError

# From the loosest binding to the tightest.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _PERCENT, _RANGE, _UNARY, _POWER = range(10)
_INFIX = {
    **dict.fromkeys(("|", "||", "or"), _OR),
    **dict.fromkeys(("&", "&&", "and"), _AND),
    **dict.fromkeys(("<", ">", "<=", ">=", "==", "!=", "in", "not in"), _COMPARISON),
    **dict.fromkeys(("+", "-"), _SUM),
    **dict.fromkeys(("*", "/", "%", "//"), _PRODUCT),
    **dict.fromkeys(("%%", "%/%", "%in%"), _PERCENT),
    ":": _RANGE,
    **dict.fromkeys(("^", "**"), _POWER),
}
_PREFIX = {"!": _NOT, "not": _NOT, "+": _UNARY, "-": _UNARY, "~": _UNARY}


@dataclass(frozen=True)
class Node:
    """One piece of an expression.

    ==============================  ==============  =========================================
    kind                            text            children
    ==============================  ==============  =========================================
    number, string, name, quoted    as typed
    operator                        the operator    one or two operands
    call                                            the function, then its arguments
    keyword                         its name        the argument's value
    unpack                          * or **         the list or dict of arguments
    attribute                       the dotted path the object
    subscript                                       the object, then an index for each axis
    slice                                           start, stop and step, each may be "blank"
    list, tuple, set, dict                          the items; a dict's are "tuple" pairs
    ==============================  ==============  =========================================
    """

    kind: str
    token: Token  # where errors point
    text: str = ""
    children: tuple[Node, ...] = ()


def parse(tokens: list[Token], columns: Container[str]) -> Node:
    """Parse one variable. ``columns`` settles whether ``not`` is an operator or a column."""
    parser = _Parser(tokens, columns)
    tree = parser.expression()
    if parser.peek():
        raise parser.unreadable()
    return tree


class _Parser:
    def __init__(self, tokens: list[Token], columns: Container[str]):
        self.tokens, self.columns = tokens, columns
        self.position = 0

    def peek(self, ahead: int = 0) -> str:
        """Return the text of a token that is yet to be read, or "" past the end."""
        position = self.position + ahead
        return self.tokens[position].text if position < len(self.tokens) else ""

    def take(self) -> Token:
        if not self.peek():
            raise self.unreadable()
        self.position += 1
        return self.tokens[self.position - 1]

    def expect(self, text: str) -> None:
        if self.take().text != text:
            raise self.unreadable()

    def unreadable(self) -> FormulaError:
        for token in self.tokens:
            if token.text in ("if", "for", "function", "lambda") and token.text not in self.columns:
                return mistake(
                    f"A formula cannot hold {token.text!r}. Use ifelse(test, yes, no), or define "
                    "a function before the call and name it in the formula.",
                    token.origin,
                )
        return mistake(
            "This cannot be read. Look for a missing '+' or ',', write '==' to compare, and put "
            "backticks around a name that has spaces or operators in it.",
            span(self.tokens),
        )

    def expression(self, loosest: int = _OR, ranges: bool = True) -> Node:
        """Read operands joined by operators that bind at least as tightly as ``loosest``.

        Directly inside a subscript or a dict, ':' is Python's separator and ``ranges`` is false.
        """
        left = self._operand(ranges)
        compared: Node | None = None  # the right side of a comparison that was just read
        while (operator := self._infix(ranges)) and _INFIX[operator] >= loosest:
            token = self.take()
            if operator == "not in":
                self.take()
            level = _INFIX[operator]
            # Powers group from the right, and all else from the left.
            right = self.expression(level if level == _POWER else level + 1, ranges)
            if level == _COMPARISON and compared is not None:
                # R refuses a < b < c, so it can have Python's meaning: a < b and b < c.
                link = Node("operator", token, operator, (compared, right))
                left = Node("operator", token, "&", (left, link))
            else:
                left = Node("operator", token, operator, (left, right))
            compared = right if level == _COMPARISON else None
        return left

    def _infix(self, ranges: bool) -> str:
        if (self.peek(), self.peek(1)) == ("not", "in"):
            return "not in"
        if self.peek() == ":" and not ranges:
            return ""
        return self.peek() if self.peek() in _INFIX else ""

    def _operand(self, ranges: bool) -> Node:
        token = self.take()
        is_column = token.kind == "name" and token.text in self.columns
        if token.text in _PREFIX and not is_column:
            operand = self.expression(_PREFIX[token.text], ranges)
            return Node("operator", token, token.text, (operand,))
        node = self._atom(token)
        while self.peek() in ("(", "[") or self._at_attribute():
            node = self._postfix(node, self.take())
        return node

    def _at_attribute(self) -> bool:
        return self.peek().startswith(".") and self.tokens[self.position].kind == "name"

    def _atom(self, token: Token) -> Node:
        if token.kind != "operator":
            return Node(token.kind, token, token.text)
        if token.text == "(":
            items = self._items(self.expression, ")")
            has_trailing_comma = self.peek(-2) == ","
            if len(items) == 1 and not has_trailing_comma:
                return items[0]
            return Node("tuple", token, children=items)
        if token.text == "[":
            return Node("list", token, children=self._items(self.expression, "]"))
        if token.text == "{":
            return self._dict_or_set(token)
        raise self.unreadable()

    def _postfix(self, node: Node, token: Token) -> Node:
        if token.text == "(":
            return Node("call", token, children=(node, *self._items(self._argument, ")")))
        if token.text == "[":
            return Node("subscript", token, children=(node, *self._items(self._index, "]")))
        return Node("attribute", token, token.text[1:], (node,))

    def _items(self, read: Callable[[], Node], closer: str) -> tuple[Node, ...]:
        """Read items between commas, and the bracket that ends them."""
        items = []
        while self.peek() != closer:
            items.append(read())
            if self.peek() != closer:
                self.expect(",")
        self.expect(closer)
        return tuple(items)

    def _argument(self) -> Node:
        token = self.tokens[self.position]
        if token.text in ("*", "**"):
            return Node("unpack", self.take(), token.text, (self.expression(),))
        if token.kind == "name" and self.peek(1) == "=":
            self.position += 2
            return Node("keyword", token, token.text, (self.expression(),))
        return self.expression()

    def _index(self) -> Node:
        token = self.tokens[self.position]
        if token.text == ",":
            raise mistake(
                "R's x[, j] is not supported. Write x[:, j], which counts from 0.", token.origin
            )
        bounds = [self._bound()]
        while self.peek() == ":" and len(bounds) < 3:
            self.take()
            bounds.append(self._bound())
        return bounds[0] if len(bounds) == 1 else Node("slice", token, children=tuple(bounds))

    def _bound(self) -> Node:
        if self.peek() in (":", ",", "]"):
            return Node("blank", self.tokens[self.position])
        return self.expression(ranges=False)

    def _dict_or_set(self, token: Token) -> Node:
        entries = self._items(self._entry, "}")
        sizes = {len(entry.children) for entry in entries}
        if sizes == {1}:
            return Node("set", token, children=tuple(entry.children[0] for entry in entries))
        if 1 in sizes:
            raise self.unreadable()
        return Node("dict", token, children=entries)

    def _entry(self) -> Node:
        key = self.expression(ranges=False)
        if self.peek() != ":":
            return Node("tuple", key.token, children=(key,))
        return Node("tuple", self.take(), children=(key, self.expression()))
