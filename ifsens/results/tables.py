"""Findings, laid out as labelled data frames."""

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.inference import joint
from ifsens.inference.analysis import TargetAnalysis
from ifsens.inference.combining import by_target
from ifsens.inference.estimates import REPORTED
from ifsens.results.findings import Findings


def standard_errors(found: Findings) -> Array:
    return np.sqrt(found.estimates.variance) * found.estimand.slope(found.estimates.value)


def intervals(found: Findings, alpha: float) -> pd.DataFrame:
    return pd.DataFrame(_limits(found, found.estimates.two_sided_limits(alpha)), found.index)


def scenario_table(found: Findings, alpha: float) -> pd.DataFrame:
    estimates = found.estimates
    errors = ["std_err_lower", "std_err_upper"] if estimates.bounds else ["std_err"]
    columns = (
        _values(found, estimates.value)
        | dict(zip(errors, standard_errors(found).T, strict=True))
        | _limits(found, estimates.limits(alpha))
        | ({} if estimates.bounds else {"p_value": joint.p_values(estimates)})
    )
    if estimates.missing_information is not None:
        names = ["fmi_lower", "fmi_upper"] if estimates.bounds else ["fmi"]
        columns |= dict(zip(names, estimates.missing_information.T, strict=True))
    return _beside_scenarios(found, columns)


def band(found: Findings, alpha: float, draws: int, seed: int) -> pd.DataFrame:
    estimates = found.estimates
    multiple = joint.band_multiple(estimates, found.analysis.units, alpha, draws, seed)
    columns = _values(found, estimates.value) | _limits(found, estimates.spread(multiple))
    return _beside_scenarios(found, columns).assign(critical_value=multiple)


def components(found: Findings) -> pd.DataFrame:
    estimates, count = found.estimates, len(found.analysis.parts)
    names = [name for name in estimates.parameters if name not in REPORTED]
    pairs = zip(
        by_target(estimates.parameters, count), by_target(estimates.errors, count), strict=True
    )
    rows = [[(values[name][0], errors[name][0]) for name in names] for values, errors in pairs]
    return found.stacked([pd.DataFrame(r, names, ["estimate", "std_err"], float) for r in rows])


def at_benchmarks(
    found: Findings, part: TargetAnalysis, table: pd.DataFrame, alpha: float
) -> pd.DataFrame:
    """A table of benchmarks, with the results at each one's scenario before its note."""
    model = found.analysis.question.model
    names = [name for name in table if name in model.parameter_names]
    usable = table[names].notna().all(axis=1).to_numpy()
    values = np.full((len(table), 1 + model.bounds), np.nan)
    limits = np.full((len(table), 2), np.nan)
    if usable.any():
        scenarios = model.at(**{name: table[name].to_numpy()[usable] for name in names})
        values[usable], limits[usable] = part.scan(found.is_projected, scenarios, alpha)
    results = _values(found, values) | _limits(found, limits)
    return table.drop(columns="note").assign(**results, note=table["note"])


def _values(found: Findings, values: Array) -> dict[str, Array]:
    names = ["lower", "upper"] if values.shape[1] == 2 else ["estimate"]
    return dict(zip(names, found.estimand.shown(values).T, strict=True))


def _limits(found: Findings, limits: Array) -> dict[str, Array]:
    return dict(zip(["ci_lower", "ci_upper"], found.estimand.shown(limits).T, strict=True))


def _beside_scenarios(found: Findings, columns: dict[str, Array]) -> pd.DataFrame:
    return pd.concat([found.analysis.labels, pd.DataFrame(columns, copy=True)], axis=1)
