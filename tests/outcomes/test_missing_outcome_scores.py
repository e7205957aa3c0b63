"""Each score for missing outcomes is the derivative of its estimand, on a discrete law."""

import numpy as np
import pandas as pd
import pytest
from builders import build_design

from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable
from ifsens.common.averaging import Averager
from ifsens.inference.estimates import estimate_split
from ifsens.nuisances.law import Law
from ifsens.nuisances.record import Nuisances
from ifsens.outcomes.base import View
from ifsens.outcomes.missing import PartlyMissing
from ifsens.populations.base import Everyone

COPIES = 10  # of each cell, so that no bound on the weights is reached
GAMMA, DELTA, ODDS, SHARE = (0.7, -0.4), (-0.6, 0.9), 1.7, 0.1


def conditionals(mass):
    """Of an array over x, t and y, whose last y is "missing": P(x), P(t | x), q and the law."""
    by_arm, seen = mass.sum(axis=2), mass[..., :-1].sum(axis=2)
    px = by_arm.sum(axis=1)
    return px, by_arm / px[:, None], seen / by_arm, mass[..., :-1] / seen[..., None]


def tilted(law, sizes, values):
    weighted = law * np.exp(np.outer(sizes, values))
    return weighted / weighted.sum(axis=2, keepdims=True)


def effect(px, p, own, unseen, estimand):
    """From each arm's mean given x, among its own rows and among the other arm's."""
    mean0, mean1 = px @ (p * own + (1 - p) * unseen)
    return {
        "ate": mean1 - mean0,
        "rr": np.log(mean1 / mean0),
        "att": np.average(own[:, 1] - unseen[:, 0], weights=px * p[:, 1]),
        "atc": np.average(unseen[:, 1] - own[:, 0], weights=px * p[:, 0]),
    }[estimand]


def tilt_truth(mass, y, estimand, function=np.positive):
    px, p, q, seen = conditionals(mass)
    law = q[..., None] * seen + (1 - q[..., None]) * tilted(seen, DELTA, function(y))
    return [effect(px, p, law @ y, tilted(law, GAMMA, function(y)) @ y, estimand)]


def marginal_truth(mass, y, estimand):
    px, p, _, law = conditionals(mass)

    def largest(law, y):
        """Give every value the least weight, and the spare mass to the first ones."""
        spare = np.minimum(np.cumsum(law * (ODDS - 1 / ODDS), axis=2), 1 - 1 / ODDS)
        return (law / ODDS + np.diff(spare, prepend=0)) @ y

    low, high = largest(law, y), largest(law[..., ::-1], y[::-1])
    worst = np.c_[high[:, 0], low[:, 1]], np.c_[low[:, 0], high[:, 1]]
    return [effect(px, p, law @ y, unseen, estimand) for unseen in worst]


def omitted_truth(mass, y, estimand):
    px, p, _, law = conditionals(mass)
    theta = effect(px, p, law @ y, law @ y, estimand)
    sigma2 = px @ (p * (law @ y**2 - (law @ y) ** 2)).sum(axis=1)
    member = {"ate": np.ones(len(px)), "att": p[:, 1], "atc": p[:, 0]}[estimand]
    nu2 = px @ (member**2 / p.prod(axis=1)) / (px @ member) ** 2
    bias = np.sqrt(sigma2 * nu2 * SHARE**2 / (1 - SHARE))
    return [theta - bias, theta + bias]


def exact_fit(mass, y, model, estimand):
    """The estimates from a weighted sample that is the law itself, given its true nuisances."""
    x, t, k = np.indices(mass.shape).reshape(3, -1).repeat(COPIES, axis=1)
    data = pd.DataFrame({"x": x, "t": t, "y": np.append(y, np.nan)[k]})
    design = build_design("y ~ t | x", data, weights=mass[x, t, k], missing="keep")
    _, p, q, law = conditionals(mass)
    fitted, laws = {"propensity": p[x, 1]}, []
    for arm in (0, 1):
        mean = law[x, arm] @ y
        fitted |= {f"outcome{arm}": mean, f"seen{arm}": q[x, arm]}
        laws.append(Law(y, np.arange(len(y))[:, None], law[x, arm].T, mean, np.zeros(1)))
    nuisances = Nuisances(np.zeros(len(x)), 0, 0.0, fitted, laws=tuple(laws))
    view = View(PartlyMissing(design), nuisances, Everyone(np.ones(len(x), dtype=bool)))
    model = model.bind([view.outcome], estimand, {})
    scores, averager = model.scores(view, estimand), Averager.of(design.units)
    return estimate_split(model, estimand, scores, view.population, averager, None, False)


TILTS = {"gamma0": GAMMA[0], "gamma1": GAMMA[1], "delta0": DELTA[0], "delta1": DELTA[1]}
MODELS = {
    "tilt": (ExponentialTilt(**TILTS), tilt_truth),
    "tanh": (ExponentialTilt(**TILTS, tilt=np.tanh), lambda *given: tilt_truth(*given, np.tanh)),
    "marginal": (MarginalSensitivity(ODDS), marginal_truth),
    "omitted": (OmittedVariable(SHARE, SHARE), omitted_truth),
}
CASES = [(name, e) for name in MODELS for e in ("ate", "att", "atc")] + [("tilt", "rr")]


@pytest.mark.parametrize("outcomes", [[0, 1], [0.5, 1, 2.5, 3]], ids=["binary", "numeric"])
@pytest.mark.parametrize(("name", "estimand"), CASES)
def test_the_influence_values_are_gateaux_derivatives(name, estimand, outcomes):
    (model, truth), y = MODELS[name], np.array(outcomes, dtype=float)
    mass = np.random.default_rng(0).uniform(1, 3, (3, 2, len(y) + 1))
    mass /= mass.sum()
    found = exact_fit(mass, y, model, estimand)
    np.testing.assert_allclose(found.value[0], truth(mass, y, estimand), atol=1e-10)

    step, derivatives = 1e-6, []
    for cell in np.eye(mass.size).reshape(-1, *mass.shape):
        up, down = (truth(mass + h * (cell - mass), y, estimand) for h in (step, -step))
        derivatives.append(np.subtract(up, down) / (2 * step))
    np.testing.assert_allclose(found.influence[::COPIES], derivatives, atol=1e-6)
