"""One run of a simulation study: its size, its seed and its workers."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import ifsens

MEASURES = ["bias", "variance", "reported_variance", "coverage", "mse_ratio", "variance_ratio"]


@dataclass(frozen=True)
class Run:
    replicates: int
    seed: int
    jobs: int

    def simulate(self, label: str, design: object, n: int, **keywords: object) -> pd.DataFrame:
        study = ifsens.simulate(
            design, n, self.replicates, random_state=self.seed, n_jobs=self.jobs, **keywords
        )
        table = study.to_frame()
        scenario = list(table.columns[: table.columns.get_loc("truth") + 1])
        errors = ["bias_mcse", "coverage_mcse", "mse_ratio_mcse"]
        kept = [*scenario, "replicates", "failed", *MEASURES, "reported_variance_ratio", *errors]
        return table[kept].assign(design=label, n=n).set_index(["design", "n"])

    def average(self, label: str, measure: Callable[[str, int], dict[str, float]]) -> pd.DataFrame:
        seeds = np.random.SeedSequence(self.seed).generate_state(self.replicates).tolist()
        rows = Parallel(self.jobs)(delayed(quietly)(measure, label, seed) for seed in seeds)
        means = pd.DataFrame(rows).mean().to_frame(label).T
        return means.assign(n=500, replicates=self.replicates).rename_axis("design")


def quietly(
    measure: Callable[[str, int], dict[str, float]], name: str, seed: int
) -> dict[str, float]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = measure(name, seed)
    return found | {"warned": any(w.category is ifsens.IndependenceWarning for w in caught)}
