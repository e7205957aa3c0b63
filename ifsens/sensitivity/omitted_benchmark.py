"""The omitted variable model's table of benchmarks, and dml.sensemakr's plain gains."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.sensitivity.gains import ROUNDING, Gain, refuse_multiple


def usable_nu2(parameters: Mapping[str, Array]) -> float:
    """The estimate of nu2, or its floor where there is one and it is higher."""
    floor = parameters.get("nu2_floor", parameters["nu2"])
    return max(parameters["nu2"][0], floor[0])


def benchmark_gains(full: Mapping[str, Array], reduced: Mapping[str, Array]) -> dict[str, float]:
    """dml.sensemakr's benchmark: plain differences of two fits' parameters, or 0 if negative."""
    gain_y = reduced["sigma2"][0] / full["sigma2"][0] - 1
    gain_d = usable_nu2(full) / usable_nu2(reduced) - 1
    gain_y, gain_d = (gain if gain > ROUNDING else 0.0 for gain in (gain_y, gain_d))
    return with_change(gain_y, gain_d, full, reduced)


def with_change(
    gain_y: float, gain_d: float, full: Mapping[str, Array], reduced: Mapping[str, Array]
) -> dict[str, float]:
    """The gains, how the estimate moves without the covariates, and the rho that this implies."""
    change = reduced["theta"][0] - full["theta"][0]
    largest_change = np.sqrt(gain_y * full["sigma2"][0] * gain_d * usable_nu2(reduced))
    rho = np.clip(change / largest_change, -1, 1) if largest_change > 0 else np.nan
    return {"gain_y": gain_y, "gain_d": gain_d, "change": change, "rho_observed": rho}


def plain_gain(value: float, influence: Array, units: Units) -> Gain:
    """One of `benchmark_gains`, given the influence values of the ratio behind it."""
    error = units.std_err(influence)
    return Gain(value, error if error > ROUNDING else 0.0, measured=value > 2 * error)


def scenarios_for(outcome: Gain, treatment: Gain, k: Array, name: str) -> pd.DataFrame:
    """Per multiple, the two shares and a note. The shares are missing where there is no bound."""
    gains = {"outcome": outcome, "treatment": treatment}
    absent = " or the ".join(role for role, gain in gains.items() if gain.is_none)
    faint = " and the ".join(role for role, gain in gains.items() if not gain.measured)
    weakest, strongest = sorted([outcome.value, treatment.value])
    excess = "explain more than all the residual variation"

    if absent:
        note = f"not estimable: it explains nothing of the {absent}"
    elif weakest == 0:  # only a plain gain can be zero by chance
        note = f"not estimable: too small to measure for the {faint}"
    elif faint:
        note = f"too small to measure for the {faint}"
    else:
        note = ""
        refuse_multiple(name, k, 1 / strongest, excess)

    # A faint covariate is not refused, since that would leave the whole table to chance.
    is_excessive = (k * strongest >= 1) & (weakest > 0)
    multiple = np.where(is_excessive | (weakest == 0), np.nan, k)
    notes = np.where(is_excessive, f"not estimable: it would {excess}", note).tolist()
    return pd.DataFrame(
        {"cf_y": multiple * outcome.value, "cf_d": multiple * treatment.value, "note": notes}
    )
