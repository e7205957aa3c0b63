"""Which targets a plot is to show."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

from ifsens.common.typing import Label
from ifsens.common.wording import label, quoted
from ifsens.errors import InputError

TargetChoice: TypeAlias = Label | Mapping[str, Label] | None


def chosen_targets(labels: pd.DataFrame, target: TargetChoice) -> pd.DataFrame:
    """The rows of a table of targets that have this label, or these labels by column."""
    if target is None:
        return labels
    if labels.columns.empty:
        raise InputError("There are no groups, contrasts or horizons to choose. Leave target out.")
    spelt = pd.DataFrame({name: labels[name].map(label) for name in labels})
    offered = "; ".join(f"{name} {quoted(labels[name].unique(), 8)}" for name in labels)
    if isinstance(target, Mapping):
        wanted = dict(target)
    else:
        wanted = {name: target for name in spelt if label(target) in set(spelt[name])}
        if len(wanted) > 1:
            example = {next(iter(wanted)): target}
            raise InputError(f"target={target!r} is ambiguous. Name it, as in target={example}.")
    if wanted and set(wanted) <= set(spelt):
        matches = (spelt[list(wanted)] == [label(value) for value in wanted.values()]).all(axis=1)
        if matches.any():
            return labels[matches]
    raise InputError(
        f"target={target!r} matches nothing. Give one label, or a dict of them, from: {offered}."
    )
