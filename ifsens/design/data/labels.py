"""When two pieces of text are the same label, and which labels mean yes, no or missing."""

import re
import unicodedata
from collections.abc import Collection

from ifsens.common.wording import label

# No and yes, as people write them and as spreadsheets do in the language of their locale. A
# column must take all its words from one vocabulary, or codes like N, F and T would be merged.
_NO_AND_YES = [
    ("no false n", "yes true y"),
    ("no false f", "yes true t"),
    ("nein falsch", "ja wahr"),
    ("nee onwaar", "ja waar"),
    ("non faux", "oui vrai"),
    ("no falso", "si sí sì verdadero vero"),
    ("não falso", "sim verdadeiro"),
]
_VOCABULARIES = [
    dict.fromkeys(f"0 0.0 {no}".split(), 0.0) | dict.fromkeys(f"1 1.0 {yes}".split(), 1.0)
    for no, yes in _NO_AND_YES
]
_TRUTH = {word: value for vocabulary in _VOCABULARIES for word, value in vocabulary.items()}

_MISSING = {"", ".", "na", "n/a", "n.a.", "nan", "<na>", "null", "#n/a", "#null!"}
MISSING_OR_LABEL = {"na", "n/a", "n.a.", "null"}  # a category dtype may declare these as levels
_EXTENDED_MISSING = re.compile(r"\.[a-z_]")  # of Stata and SAS
MISSING_NUMBER = {"?", "missing", "nat"}  # these could be real categories, but not among numbers
_NONRESPONSE = re.compile(
    r"refus|\bdo(n.?t| not) know|\bno (answer|response)|\bnot (applicable|asked|ascertained|stated)"
    r"|prefer not|^(missing|unknown|inapplicable|declined|dk|n/?a)$"
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_SPACE_OUTSIDE_NUMBERS = re.compile(r"(?<!\d) | (?!\d)")
_PIECE = re.compile(r"[^\W\d_]+|\d+|\S")  # a run of letters, a run of digits, or a sign
# Lower-case letters that spell no word: no vowel, one letter repeated, or pairs as in "aabb".
_NO_WORD = re.compile(r"[b-df-hj-np-tv-xz]+|(.)\1+|(?:(.)\2)+")


def spelling(value: object) -> str:
    """Spell a value exactly."""
    return value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else label(value)


def tidy(value: object) -> str:
    """Spell a value without stray spaces or invisible marks."""
    text = spelling(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def folded(text: str) -> str:
    """Return what is left of a tidy label when case and spaces are set aside.

    A space between digits stays: "1 11" is not "11 1".
    """
    return _SPACE_OUTSIDE_NUMBERS.sub("", text.casefold()) if " " in text else text.casefold()


def key(value: object) -> str:
    """Return the text by which a value is compared with others, without case or spaces."""
    return folded(tidy(value))


def are_one_label(texts: Collection[str]) -> bool:
    """Say whether texts with the same key are surely one label, typed in several ways.

    Case means nothing in a word, as in East and EAST. It may in a code, as in AA and Aa.
    """
    spellings = {tuple(_PIECE.findall(text)) for text in texts}
    if len({tuple(map(str.casefold, pieces)) for pieces in spellings}) > 1:  # split differently
        return all(_is_word(piece) for pieces in spellings for piece in pieces)
    # For each piece that is a word in every text, the ways in which the texts write it.
    words = [forms for forms in zip(*spellings, strict=True) if all(map(_is_word, forms))]
    # "Drug A" and "drug a" differ in a word as well, but "Type AA" and "Type Aa" only in a code.
    return len(spellings) == 1 or len(set(zip(*words, strict=True))) == len(spellings)


def _is_word(piece: str) -> bool:
    if not (piece.islower() or piece.isupper() or piece.istitle()):
        return False
    letters = piece.casefold()
    if len(letters) < 3:
        return len(letters) == 2 and letters in _TRUTH
    return not _NO_WORD.fullmatch(letters)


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
    dotted = {other for other in others if other.startswith(".")}
    # Among file types, .c is a label.
    if all(map(_EXTENDED_MISSING.fullmatch, dotted)) and len(dotted) < len(others):
        found |= dotted
    return found


def is_missing_number(text: str) -> bool:
    return text in _MISSING or text in MISSING_NUMBER or bool(_EXTENDED_MISSING.fullmatch(text))


def is_nonresponse(value: object) -> bool:
    """Say whether a label is a survey's way of saying that there is no answer."""
    return bool(_NONRESPONSE.search(tidy(value).casefold()))


def alphabetical(level: object) -> tuple[int, float, str, str]:
    """Order levels as R does: numbers by size, and text by letter and then lower case first."""
    if isinstance(level, int | float):
        return (0, level, "", "")
    if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", str(level)):
        return (0, float(str(level)), str(level), "")
    return (1, 0.0, str(level).casefold(), str(level).swapcase())
