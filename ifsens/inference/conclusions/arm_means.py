"""Each arm's observed mean, beside the unobserved ones that a scenario implies."""

from typing import Any

import numpy as np
import pandas as pd

from ifsens.common.linearized import Score
from ifsens.errors import InputError
from ifsens.inference.analysis import TargetAnalysis
from ifsens.inference.estimates import Estimates
from ifsens.outcomes.base import View
from ifsens.sensitivity import ExponentialTilt
from ifsens.sensitivity.base import Quantities, SensitivityModel
from ifsens.sensitivity.estimands import outcome_in_arm


class _Observed(ExponentialTilt):
    """An arm's own mean, with missing and censored outcomes as a model's scenarios take them."""

    def __init__(self, model: SensitivityModel, arm: int) -> None:
        self.model, self.arm = model, arm

    def scores(self, view: View, estimand: str) -> dict[str, Score]:
        inside, p = 1.0 * (view.design.t == self.arm), view.nuisances.probability_of(self.arm)
        total = outcome_in_arm(inside, p, self.model.stand_ins(view, self.arm))
        return {"total": total, "share": Score.single(*view.score(inside, inside, p))}

    def parameters(self, means: Quantities, estimand: str) -> Quantities:
        return {"estimate": means["total"] / means["share"]}


def arm_means(part: TargetAnalysis, project: bool, alpha: float | None) -> pd.DataFrame:
    """A row for each scenario and bound. Given ``alpha``, each mean has an error and limits."""
    model = part.question.model
    if "mean0" not in model.estimands:
        raise InputError(
            f"The {model.title} does not estimate each arm's mean. Use reanalyze(gamma=...)."
        )
    means: dict[str, Estimates] = {}
    for arm in (0, 1):
        names = [f"mean{arm}"]
        if not part.question.over_time:
            means[f"observed{arm}"] = part.estimate(False, _Observed(model, arm))
            if "contrast" not in part.labels:  # "the other arm" must be a single one
                names.insert(0, f"implied{arm}")
        means |= {name: part.estimate(project, estimand=name) for name in names}
    columns: dict[str, Any] = {}
    for name, found in means.items():
        columns[name] = found.value
        if alpha is not None:
            lower, upper = found.two_sided_limits(alpha).T
            further = {"std_err": np.sqrt(found.variance), "ci_lower": lower, "ci_upper": upper}
            columns |= {f"{name}_{what}": values for what, values in further.items()}
    n_entries = len(model) * (2 if model.bounds else 1)
    return pd.DataFrame({name: np.resize(values, n_entries) for name, values in columns.items()})
