"""Lists and counts as messages show them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ifsens._typing import Array


def label(value: object) -> str:
    """Spell a value as a user would type it: 1 and not 1.0."""
    if isinstance(value, float | np.floating):
        whole = float(value).is_integer() and abs(float(value)) < 1e16
        return str(int(value)) if whole else str(float(value))
    return str(value)


def shorten(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def joined(items: Iterable[str], most: int = 5) -> str:
    """Join the first few items and count the rest."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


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
