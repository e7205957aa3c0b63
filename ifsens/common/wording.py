"""Names, numbers, lists and counts as messages show them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ifsens.common.typing import Array


@dataclass(frozen=True, eq=False)
class Wording:
    """The names and the rounding that a paper uses."""

    labels: Mapping[str, str] = field(default_factory=dict)  # by column, or by expression
    digits: int | None = None

    def spell(self, text: str) -> str:
        """A column's label, or an expression with the labels in place of its columns."""
        if text in self.labels or not self.labels:
            return self.labels.get(text, text)
        names = "|".join(map(re.escape, sorted(self.labels, key=len, reverse=True)))
        alone = rf"(?<![\w.])({names})(?![\w.(])"
        pattern = rf"""'[^']*'|"[^"]*"|`({names})`|{alone}"""
        return re.sub(pattern, lambda found: self.labels.get(found[1] or found[2], found[0]), text)


def tidy_name(name: object) -> str:
    """Drop what cannot be seen in a header: outer spaces and a byte-order mark."""
    return unicodedata.normalize("NFC", str(name)).replace("\ufeff", "").strip()


def label(value: object) -> str:
    """Spell a value as a user would type it: 1 and not 1.0."""
    if isinstance(value, float | np.floating):
        whole = float(value).is_integer() and abs(float(value)) < 1e16
        return str(int(value)) if whole else str(float(value))
    return str(value)


def number(value: float) -> str:
    """Three significant digits, or a whole number with separators, for a sentence."""
    if 0 < abs(value - 1) < 0.005:  # an odds ratio that is not quite 1 must not read as 1
        return f"{value:.5g}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0.0:.3g}"


def level(alpha: float) -> str:
    """The confidence level, as in 95%."""
    return f"{100 * (1 - alpha):g}%"


def shorten(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def joined(items: Iterable[str], most: int = 5) -> str:
    """Join the first few items and count the rest."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def listed(items: Iterable[str]) -> str:
    """All the items, as in "a, b and c". Items that hold commas are parted by semicolons."""
    *first, last = items
    if first and any(", " in item for item in (*first, last)):
        return f"{'; '.join(first)}; and {last}"
    return f"{', '.join(first)} and {last}" if first else last


def quoted(values: Iterable[object], most: int = 5) -> str:
    shown = (repr(shorten(label(value))) if i < most else "" for i, value in enumerate(values))
    return joined(shown, most)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def located(positions: Array) -> str:
    """Say which rows are meant, by their positions in the data as given."""
    first = joined(map(str, positions[:3])) + (", ..." if len(positions) > 3 else "")
    plural = "" if len(positions) == 1 else "s"
    return f"{counted(len(positions), 'row')} (at position{plural} {first})"


def untypeset(html: str) -> str:
    """Keep a notebook's MathJax from reading what lies between dollar signs in users' text."""
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{html}\n</div>'
