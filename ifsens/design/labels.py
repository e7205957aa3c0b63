"""When two pieces of text are the same label, and which labels mean yes, no or missing."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection

from ifsens.design.wording import label

# No and yes, as people write them and as spreadsheets do in the language of their locale. One
# column keeps to one line, or else codes like N, F and T would be merged.
_VOCABULARIES = [
    dict.fromkeys(f"0 0.0 {no}".split(), 0.0) | dict.fromkeys(f"1 1.0 {yes}".split(), 1.0)
    for no, yes in [
        ("no false n", "yes true y"),
        ("no false f", "yes true t"),
        ("nein falsch", "ja wahr"),
        ("nee onwaar", "ja waar"),
        ("non faux", "oui vrai"),
        ("no falso", "si sí sì verdadero vero"),
        ("não falso", "sim verdadeiro"),
    ]
]
_TRUTH = {word: value for vocabulary in _VOCABULARIES for word, value in vocabulary.items()}

_MISSING = {"", ".", "na", "n/a", "n.a.", "nan", "<na>", "null", "#n/a", "#null!"}
# These could be real categories, but not among numbers. Stata's missing values are .a to .z.
_MISSING_NUMBER = re.compile(r"\?|missing|nat|\.[a-z]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


def tidy(value: object) -> str:
    """Spell a value without stray spaces or invisible marks."""
    text = value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else label(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def folded(text: str) -> str:
    """Return what is left of a tidy label when case and spaces are set aside."""
    return text.casefold().replace(" ", "")


def key(value: object) -> str:
    return folded(tidy(value))


def truth(value: object) -> float | None:
    """Return 1 for a way of saying yes, 0 for a way of saying no, and otherwise None."""
    return _TRUTH.get(key(value))


def are_yes_and_no(keys: Collection[str]) -> bool:
    return any(set(map(words.get, keys)) == {0, 1} for words in _VOCABULARIES)


def missing_labels(keys: Collection[str]) -> set[str]:
    """Return the keys that stand for a missing value, in a column that holds ``keys``."""
    found = _MISSING.intersection(keys)
    others = [other for other in keys if other not in found]
    # Among two-letter codes, NA is Namibia or North America.
    if len(others) > 1 and all(len(other) == 2 and other.isalpha() for other in others):
        found.discard("na")
    return found


def is_missing_number(text: str) -> bool:
    return text in _MISSING or bool(_MISSING_NUMBER.fullmatch(text))


def alphabetical(level: object) -> tuple[int, float, str]:
    """Order levels as R does: numbers by size, and text without regard to case."""
    if isinstance(level, int | float):
        return (0, level, "")
    if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", str(level)):
        return (0, float(str(level)), str(level))
    return (1, 0.0, str(level).casefold())
