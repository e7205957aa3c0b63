"""Supplied predictions that fit far better as those of another arm, or of the other label."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from ifsens.common.typing import Array
from ifsens.common.units import effective_size
from ifsens.common.wording import quoted
from ifsens.design.limits import MAX_ARMS
from ifsens.design.model import Design

_CLEARLY_BETTER = 10  # in log-likelihood
_MOSTLY = 0.75  # of the way from the predictions' fit to that of a constant
_LEAST_CHANCE = 1e-6


def misplaced_predictions(design: Design) -> list[str]:
    if not design.nuisances:
        return []
    # Predictions are for the weighted population, and the evidence is that of the effective size.
    weights = design.units.weights
    weights = weights * effective_size(weights) / weights.sum()
    found = [*_of_another_arm(design, weights), *_of_the_other_label(design, weights)]
    return found[:1]


def _of_another_arm(design: Design, weights: Array) -> Iterator[str]:
    """Predictions are numbered from the reference, which is easily overlooked."""
    arms = range(design.n_arms)
    for kind, plural in (("propensity", "propensities"), ("outcome", "outcomes")):
        names = [f"{kind}{arm}" for arm in arms]
        if not names or not design.nuisances.keys() >= set(names):
            continue
        predictions = np.column_stack([design.nuisances[name] for name in names])
        if kind == "propensity":
            fits = np.array([(weights * (design.t == arm)) @ _log(predictions) for arm in arms])
        else:
            fits = np.array([_outcome_fits(design, arm, predictions, weights) for arm in arms])
        gains = fits[linear_sum_assignment(fits, maximize=True)] - fits.diagonal()
        # One arm's outcomes may be badly predicted, but an exchange harms both.
        if gains.sum() >= _CLEARLY_BETTER and (kind == "propensity" or gains.min() >= 0):
            labels = quoted(design.arms or design.treatment.labels or (), MAX_ARMS)
            yield (
                f"The supplied {plural} fit the arms far better in another order. nuisances= "
                f"numbers the arms from 0, with the reference first: {labels}."
            )


def _outcome_fits(design: Design, arm: int, predictions: Array, weights: Array) -> Array:
    """The normal log-likelihood of an arm's outcomes under each column of predictions."""
    weights = weights * design.seen_in(arm)
    squares = weights @ (design.y[:, None] - predictions) ** 2
    return -weights.sum() / 2 * np.log(np.maximum(squares, np.finfo(float).tiny))


def _of_the_other_label(design: Design, weights: Array) -> Iterator[str]:
    for name, happened, rows, meaning in _chances(design):
        chance, counted = design.nuisances[name], weights * rows
        as_given, reversed_, constant = (
            counted @ _log(np.where(happened, each, 1 - each))
            for each in (chance, 1 - chance, np.average(happened, weights=counted))
        )
        # Predictions that are poor either way have another fault.
        if reversed_ - as_given >= max(_CLEARLY_BETTER, _MOSTLY * (constant - as_given)):
            yield (
                f"nuisances[{name!r}] fits the data far better reversed. It must be the "
                f"probability that {meaning}. If it is the probability of the opposite, pass 1 "
                "minus it."
            )


def _chances(design: Design) -> Iterator[tuple[str, Array, Array | bool, str]]:
    """Each supplied probability: its name, the 0/1 values it predicts, its rows and its meaning."""
    given, treatment, outcome = design.nuisances, design.treatment, design.outcome
    if "propensity" in given and treatment.labels:
        yield "propensity", design.t, True, f"{treatment.name} is {treatment.labels[1]!r}"
    if outcome.labels and design.event is None:
        meaning = f"{outcome.name} is {outcome.labels[1]!r}"
        if "outcome" in given:
            yield "outcome", design.y, True, meaning
        for arm in range(design.n_arms):
            if f"outcome{arm}" in given:
                yield f"outcome{arm}", design.y, design.seen_in(arm), meaning
    for arm in range(design.n_arms):
        if f"seen{arm}" in given and design.seen is not None:
            yield f"seen{arm}", design.seen, design.t == arm, f"{outcome.name} is observed"


def _log(chances: Array) -> Array:
    return np.log(chances.clip(_LEAST_CHANCE))
