"""Coverage of intervals whose constraints were learned from the same rows.

The design is ``xor``, with x1 and x2 made weakly correlated. Its effect depends on their product,
so wrongly taking them for independent does the most harm there. The true nuisances are supplied,
which leaves the search and the projection as the only sources of error beyond sampling.

    python benchmarks/discovery.py [--runs 1000] [--output benchmarks/results/discovery.csv]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import qmc

import ifsens

DESIGN = ifsens.datasets.simulation_design("xor")
CORRELATIONS = (0.0, 0.05, 0.1)
N = 500


def covariates(z: np.ndarray, correlation: float) -> pd.DataFrame:
    """Turn four columns of standard normals into covariates with this cor(x1, x2)."""
    loading = correlation * np.sqrt(np.pi / 2)  # cutting a normal at 0 shrinks its correlations
    x1, x2 = z[:, 0], (loading * z[:, 0] + np.sqrt(1 - loading**2) * z[:, 1] > 0).astype(float)
    return pd.DataFrame(
        {"x1": x1, "x2": x2, "x3": x2 - 0.5 + z[:, 2], "x4": 1.5 * x1 * x2 + z[:, 3]}
    )


def truth(correlation: float) -> float:
    """The average effect under the changed law of the covariates, by quasi-Monte Carlo."""
    z = qmc.MultivariateNormalQMC(np.zeros(4), seed=0).random(2**18)
    true = DESIGN.nuisances(covariates(z, correlation))
    return float((true.outcome1 - true.outcome0).mean())


def replicate(correlation: float, run: int) -> Iterator[dict[str, object]]:
    """Search and fit one data set. A run has the same random numbers at every correlation."""
    rng = np.random.default_rng(run)
    x = covariates(rng.standard_normal((N, 4)), correlation)
    true = DESIGN.nuisances(x)
    t = rng.random(N) < true.propensity
    y = rng.random(N) < np.where(t, true.outcome1, true.outcome0)
    found = ifsens.discover(x)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = ifsens.fit(DESIGN.formula, x.assign(t=t, y=y), independence=found, nuisances=true)
    shared = {
        "removed": ifsens.Independence("x1", "x2") in found.independences(),
        "missed": ifsens.Independence("x3", "x4") in found.independences(),
        "warned": any(issubclass(w.category, ifsens.IndependenceWarning) for w in caught),
    }
    for estimator, result in (("unprojected", res.nonparametric), ("projected", res)):
        yield {"estimator": estimator, **shared, **result.to_frame().iloc[0]}


def study(correlation: float, runs: int) -> Iterator[dict[str, object]]:
    target = truth(correlation)
    records = pd.DataFrame(row for run in range(runs) for row in replicate(correlation, run))
    for estimator, rows in records.groupby("estimator", sort=False):
        error = rows.estimate - target
        covered = (rows.ci_lower <= target) & (target <= rows.ci_upper)
        yield {
            "correlation": correlation,
            "estimator": estimator,
            "n": N,
            "runs": runs,
            "truth": target,
            "x1_x2_found_independent": rows.removed.mean(),
            "x3_x4_found_independent": rows.missed.mean(),
            "independence_warning": rows.warned.mean(),
            "bias": error.mean(),
            "sd": error.std(),
            "mean_std_err": rows.std_err.mean(),
            "rmse": np.sqrt((error**2).mean()),
            "coverage": covered.mean(),
            "coverage_mc_error": covered.sem(),
            "coverage_if_found_independent": covered[rows.removed].mean(),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--output", default=Path(__file__).parent / "results" / "discovery.csv")
    options = parser.parse_args()
    table = pd.DataFrame(row for value in CORRELATIONS for row in study(value, options.runs))
    table.round(4).to_csv(options.output, index=False)
    print(table.round(4).to_string(index=False))


if __name__ == "__main__":
    main()
