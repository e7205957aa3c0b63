"""The estimands, and how those of a binary treatment follow from the two arms' means."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ifsens.common.arguments import one_of, real_number
from ifsens.common.linearized import Score
from ifsens.common.typing import Array
from ifsens.design.model import Design
from ifsens.errors import DataError, InputError
from ifsens.outcomes.base import Outcome, StandIn
from ifsens.sensitivity.base import Quantities

_FEWEST_DOSES = 6


@dataclass(frozen=True)
class Estimand:
    label: str
    kind: str  # "difference", "ratio", "mean" or "slope"
    # From E[Y(0)], E[Y(1)] and the means of `observed_scores`:
    formula: Callable[[Any, Any, Quantities], Any] | None = None
    uses_observed: bool = False
    arms: tuple[int, ...] = (0, 1)  # those whose unseen outcomes it involves
    over_time: int = 0  # 1 if it integrates the risks up to the horizon, or -1 for one less them

    @property
    def has_arms(self) -> bool:
        """Whether it is about arms, which a slope is not."""
        return self.formula is not None

    @property
    def null(self) -> float | None:
        return {"ratio": 1.0, "mean": None}.get(self.kind, 0.0)

    @property
    def is_ratio(self) -> bool:
        """A ratio is estimated on the log scale, and shown on its own."""
        return self.kind == "ratio"

    def shown(self, values: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(values) if self.is_ratio else values

    def slope(self, values: Array) -> Array:
        """The derivative of `shown`, for the delta method."""
        return np.exp(values) if self.is_ratio else np.ones_like(values)

    def working_null(self, given: float | None = None) -> float:
        """The value of no effect, or the one given, on the scale of estimation."""
        null = self.null if given is None else real_number("null", given)
        if null is None:
            raise InputError(
                "An arm's mean has no default null value. Give one to tipping_point() or "
                "plot_contour(), as in null=0.5."
            )
        if self.is_ratio and null <= 0:
            raise InputError(
                f"The null value of a ratio must be positive, such as 1; got {null:g}."
            )
        return float(np.log(null)) if self.is_ratio else null


def _implied0(mean0: Any, mean1: Any, means: Quantities) -> Any:
    return (mean0 - means["control_outcome"]) / means["treated"]


def _implied1(mean0: Any, mean1: Any, means: Quantities) -> Any:
    return (mean1 - means["treated_outcome"]) / (1 - means["treated"])


def _att(mean0: Any, mean1: Any, means: Quantities) -> Any:
    return means["treated_outcome"] / means["treated"] - _implied0(mean0, mean1, means)


def _atc(mean0: Any, mean1: Any, means: Quantities) -> Any:
    return _implied1(mean0, mean1, means) - means["control_outcome"] / (1 - means["treated"])


def _log_odds(mean: Any) -> Any:
    return np.log(mean) - np.log(1 - mean)


_ATE = Estimand("average treatment effect", "difference", lambda m0, m1, _: m1 - m0)
ESTIMANDS = {
    "ate": _ATE,
    "att": Estimand("average effect on the treated", "difference", _att, True, (0,)),
    "atc": Estimand("average effect on the controls", "difference", _atc, True, (1,)),
    "rr": Estimand("risk ratio", "ratio", lambda m0, m1, _: np.log(m1) - np.log(m0)),
    "or": Estimand("odds ratio", "ratio", lambda m0, m1, _: _log_odds(m1) - _log_odds(m0)),
    "mean0": Estimand("mean outcome under control", "mean", lambda m0, m1, _: m0, arms=(0,)),
    "mean1": Estimand("mean outcome under treatment", "mean", lambda m0, m1, _: m1, arms=(1,)),
    "implied0": Estimand("mean of the treated under control", "mean", _implied0, True, (0,)),
    "implied1": Estimand("mean of the controls under treatment", "mean", _implied1, True, (1,)),
    "rmst": replace(_ATE, label="difference in restricted mean survival time", over_time=-1),
    "rmtl": replace(_ATE, label="difference in restricted mean time lost", over_time=1),
    "acd": Estimand("average causal derivative", "slope"),
    "plm": Estimand("partially linear coefficient", "slope"),
}
OF_ARMS = tuple(name for name, estimand in ESTIMANDS.items() if estimand.has_arms)
OVER_TIME = tuple(name for name, estimand in ESTIMANDS.items() if estimand.over_time)
ARM_NUISANCES = frozenset({"propensity", "outcomes"})


def read_estimand(name: Any) -> str:
    return one_of("estimand", name.lower() if isinstance(name, str) else name, [*ESTIMANDS, "ato"])


def check_estimand(name: str, outcome: Outcome) -> None:
    """Refuse an estimand that this treatment or outcome cannot have."""
    design = outcome.design
    treatment, y = design.treatment, design.outcome.name
    if name in OF_ARMS and not design.n_arms:
        raise DataError(
            f"estimand={name!r} needs two arms, but {treatment.name} has more than two values. For "
            "a dose, use estimand='plm'."
        )
    if name == "acd" and treatment.binary:
        raise DataError(f"{treatment.name} has two values, and so no derivative. Use 'ate'.")
    if name == "acd" and (count := len(np.unique(design.t))) < _FEWEST_DOSES:
        raise DataError(
            f"{treatment.name} has only {count} values, too few for a derivative. Use 'plm'."
        )
    if name == "or" and not outcome.is_binary:
        raise DataError(f"An odds ratio needs a binary outcome, and {y} is not. Use 'ate'.")
    if name == "rr" and outcome.values.min() < 0:
        raise DataError(
            f"{y} has negative values, so a ratio of means is hard to interpret. Use 'ate'."
        )


def possible_range(name: str, design: Design) -> tuple[float, float]:
    """Where the estimand must lie, if outcomes stay within the range observed."""
    low, high = design.y.min(), design.y.max()
    ranges = {"mean": (low, high), "difference": (low - high, high - low)}
    return ranges.get(ESTIMANDS[name].kind, (-np.inf, np.inf))


def observed_scores(outcomes: Sequence[Sequence[StandIn]], estimand: str) -> dict[str, Score]:
    """The scores that an effect within one arm needs beside the two arms' own.

    ``outcomes`` holds each arm's outcome: one for all scenarios, or one for each.
    """
    if not ESTIMANDS[estimand].uses_observed:
        return {}
    controls, treated = outcomes
    view = treated[0].view
    t, p = view.design.t, view.nuisances.propensity(ESTIMANDS[estimand].arms)
    return {
        "treated": Score.single(*view.score(t, t, p)),
        "treated_outcome": outcome_in_arm(t, p, treated),
        "control_outcome": outcome_in_arm(1 - t, 1 - p, controls),
    }


def outcome_in_arm(inside: Array, p: Array, outcomes: Sequence[StandIn]) -> Score:
    """The score for E[A Y], where A is the arm's indicator ``inside``, and p = P(A = 1 | X)."""
    columns = [y.view.score(inside * y.values, inside * y.mean, p * y.mean) for y in outcomes]
    return Score.stack(columns)


def contrast(estimand: str, mean0: Any, mean1: Any, means: Quantities) -> Any:
    formula = ESTIMANDS[estimand].formula
    assert formula is not None
    return formula(mean0, mean1, means)
