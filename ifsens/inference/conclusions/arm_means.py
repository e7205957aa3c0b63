"""Each arm's observed mean, beside the unobserved ones that a scenario implies."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ifsens.errors import InputError
from ifsens.inference.analysis import TargetAnalysis


def arm_means(part: TargetAnalysis, project: bool) -> pd.DataFrame:
    model = part.question.model
    if "mean0" not in model.estimands:
        raise InputError(f"The {model.title} says nothing of each arm. Use reanalyze(gamma=...).")
    columns: dict[str, Any] = {}
    n_entries = len(model) * (2 if model.bounds else 1)
    for arm in (0, 1):
        names = [f"mean{arm}"]
        if not part.question.over_time:
            by_copy = [_observed_means(copy, arm) for copy in part.by_copy]
            columns[f"observed{arm}"] = np.resize(np.mean(by_copy, axis=0), n_entries)
            if "contrast" not in part.labels:  # "the other arm" must be a single one
                names.insert(0, f"implied{arm}")
        for name in names:
            columns[name] = part.estimate(project, estimand=name).value.ravel()
    return pd.DataFrame(columns)


def _observed_means(part: TargetAnalysis, arm: int) -> list[float]:
    """In the arm's own rows, with missing and censored outcomes as the scenarios take them."""
    weights = part.view.weights * (part.view.design.t == arm)
    outcomes = part.question.model.stand_ins(part.view, arm)
    return [float(np.average(outcome.values, weights=weights)) for outcome in outcomes]
