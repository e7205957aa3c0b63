"""Reading a graph from an edge list or from dagitty's model code, and writing it back."""

from __future__ import annotations

import math
import re
from itertools import product

from ifsens.errors import GraphError, suggest
from ifsens.independence._tokens import BACKTICKED, LETTER, Reader, Token, quote
from ifsens.independence.diagram import EDGE_HELP, MARKS, Diagram, Edge, check_size

_QUOTED = r'"(?:[^"\\\n]|\\.)+"'
# An edge is any run of edge-like symbols, so that a wrong one is named whole. It is tried before
# a name, which makes the o of "a o-> b" a circle while that of "foo->b" stays in the name.
_TOKENS = re.compile(
    r"(?P<stop>[;\n])|(?P<space>\s|(?:#|//)[^\n]*)|(?P<equals>=(?![<>=]))"
    rf"|(?P<edge>(?:o(?=-))?[-<>@=~*→←↔]+(?:(?<=-)o(?!{LETTER}))?)"
    rf"|(?P<name>{BACKTICKED}|{_QUOTED}|{LETTER}+)"
    r'|(?P<labels>\[(?:"[^"]*"|[^\[\]"])*\])'
    r"|(?P<open>\{)|(?P<close>\})|(?P<comma>,)|(?P<plus>\+)|(?P<other>.)",
    re.DOTALL,
)
_R_CALL = re.compile(
    r"(?:[\w.]+\s*(?:<-|=)\s*)?(?:dagitty::)?dagitty\(\s*(['\"])(.*)\1\s*\)", re.DOTALL
)
_LABEL = re.compile(r'([^\s,;="]+)(?:\s*=\s*("[^"]*"|[^\s,;]*))?')
_HEADERS = ("dag", "pdag", "mag", "pag")
_ROLES = ("latent", "selected", "exposure", "outcome")
_SYNONYMS = {"unobserved": "latent", "u": "latent", "l": "latent", "e": "exposure", "o": "outcome"}
_MAX_DEPTH = 20


def read_text(text: str) -> Diagram:
    call = _R_CALL.fullmatch(text.strip())
    return _Parser(call.group(2) if call else text).read()


def write_text(diagram: Diagram) -> str:
    """The edge list that reads back as the same graph."""
    joined = {node for edge in diagram.edges for node in (edge.u, edge.v)}
    lines = [str(edge) for edge in diagram.edges]
    for node in diagram.nodes:
        if roles := [role for role in _ROLES if node in getattr(diagram, role)]:
            lines.append(f"{quote(node)} [{', '.join(roles)}]")
        elif node not in joined:
            lines.append(quote(node))
    text = "; ".join(lines)
    return f"mag {{ {text} }}" if diagram.kind == "MAG" else text


class _Parser:
    """Recursive descent over: statement = term (edge term)*, term = names or a braced group."""

    def __init__(self, text: str) -> None:
        self.reader = Reader(text, _TOKENS, GraphError)
        self.nodes: dict[str, None] = {}
        self.edges: dict[Edge, None] = {}
        self.roles: dict[str, set[str]] = {role: set() for role in _ROLES}
        self.positions: dict[str, tuple[float, float]] = {}

    def read(self) -> Diagram:
        header = self._header()
        self._body(depth=0, braced=bool(header))
        self.reader.skip("stop")
        if self.reader.peek().kind != "end":
            raise self._unexpected("the end of the graph")
        latent, selected, exposure, outcome = (frozenset(self.roles[role]) for role in _ROLES)
        return Diagram(
            tuple(self.nodes),
            tuple(self.edges),
            latent,
            selected,
            exposure,
            outcome,
            ancestral=header in ("mag", "pag"),
            positions=self.positions,
        )

    def _header(self) -> str:
        """Consume ``dag {`` or ``dag title {`` and return the type, if the text starts so."""
        reader = self.reader
        reader.skip("stop")
        first, second = reader.peek(), reader.peek(1)
        skipped = second.kind == "name" or (second.text == "\n" and first.text in _HEADERS)
        if first.kind != "name" or reader.peek(1 + skipped).kind != "open":
            return ""
        if first.text.lower() not in _HEADERS:
            raise reader.error(f"{first.text!r} is not a type of graph. Use dag, pdag, mag or pag.")
        reader.skip("name", "stop")
        reader.take("open")
        return first.text.lower()

    def _body(self, depth: int, braced: bool) -> list[str]:
        """Read statements up to the closing brace or the end; return the nodes named."""
        reader, named, after_comma = self.reader, [], None
        reader.skip("stop")
        while not reader.take("close" if braced else "end"):
            nodes, has_edge = self._statement(depth)
            named += nodes
            comma = reader.take("comma")
            # Reading "a, b -> c" as a lone a would invent an independence.
            if depth == 0 and not has_edge and (comma or after_comma):
                message = "A comma may only separate edges. For several nodes write {a b} -> c."
                raise reader.error(message, comma or after_comma)
            if not (braced or comma or reader.peek().kind in ("stop", "end")):
                raise self._unexpected("an edge or ';'")
            after_comma = comma
            reader.skip("stop")
        return list(dict.fromkeys(named))

    def _statement(self, depth: int) -> tuple[list[str], bool]:
        if self._setting():
            return [], False
        named = left = self._term(depth)
        has_edge = False
        while edge := self.reader.take("edge"):
            if edge.text not in MARKS:
                raise self.reader.error(f"{edge.text!r} is not an edge. {EDGE_HELP}", edge)
            self.reader.skip_line_breaks()
            right = self._term(depth)
            self._join(left, right, edge)
            named, left, has_edge = named + right, right, True
        if labels := self.reader.take("labels"):
            self._label([] if has_edge else named, labels)
        return named, has_edge

    def _setting(self) -> bool:
        """Consume dagitty's bounding box, the one statement that is not about a node."""
        reader = self.reader
        if reader.peek().text == "graph" and reader.peek(1).text.startswith("[bb"):
            return all(map(reader.take, ("name", "labels")))
        if reader.peek().text == "bb" and reader.peek(1).kind == "equals":
            return all(map(reader.take, ("name", "equals", "name")))
        return False

    def _term(self, depth: int) -> list[str]:
        if brace := self.reader.take("open"):
            if depth >= _MAX_DEPTH:
                raise self.reader.error(f"Braces may be nested {_MAX_DEPTH} deep at most.", brace)
            return self._body(depth + 1, braced=True)
        names: list[str] = []
        while not names or self.reader.take("plus"):
            token = self.reader.take("name")
            if token is None:
                raise self._unexpected("the name of a node")
            names.append(token.name)
            self.nodes[token.name] = None
            check_size(len(self.nodes), 0)
        return list(dict.fromkeys(names))

    def _join(self, left: list[str], right: list[str], edge: Token) -> None:
        if not left or not right:
            raise self.reader.error("This edge has no node at one end.", edge)
        for u, v in product(left, right):
            self.edges[Edge.between(u, v, *MARKS[edge.text])] = None
            check_size(0, len(self.edges))

    def _label(self, nodes: list[str], token: Token) -> None:
        """Apply ``[latent, pos="0,1"]``; ``nodes`` is empty when it follows an edge."""
        for key, value in _LABEL.findall(token.text[1:-1]):
            role, value = _SYNONYMS.get(key.lower(), key.lower()), value.strip('"')
            if role in _ROLES and not nodes:
                message = f"Mark a node in a statement of its own, as in 'u -> a; u [{role}]'."
                raise self.reader.error(message, token)
            if role in _ROLES and value.lower() not in ("0", "false", "no"):
                self.roles[role].update(nodes)
            elif role == "pos" and (position := _position(value)):
                self.positions.update(dict.fromkeys(nodes, position))
            elif not value and role not in ("adjusted", "a"):
                known = f"The marks are {', '.join(_ROLES)} and adjusted.{suggest(key, _ROLES)}"
                raise self.reader.error(f"{key!r} is not a mark on a node. {known}", token)

    def _unexpected(self, wanted: str) -> Exception:
        token = self.reader.peek()
        found = "nothing more" if token.kind in ("stop", "end") else repr(token.text)
        hints = {
            "name": " Put quotes or backticks round a name with spaces in it.",
            "other": " Put quotes or backticks round a name with symbols in it.",
            "end": " Is a node or a closing brace missing?",
        }
        return self.reader.error(
            f"Expected {wanted}, but found {found}. A graph reads 'a -> b; b <-> c'."
            + hints.get(token.kind, "")
        )


def _position(value: str) -> tuple[float, float] | None:
    """Positions only serve the plot, so one that cannot be read is ignored."""
    try:
        x, y = map(float, value.split(","))
    except ValueError:
        return None
    return (x, -y) if math.isfinite(x * x + y * y) else None  # dagitty's y axis points down
