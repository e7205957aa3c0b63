"""Tables that show whether the estimates can be trusted.

They describe the first repeat. Each subgroup has rows of its own, and imputed copies are pooled.
"""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.units import effective_size
from ifsens.design.model import Design
from ifsens.inference.analysis import Analysis
from ifsens.inference.estimates import Estimates
from ifsens.inference.fitted_copy import FittedCopy
from ifsens.inference.over_copies import pooled_table
from ifsens.outcomes.base import DiagnosticTable, View
from ifsens.sensitivity.estimands import ESTIMANDS, Estimand

USUAL_IMBALANCE = 0.1  # the standardised mean difference that is commonly thought too large


class Propensities(NamedTuple):
    """For the treated, or among several arms for each of them: what the overlap plot draws."""

    by_arm: list[tuple[Array, Array]]  # before clipping: of the other rows, and of the arm's own
    clipped_at: list[Array]
    trim: float
    trimmed: Array  # (arms, rows left out)
    n_copies: int  # whose rows are all here


def estimand_rows(view: View, estimand: Estimand) -> Array:
    """The mask of the rows that the estimand averages over: the population, or one arm of it."""
    rows = view.population.rows
    return rows & (view.design.t != estimand.arms[0]) if estimand.uses_observed else rows


def divided_arms(view: View, estimand: Estimand) -> list[int]:
    """The arms by whose probability the estimand divides."""
    return [arm for arm in range(view.design.n_arms) if min(arm, 1) in estimand.arms]


def balancing_weights(view: View, estimand: Estimand) -> Array:
    """Sampling weight times the weight by which each arm stands for the estimand's population."""
    t, nuisances = view.design.t, view.nuisances
    averaged = estimand_rows(view, estimand)
    weights = 1.0 * averaged  # a row stands for itself, if it is in that population
    for arm in range(view.design.n_arms):
        if averaged[t != arm].any():  # and for like rows of the other arms, if they are
            p, balances = nuisances.probability_of(arm), nuisances.balances
            weights += balances[arm].weights if balances else (t == arm) * (1 - p) / p
    return view.weights * weights


def _fitted_and_clipped(view: View, estimand: Estimand) -> tuple[Array, Array]:
    """P(T = 1 | X) as one row, or among several arms a row for each."""
    nuisances, arms = view.nuisances, range(view.design.n_arms)
    if not view.design.arms:
        return nuisances.fitted_probability(1)[None], nuisances.propensity(estimand.arms)[None]
    fitted = np.array([nuisances.fitted_probability(arm) for arm in arms])
    return fitted, np.array([nuisances.probability_of(arm) for arm in arms])


def propensities(analysis: Analysis) -> Propensities:
    views = [each.first_fit for each in analysis.by_copy]
    t = np.concatenate([view.design.t for view in views])
    rows = np.concatenate([view.population.rows for view in views])
    fitted, clipped = np.concatenate([_fitted_and_clipped(v, analysis.estimand) for v in views], 2)
    arms = enumerate(fitted, start=0 if views[0].design.arms else 1)
    return Propensities(
        [(p[t != arm], p[t == arm]) for arm, p in arms],
        [np.unique(used[rows & (used != p)]) for p, used in zip(fitted, clipped, strict=True)],
        views[0].population.least_propensity,
        fitted[:, ~rows],
        len(views),
    )


def by_group(analysis: Analysis, table_of: Callable[[View], pd.DataFrame]) -> pd.DataFrame:
    """A table for each subgroup, one below the other, and each pooled over the copies."""
    by_copy = [map(table_of, each.first_fit_by_group) for each in analysis.by_copy]
    tables = [pooled_table(each) for each in zip(*by_copy, strict=True)]
    if not analysis.question.groups:
        return tables[0]
    return pd.concat(tables, keys=analysis.question.groups[0].labels, names=["group"])


def overlap(analysis: Analysis) -> pd.DataFrame:
    """Per arm: rows, propensities before clipping, how many were clipped, and effective size."""
    return by_group(analysis, partial(_overlap, estimand=analysis.estimand))


def _overlap(view: View, estimand: Estimand) -> pd.DataFrame:
    fitted, clipped = _fitted_and_clipped(view, estimand)
    weights = balancing_weights(view, estimand)

    def of_arm(arm: int) -> dict[str, float]:
        shown, rows = arm if view.design.arms else 0, view.rows_in(arm)
        return {
            "rows": int(rows.sum()),
            "min_propensity": fitted[shown, rows].min(),
            "max_propensity": fitted[shown, rows].max(),
            "clipped": int((fitted != clipped)[shown, rows].sum()),
            "effective_size": effective_size(weights[rows]),
        }

    return view.design.table_by_arm(of_arm)


def balance(analysis: Analysis) -> pd.DataFrame:
    """Standardised mean differences before and after weighting, for each contrast.

    For a slope, each covariate's correlation with the treatment and with its residual.
    """
    return by_group(analysis, partial(_balance, estimand=analysis.question.estimand))


def _balance(view: View, estimand: str) -> pd.DataFrame:
    design = view.design
    index = pd.Index(design.columns, name="covariate", dtype=object)
    X = design.X - design.units.mean(design.X)
    if not ESTIMANDS[estimand].has_arms:
        return pd.DataFrame(_correlations(view, estimand, X), index)
    arms, weights = range(1, design.n_arms), balancing_weights(view, ESTIMANDS[estimand])
    sampling = design.units.weights * view.population.rows
    differences = (standardised_differences(design, arm, X, sampling, weights) for arm in arms)
    tables = [pd.DataFrame(each, index) for each in differences]
    if not design.arms:
        return tables[0]
    return pd.concat(tables, keys=map(design.contrast_label, arms), names=["contrast"])


def standardised_differences(
    design: Design, arm: int, X: Array, before: Array, after: Array
) -> dict[str, Array]:
    """Between an arm and arm 0, under two sets of weights. The first gives the spread for both."""
    masks = (design.t == 0, design.t == arm)

    def means(values: Array, weights: Array) -> Array:
        return np.array([weights[m] @ values[m] / (weights[m].sum() or np.nan) for m in masks])

    X = X - design.units.mean(X)
    variances = means(X**2, before) - means(X, before) ** 2
    least = 1e-12 * design.units.mean(X**2) + 1e-300
    spread = np.sqrt(np.maximum(variances.mean(axis=0), least))
    weightings = {"before": before, "after": after}
    return {k: np.diff(means(X, weights), axis=0)[0] / spread for k, weights in weightings.items()}


def _correlations(view: View, estimand: str, X: Array) -> dict[str, Array]:
    units, t, nuisances = view.units, view.design.t, view.nuisances
    residual = t - nuisances.predictions["propensity"]
    if nuisances.partialled is not None and estimand == "plm":
        residual = nuisances.partialled.treatment
    columns, least = {}, 1e-12 * view.design.units.mean(X**2)  # a group's own column is constant
    X = X - units.mean(X)
    for name, values in (("before", t), ("after", residual)):
        centred = values - units.mean(values)
        spreads = np.sqrt(np.maximum(units.mean(X**2), least) * units.mean(centred**2))
        columns[name] = units.mean(X * centred[:, None]) / spreads
    return columns


def outcome_tables(analysis: Analysis) -> dict[str, DiagnosticTable]:
    """Those that the kind of outcome adds, by their names."""

    def of(view: View) -> dict[str, DiagnosticTable]:
        return view.outcome.diagnostics(view, analysis.question.horizons)

    def pooled(name: str) -> pd.DataFrame:
        return by_group(analysis, lambda view: of(view)[name].frame)

    tables = of(analysis.first_fit)
    return {name: table._replace(frame=pooled(name)) for name, table in tables.items()}


def learner_table(analysis: Analysis) -> pd.DataFrame:
    """Each learner's risk and weight, averaged over folds, repeats and imputed copies."""
    records = [
        asdict(record) | {"nuisance": name}
        for copy in analysis.copies
        for nuisances in copy.repeats
        for name, found in nuisances.records.items()
        for record in found
    ]
    columns = ["nuisance", "learner", "risk", "weight", "failure", "pooled_weight"]
    return (
        pd.DataFrame(records, columns=columns)
        .groupby(["nuisance", "learner"], sort=False)
        .agg(
            risk=("risk", "mean"),
            weight=("weight", "mean"),
            failed_folds=("failure", "count"),
            pooled_weight=("pooled_weight", "mean"),
        )
    )


def bias_correction(analysis: Analysis, nonparametric: Estimates) -> pd.DataFrame:
    """Per entry, what removing the tilt's second-order bias added to the nonparametric estimate."""

    def uncorrected(copy: FittedCopy) -> FittedCopy:
        repeats = (replace(each, outcome_errors=(), refits=()) for each in copy.repeats)
        return replace(copy, repeats=tuple(repeats))

    question, nuisances = analysis.question, analysis.first_fit.nuisances
    before, is_corrected = nonparametric.value, nuisances.outcome_errors or nuisances.refits
    if is_corrected and question.model.scenarios.filter(like="gamma").to_numpy().any():
        copies = tuple(map(uncorrected, analysis.copies))
        before = replace(analysis, copies=copies).estimate(project=False).value
    shown, error = analysis.estimand.shown, np.sqrt(nonparametric.variance)
    columns = {
        "correction": shown(nonparametric.value) - shown(before),
        "in_std_errs": (nonparametric.value - before) / np.where(error > 0, error, np.inf),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def variance_shares(analysis: Analysis, estimates: Estimates) -> Array:
    """(n, entries): each row's share of the sum of squared weighted influence values."""
    squares = (analysis.units.weights[:, None] * np.nan_to_num(estimates.influence)) ** 2
    return squares / np.maximum(squares.sum(axis=0), 1e-300)


def influential_rows(analysis: Analysis, estimates: Estimates, count: int) -> pd.DataFrame:
    """The rows with the largest share of the variance anywhere, and their pull on that estimate."""
    design = analysis.first_fit.design
    shares = variance_shares(analysis, estimates)
    rows = np.argsort(-shares.max(axis=1), kind="stable")[:count]
    entry = shares[rows].argmax(axis=1)
    slope = analysis.estimand.slope(estimates.value.ravel())[entry]
    pull = analysis.units.weights[rows] * estimates.influence[rows, entry] * slope / design.n
    places = analysis.labels.iloc[entry // estimates.value.shape[1]]
    by_copy = pd.concat([_recorded(each.first_fit, rows) for each in analysis.by_copy])
    recorded = by_copy.groupby(level=0)
    columns = {
        "treatment": recorded["treatment"].agg(lambda arms: arms.mode()[0]).to_numpy(),
        **{name: recorded[name].mean().to_numpy() for name in ("outcome", "propensity")},
        **{name: values.to_numpy() for name, values in places.items()},
        "pull": pull,
        "variance_share": shares[rows, entry],
    }
    return pd.DataFrame(columns, index=design.index[rows])


def _recorded(view: View, rows: Array) -> pd.DataFrame:
    """The treatment, outcome and propensity of the rows at these positions."""
    design = view.design
    t = np.array(design.arms)[design.t.astype(np.intp)] if design.arms else design.t
    y = np.where(view.outcome.observed, design.y, np.nan)
    by_arm = [view.nuisances.fitted_probability(arm) for arm in range(max(design.n_arms, 2))]
    fitted = design.of_own_arm(by_arm) if design.arms else by_arm[1]
    return pd.DataFrame({"treatment": t[rows], "outcome": y[rows], "propensity": fitted[rows]})
