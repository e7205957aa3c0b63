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
from real_studies import real_studies
from scipy.special import expit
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
# "proxy" acts on nothing, but is correlated with "strong"; "null" is unrelated to everything.
NAMES = ["strong", "weak", "null", "proxy", "other"]
CORRELATION = np.eye(5)
CORRELATION[0, 3] = CORRELATION[3, 0] = 0.7
FORMULA = "y ~ t | " + " + ".join(NAMES)


def propensity(x: np.ndarray) -> np.ndarray:
    return expit(-0.4 + 0.7 * x[:, 0] + 0.2 * x[:, 1] + 0.5 * np.tanh(2 * x[:, 4]))


def outcome(x: np.ndarray, t: np.ndarray | int) -> np.ndarray:
    curves = 0.2 * x[:, 0] ** 2 + np.sin(2 * x[:, 4])
    return t * (1 + 0.3 * x[:, 0]) + 0.5 * x[:, 0] + 0.15 * x[:, 1] + curves


def covariates(n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.multivariate_normal(np.zeros(5), CORRELATION, n, method="cholesky")


def draw(n: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = covariates(n, rng)
    t = rng.binomial(1, propensity(x))
    noise = rng.standard_t(5, n) * np.sqrt(3 / 5)  # heavy tails, and variance 1
    return pd.DataFrame(x, columns=NAMES).assign(t=t, y=outcome(x, t) + noise)


def truth(name: str, n: int = 100_000) -> dict[str, float]:
    """The gains for the ATE, and the root mean square of the change in the log odds."""
    x, j = covariates(n, np.random.default_rng(0)), NAMES.index(name)
    precision = np.linalg.inv(CORRELATION)[j]
    centre, spread = x[:, j] - x @ precision / precision[j], precision[j] ** -0.5
    nodes, mass = np.polynomial.hermite_e.hermegauss(21)
    mass = mass / mass.sum()
    copies = [np.where(np.arange(5) == j, (centre + spread * z)[:, None], x) for z in nodes]
    p = np.array([propensity(copy) for copy in copies])
    p_without = mass @ p
    gain_y = 0.0
    for arm, chance in ((0, 1 - p), (1, p)):
        mean = np.array([outcome(copy, arm) for copy in copies])
        mean_without = mass @ (chance * mean) / (mass @ chance)
        gain_y += np.mean(mass @ (chance * (mean - mean_without) ** 2))
    nu2, nu2_without = np.mean(mass @ (1 / (p * (1 - p)))), np.mean(1 / p_without / (1 - p_without))
    shift = np.log(p / (1 - p)) - np.log(p_without / (1 - p_without))
    return {
        "gain_y": gain_y,
        "gain_d": nu2 / nu2_without - 1,
        "log_odds_ratio": np.sqrt(np.mean(mass @ shift**2)),
    }


def measure(res: ifsens.Results, names: list[str]) -> Iterator[dict[str, object]]:
    """What `benchmark` reports under both models, and the plain gains, from one set of refits."""
    full = res._found.analysis
    model, estimand = full.question.model, full.question.estimand
    for name in names:
        reduced = full.refit_without([name])
        plain = benchmark_gains(full.point(model), reduced.point(model))
        gains = {
            "gain_y": outcome_gain(model, full, reduced, estimand),
            "gain_d": treatment_gain(model, full, reduced, estimand),
        }
        if estimand != "plm":
            gains["log_odds_ratio"] = log_odds_shift(full, reduced, estimand)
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
