"""Who was studied: the flow of rows, and each arm's covariates and outcomes as recorded."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.units import mean_and_sd
from ifsens.common.wording import label
from ifsens.design.model import Coding, Design
from ifsens.inference.analysis import Analysis
from ifsens.inference.checks.diagnostics import (
    balancing_weights,
    by_group,
    standardised_differences,
)
from ifsens.inference.description.names import as_written
from ifsens.outcomes.base import View

ALL, SMD = "all", "smd"  # in place of an arm, at the head of the baseline table's columns
_ARGUMENTS = {
    "weights=": "the sampling weight",
    "cluster=": "the cluster",
    "strata=": "the stratum",
    "folds=": "the fold",
}


def flow(analysis: Analysis) -> pd.DataFrame:
    """The rows left out at each step, and those that remain."""
    design, spell = analysis.first_fit.design, analysis.question.wording.spell
    steps = [
        (reason.format(_ARGUMENTS.get(name) or spell(name)), count)
        for reason, name, count in design.left_out
    ]
    if not steps and design.n_dropped:  # in results that were stored without the reasons
        steps = [("Incomplete", design.n_dropped)]
    left = design.n + sum(count for _, count in steps)
    if trimmed := round(float(np.mean([(~c.population.rows).sum() for c in analysis.copies]))):
        steps.append(("Trimmed for an extreme propensity", trimmed))
    rows = {"Supplied": (0, left)}
    for reason, count in steps:
        left -= count
        rows[reason] = count, left
    rows["Analysed"] = 0, left
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["left_out", "remaining"])
    return table.rename_axis("step")


def outcomes(analysis: Analysis) -> pd.DataFrame:
    """For each arm, the outcome as it was recorded."""

    def table_of(view: View) -> pd.DataFrame:
        arms, horizons = _arms(view), analysis.question.horizons
        rows = [view.outcome.describe(each, horizons) for each in arms.values()]
        return pd.DataFrame(rows, pd.Index(arms, name="arm"))

    return by_group(analysis, table_of)


def baseline(analysis: Analysis) -> pd.DataFrame:
    """A row for each numeric covariate, and for each level of the others."""
    frames = [copy.design.covariates for copy in analysis.copies]
    imputed = {
        name: np.any([frame[name] != column for frame in frames], axis=0)
        for name, column in frames[0].items()
    }
    # Which columns hold only 0 and 1 is decided once, so that all copies give the same table.
    designs = [copy.design for copy in analysis.copies]
    binary = {
        name
        for name in frames[0].select_dtypes("number")
        if all(d.covariates[name][d.recorded(name)].isin([0, 1]).all() for d in designs)
    }
    table = by_group(analysis, partial(_baseline, analysis, imputed, binary))
    return table.set_axis(
        pd.MultiIndex.from_tuples(name.rpartition(" ")[::2] for name in table), axis=1
    )


def _baseline(
    analysis: Analysis, imputed: dict[str, Array], binary: set[str], view: View
) -> pd.DataFrame:
    design, arms, rows = view.design, _arms(view), {}
    sampling = design.units.weights * view.population.rows
    after = balancing_weights(view, analysis.estimand) if analysis.estimand.has_arms else None
    for name in as_written(design):
        seen = design.recorded(name)
        for level, values in _indicators(design, name, name in binary):
            row: dict[str, float] = {}
            for title, inside in arms.items():
                found = _statistics(values[inside & seen], sampling[inside & seen], bool(level))
                found["missing"] = int((inside & (imputed[name] | ~seen)).sum())
                row |= {f"{title} {statistic}": value for statistic, value in found.items()}
            for arm in range(1, design.n_arms if after is not None else 0):
                head = f"{SMD} {design.contrast_label(arm)}" if design.arms else SMD
                pair = standardised_differences(
                    design, arm, values[:, None], sampling * seen, after * seen
                )
                row |= {f"{head} {when}": value.item() for when, value in pair.items()}
            rows[name, level] = row
    index = pd.MultiIndex.from_tuples(rows, names=["covariate", "level"])
    return pd.DataFrame(list(rows.values()), index)


def _indicators(design: Design, name: str, is_binary: bool) -> Iterator[tuple[str, Array]]:
    """Each level's name and indicator; or for a number, no name and its values."""
    column, coding = design.covariates[name], design.codings.get(name, Coding())
    if isinstance(column.dtype, pd.CategoricalDtype):
        seen = column[design.recorded(name)]
        for level in coding.levels or seen.cat.remove_unused_categories().cat.categories:
            yield label(level), (column == level).to_numpy(float)
    elif is_binary:
        yield coding.words[1] if coding.words else "1", column.to_numpy()
    else:
        yield "", column.to_numpy()


def _statistics(values: Array, weights: Array, is_level: bool) -> dict[str, float]:
    mean, sd = mean_and_sd(values, weights)
    if is_level:
        return {"mean": np.nan, "sd": np.nan, "count": float(values.sum()), "percent": 100 * mean}
    return {"mean": mean, "sd": sd, "count": np.nan, "percent": np.nan}


def _arms(view: View) -> dict[str, Array]:
    """The population's rows in each arm, or all of them if the treatment is a dose."""
    by_arm = {name: view.rows_in(arm) for arm, name in enumerate(view.design.arm_names)}
    return by_arm or {ALL: view.population.rows}
