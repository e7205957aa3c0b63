"""Calibration with missing outcomes and under survey designs: studies for calibration.py."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from designs.incomplete import (
    FORMULA,
    INDEPENDENCE,
    SURVEYS,
    CompleteCases,
    Dropout,
    effects,
    true_nuisances,
)

import ifsens
from studies.run import Run


def missing_outcomes(run: Run) -> Iterator[pd.DataFrame]:
    """Opposed tilts of the missing outcomes, with and without confounding, and complete cases."""
    gamma, delta = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    model = ifsens.ExponentialTilt().at(gamma0=gamma, gamma1=gamma, delta0=delta, delta1=-delta)
    truth = effects(model, incomplete=True)
    yield run.simulate("keep", Dropout(), 500, sensitivity=model, truth=truth, missing="keep")
    # Complete cases have nothing for delta to tilt, so it only says which truth they miss.
    options = {"sensitivity": model.take(slice(2)), "truth": truth[:2], "learners": "glm"}
    yield run.simulate("complete cases", CompleteCases(), 500, independence=None, **options)


def surveys(run: Run) -> Iterator[pd.DataFrame]:
    model = ifsens.ExponentialTilt().at(gamma0=[0, 1], gamma1=[0, 1])
    truth = effects(model, incomplete=False)
    for label, (design, options) in SURVEYS.items():
        learners = None if "strata" in options else "glm"
        settings = {"sensitivity": model, "truth": truth, "learners": learners} | options
        yield run.simulate(label, design, 480, **settings).assign(learners=learners or "default")


def survey_checks(run: Run) -> Iterator[pd.DataFrame]:
    """With the true nuisances: the tests' sizes, and the band's coverage."""
    gamma = [-1, 0, 1]
    truth = effects(ifsens.ExponentialTilt().at(gamma0=gamma, gamma1=gamma), incomplete=False)

    def measure(label: str, seed: int) -> dict[str, float]:
        design, options = SURVEYS[label]
        data = design.sample(480, seed)
        given = {"independence": INDEPENDENCE, "nuisances": true_nuisances(data)}
        res = ifsens.fit(FORMULA, data, gamma, **given, **options)
        band = res.conf_band(draws=2000)
        return {
            "constraint_rejected": res.check_independence()["p_value"].iloc[0] < 0.05,
            "hausman_rejected": res.hausman()["p_value"].iloc[1] < 0.05,
            "band": ((band["ci_lower"] <= truth) & (truth <= band["ci_upper"])).all(),
        }

    for label in SURVEYS:
        yield run.average(label, measure).assign(n=480)
