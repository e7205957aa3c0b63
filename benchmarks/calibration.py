"""Bias, variance and coverage in simulation, against known truth.

    python benchmarks/calibration.py [STUDY ...] [--replicates N] [--seed S] [--jobs J]

Each study writes benchmarks/results/STUDY.csv. With no name, all of them run.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from designs import overlapping
from designs.ordinary import ORDINARY, SCHOOLS
from designs.rough import Rough, flat, linear, ratio, ripple, steps
from designs.sampling import ClusteredXor, WeightedXor
from studies import groups_and_arms, incomplete
from studies.run import Run
from studies.survival import survival

import ifsens
from ifsens.datasets import simulation_design

DESIGNS = ["example1", "example2", "xor", "admg", "curved", "wide"]


def fit_sample(name: str, seed: int, gamma: object) -> ifsens.Results:
    design = simulation_design(name)
    data = design.sample(500, seed)
    return ifsens.fit(
        design.formula, data, gamma, independence=design.independence, random_state=seed + 1
    )


def true_nuisances(run: Run) -> Iterator[pd.DataFrame]:
    for name in DESIGNS:
        yield run.simulate(name, name, 500, gamma=[0, 2], true_nuisances=True)


def default_learners(run: Run) -> Iterator[pd.DataFrame]:
    for name in DESIGNS:
        yield run.simulate(name, name, 500, gamma=[-2, 0, 2])


def opposed_tilts(run: Run) -> Iterator[pd.DataFrame]:
    """Here the two arms' second-order biases add up, where under a common gamma they cancel."""
    for name in ("example1", "curved"):
        yield run.simulate(name, name, 500, sensitivity=ifsens.ExponentialTilt.opposed([-1, 1, 2]))


def rough_outcomes(run: Run) -> Iterator[pd.DataFrame]:
    """No confounding, a common tilt and an opposed one, where the learners must fall short."""
    for index, columns in ((ratio, 4), (steps, 4), (ripple, 4), (linear, 30), (flat, 4)):
        for n in (500, 2000):
            yield tilt_rough(run, Rough(index, columns), n, common=2, opposed=1)


def rough_continuous(run: Run) -> Iterator[pd.DataFrame]:
    """The same with standard normal noise, where a gamma of 1 is already a strong tilt."""
    for index, columns in ((steps, 4), (linear, 30), (flat, 4)):
        yield tilt_rough(run, Rough(index, columns, binary=False), 500, common=0.5, opposed=1)


def tilt_rough(run: Run, design: Rough, n: int, common: float, opposed: float) -> pd.DataFrame:
    tilts = {"gamma0": [0, common, opposed], "gamma1": [0, common, -opposed]}
    model, truth = ifsens.ExponentialTilt().at(**tilts), list(map(design.effect, *tilts.values()))
    return run.simulate(design.index.__name__, design, n, sensitivity=model, truth=truth)


def ordinary_studies(run: Run) -> Iterator[pd.DataFrame]:
    for name, design in ORDINARY.items():
        yield run.simulate(name, design, design.n, truth=design.effect, **design.options)


def clusters_treated_whole(run: Run) -> Iterator[pd.DataFrame]:
    yield run.simulate("schools", SCHOOLS, SCHOOLS.n, truth=SCHOOLS.effect, **SCHOOLS.options)


def superlearner_projection(run: Run) -> Iterator[pd.DataFrame]:
    for name in ("xor", "example1", "curved"):
        yield run.simulate(name, name, 500, true_nuisances=True, projection="superlearner")


def overlapping_constraints(run: Run) -> Iterator[pd.DataFrame]:
    for label, (design, keywords) in overlapping.DESIGNS.items():
        truth = [design.effect()]
        yield run.simulate(label, design, 500, truth=truth, true_nuisances=True, **keywords)


def paper_recipe(run: Run) -> Iterator[pd.DataFrame]:
    """Two of the paper's conventions, one at a time, with the true nuisances."""
    plain = {"true_nuisances": True, "independence": None}
    yield run.simulate("example1, pooled", "example1", 500, **plain)
    yield run.simulate("example1, median of folds", "example1", 500, preset="paper", **plain)
    straight = ifsens.SuperLearnerProjection(marginalization="linear")
    fewer = replace(run, replicates=max(run.replicates // 10, 2))
    yield fewer.simulate("curved, linear", "curved", 500, true_nuisances=True, projection=straight)


def constraint_checks(run: Run) -> Iterator[pd.DataFrame]:
    def measure(name: str, seed: int) -> dict[str, float]:
        res = fit_sample(name, seed, 0)
        p_value = res.hausman()["p_value"].iloc[0]
        rejected = (res.check_independence()["p_value"] < 0.05).mean()
        return {
            "constraints_rejected": rejected,
            "hausman_defined": p_value >= 0,
            "hausman_rejected": p_value < 0.05,
        }

    for name in ("example1", "example2", "misspecified"):
        yield run.average(name, measure)


def sampling(run: Run) -> Iterator[pd.DataFrame]:
    gamma = [-2, 0, 2]
    truth = simulation_design("xor").truth(gamma)
    yield run.simulate("clustered", ClusteredXor(), 800, gamma=gamma, truth=truth, cluster="id")
    yield run.simulate("weighted", WeightedXor(), 800, gamma=gamma, truth=truth, weights="w")


def band(run: Run) -> Iterator[pd.DataFrame]:
    def measure(name: str, seed: int) -> dict[str, float]:
        gamma = np.linspace(-2, 2, 21)
        res, truth = fit_sample(name, seed, gamma), simulation_design(name).truth(gamma)
        limits = {
            "band": res.conf_band(),
            "nonparametric_band": res.nonparametric.conf_band(),
            "pointwise": res.to_frame(),
        }
        return {
            k: ((v["ci_lower"] <= truth) & (truth <= v["ci_upper"])).all()
            for k, v in limits.items()
        }

    yield run.average("xor", measure)


def bounds(run: Run) -> Iterator[pd.DataFrame]:
    design = simulation_design("xor")
    theta, sigma2, nu2 = design.short_parameters()
    bias = np.sqrt(sigma2 * nu2 * 0.05 * 0.05 / 0.95)
    model = ifsens.OmittedVariable(0.05, 0.05)
    yield run.simulate(
        "omitted variable", design, 500, sensitivity=model, truth=[theta - bias, theta + bias]
    )

    odds = 1.5
    p, m0, m1 = design.nuisances(design.sample(1_000_000)).to_numpy().T

    def rise(m: np.ndarray) -> np.ndarray:
        return np.minimum(odds * m, 1 - (1 - m) / odds) - m

    truth = [
        theta - np.mean((1 - p) * rise(1 - m1) + p * rise(m0)),
        theta + np.mean((1 - p) * rise(m1) + p * rise(1 - m0)),
    ]
    yield run.simulate(
        "marginal", design, 500, sensitivity=ifsens.MarginalSensitivity(odds), truth=truth
    )


REPLICATES = {
    true_nuisances: 1000,
    default_learners: 500,
    opposed_tilts: 500,
    rough_outcomes: 300,
    rough_continuous: 300,
    ordinary_studies: 400,
    clusters_treated_whole: 400,
    superlearner_projection: 400,
    overlapping_constraints: 400,
    constraint_checks: 200,
    paper_recipe: 500,
    sampling: 2000,
    band: 400,
    bounds: 400,
    **groups_and_arms.STUDIES,
    survival: 400,
    incomplete.missing_outcomes: 400,
    incomplete.surveys: 400,
    incomplete.survey_checks: 400,
}


def main() -> None:
    studies = {study.__name__: study for study in REPLICATES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(studies))
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    for name in options.studies or studies:
        study = studies[name]
        table = pd.concat(
            study(Run(options.replicates or REPLICATES[study], options.seed, options.jobs))
        )
        table.to_csv(options.output / f"{name}.csv", float_format="%.5g")
        print(f"{name}\n{table.round(4).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
