"""Cutting text into names and symbols, for constraint strings and graphs alike."""

import re
from dataclasses import dataclass

from ifsens.common.wording import tidy_name
from ifsens.errors import InputError

# Any character outside ASCII may be part of a name, combining accents included, except spaces
# and the blocks of punctuation, arrows and mathematical symbols.
LETTER = r"(?:[A-Za-z0-9_.]|[^\x00-\xa0\s\u2000-\u206f\u2190-\u22ff\u27c0-\u27ff\u2a00-\u2aff])"
BACKTICKED = r"`(?:[^`]|``)+`"
# As in dagitty, a backslash escapes only a quote or a line break, and otherwise stands for itself.
QUOTED = r'"(?:[^"\\\n]|\\"|\\[\r\n]+|\\(?!["\r\n]))*"'

_BARE = re.compile(f"{LETTER}+")
_SHOWN = 36  # characters quoted on either side of a mistake


def quote(name: str) -> str:
    """Write a name so that it reads back as itself."""
    return name if _BARE.fullmatch(name) else "`" + name.replace("`", "``") + "`"


@dataclass(frozen=True)
class Token:
    """A piece of the text; ``kind`` is the name of the pattern's group that matched it."""

    kind: str
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    @property
    def name(self) -> str:
        """The name that the token spells, without its quotes and tidied as column names are."""
        if self.text.startswith("`"):
            return tidy_name(self.text[1:-1].replace("``", "`"))
        if self.text.startswith('"'):
            joined = "".join(part[1:-1] for part in re.findall(QUOTED, self.text))  # "a" + "b"
            unescaped = re.sub(r'\\(")|\\[\r\n]+', r"\1", joined)
            return tidy_name(unescaped)
        return tidy_name(self.text)


class Reader:
    """A cursor over tokens, whose errors underline the place of the mistake."""

    def __init__(self, text: str, pattern: re.Pattern[str], error: type[InputError]) -> None:
        self._text = text
        self._error = error
        self._position = 0  # of the next token
        self._tokens = [
            Token(str(match.lastgroup), match.group(), match.start())
            for match in pattern.finditer(text)
            if match.lastgroup != "space"
        ]
        self._tokens.append(Token("end", "", len(text)))

    def peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._position + ahead, len(self._tokens) - 1)]

    def take(self, *kinds: str) -> Token | None:
        """Consume the next token if it is of one of these kinds."""
        token = self.peek()
        if token.kind not in kinds:
            return None
        if token.kind == "name" and not token.name:
            raise self.error("A name may not be blank.")
        self._position += 1
        return token

    def skip(self, *kinds: str) -> None:
        while self.take(*kinds):
            pass

    def discard(self, count: int) -> None:
        self._position += count

    def skip_line_breaks(self) -> None:
        """Let a statement that is plainly unfinished run on to the next line."""
        while self.peek().text == "\n":
            self._position += 1

    def error(self, message: str, token: Token | None = None) -> InputError:
        """An error that quotes the line and underlines ``token``, by default the next one."""
        token = token or self.peek()
        before = self._text[: token.start].rpartition("\n")[2]
        after = self._text[token.start :].partition("\n")[0]
        if len(before) > _SHOWN:
            before = "..." + before[-_SHOWN:]
        if len(after) > _SHOWN:
            after = after[:_SHOWN] + "..."
        line = "".join(c if c.isprintable() else " " for c in before + after)
        carets = "^" * max(1, min(len(token.text), len(after)))
        return self._error(f"{message}\n    {line}\n    {' ' * len(before)}{carets}")
