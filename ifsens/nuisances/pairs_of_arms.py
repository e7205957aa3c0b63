"""The joint probabilities of several arms, from a regression within each pair of them.

Under a multinomial logit, the chance of one arm within a pair is exactly logistic, whereas its
chance against all the rest is not (Begg and Gray, 1984). Coupling the pairs (Price and others,
1995) needs no reference arm, and works with any learner.
"""

from dataclasses import replace
from itertools import permutations

import numpy as np

from ifsens.learners.ensembles.crossfit import MemberRecord
from ifsens.nuisances.record import LEAST_PROBABILITY, Nuisances


def pair_label(arm: int, other: int) -> str:
    return f"propensity{arm} against {other}"


def couple(nuisances: Nuisances, n_arms: int) -> Nuisances:
    """Replace the pairs' fits by each arm's probability, 1 / (1 + its rivals' summed odds)."""
    predictions, records = dict(nuisances.predictions), dict(nuisances.records)
    pairs = [pair for pair in permutations(range(n_arms), 2) if pair_label(*pair) in predictions]
    if not pairs:
        return nuisances
    names = [f"propensity{arm}" for arm in range(n_arms)]
    inverses = np.ones((n_arms, len(nuisances.folds)))
    of_arms: dict[str, tuple[MemberRecord, ...]] = dict.fromkeys(names, ())
    for arm, other in pairs:
        chance = predictions.pop(pair_label(arm, other))
        odds = 1 / chance.clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY) - 1  # of the other
        inverses[arm] += odds
        inverses[other] += 1 / odds
        found = records.pop(pair_label(arm, other))
        of_arms |= {names[each]: of_arms[names[each]] + found for each in (arm, other)}
    probabilities = dict(zip(names, 1 / inverses / (1 / inverses).sum(axis=0), strict=True))
    return replace(nuisances, predictions=probabilities | predictions, records=of_arms | records)
