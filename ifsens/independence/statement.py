"""One independence constraint, and its string form."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ifsens.common.scanner import BACKTICKED, LETTER, Reader, quote
from ifsens.common.typing import Names
from ifsens.common.wording import quoted, tidy_name
from ifsens.errors import ConstraintError, InputTypeError

_OPERATOR = r"_\|\|_|_\|_|⊥⊥|[⊥⫫⟂]"
_TOKENS = re.compile(
    rf"(?P<stop>[;\n])|(?P<space>\s)|(?P<operator>{_OPERATOR})"
    rf"|(?P<name>{BACKTICKED}|(?:(?!{_OPERATOR}){LETTER})+)"
    r"|(?P<join>[+,])|(?P<bar>\|(?!\|))|(?P<open>[({])|(?P<close>[)}])"
    r"|(?P<arrow><->|->|<-|[→←↔])|(?P<other>\|\||.)",
    re.DOTALL,
)
_FORM = "A constraint reads 'a _||_ b' or 'a + b _||_ c | s1 + s2'."


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Independence:
    """The statement that ``left`` is independent of ``right`` given ``given``.

    That is, ``p(left, right | given) = p(left | given) p(right | given)``.

    Two statements are equal when they say the same thing: the order of the sides, and of the
    names within a side, does not count.

    Parameters
    ----------
    left, right : str or iterable of str
        Names of data columns. A string is one name, taken as it stands. Several names are
        jointly independent of the other side, which is stronger than pairwise independence.
    given : str or iterable of str, optional
        The columns conditioned on.
    learned : bool
        Whether the statement came from `discover`. It plays no part in equality.

    Attributes
    ----------
    left, right, given : tuple of str
    learned : bool

    Examples
    --------
    >>> print(Independence(["age", "sex"], "body mass (kg)", given="site"))
    age + sex _||_ `body mass (kg)` | site
    >>> Independence.parse("b ⊥ a | s") == Independence("a", "b", "s")
    True
    """

    left: tuple[str, ...]
    right: tuple[str, ...]
    given: tuple[str, ...]
    learned: bool

    def __init__(
        self, left: Names, right: Names, given: Names = (), *, learned: bool = False
    ) -> None:
        for role, names in (("left", left), ("right", right), ("given", given)):
            object.__setattr__(self, role, as_names(role, names))
        object.__setattr__(self, "learned", bool(learned))
        if not self.left or not self.right:
            raise ConstraintError("An independence needs at least one name on each side.")
        counts = Counter(self.left + self.right + self.given)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise ConstraintError(
                f"'{self}' has {quoted(repeated)} in more than one place. The two sides and the "
                "conditioning set may not share a name."
            )

    @classmethod
    def parse(cls, text: str) -> Independence:
        """Read one constraint from its string form.

        Parameters
        ----------
        text : str
            Such as ``"a _||_ b"`` or ``"a + b _||_ c | s1 + s2"``. ``⊥`` may stand for ``_||_``
            and a comma for ``+``. Put backticks round a name with spaces or symbols in it.

        Returns
        -------
        Independence

        Examples
        --------
        >>> Independence.parse("wt.1971, Größe _||_ `body mass (kg)`").right
        ('body mass (kg)',)
        """
        if not isinstance(text, str):
            raise InputTypeError(f"A constraint to parse must be a string; got {text!r}.")
        first, *others = parse_all(text)
        if others:
            raise ConstraintError(
                f"The text holds {len(others) + 1} constraints, and Independence.parse reads one. "
                "Parse them one by one, or pass the text straight to independence=."
            )
        return first

    def _key(self) -> tuple[frozenset[frozenset[str]], frozenset[str]]:
        return frozenset({frozenset(self.left), frozenset(self.right)}), frozenset(self.given)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Independence):
            return NotImplemented
        return self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __str__(self) -> str:
        left, right, given = (
            " + ".join(map(quote, side)) for side in (self.left, self.right, self.given)
        )
        return f"{left} _||_ {right} | {given}" if given else f"{left} _||_ {right}"

    def __repr__(self) -> str:
        return f"Independence.parse({str(self)!r})"


def named_in(*constraints: Independence) -> tuple[str, ...]:
    """Return the names that the constraints use, each once, in order of first appearance."""
    names = (name for each in constraints for name in each.left + each.right + each.given)
    return tuple(dict.fromkeys(names))


def as_names(role: str, names: object) -> tuple[str, ...]:
    """Return one name, or an iterable of them, as a tuple without repeats."""
    if isinstance(names, Iterable) and not isinstance(names, str | bytes):
        items = list(names)
    else:
        items = [names]
    for item in items:
        if not isinstance(item, str) or not tidy_name(item):
            raise InputTypeError(f"{role} must be a name or a list of names; got {item!r}.")
    if isinstance(names, set | frozenset):
        items.sort()  # the order of a set of strings changes from run to run
    return tuple(dict.fromkeys(map(tidy_name, items)))


def parse_all(text: str) -> Iterator[Independence]:
    """Read one or more constraints, separated by semicolons or line breaks."""
    reader = Reader(text, _TOKENS, ConstraintError)
    reader.skip("stop")
    while True:
        yield _statement(reader)
        reader.skip("stop")
        if reader.peek().kind == "end":
            return


def _statement(reader: Reader) -> Independence:
    seen: set[str] = set()
    left = _side(reader, seen)
    if not reader.take("operator"):
        raise _unexpected(reader, "'_||_'")
    right = _side(reader, seen)
    given = _side(reader, seen, optional=True) if reader.take("bar") else []
    if reader.peek().kind not in ("stop", "end"):
        raise _unexpected(reader, "the end of the constraint")
    return Independence(left, right, given)


def _side(reader: Reader, seen: set[str], optional: bool = False) -> list[str]:
    bracket = reader.take("open")
    if bracket and optional and reader.take("close"):
        return []
    names: list[str] = []
    while not names or reader.take("join"):
        reader.skip_line_breaks()
        token = reader.take("name")
        if token is None:
            raise _unexpected(reader, "a column name")
        if token.name in seen:
            raise reader.error(f"{token.name!r} may appear only once in a constraint.", token)
        seen.add(token.name)
        names.append(token.name)
    if bracket and not reader.take("close"):
        raise _unexpected(reader, "a closing bracket")
    return names


def _unexpected(reader: Reader, wanted: str) -> Exception:
    token = reader.peek()
    found = "nothing more" if token.kind in ("stop", "end") else repr(token.text)
    hints = {
        "arrow": "If this is a graph, pass ifsens.Graph(text).",
        "open": "Name the column and not a formula term: x, not log(x). Put backticks round a "
        "name with brackets in it.",
        "name": "Join names with '+', and put backticks round a name with spaces in it.",
        "operator": "Give one constraint per string, or separate them with ';'.",
        "other": "Put a pair of backticks round a name with symbols in it.",
    }
    hint = f" {hints[token.kind]}" if token.kind in hints and token.text != "||" else ""
    return reader.error(f"Expected {wanted}, but found {found}. {_FORM}{hint}")
