"""The estimates by scenario and target: curves, forest plots and small multiples."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array, Artist, Axes
from ifsens.inference.checks.homogeneity import homogeneity
from ifsens.inference.description.tables import group_sizes
from ifsens.results import tables
from ifsens.results.contents.estimates import effect_name, formatter, p_value_text
from ifsens.results.document.blocks import with_minus
from ifsens.results.findings import Findings
from ifsens.results.plots import canvas, contours
from ifsens.results.plots.choice import TargetChoice, chosen_targets
from ifsens.results.plots.labels import entry_label, tied_label, with_limits
from ifsens.results.plots.marks import Series, draw_curves, draw_forest
from ifsens.sensitivity.tilt import has_deltas

BAND_DRAWS, BAND_SEED = 20_000, 0  # the defaults of `Results.conf_band`
_MOST_SCENARIO_CURVES = 5  # in one panel, against the horizon
_MOST_SCENARIO_ROWS = 20  # of a forest plot; more are numbered along an axis
_PANEL_SIZE = (3.4, 3.1)


@dataclass(frozen=True)
class _Layout:
    """What each of the table's varying columns is shown as."""

    across: str | None  # the horizontal axis; None in a forest plot
    within: list[str]  # the curves of a panel, or the rows of a forest plot
    between: list[str] = field(default_factory=list)  # the panels
    tied: dict[str, int] = field(default_factory=dict)  # parameters that are +1 or -1 times across


@dataclass(frozen=True)
class _Figure:
    """What all the panels of one plot share."""

    found: Findings
    layout: _Layout
    fixed: dict[Any, Any]  # the labels that are the same throughout
    alpha: float
    band: bool


def plot_estimates(
    found: Findings, ax: Any, alpha: float, band: bool, target: TargetChoice
) -> Axes | Array:
    targets = chosen_targets(found.analysis.target_labels, target)
    has_null = found.estimand.null is not None
    if len(targets) == 1 and has_null and not band and _is_plane(found.scenarios):
        return contours.plot_contour(found, found.estimand.working_null(), alpha, None, ax, target)

    owner = np.arange(len(found.analysis.parts)).repeat(len(found.scenarios))
    is_chosen = np.isin(owner, targets.index)
    versions = {
        name: table.assign(scenario=table.index % len(found.scenarios))[is_chosen]
        for name, table in _versions(found, alpha, band).items()
    }
    layout, beside = _layout(targets, found.scenarios), None
    if layout.across == "gamma" and found.opposed is not None:
        opposed = _versions(found.opposed, alpha, band)
        last = opposed[next(reversed(opposed))].assign(gamma=found.analysis.labels["gamma"])
        beside = last[is_chosen]
    if canvas.is_one(ax):
        layout = _Layout(layout.across, layout.between + layout.within, [], layout.tied)
    table = next(reversed(versions.values()))
    parts = _split(table, layout.between)
    lines = canvas.row_height(_row_names(found, table, layout.within)) if not layout.across else 1
    size = _size(layout, len(parts), len(table) // len(parts), lines)
    drawn = canvas.panels(ax, len(parts), size)

    labels = found.analysis.labels.loc[table.index]
    fixed = {name: column.iloc[0] for name, column in labels.items() if column.nunique() == 1}
    if found.is_unconfounded:  # then there is no scenario to name
        fixed = {name: value for name, value in fixed.items() if name in targets}
    figure = _Figure(found, layout, fixed, alpha, band)
    draw = _forest if layout.across is None else _curves
    for panel, (entry, rows) in zip(drawn, parts, strict=True):
        series = [Series(k, v.loc[rows.index], v is not table) for k, v in versions.items()]
        if beside is not None:
            series = _with_opposed(found, series, beside.loc[rows.index])
        handles = draw(panel, figure, series)
        if len(handles) > 1:
            canvas.legend_above(panel, handles)
        if entry:
            canvas.title(panel, entry_label(found.analysis, entry))
    _share_effect_axis(drawn, layout.across is None)
    return canvas.returned(drawn)


def _versions(found: Findings, alpha: float, band: bool) -> dict[str, pd.DataFrame]:
    """The nonparametric table, and then any projected one."""
    versions = found.by_estimator
    if band:
        return {k: tables.band(v, alpha, BAND_DRAWS, BAND_SEED) for k, v in versions.items()}
    return {name: tables.scenario_table(each, alpha) for name, each in versions.items()}


def _varying(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if table[name].nunique() > 1]


def _free_parameters(scenarios: pd.DataFrame) -> dict[str, dict[str, int]]:
    """Those that vary on their own, each with the signs of the others that follow it."""
    free: dict[str, dict[str, int]] = {}
    for name in _varying(scenarios):
        ties = [
            (leader, sign)
            for leader in free
            for sign in (1, -1)
            if np.array_equal(scenarios[name], sign * scenarios[leader])
        ]
        if ties:
            free[ties[0][0]][name] = ties[0][1]
        else:
            free[name] = {}
    return free


def _is_crossed(scenarios: pd.DataFrame, names: list[str]) -> bool:
    return len(scenarios[names].drop_duplicates()) == scenarios[names].nunique().prod()


def _is_plane(scenarios: pd.DataFrame) -> bool:
    """Whether the scenarios are a grid on the plane that a contour plot draws."""
    if not has_deltas(scenarios):
        pair = list(scenarios.columns[:2])
        return len(_varying(scenarios[pair])) == 2 and _is_crossed(scenarios, pair)
    free = _free_parameters(scenarios)
    return all(
        name in free or free.get(f"{name}0") == {f"{name}1": -1} for name in ("gamma", "delta")
    )


def _layout(targets: pd.DataFrame, scenarios: pd.DataFrame) -> _Layout:
    by_target = _varying(targets)
    by_scenario = _varying(scenarios)
    if "horizon" in by_target:
        others = [name for name in by_target if name != "horizon"]
        if len(scenarios) <= _MOST_SCENARIO_CURVES:
            return _Layout("horizon", by_scenario, others)
        if len(scenarios) < targets["horizon"].nunique():
            return _Layout("horizon", [], others + by_scenario)
    if not by_scenario:
        return _Layout(None, by_target)
    free = _free_parameters(scenarios)
    across = max(free, key=lambda name: scenarios[name].nunique())
    rest = [name for name in by_scenario if name != across and name not in free[across]]
    n_curves = len(_split(scenarios, rest))
    if _is_crossed(scenarios, list(free)) and n_curves <= len(canvas.SERIES):
        return _Layout(across, rest, by_target, free[across])
    if len(scenarios) <= _MOST_SCENARIO_ROWS:
        return _Layout(None, by_scenario, by_target)
    return _Layout("scenario", [], by_target)


def _split(table: pd.DataFrame, names: list[str]) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """The rows with each combination of these columns' values, in order of appearance."""
    if not names:
        return [({}, table)]
    groups = (rows for _, rows in table.groupby(names, sort=False))
    return [({name: rows[name].iloc[0] for name in names}, rows) for rows in groups]


def _size(layout: _Layout, n_panels: int, n_rows: int, n_lines: int) -> tuple[float, float]:
    if layout.across is None:
        width = (6.0 if n_panels == 1 else 5.4) + 2 * ("group" in layout.within)
        return width, max(2.6, 1.7 + (0.21 + 0.15 * n_lines) * n_rows)
    return (6.0, 4.0) if n_panels == 1 else _PANEL_SIZE


def _with_opposed(found: Findings, series: list[Series], opposed: pd.DataFrame) -> list[Series]:
    """The common tilt's curves, and then that of the opposed one at the same gammas."""
    is_reversed = (opposed["gamma0"] != opposed["gamma"]).any()
    first, second = ("gamma1", "gamma0") if is_reversed else ("gamma0", "gamma1")
    common = [
        each._replace(label="Common tilt" + f", {each.label.lower()}" * found.is_projected)
        for each in series
    ]
    label = f"Opposed tilt, {found.searched}".strip(", ")
    return [*common, Series(f"{label}: {tied_label(first, {second: -1})}", opposed)]


def _row_names(found: Findings, table: pd.DataFrame, within: list[str]) -> list[str]:
    return [entry_label(found.analysis, entry) for entry in table[within].to_dict("records")]


def _curves(ax: Axes, figure: _Figure, series: list[Series]) -> list[Artist]:
    layout, analysis = figure.layout, figure.found.analysis
    assert layout.across is not None
    if layout.within:  # then the curves are of the final estimates alone
        finals = [each for each in series if not each.is_muted]
        if len(finals) * len(_split(finals[0].table, layout.within)) > len(canvas.SERIES):
            finals = finals[:1]
        series = [
            Series(entry_label(analysis, entry) + f"; {each.label}" * (len(finals) > 1), rows)
            for each in finals
            for entry, rows in _split(each.table, layout.within)
        ]
    handles = draw_curves(ax, series, layout.across)
    _mark_effect_axis(ax, figure.found, is_across=False)
    canvas.numeric(ax, "xy")
    across = tied_label(layout.across, layout.tied)
    what = _what(figure, names_estimator=bool(layout.within))
    canvas.label_axes(ax, f"{across}\n{_held(figure)}".strip(), what)
    return handles


def _forest(ax: Axes, figure: _Figure, series: list[Series]) -> list[Artist]:
    found, within, table = figure.found, figure.layout.within, series[-1].table
    held = _held(figure)
    if within:
        names = _row_names(found, table, within)
    else:  # a lone scenario, which names its own row
        lines = [entry_label(found.analysis, {name: value}) for name, value in figure.fixed.items()]
        names, held = ["\n".join(lines) or "No confounding"] * len(table), ""
        if len(table) == 1 and not figure.band and _can_add_baseline(found, table):
            series = [_under_baseline(found, each, figure.alpha) for each in series]
            names.insert(0, "No confounding")
    y = -np.arange(len(names), dtype=float)
    handles = draw_forest(ax, series, y)
    _mark_effect_axis(ax, found, is_across=True)
    canvas.numeric(ax, "x")
    canvas.label_rows(ax, y, names)
    kinds = [name for name in within if name not in found.scenarios] or ["scenario"]
    what = _what(figure, names_estimator=False)
    if "group" in within:
        _add_numbers(ax, found, table, y)
        held = f"{held}\n{_homogeneity(found, table)}".strip()
    canvas.label_axes(ax, f"{what}\n{held}".strip(), ", ".join(kinds).capitalize())
    return handles


def _add_numbers(ax: Axes, found: Findings, table: pd.DataFrame, y: Array) -> None:
    """To the right of each group's row: its size, estimate and interval."""
    text = formatter(found.analysis, tables.standard_errors(found), found.estimand.is_ratio)
    sizes, place = group_sizes(found.analysis), ax.get_yaxis_transform()
    style: dict[str, Any] = {"textcoords": "offset points", "fontsize": canvas.SMALL_FONT}
    rows = {y.max() + 0.6: ("n", "Bounds (limits)" if "lower" in table else "Estimate (interval)")}
    for height, (_, row) in zip(y, table.iterrows(), strict=True):
        values = " to ".join(map(text, row.filter(["estimate", "lower", "upper"])))
        limits = f"({text(row['ci_lower'])} to {text(row['ci_upper'])})"
        rows[height] = f"{sizes[row['group']]:,}", with_minus(f"{values} {limits}")
    for height, (size, numbers) in rows.items():
        style |= {"xycoords": place, "annotation_clip": False, "va": "center"}
        ax.annotate(size, (1, height), (44, 0), ha="right", **style)
        ax.annotate(canvas.typeset(numbers), (1, height), (54, 0), **style)


def _homogeneity(found: Findings, table: pd.DataFrame) -> str:
    """The test for each set of groups that the rows hold."""
    tests = homogeneity(found.analysis, found.estimates, found.index)["p_value"].reset_index()
    shown = tests.merge(
        table[[name for name in tests if name in table and name != "p_value"]].drop_duplicates()
    )
    varying = _varying(shown.drop(columns="p_value"))
    labels = (entry_label(found.analysis, row) for row in shown[varying].to_dict("records"))
    values = [f"p {'' if p < 0.001 else '= '}{p_value_text(p)}" for p in shown["p_value"]]
    texts = [f"{p} ({name})" for name, p in zip(labels, values, strict=True)] if varying else values
    return f"Test of homogeneity: {'; '.join(texts)}"


def _mark_effect_axis(ax: Axes, found: Findings, is_across: bool) -> None:
    """A line at no effect, and the log scale for a ratio."""
    if (null := found.estimand.null) is not None:
        (ax.axvline if is_across else ax.axhline)(null, color="black", linewidth=0.6, zorder=0)
    if found.estimand.is_ratio:
        (ax.set_xscale if is_across else ax.set_yscale)("log")


def _can_add_baseline(found: Findings, table: pd.DataFrame) -> bool:
    """Whether these are bounds that are apart, and one more scenario is cheap."""
    is_cheap = found.searches_projected or not found.is_projected
    return is_cheap and found.estimates.bounds and bool((table["lower"] != table["upper"]).all())


def _under_baseline(found: Findings, series: Series, alpha: float) -> Series:
    """One row of bounds, under the row without confounding from which they spread."""
    part = found.analysis.parts[series.table.index[0] // len(found.scenarios)]
    (path,) = part.paths().values()
    project = found.is_projected and not series.is_muted
    numbers = np.hstack(part.scan(project, path.at(np.zeros(1)), alpha))
    columns = ["lower", "upper", "ci_lower", "ci_upper"]
    baseline = pd.DataFrame(found.estimand.shown(numbers), columns=columns)
    return series._replace(table=pd.concat([baseline, series.table[columns]]))


def _held(figure: _Figure) -> str:
    """What is the same throughout the plot, but for the default rho."""
    notable = {name: value for name, value in figure.fixed.items() if (name, value) != ("rho", 1)}
    return f"({entry_label(figure.found.analysis, notable)})" if notable else ""


def _what(figure: _Figure, names_estimator: bool) -> str:
    found = figure.found
    effect, limits = effect_name(found.analysis), "interval"
    if found.estimates.bounds:
        effect, limits = f"bounds on the {effect}", "one-sided limits"
    if names_estimator and found.is_projected:
        effect = f"projected {effect}"
    return with_limits(effect, limits, figure.alpha, figure.band)


def _share_effect_axis(drawn: list[Axes], is_across: bool) -> None:
    """Small multiples are compared by eye, so all get the widest range."""
    limits = np.array([ax.get_xlim() if is_across else ax.get_ylim() for ax in drawn])
    for ax in drawn if len(drawn) > 1 else []:
        (ax.set_xlim if is_across else ax.set_ylim)(limits.min(), limits.max())
