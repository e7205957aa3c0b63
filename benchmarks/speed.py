"""Time and memory, side by side with DoubleML. Needs the ``benchmarks`` extra.

    python benchmarks/speed.py [STUDY ...]

Each study writes benchmarks/results/speed_STUDY.csv. Times are CPU seconds on one thread, except
in the study of workers, which reads the clock and needs an otherwise idle machine.
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import ifsens
from ifsens import datasets

GAMMAS = [-2, -1, 0, 1, 2]
EXAMPLE, WIDE = datasets.simulation_design("example1"), datasets.simulation_design("wide")
Rows = Iterator[dict[str, object]]


def timed(work: Callable[[], object], wall: bool = False) -> tuple[float, object]:
    clock = time.perf_counter if wall else time.process_time
    start = clock()
    result = work()
    return clock() - start, result


def race(
    work: dict[str, Callable[[], object]], rounds: int, wall: bool = False, **labels: object
) -> Rows:
    """Median times over interleaved rounds, after one to warm up, and each over the first's."""
    times = [[timed(each, wall)[0] for each in work.values()] for _ in range(rounds + 1)]
    medians = np.median(times[1:], axis=0)
    for name, seconds in zip(work, medians, strict=True):
        yield labels | {"work": name, "seconds": seconds, "ratio": seconds / medians[0]}


def fit(
    design: datasets.SimulationDesign, data: pd.DataFrame, **keywords: object
) -> ifsens.Results:
    keywords = {"gamma": GAMMAS, "independence": design.independence} | keywords
    return ifsens.fit(design.formula, data, **keywords)


def double_ml(data: pd.DataFrame, stacked: bool) -> float:
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.ensemble import RandomForestClassifier, StackingClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import SplineTransformer

    learner = RandomForestClassifier(200, min_samples_leaf=5, random_state=0)
    if stacked:
        splines = make_pipeline(SplineTransformer(), LogisticRegression(max_iter=1000))
        members = [("glm", LogisticRegression(C=1e6)), ("splines", splines), ("forest", learner)]
        learner = StackingClassifier(members, LogisticRegression(), cv=5)
    np.random.seed(0)  # noqa: NPY002 - DoubleML draws its folds from the global state
    return DoubleMLIRM(DoubleMLData(data, "y", "t"), learner, learner, n_folds=5).fit().coef[0]


def doubleml() -> Rows:
    """The distance from AIPW with the true nuisances is the error that the learners cause."""
    methods = {
        "ifsens": lambda data: fit(EXAMPLE, data).params[0],
        "DoubleML, stacked": partial(double_ml, stacked=True),
        "DoubleML, forest": partial(double_ml, stacked=False),
    }
    for n, count in ((500, 24), (10_000, 2)):
        runs = []
        for seed in range(count):
            data = EXAMPLE.sample(n, seed)
            oracle = ifsens.fit(EXAMPLE.formula, data, nuisances=EXAMPLE.nuisances(data)).params[0]
            for name, method in methods.items():
                seconds, estimate = timed(partial(method, data))
                runs.append(
                    (name, seconds, (estimate - EXAMPLE.truth()) ** 2, (estimate - oracle) ** 2)
                )
        table = pd.DataFrame(runs, columns=["method", "seconds", "truth", "oracle"])
        for name, rows in table.groupby("method", sort=False):
            errors = {f"rms_from_{k}": np.sqrt(rows[k].mean()) for k in ("truth", "oracle")}
            yield {
                "n": n,
                "data_sets": count,
                "method": name,
                "seconds": rows["seconds"].median(),
            } | errors


def overheads() -> Rows:
    for n, rounds in ((500, 15), (10_000, 5)):
        run = partial(fit, EXAMPLE, EXAMPLE.sample(n))
        contenders = {
            "1 gamma": partial(run, gamma=1),
            "50 gammas": partial(run, gamma=np.linspace(-2, 2, 50)),
        }
        yield from race(contenders, rounds, n=n)
    run = partial(
        ifsens.fit, datasets.HEART_FAILURE_FORMULA, datasets.fetch_heart_failure(), GAMMAS
    )
    projected = partial(run, independence=datasets.heart_failure_independences())
    yield from race({"heart": run, "heart, 29 constraints": projected}, 15, n=299)
    seconds = [
        timed(partial(fit, EXAMPLE, EXAMPLE.sample(500, s), gamma=0, preset="paper"))[0]
        for s in range(10)
    ]
    yield {"n": 500, "work": "paper preset, median of 10", "seconds": np.median(seconds)}
    yield {"n": 500, "work": "paper preset, slowest of 10", "seconds": max(seconds)}
    for n in (2000, 20_000):
        data = WIDE.sample(n)
        values = data["x1"] * (data["x6"] - 0.5) + data["x2"]
        seconds = timed(partial(ifsens.project, values, data, "x1 _||_ x6", "superlearner"))[0]
        yield {"n": n, "work": "superlearner projection", "seconds": seconds}


def workers() -> Rows:
    for n in (500, 10_000):
        run = partial(fit, EXAMPLE, EXAMPLE.sample(n))
        first, shared = timed(partial(run, n_jobs=2), wall=True)
        same = shared.to_frame().equals(run(n_jobs=1).to_frame())
        yield {"n": n, "identical": same, "work": "2 workers, first call", "seconds": first}
        yield from race(
            {"1 worker": partial(run, n_jobs=1), "2 workers": partial(run, n_jobs=2)},
            7,
            wall=True,
            n=n,
            identical=same,
        )
    yield from parallel_ceiling()


def parallel_ceiling() -> Rows:
    """What the machine allows: the same fit in each of two processes that share nothing."""
    tasks = [joblib.delayed(fit)(EXAMPLE, EXAMPLE.sample(10_000), n_jobs=1)] * 2
    work = {f"two whole fits, {k} at a time": partial(joblib.Parallel(k), tasks) for k in (1, 2)}
    yield from race(work, 3, wall=True, n=10_000)


def one_size(n: int) -> dict[str, object]:
    data = WIDE.sample(n)
    threadpool_limits(1)
    seconds, res = timed(partial(fit, WIDE, data))
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    summary = timed(res.summary)[0]
    return {"n": n, "seconds": seconds, "peak_gb": gigabytes, "summary_seconds": summary}


def scale() -> Rows:
    """Each size in a process of its own, whose peak memory includes Python and the data."""
    for n in (10_000, 100_000, 1_000_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(one_size, n).result()


def subsampling() -> Rows:
    """The learners' bias at 100,000 rows: the mean distance from the fit with true nuisances."""
    for name in ("wide", "curved"):
        design, gaps, errors = datasets.simulation_design(name), [], []
        for seed in range(3):
            data = design.sample(100_000, seed)
            res, oracle = (
                fit(design, data, nuisances=given) for given in (None, design.nuisances(data))
            )
            gaps.append(res.params - oracle.params)
            errors.append(res.bse)
        table = pd.DataFrame(gaps)
        for gamma, error in pd.DataFrame(errors).mean().items():
            gap = table[gamma]
            yield {
                "design": name,
                "gamma": gamma,
                "bias": gap.mean(),
                "bias_mcse": gap.sem(),
                "std_err": error,
            }


def libraries() -> Rows:
    """Why the learners do not call these libraries' own ``fit``."""
    import pygam
    import statsmodels.api as sm
    from sklearn.ensemble import RandomForestRegressor

    from ifsens.learners import GAM, GLM, Forest

    data = EXAMPLE.sample(400)
    X, y = data.drop(columns=["y", "t"]).to_numpy(float), data["t"].to_numpy(float)
    forest = RandomForestRegressor(
        50, min_samples_leaf=6, max_features=2, max_samples=0.5, oob_score=True
    )
    for ours, name, theirs in (
        (GLM(), "statsmodels", lambda: sm.GLM(y, sm.add_constant(X), sm.families.Binomial()).fit()),
        (GAM(), "pygam, one penalty", lambda: pygam.LogisticGAM(n_splines=10).fit(X, y)),
        (Forest(), "scikit-learn", partial(forest.fit, X, y)),
    ):
        yield from race({type(ours).__name__: partial(ours.fit, X, y), name: theirs}, 30, n=400)


def main() -> None:
    studies = {f.__name__: f for f in (doubleml, overheads, workers, scale, subsampling, libraries)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=", ".join(studies))
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.studies or studies:
        with threadpool_limits(1):
            table = pd.DataFrame(studies[name]())
        table.to_csv(options.output / f"speed_{name}.csv", index=False, float_format="%.4g")
        print(f"{name}\n{table.to_string(index=False)}\n", flush=True)


if __name__ == "__main__":
    main()
