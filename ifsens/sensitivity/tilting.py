"""The arithmetic of tilting one arm's law of the outcome."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ifsens.common.typing import Array
from ifsens.errors import InputError
from ifsens.nuisances.law import Law, capped_weights
from ifsens.outcomes.base import Function

_LARGEST_LOG = 200.0  # of a tilt weight, so that its square is a float
_GAMMAS_AT_ONCE = 10
_FENCED_WEIGHT = 5.0  # a tilt weight up to this is never held back


@dataclass(frozen=True, eq=False)
class Tilted:
    """An arm's law at one gamma, row by row."""

    law: Law
    function: Function | None  # s, which is y itself if None
    fence: Array | None  # the law's, which a function of the user's does without
    gamma: float
    log_normaliser: Array  # log D
    shift: Array  # r less the untilted mean
    tilted_variance: Array
    binary: bool

    @property
    def mean(self) -> Array:
        """r, the tilted law's mean."""
        return self.law.mean + self.shift

    def held(self, y: Array) -> Array:
        """Outcomes, with those that look mispredicted held at the law's fence."""
        return _within_fence(y, self.law.mean, self.fence, self.gamma)

    def weight(self, y: Array) -> Array:
        """exp(gamma s(y)) / D."""
        exponent = self.held(y) if self.function is None else self.function(y)
        log_weights = self.gamma * exponent - self.log_normaliser
        if self.binary:
            return np.exp(np.minimum(log_weights, _LARGEST_LOG))
        return capped_weights(log_weights, len(self.shift))

    def residual(self, y: Array) -> Array:
        """weight * (y - r). What lies beyond the fence counts in full, but is not tilted."""
        held = self.held(y)
        return self.weight(y) * (held - self.mean) + (y - held)

    def bias(self, error: Array) -> Array:
        """The second-order bias that this error in the outcome regression leaves in r.

        It is the error in r times the relative error in D. Moving the law's mean as a tilt would
        move it, their slopes are ratios of moments; for a normal law the bias is gamma error^2.
        """
        variance = self.law.moments[2]
        variance = np.where(variance > 1e-150, variance, np.inf)  # a point mass has none
        in_mean = error * self.tilted_variance / variance
        in_normaliser = error * self.shift / variance
        bias = in_mean * in_normaliser
        if self.binary:  # D is then linear in the mean, and this makes the bias exact
            bias /= np.maximum(1 + in_normaliser, 1e-9) ** 2
        # One wild error must not do more than undo its row's tilt.
        return bias.clip(-np.abs(self.shift), np.abs(self.shift))


def tilt_law(law: Law, function: Function | None, gammas: Array, binary: bool) -> Iterator[Tilted]:
    """The law tilted by exp(gamma s(y)), for each gamma. The ``function`` s is y itself if None."""
    for start in range(0, len(gammas), _GAMMAS_AT_ONCE):
        yield from _tilt_law(law, function, gammas[start : start + _GAMMAS_AT_ONCE], binary)


def _tilt_law(law: Law, function: Function | None, gammas: Array, binary: bool) -> Iterator[Tilted]:
    fence = law.fence if function is None else None
    log_normaliser, shift, tilted_variance = np.empty((3, len(gammas), len(law.mean)))
    log_total, centre, _ = law.moments
    tilts = None if function is None else function(law.support)
    for rows, index, probability in law.blocks():
        atoms = law.support.take(index)
        with np.errstate(divide="ignore"):
            log_probability = np.log(probability, dtype=float)
        fence_here = None if fence is None else fence[:, rows]
        for g, gamma in enumerate(gammas):
            held = _within_fence(atoms, law.mean[rows], fence_here, gamma)
            exponents = held if tilts is None else tilts.take(index)
            moments = _moments(log_probability + gamma * exponents, held - centre[rows])
            log_normaliser[g, rows], shift[g, rows], tilted_variance[g, rows] = moments
    log_normaliser -= log_total
    shift[gammas == 0] = 0  # and not merely to rounding

    for g, gamma in enumerate(gammas):
        moments = log_normaliser[g], shift[g], tilted_variance[g]
        yield Tilted(law, function, fence, gamma, *moments, binary)


def _moments(log_mass: Array, deviations: Array) -> tuple[Array, Array, Array]:
    """The log of each column's total mass, and the mean and variance of the deviations under it."""
    peak = log_mass.max(axis=0)
    log_mass -= peak
    mass = np.exp(log_mass, out=log_mass)
    total = mass.sum(axis=0)
    mass *= deviations
    mean = mass.sum(axis=0) / total
    variance = np.einsum("ij,ij->j", mass, deviations) / total - mean**2
    return peak + np.log(total), mean, np.maximum(variance, 0)


def _within_fence(values: Array, mean: Array, fence: Array | None, gamma: float) -> Array:
    """Hold the values that the tilt favours at the fence, once their weight would be large."""
    if fence is None or gamma == 0:
        return values
    harmless = mean + np.log(_FENCED_WEIGHT) / gamma
    if gamma > 0:
        return np.minimum(values, np.maximum(fence[1], harmless))
    return np.maximum(values, np.minimum(fence[0], harmless))


@dataclass(frozen=True, eq=False)
class TabulatedTilt:
    """A tilt function at the observed outcomes: all that is used of it, and it always pickles."""

    outcomes: Array
    values: Array

    @classmethod
    def of(cls, tilt: Callable[[Array], Array], outcomes: Array) -> TabulatedTilt:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(tilt(outcomes.copy()), dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"tilt must take and return an array of numbers: {error}") from error
        if values.shape != outcomes.shape or not np.isfinite(values).all():
            raise InputError(
                "tilt must return one finite number for each outcome, as np.tanh does."
            )
        if np.ptp(values) == 0:
            raise InputError("tilt is constant over the outcomes, so it tilts nothing. Rescale it.")
        return cls(outcomes, values)

    def __call__(self, outcomes: Array) -> Array:
        return np.interp(outcomes, self.outcomes, self.values)
