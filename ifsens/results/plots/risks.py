"""Every arm's adjusted risk against time."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.arguments import real_number
from ifsens.common.typing import Array, Axes
from ifsens.errors import InputError
from ifsens.inference.conclusions.risk_curves import curve_times, numbers_at_risk, risk_curves
from ifsens.inference.description.names import names_of
from ifsens.results.findings import Findings
from ifsens.results.plots import canvas
from ifsens.results.plots.choice import TargetChoice, chosen_targets
from ifsens.results.plots.labels import entry_label, with_limits
from ifsens.results.plots.marks import Series, draw_values, shade, styles
from ifsens.results.plots.scenarios import BAND_DRAWS, BAND_SEED
from ifsens.sensitivity import ExponentialTilt, MarginalSensitivity
from ifsens.sensitivity.base import SensitivityModel


def plot_risks(
    found: Findings,
    ax: Any,
    scenario: float | SensitivityModel | None,
    alpha: float,
    band: bool,
    target: TargetChoice,
) -> Axes | Array:
    analysis = found.analysis
    if not analysis.question.horizons:
        raise InputError("Risk curves need a time to event, as in 'Surv(time, died) ~ t | x'.")
    model = _read_scenario(analysis.question.model, scenario)
    groups = analysis.target_labels.filter(["group"])
    if groups.columns.empty and target is not None:
        raise InputError(
            "target= chooses a subgroup, and these results have none. Call by() first."
        )
    names = dict.fromkeys(chosen_targets(groups, target).get("group", []))
    entries = [{"group": name} for name in names] or [{}]
    together = canvas.is_one(ax) or len(entries) == 1
    drawn = canvas.panels(
        ax, 1 if together else len(entries), (6.4, 4.8) if together else (4.4, 4.2)
    )

    times, is_exact = curve_times(analysis)
    bootstrap = (BAND_DRAWS, BAND_SEED) if band else None
    table = risk_curves(analysis, model, times, found.searches_projected, alpha, bootstrap)
    what = ("bounds on the " if model.bounds else "adjusted ") + names_of(analysis).risk
    if analysis.estimand.uses_observed:  # which is not the estimand's population
        what += " in all arms together"
    limits = "one-sided limits" if model.bounds else "pointwise intervals"
    what = with_limits(found.searched + what, limits, alpha, band)
    held = entry_label(analysis, model.scenarios.iloc[0].to_dict())
    across = canvas.literal(names_of(analysis).time)
    if model.scenarios.to_numpy().any():
        across += f"\n({held})"

    by_panel = [entries] if together else [[entry] for entry in entries]
    for panel, shown in zip(drawn, by_panel, strict=True):
        series = [each for entry in shown for each in _arms(found, table, entry, len(shown) > 1)]
        _draw(panel, series, is_exact)
        canvas.label_axes(panel, across, what)
        _add_numbers_at_risk(panel, found, shown, times[-1])
        if len(shown) == 1 and shown[0]:
            canvas.title(panel, entry_label(analysis, shown[0]))
    top = min(max(panel.get_ylim()[1] for panel in drawn), 1.02)
    for panel in drawn:
        panel.set(xlim=(0, times[-1]), ylim=(0, top))
    return canvas.returned(drawn)


def _read_scenario(
    fitted: SensitivityModel, scenario: float | SensitivityModel | None
) -> SensitivityModel:
    if scenario is None:
        is_plain = len(fitted) == 1 and "mean0" in fitted.estimands
        return fitted if is_plain else ExponentialTilt(0)
    if not isinstance(scenario, SensitivityModel):
        value = real_number("scenario", scenario)
        if isinstance(fitted, MarginalSensitivity):
            return MarginalSensitivity(value)
        if not isinstance(fitted, ExponentialTilt):
            return ExponentialTilt(value)
        # A number picks a fitted scenario by its first parameter, so an opposed tilt stays opposed.
        gammas = fitted.scenarios.filter(like="gamma").drop_duplicates()
        if "gamma" in gammas:
            return fitted.at(gamma=value)
        matches = gammas[np.isclose(gammas["gamma0"], value, atol=0)]
        if len(matches) != 1:
            raise InputError(
                f"gamma0 = {value:g} is in {len(matches)} of the scenarios. Give both tilts, as in "
                f"scenario=ExponentialTilt(gamma0={value:g}, gamma1={0 - value:g})."
            )
        return fitted.at(**matches.iloc[0].to_dict())
    if "mean0" not in scenario.estimands:
        raise InputError(
            f"The {scenario.title} says nothing of each arm's risk. Use ExponentialTilt or "
            "MarginalSensitivity."
        )
    if len(scenario) > 1:
        raise InputError(f"Risk curves show one scenario; got {len(scenario)}. Plot each in turn.")
    return scenario


def _arms(
    found: Findings, table: pd.DataFrame, entry: dict[Any, Any], names_group: bool
) -> list[Series]:
    names = names_of(found.analysis)
    rows = table[table["group"] == entry["group"]] if entry else table
    prefix = f"{entry_label(found.analysis, entry)}, " if names_group else ""
    series = []
    for arm, (name, title) in enumerate(zip(names.arms, names.arm_titles.values(), strict=True)):
        label = f"{canvas.literal(names.treatment)} = {canvas.literal(name)}"
        if title != name:  # "Control" or "Treated", as the numbers at risk have it
            label = f"{title} ({label})"
        series.append(Series(prefix + label, rows[rows["arm"] == arm]))
    return series


def _draw(ax: Axes, series: list[Series], in_steps: bool) -> None:
    handles = []
    for each, style in zip(series, styles(series), strict=True):
        times = each.table["horizon"].to_numpy()
        shade(ax, times, each.table, style["color"], step="post" if in_steps else None)
        style |= {"marker": "", "drawstyle": "steps-post" if in_steps else "default"}
        handles.append(draw_values(ax, times, each.table, each.label, **style))
    canvas.numeric(ax, "y")
    canvas.legend_above(ax, handles)


def _add_numbers_at_risk(
    ax: Axes, found: Findings, entries: list[dict[Any, Any]], end: float
) -> None:
    """Below the axis, a row for each curve and a number at each tick."""
    from matplotlib.ticker import MaxNLocator

    from ifsens.results.plots.ticks import spell

    ticks = np.array(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(0, end))
    ticks = ticks[ticks <= end * (1 + 1e-9)]
    ax.set_xticks(ticks, [spell(tick, end) for tick in ticks])

    def write(text: str, time: float, offset: tuple[float, float], **style: Any) -> None:
        style |= {"xycoords": ("data", ax.xaxis.label), "textcoords": "offset points", "va": "top"}
        ax.annotate(text, (time, 0), offset, fontsize=8, annotation_clip=False, **style)

    write("Number at risk", 0, (-22, -4), fontweight="bold")
    depth, titles = 16, names_of(found.analysis).arm_titles.values()
    curves = product(entries, enumerate(titles))
    for (entry, (arm, title)), (colour, *_) in zip(curves, canvas.SERIES, strict=False):
        group = f"{entry['group']}, " if len(entries) > 1 else ""
        name = canvas.wrapped(canvas.literal(group + title), 80, 8)
        write(name, 0, (-22, -depth), ha="right", color=colour)
        counts = numbers_at_risk(found.analysis, entry.get("group"), arm, ticks)
        for tick, count in zip(ticks, counts, strict=True):
            write(f"{count:,.0f}", tick, (0, -depth), ha="center", color=colour)
        depth += 11 * (name.count("\n") + 1)
