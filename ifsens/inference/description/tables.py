"""What was fitted to each row."""

import pandas as pd

from ifsens.common.typing import Array
from ifsens.inference.analysis import Analysis
from ifsens.outcomes.base import View


def rows_used(analysis: Analysis) -> int:
    return round(sum(int(c.population.rows.sum()) for c in analysis.copies) / len(analysis.copies))


def group_sizes(analysis: Analysis) -> dict[str | None, int]:
    """Each subgroup's rows, on average over the copies."""
    by_group = zip(*analysis.populations, strict=True)
    return {
        each[0].group: round(sum(int(p.rows.sum()) for p in each) / len(each)) for each in by_group
    }


def by_row(analysis: Analysis, values: Array | pd.DataFrame) -> pd.DataFrame:
    """The values, under the data's own labels of the rows."""
    return pd.DataFrame(values).set_axis(analysis.first_fit.design.index.copy())


def nuisance_table(analysis: Analysis) -> pd.DataFrame:
    """Column levels number the imputed copies and the repeats, where there are several."""
    by_copy = [
        _numbered([_predictions(analysis, views.whole) for views in copy.views], "repeat")
        for copy in analysis.copies
    ]
    return by_row(analysis, _numbered(by_copy, "imputation"))


def _predictions(analysis: Analysis, view: View) -> pd.DataFrame:
    columns = dict(view.nuisances.predictions)
    if analysis.estimand.has_arms and not view.design.arms:
        columns["propensity"] = view.nuisances.propensity(analysis.estimand.arms)
    columns |= view.outcome.predictions(view.nuisances, analysis.question.horizons)
    return pd.DataFrame(columns, copy=True)


def _numbered(tables: list[pd.DataFrame], name: str) -> pd.DataFrame:
    if len(tables) == 1:
        return tables[0]
    return pd.concat(dict(enumerate(tables, start=1)), axis=1, names=[name])
