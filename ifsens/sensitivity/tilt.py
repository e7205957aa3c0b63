"""The exponential tilt model."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ifsens.common.linearized import Score
from ifsens.common.roots import nearest_crossing
from ifsens.common.typing import Array, Numbers
from ifsens.errors import InputError, InputTypeError
from ifsens.outcomes.base import Outcome, StandIn, View
from ifsens.sensitivity.arms import arm_score
from ifsens.sensitivity.base import (
    Path,
    Quantities,
    SensitivityModel,
    TargetFit,
    check_count,
    read_numbers,
)
from ifsens.sensitivity.estimands import (
    ARM_NUISANCES,
    ESTIMANDS,
    OF_ARMS,
    contrast,
    observed_scores,
)
from ifsens.sensitivity.tilt_limits import FENCED, TiltLimits
from ifsens.sensitivity.tilt_wording import describe_tilt, in_outcome_units
from ifsens.sensitivity.tilting import TabulatedTilt, tilt_law

_USUAL_LOG_ODDS = 2  # how far a contour plot reaches at least, for a binary outcome


class ExponentialTilt(SensitivityModel):
    r"""Unobserved potential outcomes follow the observed distribution, tilted by exp(gamma * y).

    .. math:: p(y(t) \mid T \ne t, x) \propto p(y(t) \mid T = t, x) \exp(\gamma_t s(y))

    For a binary outcome, gamma is a log odds ratio. Zero means no unmeasured confounding.

    Parameters
    ----------
    gamma : float or array-like, default 0
        One value for both arms, as in the paper. Both arms' means then move the same way, so the
        two shifts offset each other, though they cancel only if the arms are alike in size and
        spread. An ordinary confounder acts in the `opposed` direction, which is the one that the
        summary's tipping point uses.
    gamma0, gamma1 : float or array-like, optional
        In place of ``gamma``, the tilts of Y(0) and Y(1). Every combination is a scenario.
    tilt : callable, optional
        The function s, applied to an array of outcomes. A bounded one keeps a few extreme
        outcomes from dominating the tilt. By default s(y) = y.
    delta : float or array-like, optional
        Under ``missing="keep"``, missing outcomes follow the distribution of the observed ones in
        their arm, tilted by ``exp(delta * s(y))``. Zero, the default, is missing at random.
    delta0, delta1 : float or array-like, optional
        In place of ``delta``, its values among the controls and among the treated.

    References
    ----------
    Chang, Miles, Shpitser, Tchetgen Tchetgen and Malinsky: see the manual's page on the paper.

    Examples
    --------
    >>> ExponentialTilt(gamma0=[0, 1], gamma1=[-1]).scenarios
       gamma0  gamma1
    0     0.0    -1.0
    1     1.0    -1.0
    """

    title: ClassVar[str] = "exponential tilt model"
    estimands: ClassVar[tuple[str, ...]] = OF_ARMS
    parameter_names: ClassVar[tuple[str, ...]] = ("gamma0", "gamma1")
    _arms: tuple[int, ...] = (0, 1)  # those whose gamma matters to the estimand
    awaits_grid = False

    def __init__(
        self,
        gamma: Numbers | None = None,
        *,
        gamma0: Numbers | None = None,
        gamma1: Numbers | None = None,
        tilt: Callable[[Array], Array] | None = None,
        delta: Numbers | None = None,
        delta0: Numbers | None = None,
        delta1: Numbers | None = None,
    ) -> None:
        if tilt is not None and not callable(tilt):
            raise InputTypeError(f"tilt must be a function, such as numpy.tanh; got {tilt!r}.")
        self._tilt = tilt
        gammas = _read_parameter("gamma", gamma, gamma0, gamma1) or {"gamma": np.zeros(1)}
        self._columns = _cross(gammas, _read_parameter("delta", delta, delta0, delta1))

    @classmethod
    def opposed(
        cls, gamma: Numbers | Literal["auto"], *, tilt: Callable[[Array], Array] | None = None
    ) -> ExponentialTilt:
        """The scenarios gamma0 = gamma, gamma1 = -gamma: the direction of ordinary confounding.

        With a positive gamma, the treated would have had higher outcomes under either treatment.
        The two arms' second-order biases add up in this direction. They are estimated and removed,
        but where the outcome model fits poorly, the tilt's effect is still overstated.

        Parameters
        ----------
        gamma : float, array-like or "auto"
            With ``"auto"``, the fit picks a grid that reaches past the tipping point.
        tilt : callable, optional
            As in the constructor.

        Returns
        -------
        ExponentialTilt
        """
        if isinstance(gamma, str) and gamma == "auto":
            return cls(tilt=tilt).opposed_automatically()
        values = read_numbers("gamma", gamma)
        return cls(tilt=tilt).at(gamma0=values, gamma1=0 - values)

    def opposed_automatically(self) -> ExponentialTilt:
        """The same tilt function at no confounding, which asks the fit for a grid."""
        model = self.at(gamma0=0, gamma1=0)
        model.awaits_grid = True
        return model

    def at(self, **columns: Any) -> ExponentialTilt:
        other = super().at(**columns)
        vars(other).pop("awaits_grid", None)
        return other

    @property
    def is_plain(self) -> bool:
        """Whether the outcome itself is tilted, and not a function of it."""
        return self._tilt is None

    def with_gammas(self, other: SensitivityModel) -> ExponentialTilt:
        """Another tilt's gammas, with this one's function and deltas."""
        deltas = self.scenarios.filter(like="delta").drop_duplicates()
        return self.at(**_cross(other._columns, {k: v.to_numpy() for k, v in deltas.items()}))

    def bind(
        self, outcomes: Sequence[Outcome], estimand: str, defaults: Mapping[str, Any]
    ) -> ExponentialTilt:
        if tilts_missing(self.scenarios):
            _check_delta_can_act(outcomes)
        bound = copy.copy(self)
        bound._arms = ESTIMANDS[estimand].arms
        if self._tilt is not None:
            values = np.unique(np.concatenate([each.values for each in outcomes]))
            bound._tilt = TabulatedTilt.of(self._tilt, values)
        return bound

    def needs(self, estimand: str) -> set[str]:
        return {*ARM_NUISANCES, "laws", "errors"}

    def stand_ins(self, view: View, arm: int) -> list[StandIn]:
        deltas = self._values("delta", arm)
        by_delta = {d: view.stand_in(arm, d, self._tilt) for d in set(deltas)}
        return [by_delta[d] for d in (deltas if len(by_delta) > 1 else deltas[:1])]

    def scores(self, view: View, estimand: str) -> dict[str, Score]:
        scores = {}
        outcomes = [self.stand_ins(view, arm) for arm in (0, 1)]
        for arm in (0, 1):
            deltas = self._values("delta", arm)
            # The estimand does not read the score of an arm that it does not tilt.
            gammas = self._values("gamma", arm) * (arm in ESTIMANDS[estimand].arms)
            by_delta = dict(zip(deltas, outcomes[arm], strict=False))
            columns = {}
            for delta, outcome in by_delta.items():
                distinct = np.unique(gammas[deltas == delta])
                found = self._arm_scores(outcome, distinct)
                for gamma, column in zip(distinct, found, strict=True):
                    columns[delta, gamma] = column
            in_order = [columns[key] for key in zip(deltas, gammas, strict=True)]
            scores[f"mean{arm}"] = Score.stack(in_order)
        return observed_scores(outcomes, estimand) | scores

    def parameters(self, means: Quantities, estimand: str) -> Quantities:
        return {"estimate": contrast(estimand, means["mean0"], means["mean1"], means)}

    def paths(self, view: View) -> dict[str, Path]:
        """Along gamma with no tilt of missing outcomes, and along delta with no confounding."""
        names = ("gamma", "delta") if _incomplete_arms(view) else ("gamma",)
        still = {f"{name}{arm}": 0.0 for name in names for arm in (0, 1)}

        def along(name: str, sign: int) -> Path:
            grid = grids[name]

            def at(size: Array) -> ExponentialTilt:
                return self.at(**still | {f"{name}0": size, f"{name}1": 0 + sign * size})

            return Path(at, (grid, -grid), headline=sign < 0)

        grids = {name: self._limits(view, name).grid() for name in names}
        paths = {"common": along("gamma", 1), "opposed": along("gamma", -1)}
        if "delta" in names:
            paths |= {"delta common": along("delta", 1), "delta opposed": along("delta", -1)}
        return paths

    def annotate(self, fitted: TargetFit, scenarios: pd.DataFrame) -> pd.DataFrame:
        if not self.is_plain:
            return scenarios
        limits = [self._limits(copy.view, "gamma") for copy in fitted.by_copy]
        notes = scenarios["note"].copy()
        parameters = scenarios.drop(columns="note")
        for label, scenario in parameters[notes == ""].iterrows():
            gammas = [np.array([scenario[f"gamma{arm}"]]) for arm in self._arms]
            if any(each.fenced(gammas).any() for each in limits):
                notes[label] = FENCED
        columns = in_outcome_units(self, fitted, parameters)
        return parameters.assign(**columns, note=notes)

    def describe(self, outcome: str, scenario: Mapping[str, float]) -> tuple[str, str]:
        return describe_tilt(outcome, scenario, self.is_plain)

    def check(self, view: View, parameters: Mapping[str, Array]) -> list[str]:
        def doubts(*names: str) -> list[str]:
            limits = self._limits(view, *names)
            sums = (sum(self._values(n, each.arm) for n in names) for each in limits.outcomes)
            return limits.doubts(" + ".join(names), [np.unique(values) for values in sums])

        found = doubts("gamma")
        if tilts_missing(self.scenarios) and view.outcome.observed.all():
            found.append(
                "No outcome is missing, so delta changes nothing. If outcomes were imputed or left "
                "out beforehand, set them back to missing and give missing='keep'."
            )
        if _incomplete_arms(view):
            found += doubts("delta")
        # The two tilts' weights multiply, which can single out a few values of a number.
        if not found and not view.outcome.is_binary and {*self._arms} & {*_incomplete_arms(view)}:
            return doubts("gamma", "delta")
        return found

    def plane(self, view: View, extent: float, size: int) -> ExponentialTilt:
        """Over gamma0 and gamma1; or, if deltas were given, over gamma and delta."""
        supported = self._limits(view, "gamma").grid()[-1]
        usual = _USUAL_LOG_ODDS if view.outcome.is_binary else supported / 2
        largest = max(np.abs(values).max() for values in self._columns.values())
        axis = np.linspace(-1, 1, size) * max(extent, largest, usual)
        first = axis.repeat(size)
        second = np.tile(axis, size)
        if not has_deltas(self.scenarios):
            return self.at(gamma0=first, gamma1=second)
        leading, following = {}, {}
        for name, values in (("gamma", first), ("delta", second)):
            if name in self._columns:
                leading[name] = values
            else:  # given arm by arm, and so drawn in the opposed direction
                leading[f"{name}0"], following[f"{name}1"] = values, 0 - values
        return self.at(**leading, **following)

    def benchmark(self, full: TargetFit, reduced: TargetFit, k: Array, name: str) -> pd.DataFrame:
        """In each arm, the gamma that takes the reduced analysis back to the full one's mean."""

        def matching_gamma(arm: int) -> float:
            estimand = f"mean{arm}"
            limits = (TiltLimits([c.view.stand_in(arm)], self._tilt) for c in reduced.by_copy)
            grid = min((each.grid() for each in limits), key=max)
            target = full.estimate(False, self.at(gamma=0), estimand).value.item()

            def gap(gamma: float) -> float:
                return reduced.estimate(False, self.at(gamma=gamma), estimand).value.item() - target

            side = np.sign(gap(0))
            rises = gap(grid[1]) > gap(0)  # a risk rises with gamma, and a restricted mean falls
            towards = -side if rises else side
            return nearest_crossing(lambda gamma: side * gap(gamma), [towards * grid])

        gammas = np.array([matching_gamma(0), matching_gamma(1)])
        unmatched = np.flatnonzero(np.isnan(gammas))
        note = ""
        if set(unmatched) & set(self._arms):
            note = "not estimable: no usable gamma matches it"
        elif len(unmatched):
            note = f"gamma{unmatched[0]} has no match, and is set to 0: the estimand ignores it"
            gammas[unmatched] = 0
        if tilts_missing(self.scenarios):
            note = "; ".join(filter(None, [note, "with delta at 0"]))
        return pd.DataFrame({"gamma0": k * gammas[0], "gamma1": k * gammas[1], "note": note})

    def _values(self, name: str, arm: int) -> Array:
        """An arm's gamma or delta in each scenario."""
        return self._columns.get(name, self._columns.get(f"{name}{arm}", np.zeros(len(self))))

    def _limits(self, view: View, *names: str) -> TiltLimits:
        """For the arms in which each of the named parameters matters."""
        matters = {"gamma": self._arms, "delta": _incomplete_arms(view)}
        arms = [arm for arm in (0, 1) if all(arm in matters[name] for name in names)]
        return TiltLimits([view.stand_in(arm) for arm in arms], self._tilt)

    def _arm_scores(self, outcome: StandIn, gammas: Array) -> Iterator[tuple[Array, ...]]:
        """At each gamma, the fields of a `Score` from which the second-order bias is removed."""
        nuisances = outcome.view.nuisances
        for tilted in tilt_law(outcome.law, self._tilt, gammas, outcome.view.outcome.is_binary):
            score, expected = arm_score(outcome, tilted.mean, tilted.residual)
            if nuisances.outcome_errors:
                bias = tilted.bias(nuisances.outcome_errors[outcome.arm])
                yield score - bias, expected, nuisances.doubt_of_correction * bias
            else:
                yield score, expected


def has_deltas(scenarios: pd.DataFrame) -> bool:
    """Whether the scenarios say how missing outcomes are tilted."""
    return "delta" in scenarios or "delta0" in scenarios


def tilts_missing(scenarios: pd.DataFrame) -> bool:
    """Whether in some scenario outcomes are not missing at random."""
    return bool(scenarios.filter(like="delta").to_numpy().any())


def _check_delta_can_act(outcomes: Sequence[Outcome]) -> None:
    """Results that do not move with delta would look robust to outcomes that were never tilted."""
    if not all(outcome.observed.all() for outcome in outcomes):
        return
    opening = "delta tilts missing outcomes, and this analysis has none."
    if len(outcomes) > 1:
        raise InputError(
            f"{opening} To tilt outcomes that were imputed, set them back to missing in every copy "
            "and give missing='keep'. Otherwise leave delta out."
        )
    if not outcomes[0].accepts_delta:
        raise InputError(
            f"{opening} Give missing='keep' to keep the rows whose outcome is missing. delta does "
            "not apply to censored times."
        )


def _incomplete_arms(view: View) -> tuple[int, ...]:
    """Those in which some outcome is missing."""
    return tuple(arm for arm in (0, 1) if (view.observed_in(arm) != view.rows_in(arm)).any())


def _read_parameter(
    name: str, both: Numbers | None, first: Numbers | None, second: Numbers | None
) -> dict[str, Array]:
    """The scenario columns of gamma or of delta; none if it was not given."""
    if first is None and second is None:
        return {} if both is None else {name: read_numbers(name, both)}
    if both is not None:
        raise InputError(f"Give {name} for both arms, or {name}0 and {name}1, but not both kinds.")
    of_controls = {f"{name}0": read_numbers(f"{name}0", 0 if first is None else first)}
    of_treated = {f"{name}1": read_numbers(f"{name}1", 0 if second is None else second)}
    return _cross(of_controls, of_treated)


def _cross(slow: dict[str, Array], fast: dict[str, Array]) -> dict[str, Array]:
    """Every scenario of one set of columns with every scenario of another."""
    n_slow, n_fast = (len(next(iter(columns.values()), [0])) for columns in (slow, fast))
    check_count(n_slow * n_fast)
    repeated = {name: values.repeat(n_fast) for name, values in slow.items()}
    return repeated | {name: np.tile(values, n_slow) for name, values in fast.items()}
