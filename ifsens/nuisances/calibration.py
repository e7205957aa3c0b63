"""Whether a user's learner predicts what it is meant to: the mean of its target."""

from collections.abc import Sequence

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.common.wording import number, quoted
from ifsens.learners.ensembles.crossfit import MemberRecord
from ifsens.learners.ensembles.members import is_built_in
from ifsens.learners.ensembles.regression import Regression

_EVIDENCE = 4.0  # standard errors
_LEAST_SHIFT = 0.1  # of the target's standard deviation
_LEAST_RATIO = 0.25  # or, for a 0/1 target, of the share of its rarer value
_LEAST_GAIN = 0.05  # share of the squared error that rescaling the predictions would remove
_LEAST_WEIGHT = 0.2  # in the ensemble, for a member to be named


def miscalibration(
    regression: Regression, predictions: Array, records: Sequence[MemberRecord]
) -> str | None:
    """What to say if out-of-fold predictions are clearly off, by their level or their spread.

    Only ensembles that lean on users' estimators are checked, since ours minimise a proper loss.
    """
    suspects = [
        name
        for name, member in regression.library.members.items()
        if not is_built_in(member)
        and np.mean([r.weight for r in records if r.learner == name]) >= _LEAST_WEIGHT
    ]
    data = regression.usable_data if suspects else None
    if data is None or data.y.min() == data.y.max():
        return None
    predicted = predictions[regression.usable]
    fault = _wrong_level(data.y, predicted, data.units, data.binary)
    fault = fault or _wrong_spread(data.y, predicted, data.units)
    if fault is None:
        return None
    remedy = "Change the setting responsible, or add 'glm' and 'gam' to the learners"
    if data.binary:
        remedy += ", or wrap it in scikit-learn's CalibratedClassifierCV"
    return (
        f"The learner {quoted(suspects)} is miscalibrated for {regression.label}: {fault}. The "
        f"estimate may be biased, and its interval too short. {remedy}."
    )


def _wrong_level(y: Array, predicted: Array, units: Units, binary: bool) -> str | None:
    mean = units.mean(y)
    shift = units.mean(predicted - y)
    least = _LEAST_SHIFT * np.sqrt(units.mean((y - mean) ** 2))
    if binary:
        least = min(least, _LEAST_RATIO * min(mean, 1 - mean))
    if abs(shift) < least or not _is_clear(predicted - y, units):
        return None
    cause = "Class weights or resampling" if binary else "A robust loss"
    return (
        f"its out-of-fold predictions average {number(mean + shift)}, but the observed values "
        f"average {number(mean)}. {cause} can cause this"
    )


def _wrong_spread(y: Array, predicted: Array, units: Units) -> str | None:
    centred = predicted - units.mean(predicted)
    residual = y - predicted
    variance = units.mean(centred**2)
    if not variance > 0:
        return None
    excess = units.mean(centred * residual) / variance  # the calibration slope, less 1
    gain = excess**2 * variance
    if gain < _LEAST_GAIN * units.mean(residual**2) or not _is_clear(centred * residual, units):
        return None
    kind, cause = ("flat", "Too much shrinkage") if excess > 0 else ("extreme", "Overfitting")
    return (
        f"its out-of-fold predictions are too {kind}, with a calibration slope of "
        f"{number(1 + excess)} in place of 1. {cause} can cause this"
    )


def _is_clear(values: Array, units: Units) -> bool:
    """Whether the mean is many standard errors from zero."""
    return bool(abs(units.mean(values)) > _EVIDENCE * units.std_err(values))
