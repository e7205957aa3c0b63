"""Reading a graph from text, dagitty's model code, a list or networkx, and writing it as text."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import product

import networkx as nx

from ifsens.common.scanner import BACKTICKED, LETTER, QUOTED, Reader, Token, quote
from ifsens.common.wording import tidy_name
from ifsens.design.limits import MAX_BRACES
from ifsens.errors import GraphError, InputTypeError, suggest
from ifsens.independence.graphs.diagram import EDGE_HELP, MARKS, Diagram, Edge, check_size

_COMMENT = r"(?:#|//)[^\n]*"
_BARE = f"{LETTER}+"


def _tokens(stop: str, quoted: str) -> re.Pattern[str]:
    # An edge is any run of edge-like symbols, so that a wrong one is named whole. The letter o is
    # always cut as a name: only the parser can tell whether it stands for a circle.
    return re.compile(
        rf"(?P<stop>{stop})|(?P<space>[\s\ufeff]|{_COMMENT})|(?P<equals>=(?![<>=]))"
        r"|(?P<edge>[-<>@=~*→←↔]+)"
        rf"|(?P<name>{BACKTICKED}|{quoted}|{_BARE})"
        rf'|(?P<labels>\[(?:{QUOTED}|[^\[\]"])*\])'
        r"|(?P<open>\{)|(?P<close>\})|(?P<comma>,)|(?P<plus>\+)|(?P<other>.)",
        re.DOTALL,
    )


_EDGE_LIST = _tokens(stop=r"[;\n]", quoted=QUOTED)
# In model code a line break is only a space, and "a" + "b" is the one name ab.
_MODEL_CODE = _tokens(stop=";", quoted=rf"{QUOTED}(?:\s*\+\s*{QUOTED})*")
_HEADER = re.compile(
    rf"(?:[\s;\ufeff]|{_COMMENT}\n)*(?:strict\s*)?(?P<type>dag|pdag|mag|pag|digraph|graph)"
    rf"(?:\s+{_BARE}|\s*{QUOTED}|\s*{BACKTICKED})?\s*\{{",
    re.IGNORECASE,
)
_R_CALL = re.compile(
    r"(?:[\w.]+\s*(?:<-|=)\s*)?(?:dagitty::)?(?:as\.)?dagitty\(\s*(?:x\s*=\s*)?"
    r"""(?P<quote>['"])(?P<code>.*)(?P=quote)\s*(?:,\s*layout\s*=\s*\w+\s*)?\);?""",
    re.DOTALL,
)
_LABEL = re.compile(rf'({QUOTED}|[^\s,;="]+)(?:\s*=\s*({QUOTED}|[^\s,;]*))?')
_TYPES = ("dag", "pdag", "mag", "pag")
_ROLES = ("latent", "selected", "exposure", "outcome")
# dagitty's other spellings of the roles, among them their first letters.
_SYNONYMS = {role[0]: role for role in (*_ROLES, "adjusted")}
_SYNONYMS |= {"unobserved": "latent", "u": "latent", "source": "exposure", "target": "outcome"}


def is_model_code(text: str) -> bool:
    """Whether text is dagitty's ``dag { ... }``, bare or inside the R call."""
    return bool(_R_CALL.fullmatch(text.strip()) or _HEADER.match(text))


def read_text(text: str) -> Diagram:
    if call := _R_CALL.fullmatch(text.strip()):
        escapes = {"n": "\n", "t": "\t", "\\": "\\", call["quote"]: call["quote"]}  # R's own
        text = re.sub(r"\\(.)", lambda match: escapes.get(match[1], match[0]), call["code"])
    return _Parser(text).read()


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


def read_networkx(graph: nx.Graph) -> Diagram:
    if not graph.is_directed():
        raise GraphError(
            "An undirected networkx graph does not say which nodes are colliders, so its "
            "independences are unknown. Use a DiGraph; for a CPDAG, give its undirected edges the "
            "attribute edge='--'."
        )
    check_size(graph.number_of_nodes(), graph.number_of_edges())
    nodes = tuple(map(tidy_name, graph))
    for name, count in Counter(nodes).items():
        if count > 1 or not name:
            raise GraphError(f"The node name {name!r} is blank or repeated. Rename that node.")
    edges = (_checked_edge(u, symbol, v) for u, v, symbol in graph.edges(data="edge", default="->"))
    latent = frozenset(tidy_name(node) for node, hidden in graph.nodes(data="latent") if hidden)
    return Diagram(nodes, tuple(dict.fromkeys(edges)), latent)


def read_list(items: Sequence[object]) -> Diagram:
    check_size(0, len(items))
    return read_text("\n".join(map(_line, items)))


def _line(item: object) -> str:
    if isinstance(item, str):
        return item
    if not isinstance(item, tuple | list) or len(item) not in (2, 3):
        raise InputTypeError(
            f"An edge must be a string such as 'a -> b', a pair ('a', 'b') or a triple "
            f"('a', '<->', 'b'); got {item!r}."
        )
    u, symbol, v = item if len(item) == 3 else (item[0], "->", item[1])
    _checked_edge(u, symbol, v)
    return f"{quote(str(u))} {symbol} {quote(str(v))}"


def _checked_edge(u: object, symbol: object, v: object) -> Edge:
    if not isinstance(symbol, str) or symbol not in MARKS:
        raise GraphError(f"{symbol!r}, between {u!r} and {v!r}, is not an edge. {EDGE_HELP}")
    return Edge.between(tidy_name(u), tidy_name(v), *MARKS[symbol])


class _Parser:
    """Recursive descent over: statement = term (edge term)*, term = names or a braced group."""

    def __init__(self, text: str) -> None:
        self.text, self.header = text, _HEADER.match(text)
        self.type = self.header["type"].lower() if self.header else ""
        self.reader = Reader(text, _MODEL_CODE if self.header else _EDGE_LIST, GraphError)
        self.nodes: dict[str, None] = {}
        self.edges: dict[Edge, None] = {}
        self.roles: dict[str, set[str]] = {role: set() for role in _ROLES}
        self.positions: dict[str, tuple[float, float]] = {}

    def read(self) -> Diagram:
        self._skip_header()
        self._body(depth=0, braced=bool(self.header))
        self.reader.skip("stop")
        if self.reader.peek().kind != "end":
            raise self._unexpected("the end of the graph")
        return Diagram(
            tuple(self.nodes),
            tuple(self.edges),
            latent=frozenset(self.roles["latent"]),
            selected=frozenset(self.roles["selected"]),
            exposure=frozenset(self.roles["exposure"]),
            outcome=frozenset(self.roles["outcome"]),
            ancestral=self.type in ("mag", "pag"),
            positions=self.positions,
        )

    def _skip_header(self) -> None:
        """Consume ``dag {`` or ``dag title {``, if the text starts so."""
        reader = self.reader
        reader.skip("stop")
        first = reader.peek()
        second = reader.peek(1)
        brace = reader.peek(2) if second.kind == "name" else second
        if self.type in _TYPES:
            reader.skip("name")
            reader.take("open")
        elif self.header or (first.kind == "name" and brace.kind == "open"):
            word = self.type or first.text
            raise reader.error(f"{word!r} is not a type of graph. Use dag, pdag, mag or pag.")

    def _body(self, depth: int, braced: bool) -> list[str]:
        """Read statements up to the closing brace or the end; return the nodes named."""
        reader = self.reader
        named = []
        after_comma = None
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
        while edge := self._edge(depth):
            if edge.text not in MARKS:
                raise self.reader.error(f"{edge.text!r} is not an edge. {EDGE_HELP}", edge)
            self.reader.skip_line_breaks()
            right = self._term(depth)
            self._join(left, right, edge)
            named = named + right
            left = right
            has_edge = True
        if labels := self.reader.take("labels"):
            self._label([] if has_edge else named, labels)
        return named, has_edge

    def _edge(self, depth: int) -> Token | None:
        """Consume an edge, with any letter o at its ends that stands for a circle."""
        reader = self.reader
        first = reader.peek()
        for count in (3, 2):  # tokens that touch, and spell an edge such as o-o or o->
            last = reader.peek(count - 1)
            edge = Token("edge", self.text[first.start : last.end], first.start)
            if "o" in edge.text and edge.text in MARKS and last.kind != "end":
                if not self._means_circle(edge, reader.peek(count), depth):
                    break
                reader.discard(count)
                return edge
        return reader.take("edge")

    def _means_circle(self, edge: Token, following: Token, depth: int) -> bool:
        """Tell a circle from a node called o. dagitty has only the node: its circle is @."""
        if edge.text == "o-o":
            return True
        if self.type not in ("", "pag"):
            return False
        before, after = self.text[: edge.start], self.text[edge.end :]
        if not before.rpartition("\n")[2].strip():
            return False  # a line does not start with an edge
        spaced = before[-1].isspace() and after[:1].isspace()
        if edge.text.endswith("o"):
            last_on_line = not after.partition("\n")[0].strip()
            if following.kind not in ("name", "open") or last_on_line:
                return spaced and last_on_line and bool(after.strip("; \t\r\n}"))
        # Outside braces, statements need a separator, so there is only one reading.
        if spaced or not (self.header or depth):
            return True
        if "@" in self.text:
            return False
        raise self.reader.error(
            "This o may be a circle or a node. Write @ for a circle at the end of an edge, or "
            '"o" in quotes for a node of that name.',
            edge,
        )

    def _setting(self) -> bool:
        """Consume a setting of the whole graph, such as dagitty's bounding box ``bb``."""
        reader = self.reader
        first = reader.peek()
        second = reader.peek(1)
        if first.text == "graph" and second.kind == "labels":
            marks_a_node = any(key in _ROLES for key, _ in _LABEL.findall(second.text[1:-1]))
            if (self.header and not marks_a_node) or second.text.startswith("[bb"):
                reader.discard(2)
                return True
        is_assignment = first.kind == "name" and second.kind == "equals"
        if is_assignment and (self.header or first.text == "bb"):
            reader.discard(3 if reader.peek(2).text == "-" else 2)  # the value may be negative
            if reader.peek().kind != "name":
                raise self._unexpected("the value of a setting")
            reader.discard(1)
            return True
        return False

    def _term(self, depth: int) -> list[str]:
        if brace := self.reader.take("open"):
            if depth >= MAX_BRACES:
                raise self.reader.error(f"Braces may be nested {MAX_BRACES} deep at most.", brace)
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
            key = key.strip('"')
            value = value.strip('"')
            role = _SYNONYMS.get(key.lower(), key.lower())
            if role in _ROLES and not nodes:
                message = f"Mark a node in a statement of its own, as in 'u -> a; u [{role}]'."
                raise self.reader.error(message, token)
            if role in _ROLES and value.lower() not in ("0", "false", "no"):
                self.roles[role].update(nodes)
            elif role == "pos" and (position := _position(value)):
                self.positions.update(dict.fromkeys(nodes, position))
            elif not value and role != "adjusted":
                hint = suggest(key, _ROLES)
                if self.header and not hint:
                    continue  # dagitty allows any label, so only a likely slip is refused
                known = f"The marks are {', '.join(_ROLES)} and adjusted.{hint}"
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
