"""Tables that show whether the estimates can be trusted. They describe the first repeat."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.typing import Array
from ifsens.common.units import effective_size
from ifsens.errors import InputError
from ifsens.inference.analysis import Analysis
from ifsens.inference.estimates import Estimates
from ifsens.inference.scale import Scale
from ifsens.nuisances.censoring import fates
from ifsens.nuisances.outcomes import chance_of_being_seen

USUAL_IMBALANCE = 0.1  # the standardised mean difference that is commonly thought too large


def kept_rows(analysis: Analysis) -> Array:
    """The mask of the rows that trimming leaves, or of all."""
    kept = analysis.splits[0].kept
    return np.ones(analysis.design.n, dtype=bool) if kept is None else kept


def population(analysis: Analysis) -> Array:
    """The mask of the rows that the estimand averages over: everyone, or one arm."""
    estimand, kept = analysis.estimand, kept_rows(analysis)
    return kept & (analysis.design.t != estimand.arms[0]) if estimand.uses_observed else kept


def divided_arms(analysis: Analysis) -> tuple[int, ...]:
    """The arms by whose probability the estimand divides."""
    arms = analysis.estimand.arms
    return tuple(arm for arm in range(analysis.design.n_arms) if min(arm, 1) in arms)


def balancing_weights(analysis: Analysis) -> Array:
    """Sampling weight times the weight by which each arm stands for the estimand's population."""
    t = analysis.design.t
    nuisances = analysis.splits[0]
    averaged = population(analysis)
    weights = 1.0 * averaged  # a row stands for itself, if it is in that population
    for arm in range(analysis.design.n_arms):
        if averaged[t != arm].any():  # and for like rows of the other arms, if they are
            p, balances = nuisances.probability_of(arm), nuisances.balances
            weights += balances[arm].weights if balances else (t == arm) * (1 - p) / p
    return analysis.units.weights * kept_rows(analysis) * weights


def shown_propensities(analysis: Analysis) -> tuple[Array, Array]:
    """Fitted and clipped: P(T = 1 | X), or among several arms each row's chance of its own."""
    design, nuisances = analysis.design, analysis.splits[0]
    if not design.arms:
        arms = analysis.estimand.arms
        return nuisances.fitted_probability(1), nuisances.propensity(arms)
    fitted = [nuisances.fitted_probability(arm) for arm in range(design.n_arms)]
    clipped = [nuisances.probability_of(arm) for arm in range(design.n_arms)]
    return design.of_own_arm(fitted), design.of_own_arm(clipped)


def overlap(analysis: Analysis) -> pd.DataFrame:
    """Per arm: rows, propensities before clipping, how many were clipped, and effective size."""
    fitted, clipped = shown_propensities(analysis)
    weights = balancing_weights(analysis)
    table = {}
    for arm, name in enumerate(analysis.design.arm_names):
        rows = (analysis.design.t == arm) & kept_rows(analysis)
        table[name] = {
            "rows": int(rows.sum()),
            "min_propensity": fitted[rows].min(),
            "max_propensity": fitted[rows].max(),
            "clipped": int((fitted != clipped)[rows].sum()),
            "effective_size": effective_size(weights[rows]),
        }
    return _by_arm(table)


def balance(analysis: Analysis) -> pd.DataFrame:
    """Standardised mean differences before and after weighting, for each contrast.

    For a slope, each covariate's correlation with the treatment and with its residual.
    """
    design = analysis.design
    index = pd.Index(analysis.design.columns, name="covariate", dtype=object)
    X = design.X - analysis.units.mean(design.X)
    if not analysis.estimand.has_arms:
        return pd.DataFrame(_correlations(analysis, X), index)
    tables = [pd.DataFrame(_differences(analysis, X, a), index) for a in range(1, design.n_arms)]
    if not design.arms:
        return tables[0]
    contrasts = [design.contrast_label(arm) for arm in range(1, design.n_arms)]
    return pd.concat(tables, keys=contrasts, names=["contrast"])


def _differences(analysis: Analysis, X: Array, arm: int) -> dict[str, Array]:
    units = analysis.units
    masks = (analysis.design.t == 0, analysis.design.t == arm)
    sampling = units.weights * kept_rows(analysis)

    def means(values: Array, weights: Array) -> Array:
        return np.array([weights[rows] @ values[rows] / weights[rows].sum() for rows in masks])

    variances = means(X**2, sampling) - means(X, sampling) ** 2
    spread = np.sqrt(np.maximum(variances.mean(axis=0), 1e-12 * units.mean(X**2)))
    weightings = {"before": sampling, "after": balancing_weights(analysis)}
    return {k: np.diff(means(X, weights), axis=0)[0] / spread for k, weights in weightings.items()}


def _correlations(analysis: Analysis, X: Array) -> dict[str, Array]:
    units, t, nuisances = analysis.units, analysis.design.t, analysis.splits[0]
    left = nuisances.partialled
    residual = t - nuisances.predictions["propensity"]
    if left is not None and analysis.question.estimand == "plm":
        residual = left.treatment
    columns = {}
    for name, values in (("before", t), ("after", residual)):
        centred = values - units.mean(values)
        spreads = np.sqrt(units.mean(X**2) * units.mean(centred**2))
        columns[name] = units.mean(X * centred[:, None]) / spreads
    return columns


def response(analysis: Analysis) -> pd.DataFrame:
    """Per arm: whose outcome is seen, the least fitted chance of that, and the weights for it."""
    design, nuisances, table = analysis.design, analysis.splits[0], {}
    for arm, name in enumerate(design.arm_names):
        rows = (design.t == arm) & kept_rows(analysis)
        seen = rows & design.seen_in(arm)
        weights = 1 / chance_of_being_seen(design, nuisances, arm)[seen]
        table[name] = {
            "rows": int(rows.sum()),
            "seen": int(seen.sum()),
            "min_probability": nuisances.predictions[f"seen{arm}"][rows].min(),
            "max_weight": weights.max(initial=0),
            "effective_size": effective_size(design.units.weights[seen] * weights),
        }
    return _by_arm(table)


def censoring(analysis: Analysis) -> pd.DataFrame:
    """Per horizon and arm: what became of the rows by then, and their censoring weights."""
    design, kept, tables = analysis.design, kept_rows(analysis), {}
    for horizon in analysis.question.horizons:
        table = {}
        for arm, follow_up in enumerate(analysis.views[0].follow_up):
            inside = design.t == arm
            counted = kept[inside]
            events, censored, at_risk = fates(follow_up.time, follow_up.event, horizon)
            weights = follow_up.weights(horizon) * counted
            table[design.arm_names[arm]] = {
                "events": int(events[counted].sum()),
                "censored": int(censored[counted].sum()),
                "at_risk": int(at_risk[counted].sum()),
                "max_weight": weights.max(),
                "effective_size": effective_size(design.units.weights[inside] * weights),
            }
        tables[horizon] = _by_arm(table)
    return pd.concat(tables, names=["horizon"])


def arm_means(analysis: Analysis, project: bool) -> pd.DataFrame:
    """For one target, each arm's observed mean and the unobserved ones that a scenario implies."""
    model = analysis.question.model
    if "mean0" not in model.estimands:
        raise InputError(f"The {model.title} says nothing of each arm. Use reanalyze(gamma=...).")
    columns: dict[str, Any] = {}
    n_entries = len(model) * (2 if model.bounds else 1)
    for arm in (0, 1):
        names = [f"mean{arm}"]
        if analysis.question.estimand != "rmst":
            by_copy = [_observed_means(copy, arm) for copy in analysis.copies]
            columns[f"observed{arm}"] = np.resize(np.mean(by_copy, axis=0), n_entries)
            if not analysis.design.arms:  # "the other arm" must be a single one
                names.insert(0, f"implied{arm}")
        for name in names:
            columns[name] = analysis.estimate(project, estimand=name).value.ravel()
    return pd.DataFrame(columns)


def _observed_means(analysis: Analysis, arm: int) -> list[float]:
    """In the arm's own rows, with missing and censored outcomes as the scenarios take them."""
    design, nuisances = analysis.view
    rows = analysis.rows_of(analysis.targets[0])
    weights = design.units.weights * (design.t == arm) * (1 if rows is None else rows)
    outcomes = analysis.question.model.outcomes(design, nuisances, arm)
    return [float(np.average(outcome.values, weights=weights)) for outcome in outcomes]


def learner_table(analysis: Analysis) -> pd.DataFrame:
    """Each learner's risk and weight, averaged over folds, repeats and imputed copies."""
    records = [
        asdict(record) | {"nuisance": name}
        for copy in analysis.copies
        for nuisances in copy.splits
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


def bias_correction(analysis: Analysis, plain: Estimates) -> pd.DataFrame:
    """Per entry, what removing the tilt's second-order bias added to the nonparametric estimate."""

    def uncorrected(copy: Analysis) -> Analysis:
        splits = (replace(each, outcome_errors=(), refitted_hazards=()) for each in copy.splits)
        return replace(copy, splits=tuple(splits))

    question, nuisances, before = analysis.question, analysis.splits[0], plain.value
    is_corrected = nuisances.outcome_errors or nuisances.refitted_hazards
    if is_corrected and question.model.scenarios.filter(like="gamma").to_numpy().any():
        before = analysis.each_copy(uncorrected).estimate(project=False).value
    scale = Scale(question.estimand)
    error = np.sqrt(plain.variance)
    columns = {
        "correction": scale.shown(plain.value) - scale.shown(before),
        "in_std_errs": (plain.value - before) / np.where(error > 0, error, np.inf),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def variance_shares(analysis: Analysis, estimates: Estimates) -> Array:
    """(n, entries): each row's share of the sum of squared weighted influence values."""
    squares = (analysis.units.weights[:, None] * np.nan_to_num(estimates.influence)) ** 2
    return squares / np.maximum(squares.sum(axis=0), 1e-300)


def influential_rows(
    analysis: Analysis, estimates: Estimates, labels: pd.DataFrame, count: int
) -> pd.DataFrame:
    """The rows with the largest share of the variance anywhere, and their pull on that estimate.

    ``labels`` holds the target and scenario of each row of the estimates.
    """
    design, shares = analysis.design, variance_shares(analysis, estimates)
    rows = np.argsort(-shares.max(axis=1), kind="stable")[:count]
    entry = shares[rows].argmax(axis=1)
    slope = Scale(analysis.question.estimand).slope(estimates.value.ravel())[entry]
    pull = analysis.units.weights[rows] * estimates.influence[rows, entry] * slope / design.n
    places = labels.iloc[entry // estimates.value.shape[1]]
    t = np.array(design.arms)[design.t.astype(np.intp)] if design.arms else design.t
    y = design.y if design.seen is None else np.where(design.seen, design.y, np.nan)
    if design.arms:
        fitted, _ = shown_propensities(analysis)
    else:
        fitted = analysis.splits[0].fitted_probability(1)
    columns = {
        "treatment": t[rows],
        "outcome": y[rows],
        "propensity": fitted[rows],
        **{name: values.to_numpy() for name, values in places.items()},
        "pull": pull,
        "variance_share": shares[rows, entry],
    }
    return pd.DataFrame(columns, index=design.index[rows])


def _by_arm(table: dict[str, dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("arm")
