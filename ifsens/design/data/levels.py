"""Which values of a column are one level. Only plain text is ever merged."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from ifsens._wording import joined, quoted
from ifsens.design.data import labels
from ifsens.design.data.cells import Cells
from ifsens.errors import DataWarning, warn

Group = list[int]  # positions among a column's distinct values
Levels = tuple[pd.Categorical, tuple[str, ...]]  # with notes

_INNER_CAPITAL = re.compile(r"[a-z][A-Z]")


def declared_levels(cells: Cells, *, binary: bool = False) -> Levels:
    """Keep a category dtype's levels, and their order.

    A level such as N/A counts too, unless the column is ``binary``: of use only with two levels.
    """
    assert cells.declared is not None
    words = set() if binary else labels.MISSING_OR_LABEL.intersection(cells.keys)
    present = _present(cells, labels.missing_labels(set(cells.keys)) - words)
    values, notes = _exact_levels(cells, present, sort=False)
    notes += _note_kept_apart(cells, _lookalikes(cells, present, cells.keys))
    if marks := [cells.texts[i] for i in present if cells.keys[i] in words]:
        notes += (f"{cells.subject}: the declared level {quoted(marks)} is not read as missing.",)
    if len(cells.declared.categories) > len(cells.values):
        unused = cells.declared.categories.difference(cells.values, sort=False)
        notes += (f"{cells.subject}: dropped the unused categories {quoted(unused)}.",)
    return values.as_ordered() if cells.declared.ordered else values, notes


def id_levels(cells: Cells) -> Levels:
    """Make a level of each id, however like another it looks."""
    if cells.declared is not None:
        values, notes = declared_levels(cells)
    else:
        present = _present(cells, labels.missing_labels(set(cells.keys)))
        values, notes = _exact_levels(cells, present, sort=True)
        notes += _note_kept_apart(cells, _lookalikes(cells, present, cells.keys))
    written = [i for i, text in enumerate(cells.texts) if text]
    if padded := _lookalikes(cells, written, cells.texts):
        warn(
            f"{cells.subject} has ids that differ only in stray spaces: {_listed(cells, padded)}. "
            "They are taken to be different. If they are the same, apply .str.strip() first.",
            DataWarning,
        )
    return values, notes


def text_levels(cells: Cells, *, factor: bool, binary: bool) -> Levels:
    """Merge the ways of typing one word, but keep apart codes such as AA, Aa and aa.

    ``factor`` says that the formula declares the column to be labels, and ``binary`` that it is
    of use only if it has two.
    """
    alike = _grouped(_present(cells, labels.missing_labels(set(cells.keys))), cells.keys)
    doubtful = [group for group in alike if _may_differ(cells, group, len(alike))]
    if {cells.keys[group[0]] for group in alike} == {"m", "f"}:
        doubtful = []
    merge = binary and len(alike) == 2
    apart = [] if merge else doubtful
    noticed = [group for group in doubtful if merge or _may_be_slips(cells, group)]
    if noticed and not factor:
        _warn_of_lookalikes(cells, noticed, merged=merge)
    split = {group[0] for group in apart}
    groups = [group for group in alike if group[0] not in split]
    groups += [same for group in apart for same in _grouped(group, cells.texts)]
    levels = {_name(cells, group): group for group in groups}
    values, notes = _categorical(cells, levels, sort=True)
    return values, notes + _note_merged(cells, levels) + _note_kept_apart(cells, apart)


def _present(cells: Cells, missing: set[str]) -> Group:
    return [i for i, key in enumerate(cells.keys) if key not in missing]


def _grouped(positions: Iterable[int], keys: Sequence[str]) -> list[Group]:
    groups: dict[str, Group] = {}
    for position in positions:
        groups.setdefault(keys[position], []).append(position)
    return list(groups.values())


def _lookalikes(cells: Cells, positions: Group, keys: Sequence[str]) -> list[Group]:
    """Return the groups of values that are spelt differently but share a key."""
    groups = (group for group in _grouped(positions, keys) if len(group) > 1)
    return [group for group in groups if len(_spellings(cells, group)) > 1]


def _spellings(cells: Cells, group: Group) -> list[str]:
    return sorted({labels.spelling(cells.values[i]) for i in group})


def _may_differ(cells: Cells, group: Group, n_groups: int) -> bool:
    texts = {cells.texts[i] for i in group}
    # Merging all there is would erase the column, so even words get the benefit of the doubt.
    return len(texts) > 1 and (n_groups == 1 or not labels.are_one_label(texts))


def _may_be_slips(cells: Cells, group: Group) -> bool:
    """NY and ny may be one label. A capital within a word, or another space, looks meant."""
    texts = {cells.texts[i] for i in group if not _INNER_CAPITAL.search(cells.texts[i])}
    return len({text.casefold() for text in texts}) < len(texts)


def _exact_levels(cells: Cells, present: Group, sort: bool) -> Levels:
    """Values are one level only if they are spelt alike, as 1 and "1" are."""
    spelt = [labels.spelling(value) for value in cells.values]
    groups = _grouped(present, spelt)
    names = [_name(cells, group) for group in groups]
    if len({str(name) for name in names}) < len(names):  # only stray spaces tell some apart
        names = [spelt[group[0]] for group in groups]
    return _categorical(cells, dict(zip(names, groups, strict=True)), sort)


def _name(cells: Cells, group: Group) -> Any:
    value = cells.values[group[0]]
    if len(group) > 1:
        return cells.commonest(group)
    return value if isinstance(value, int | float) else cells.texts[group[0]]


def _categorical(cells: Cells, levels: dict[Any, Group], sort: bool) -> Levels:
    order = sorted(levels, key=labels.alphabetical) if sort else list(levels)
    kept = [i for level in order for i in levels[level]]
    codes = [code for code, level in enumerate(order) for _ in levels[level]]
    values = pd.Categorical.from_codes(cells.spread(kept, codes, -1), order)
    return values, cells.note_missing(kept)


def _listed(cells: Cells, groups: list[Group]) -> str:
    return joined(sorted(f"({quoted(_spellings(cells, group))})" for group in groups), 3)


def _warn_of_lookalikes(cells: Cells, groups: list[Group], merged: bool) -> None:
    done = "merged, which leaves two labels" if merged else "kept as different levels"
    warn(
        f"{cells.subject} has labels that differ only in case or spaces: {_listed(cells, groups)}. "
        f"They are {done}. If they do differ, say so with .astype('category'); if not, spell "
        "them alike, for example with .str.lower().",
        DataWarning,
    )


def _note_kept_apart(cells: Cells, groups: list[Group]) -> tuple[str, ...]:
    return (f"{cells.subject}: kept apart {_listed(cells, groups)}.",) if groups else ()


def _note_merged(cells: Cells, levels: dict[Any, Group]) -> tuple[str, ...]:
    merged = [
        f"{quoted(sorted(str(cells.values[i]) for i in group))} as {level!r}"
        for level, group in levels.items()
        if len(group) > 1
    ]
    return (f"{cells.subject}: merged {joined(sorted(merged), 3)}.",) if merged else ()
