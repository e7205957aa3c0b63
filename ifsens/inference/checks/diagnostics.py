"""Tables that show whether the estimates can be trusted."""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens._units import effective_size
from ifsens.errors import InputError
from ifsens.inference.analysis import Analysis
from ifsens.inference.estimates import Estimates
from ifsens.inference.scale import Scale
from ifsens.sensitivity.estimands import ESTIMANDS, OF_ARMS


def target_rows(analysis: Analysis) -> Array:
    """The mask of the rows that the estimand averages over: everyone, or one arm."""
    estimand, t = ESTIMANDS[analysis.question.estimand], analysis.design.t
    return t != estimand.arms[0] if estimand.uses_observed else np.ones(len(t), dtype=bool)


def balancing_weights(analysis: Analysis) -> Array:
    """Sampling weight times the weight by which each arm stands for the estimand's population."""
    t, nuisances, target = analysis.design.t, analysis.splits[0], target_rows(analysis)
    weights = 1.0 * target  # a row stands for itself, if it is in that population
    for arm in (0, 1):
        if target[t != arm].any():  # and for like rows of the other arm, if they are
            p = nuisances.probability_of(arm)
            balances = nuisances.balances
            weights += balances[arm].weights if balances else (t == arm) * (1 - p) / p
    return analysis.units.weights * weights


def overlap(analysis: Analysis) -> pd.DataFrame:
    """Per arm: rows, propensities before clipping, how many were clipped, and effective size."""
    nuisances, t = analysis.splits[0], analysis.design.t
    raw, weights = nuisances.predictions["propensity"], balancing_weights(analysis)
    used = nuisances.propensity(ESTIMANDS[analysis.question.estimand].arms)
    rows = {
        name: {
            "rows": int(arm.sum()),
            "min_propensity": raw[arm].min(),
            "max_propensity": raw[arm].max(),
            "clipped": int((raw != used)[arm].sum()),
            "effective_size": effective_size(weights[arm]),
        }
        for name, arm in (("control", t == 0), ("treated", t == 1))
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("arm")


def balance(analysis: Analysis) -> pd.DataFrame:
    """Standardised mean differences before and after weighting.

    For a slope, each covariate's correlation with the treatment and with its residual.
    """
    design, units = analysis.design, analysis.units
    X = design.X - units.mean(design.X)
    if analysis.question.estimand in OF_ARMS:
        arms = (design.t == 0, design.t == 1)

        def means(values: Array, weights: Array) -> list[Array]:
            return [weights[arm] @ values[arm] / weights[arm].sum() for arm in arms]

        within = sum(means(X**2, units.weights)) - sum(m**2 for m in means(X, units.weights))
        spread = np.sqrt(np.maximum(within / 2, 1e-12 * units.mean(X**2)))
        weightings = (units.weights, balancing_weights(analysis))
        before, after = (np.diff(means(X, weights), axis=0)[0] / spread for weights in weightings)
    else:
        versions = (design.t, design.t - analysis.splits[0].predictions["propensity"])
        before, after = (
            units.mean(X * v[:, None]) / np.sqrt(units.mean(X**2) * units.mean(v**2))
            for v in (version - units.mean(version) for version in versions)
        )
    index = pd.Index(design.columns, name="covariate", dtype=object)
    return pd.DataFrame({"before": before, "after": after}, index=index)


def arm_means(analysis: Analysis, project: bool) -> pd.DataFrame:
    """Per entry, each arm's observed mean and the unobserved ones that the scenario implies."""
    design, model = analysis.design, analysis.question.model
    if "mean0" not in model.estimands:
        raise InputError(f"The {model.title} says nothing of each arm. Use reanalyze(gamma=...).")
    columns = {}
    for arm in (0, 1):
        rows = design.t == arm
        columns[f"observed{arm}"] = analysis.units.take(rows).mean(design.y[rows])
        for name in (f"implied{arm}", f"mean{arm}"):
            columns[name] = analysis.estimate(project, estimand=name).value.ravel()
    return pd.DataFrame(columns)


def learner_table(analysis: Analysis) -> pd.DataFrame:
    """Each learner's risk and weight, averaged over folds and repeats."""
    records = [
        asdict(record) | {"nuisance": name}
        for nuisances in analysis.splits
        for name, found in nuisances.records.items()
        for record in found
    ]
    table = pd.DataFrame(
        records, columns=["nuisance", "learner", "risk", "weight", "failure", "pooled_weight"]
    )
    return table.groupby(["nuisance", "learner"], sort=False).agg(
        risk=("risk", "mean"),
        weight=("weight", "mean"),
        failed_folds=("failure", "count"),
        pooled_weight=("pooled_weight", "mean"),
    )


def bias_correction(analysis: Analysis, plain: Estimates) -> pd.DataFrame:
    """Per entry, what removing the tilt's second-order bias added to the nonparametric estimate."""
    before = plain.value
    if analysis.splits[0].outcome_errors:
        splits = tuple(replace(nuisances, outcome_errors=()) for nuisances in analysis.splits)
        before = replace(analysis, splits=splits).estimate(project=False).value
    scale, error = Scale(analysis.question.estimand), np.sqrt(plain.variance)
    columns = {
        "correction": scale.shown(plain.value) - scale.shown(before),
        "in_std_errs": (plain.value - before) / np.where(error > 0, error, np.inf),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def variance_shares(analysis: Analysis, estimates: Estimates) -> Array:
    """(n, entries): each row's share of the sum of squared weighted influence values."""
    squares = (analysis.units.weights[:, None] * np.nan_to_num(estimates.influence)) ** 2
    return squares / np.maximum(squares.sum(axis=0), 1e-300)


def influential_rows(analysis: Analysis, estimates: Estimates, count: int) -> pd.DataFrame:
    """The rows with the largest share of the variance in any scenario, and their pull there."""
    design, shares = analysis.design, variance_shares(analysis, estimates)
    rows = np.argsort(-shares.max(axis=1), kind="stable")[:count]
    entry = shares[rows].argmax(axis=1)
    slope = Scale(analysis.question.estimand).slope(estimates.value.ravel())[entry]
    pull = analysis.units.weights[rows] * estimates.influence[rows, entry] * slope / design.n
    scenarios = analysis.question.model.scenarios.iloc[entry // estimates.value.shape[1]]
    columns = {
        "treatment": design.t[rows],
        "outcome": design.y[rows],
        "propensity": analysis.splits[0].predictions["propensity"][rows],
        **{name: values.to_numpy() for name, values in scenarios.items()},
        "pull": pull,
        "variance_share": shares[rows, entry],
    }
    return pd.DataFrame(columns, index=design.index[rows])
