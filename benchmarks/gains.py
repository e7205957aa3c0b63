"""Benchmarks against known truth, and over seeds on real studies, beside the plain differences.

    python benchmarks/gains.py [--studies FOLDER]

The folder is that of real_studies.py. It writes gains.csv, or with a folder gains_real.csv, to
benchmarks/results.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from designs.gains import FORMULA, NAMES, draw, truth
from designs.real import real_studies
from threadpoolctl import threadpool_limits

import ifsens
from ifsens.sensitivity.gains import log_odds_shift, outcome_gain, treatment_gain
from ifsens.sensitivity.omitted_benchmark import benchmark_gains

MODEL = ifsens.OmittedVariable(0.03, 0.03)
SEEDS = range(1000, 1100)
REAL = {  # the covariates to leave out, and the number of seeds
    "401(k)": (["inc", "pira"], 4),
    "Birth weight": (["mage", "medu", "mmarried", "mrace", "mhisp", "fbaby"], 4),
    "Darfur": (["female"], 1),
}


def measure(res: ifsens.Results, names: list[str]) -> Iterator[dict[str, object]]:
    """What `benchmark` reports under both models, and the plain gains, from one set of refits."""
    full = res._found.analysis
    (whole,), estimand = full.parts, full.question.estimand
    for name in names:
        (reduced,) = full.refit_without([name]).parts
        plain = benchmark_gains(*(each.estimate(False).parameters for each in (whole, reduced)))
        gains = {
            "gain_y": outcome_gain(whole, reduced),
            "gain_d": treatment_gain(whole, reduced),
        }
        if estimand != "plm":
            gains["log_odds_ratio"] = log_odds_shift(whole, reduced)
        for quantity, gain in gains.items():
            yield {
                "quantity": quantity,
                "covariate": name,
                **vars(gain),
                "plain": plain.get(quantity),
            }


def simulated() -> pd.DataFrame:
    names, found = NAMES[:4], []
    for seed in SEEDS:
        res = ifsens.fit(FORMULA, draw(1000, seed), sensitivity=MODEL, random_state=seed, n_jobs=1)
        found += measure(res, names)
    truths, rows = {name: truth(name) for name in names}, []
    for (quantity, name), draws in pd.DataFrame(found).groupby(["quantity", "covariate"]):
        true = round(truths[name][quantity], 8)
        error = draws["value"] - true
        rows.append(
            {
                "quantity": quantity,
                "covariate": name,
                "truth": true,
                "mean": draws["value"].mean(),
                "spread": draws["value"].std(),
                "std_err": draws["std_err"].mean(),
                "coverage": (error.abs() < 1.96 * draws["std_err"]).mean(),
                "measured": draws["measured"].mean(),
                "rmse": np.sqrt((error**2).mean()),
                "plain_rmse": np.sqrt(((draws["plain"] - true) ** 2).mean()),
                "plain_is_zero": draws["plain"].dropna().eq(0).mean(),
            }
        )
    return pd.DataFrame(rows)


def real(folder: Path) -> pd.DataFrame:
    rows = []
    for study in real_studies(folder):
        names, seeds = REAL.get(study.name, ([], 0))
        for seed in range(seeds):
            res = study.fit(sensitivity=MODEL, random_state=seed, n_jobs=1)
            rows += ({"study": study.name, "seed": seed} | row for row in measure(res, names))
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=Path)
    folder = parser.parse_args().studies
    with threadpool_limits(1):
        table, name = (real(folder), "gains_real") if folder else (simulated(), "gains")
    table.to_csv(
        Path(__file__).parent / "results" / f"{name}.csv", index=False, float_format="%.3g"
    )
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
