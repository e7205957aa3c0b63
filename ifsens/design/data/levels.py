"""A column's distinct values, and which of them are one level. Only plain text is ever merged."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.wording import joined, quoted
from ifsens.design.data import labels, statfiles
from ifsens.errors import DataError, DataWarning, warn

Group = list[int]  # positions among a column's distinct values
Levels = tuple[pd.Categorical, tuple[str, ...]]  # with notes

_INNER_CAPITAL = re.compile(r"[a-z][A-Z]")


@dataclass(frozen=True, eq=False)
class DistinctValues:
    """A column as its distinct values, so that text is examined once however often it occurs.

    The lists and ``counts`` have an entry for each distinct value.
    """

    subject: str  # how messages name the column
    codes: Array  # for each row, the position of its value; -1 for missing
    values: list[Any]
    texts: list[str]  # without stray spaces
    keys: list[str]  # the texts without case or spaces
    counts: Array
    declared: pd.CategoricalDtype | None  # the dtype, if the column arrived with categories
    labelled: bool  # whether an SPSS file gave labels to its codes

    def spread(self, positions: list[int], values: Any, fill: Any) -> Array:
        """Map the distinct values at ``positions`` to ``values``; others to ``fill``."""
        lookup = np.full(len(self.values) + 1, fill)  # the extra entry serves the code -1
        lookup[positions] = values
        return lookup[self.codes]

    def commonest(self, positions: list[int]) -> str:
        """Choose among spellings by frequency and then by alphabet, never by row order."""
        return self.texts[min(positions, key=lambda i: (-self.counts[i], self.texts[i]))]

    def note_missing(self, kept: list[int]) -> tuple[str, ...]:
        dropped = set(range(len(self.texts))) - set(kept)
        marks = {self.texts[i] for i in dropped if self.texts[i]}
        return (f"{self.subject}: {quoted(sorted(marks))} read as missing.",) if marks else ()


def distinct_values(series: pd.Series, subject: str) -> DistinctValues:
    declared = series.dtype if isinstance(series.dtype, pd.CategoricalDtype) else None
    if declared is not None:
        found = used_levels(series.array)
        codes = found.codes.astype(np.intp)
        values = found.categories.tolist()
    else:
        codes, values = _factorize(series, subject)
    if odd := [value for value in values if isinstance(value, complex | list | dict)]:
        raise _unusable(subject, odd)
    floats = np.array([value if isinstance(value, float) else np.nan for value in values])
    for position in statfiles.sas_zeros(floats):
        values[position] = 0.0
    texts = [labels.tidy(value) for value in values]
    keys = [labels.folded(text) for text in texts]
    counts = _count_rows(codes, len(values))
    labelled = bool(statfiles.spss_labels(series))
    return DistinctValues(subject, codes, values, texts, keys, counts, declared, labelled)


def used_levels(values: pd.Categorical) -> pd.Categorical:
    """As pandas' remove_unused_categories, but without its slow sort of every row."""
    used = _count_rows(values.codes, len(values.categories)) > 0
    return values if used.all() else values.set_categories(values.categories[used])


def _count_rows(codes: Array, n_levels: int) -> Array:
    """Count the rows of each level, passing over the code -1 of missing values."""
    return np.bincount(codes + np.intp(1), minlength=n_levels + 1)[1:]


def _factorize(series: pd.Series, subject: str) -> tuple[Array, list[Any]]:
    try:
        codes, uniques = pd.factorize(series)
    except (TypeError, NotImplementedError):
        if series.dtype == object:
            raise _unusable(subject, series.dropna().tolist()[:1]) from None
        # Older versions of pandas cannot factorize every Arrow type.
        return _factorize(pd.Series(series.tolist(), dtype=object), subject)
    return codes, uniques.tolist()


def _unusable(subject: str, examples: list[Any]) -> DataError:
    return DataError(
        f"{subject} holds values such as {quoted(examples, 2)}, which are not real numbers, "
        "labels or dates. Give each row one such value."
    )


def declared_levels(distinct: DistinctValues, *, binary: bool = False) -> Levels:
    """Keep a category dtype's levels, and their order.

    A level such as N/A counts too, unless the caller needs exactly two levels (``binary``).
    """
    assert distinct.declared is not None
    words = set() if binary else labels.MISSING_OR_LABEL.intersection(distinct.keys)
    present = _present(distinct, labels.missing_labels(set(distinct.keys)) - words)
    values, notes = _exact_levels(distinct, present, sort=False)
    if marks := [distinct.texts[i] for i in present if distinct.keys[i] in words]:
        notes += (
            f"{distinct.subject}: the declared level {quoted(marks)} is not read as missing.",
        )
    if len(distinct.declared.categories) > len(distinct.values):
        unused = distinct.declared.categories.difference(distinct.values, sort=False)
        notes += (f"{distinct.subject}: dropped the unused categories {quoted(unused)}.",)
    return values.as_ordered() if distinct.declared.ordered else values, notes


def id_levels(distinct: DistinctValues) -> Levels:
    """Make a level of each id, however like another it looks."""
    if distinct.declared is not None:
        values, notes = declared_levels(distinct)
    else:
        present = _present(distinct, labels.missing_labels(set(distinct.keys)))
        values, notes = _exact_levels(distinct, present, sort=True)
    written = [i for i, text in enumerate(distinct.texts) if text]
    if padded := _lookalikes(distinct, written, distinct.texts):
        warn(
            f"{distinct.subject} has ids that differ only in stray spaces: "
            f"{_listed(distinct, padded)}. They are taken to be different. If they are the same, "
            "apply .str.strip() first.",
            DataWarning,
        )
    return values, notes


def text_levels(distinct: DistinctValues, *, factor: bool, binary: bool) -> Levels:
    """Merge the ways of typing one word, but keep apart codes such as AA, Aa and aa.

    ``factor`` says that the formula declares the column to be labels, and ``binary`` that the
    caller needs exactly two levels.
    """
    present = _present(distinct, labels.missing_labels(set(distinct.keys)))
    alike = _grouped(present, distinct.keys)
    maybe_distinct = [group for group in alike if _may_differ(distinct, group, len(alike))]
    if {distinct.keys[group[0]] for group in alike} == {"m", "f"}:  # a column of sexes
        maybe_distinct = []
    merge = binary and len(alike) == 2
    apart = [] if merge else maybe_distinct
    to_warn_of = [group for group in maybe_distinct if merge or _may_be_slips(distinct, group)]
    if to_warn_of and not factor:
        _warn_of_lookalikes(distinct, to_warn_of, merged=merge)

    split = {group[0] for group in apart}
    groups = [group for group in alike if group[0] not in split]
    groups += [same for group in apart for same in _grouped(group, distinct.texts)]
    levels = {_name(distinct, group): group for group in groups}
    values, notes = _categorical(distinct, levels, sort=True)
    return values, notes + _note_merged(distinct, levels) + _note_kept_apart(distinct, apart)


def _present(distinct: DistinctValues, missing: set[str]) -> Group:
    return [i for i, key in enumerate(distinct.keys) if key not in missing]


def _grouped(positions: Iterable[int], keys: Sequence[str]) -> list[Group]:
    groups: dict[str, Group] = {}
    for position in positions:
        groups.setdefault(keys[position], []).append(position)
    return list(groups.values())


def _lookalikes(distinct: DistinctValues, positions: Group, keys: Sequence[str]) -> list[Group]:
    """Return the groups of values that are spelt differently but share a key."""
    groups = (group for group in _grouped(positions, keys) if len(group) > 1)
    return [group for group in groups if len(_spellings(distinct, group)) > 1]


def _spellings(distinct: DistinctValues, group: Group) -> list[str]:
    return sorted({labels.spelling(distinct.values[i]) for i in group})


def _may_differ(distinct: DistinctValues, group: Group, n_groups: int) -> bool:
    texts = {distinct.texts[i] for i in group}
    # Merging all there is would erase the column, so even words get the benefit of the doubt.
    return len(texts) > 1 and (n_groups == 1 or not labels.are_one_label(texts))


def _may_be_slips(distinct: DistinctValues, group: Group) -> bool:
    """NY and ny may be typing slips. An inner capital, or other spacing, looks deliberate."""
    texts = {distinct.texts[i] for i in group if not _INNER_CAPITAL.search(distinct.texts[i])}
    return len({text.casefold() for text in texts}) < len(texts)


def _exact_levels(distinct: DistinctValues, present: Group, sort: bool) -> Levels:
    """Values are one level only if they are spelt alike, as 1 and "1" are."""
    spelt = [labels.spelling(value) for value in distinct.values]
    groups = _grouped(present, spelt)
    names = [_name(distinct, group) for group in groups]
    if len({str(name) for name in names}) < len(names):  # only stray spaces tell some apart
        names = [spelt[group[0]] for group in groups]
    values, notes = _categorical(distinct, dict(zip(names, groups, strict=True)), sort)
    return values, notes + _note_kept_apart(distinct, _lookalikes(distinct, present, distinct.keys))


def _name(distinct: DistinctValues, group: Group) -> Any:
    value = distinct.values[group[0]]
    if len(group) > 1:
        return distinct.commonest(group)
    return value if isinstance(value, int | float) else distinct.texts[group[0]]


def _categorical(distinct: DistinctValues, levels: dict[Any, Group], sort: bool) -> Levels:
    order = sorted(levels, key=labels.alphabetical) if sort else list(levels)
    kept = [i for level in order for i in levels[level]]
    codes = [code for code, level in enumerate(order) for _ in levels[level]]
    values = pd.Categorical.from_codes(distinct.spread(kept, codes, -1), order)
    return values, distinct.note_missing(kept)


def _listed(distinct: DistinctValues, groups: list[Group]) -> str:
    return joined(sorted(f"({quoted(_spellings(distinct, group))})" for group in groups), 3)


def _warn_of_lookalikes(distinct: DistinctValues, groups: list[Group], merged: bool) -> None:
    done = "merged, which leaves two labels" if merged else "kept as different levels"
    warn(
        f"{distinct.subject} has labels that differ only in case or spaces: "
        f"{_listed(distinct, groups)}. They are {done}. If they are different categories, convert "
        "the column with .astype('category'); if not, spell them alike, for example with "
        ".str.lower().",
        DataWarning,
    )


def _note_kept_apart(distinct: DistinctValues, groups: list[Group]) -> tuple[str, ...]:
    note = f"{distinct.subject}: similar labels kept apart: {_listed(distinct, groups)}."
    return (note,) if groups else ()


def _note_merged(distinct: DistinctValues, levels: dict[Any, Group]) -> tuple[str, ...]:
    merged = [
        f"{quoted(sorted(str(distinct.values[i]) for i in group))} as {level!r}"
        for level, group in levels.items()
        if len(group) > 1
    ]
    return (f"{distinct.subject}: merged {joined(sorted(merged), 3)}.",) if merged else ()
