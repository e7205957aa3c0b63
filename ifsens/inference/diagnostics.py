"""Tables that show whether the estimates can be trusted, and the warnings that follow from them."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
import pandas as pd

from ifsens._typing import Array
from ifsens.design.units import effective_size
from ifsens.errors import DataWarning, EstimateWarning, IfsensWarning, OverlapWarning
from ifsens.inference.analysis import Analysis
from ifsens.inference.estimates import Estimates
from ifsens.inference.scale import Scale
from ifsens.sensitivity.base import number
from ifsens.sensitivity.estimands import ESTIMANDS, OF_ARMS, possible_range

Concern = tuple[str, type[IfsensWarning]]

_EXTREME, _MOST_EXTREME = 0.01, 0.02  # a propensity, and the share of rows allowed beyond it
_LEAST_EFFECTIVE = 0.25  # share of an arm left after weighting
_LEAST_RESIDUAL = 0.01  # share of the treatment's variance that the covariates leave
_FEW_CLUSTERS = 30


def balancing_weights(analysis: Analysis) -> Array:
    """Sampling weight times the inverse-probability weight of the estimand's population."""
    t, p = analysis.design.t, analysis.splits[0].propensity
    target = {"att": p, "implied0": p, "atc": 1 - p, "implied1": 1 - p}.get(
        analysis.question.estimand, 1
    )
    return analysis.units.weights * target / np.where(t == 1, p, 1 - p)


def overlap(analysis: Analysis) -> pd.DataFrame:
    """Per arm: rows, propensities before clipping, how many were clipped, and effective size."""
    nuisances, t = analysis.splits[0], analysis.design.t
    raw, weights = nuisances.predictions["propensity"], balancing_weights(analysis)
    rows = {
        name: {
            "rows": int(arm.sum()),
            "min_propensity": raw[arm].min(),
            "max_propensity": raw[arm].max(),
            "clipped": int((raw != nuisances.propensity)[arm].sum()),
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


def learner_table(analysis: Analysis) -> pd.DataFrame:
    """Each learner's risk and weight, averaged over folds and repeats."""
    records = [
        asdict(record) | {"nuisance": name}
        for nuisances in analysis.splits
        for name, found in nuisances.records.items()
        for record in found
    ]
    table = pd.DataFrame(records, columns=["nuisance", "learner", "risk", "weight", "failure"])
    return table.groupby(["nuisance", "learner"], sort=False).agg(
        risk=("risk", "mean"), weight=("weight", "mean"), failed_folds=("failure", "count")
    )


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


def concerns(analysis: Analysis, estimates: Estimates) -> list[Concern]:
    """Everything about these estimates that should draw a warning."""
    model, design = analysis.question.model, analysis.design
    found: list[Concern] = [(text, OverlapWarning) for text in _poor_overlap(analysis)]
    doubts = model.check(design, analysis.splits[0]) + _impossible(analysis, estimates)
    found += [(text, EstimateWarning) for text in doubts]
    if design.cluster is not None and analysis.units.count < _FEW_CLUSTERS:
        text = (
            f"There are only {analysis.units.count} clusters. With fewer than {_FEW_CLUSTERS}, "
            "clustered standard errors tend to be too small: read the intervals as optimistic."
        )
        found.append((text, DataWarning))
    return found


def _poor_overlap(analysis: Analysis) -> list[str]:
    design, units = analysis.design, analysis.units
    raw = analysis.splits[0].predictions["propensity"]
    if analysis.question.estimand not in OF_ARMS:
        left = units.mean((design.t - raw) ** 2) / units.mean(
            (design.t - units.mean(design.t)) ** 2
        )
        text = (
            f"The covariates explain {1 - left:.1%} of the variance of {design.treatment.name}, "
            "which leaves little to learn its effect from. Check that none is a copy of it."
        )
        return [text] if left < _LEAST_RESIDUAL else []
    extreme, weights = int((np.minimum(raw, 1 - raw) < _EXTREME).sum()), balancing_weights(analysis)
    kept, arm = min(
        (effective_size(weights[design.t == t]) / effective_size(units.weights[design.t == t]), t)
        for t in (0, 1)
    )
    if extreme <= _MOST_EXTREME * design.n and kept >= _LEAST_EFFECTIVE:
        return []
    return [
        f"Overlap is poor: {extreme} of {design.n} propensities lie outside [{_EXTREME}, "
        f"{1 - _EXTREME}], and weighting leaves the {'treated' if arm else 'control'} arm "
        f"{kept:.0%} of its effective size. The estimate leans on extrapolation, and its interval "
        "may be too short. See diagnostics(); consider restricting the sample, or estimand='att' "
        "or 'atc'."
    ]


def _impossible(analysis: Analysis, estimates: Estimates) -> list[str]:
    name, values = analysis.question.estimand, estimates.value
    low, high = possible_range(name, analysis.design)
    slack = 1e-9 * np.ptp(analysis.design.y)
    outside = ~((values >= low - slack) & (values <= high + slack))
    if not outside.any():
        return []
    row, column = np.argwhere(outside)[0]
    where = ", ".join(
        f"{k} = {v:g}" for k, v in analysis.question.model.scenarios.iloc[row].items()
    )
    count = f"{outside.any(axis=1).sum()} of {len(values)} scenarios"
    if np.isnan(values[row, column]):
        return [
            f"The {ESTIMANDS[name].label} is undefined in {count}, such as {where}: an arm's "
            "estimated mean is outside its possible range. Use estimand='ate', or milder scenarios."
        ]
    return [
        f"In {count} the result is outside the possible range, {number(low)} to {number(high)}: "
        f"it is {number(values[row, column])} at {where}. Look for extreme weights in "
        "diagnostics(), or use milder scenarios."
    ]
