"""The words on plots: parameters, scenarios and targets."""

from collections.abc import Mapping
from typing import Any

from ifsens.common.wording import level
from ifsens.inference.analysis import Analysis
from ifsens.inference.description.names import names_of
from ifsens.results.plots.canvas import literal

_SYMBOLS = {
    "gamma": r"$\gamma$",
    "gamma0": r"$\gamma_0$",
    "gamma1": r"$\gamma_1$",
    "delta": r"$\delta$",
    "delta0": r"$\delta_0$",
    "delta1": r"$\delta_1$",
    "rho": r"$\rho$",
    "odds_ratio": "odds ratio",
}
_AXES = {
    "gamma": r"Sensitivity parameter $\gamma$",
    "gamma0": r"$\gamma_0$, the tilt of $Y(0)$",
    "gamma1": r"$\gamma_1$, the tilt of $Y(1)$",
    "delta": r"$\delta$, the tilt of missing outcomes",
    "delta0": r"$\delta_0$, the tilt of the controls' missing outcomes",
    "delta1": r"$\delta_1$, the tilt of the treated's missing outcomes",
    "cf_y": "Confounder's share of the outcome (cf_y)",
    "cf_d": "Confounder's share of the treatment (cf_d)",
    "rho": r"Correlation $\rho$",
    "odds_ratio": "Largest hidden odds ratio of treatment",
    "horizon": "Horizon",
    "scenario": "Scenario, by its row in the table",
}


def tied_label(parameter: str, signs: Mapping[str, int]) -> str:
    """The label of an axis along which other parameters equal this one, or its negative."""
    if not signs:
        return _AXES.get(parameter, parameter)
    others = (("\N{MINUS SIGN}" if sign < 0 else "") + _symbol(n) for n, sign in signs.items())
    return " = ".join([_symbol(parameter), *others])


def with_limits(what: str, limits: str, alpha: float, band: bool) -> str:
    """The label of an effect's axis, which also says what the bars or the shading show."""
    shown = "simultaneous band" if band else limits
    return f"{what[:1].upper()}{what[1:]}\nwith {level(alpha)} {shown}"


def entry_label(analysis: Analysis, entry: Mapping[Any, Any]) -> str:
    """Some of the leading columns of a row of the results, such as "sex: f, horizon 365"."""
    parts = []
    for name, value in entry.items():
        if name == "group":
            parts.append(f"{literal(names_of(analysis).grouping)}: {literal(value)}")
        elif name == "contrast":
            parts.append(literal(names_of(analysis).contrasts[value]))
        elif name == "bound":
            parts.append(f"{value} bound")
        elif name == "horizon":
            parts.append(f"horizon {value:.10g}")
        else:
            parts.append(f"{_symbol(name)} = {value:.4g}".replace("= -", "= \N{MINUS SIGN}"))
    return ", ".join(parts)


def _symbol(parameter: str) -> str:
    return _SYMBOLS.get(parameter, parameter)
