"""Time and memory, side by side with DoubleML. Needs the ``benchmarks`` extra.

    python benchmarks/speed.py [STUDY ...]

Each study writes benchmarks/results/speed_STUDY.csv. Times are CPU seconds on one thread, except
in the study of workers, which reads the clock and needs an otherwise idle machine.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import resource
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from designs import survival as survival_designs
from designs.real import RealStudy, real_studies
from designs.rough import Rough, ripple
from threadpoolctl import threadpool_limits

import ifsens
from ifsens import datasets

GAMMAS = [-2, -1, 0, 1, 2]
TEN_HORIZONS = np.linspace(0.12, 1.2, 10)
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


def double_ml(study: RealStudy) -> float:
    """What most users would pick: DoubleML with LightGBM at its defaults, on five folds."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from lightgbm import LGBMClassifier, LGBMRegressor

    y, t = (part.strip() for part in study.formula.split("|")[0].split("~"))
    X = pd.get_dummies(study.data.drop(columns=[y, t]), drop_first=True).to_numpy(float)
    data = DoubleMLData.from_arrays(X, study.data[y].astype(float), study.data[t].astype(float))
    outcome = LGBMClassifier if study.data[y].nunique() == 2 else LGBMRegressor
    learners = (kind(verbose=-1, n_jobs=1) for kind in (outcome, LGBMClassifier))
    score = "ATTE" if study.options.get("estimand") == "att" else "ATE"
    np.random.seed(0)  # noqa: NPY002 - DoubleML draws its folds from the global state
    return DoubleMLIRM(data, *learners, n_folds=5, score=score).fit().coef[0]


def with_summary(study: RealStudy) -> float:
    res = study.fit()
    res.summary()
    return res.params.iloc[0]


def compared_studies() -> list[RealStudy]:
    """Those with many rows. They need the folder that IFSENS_DATA names."""
    studies = real_studies(Path(os.environ["IFSENS_DATA"]))
    return [study for study in studies if study.name.startswith(("RHC", "401", "ACIC"))]


def doubleml() -> Rows:
    """A default fit with its summary. Errors are from the truth, or else the published answer."""
    wide = RealStudy("wide", WIDE.formula, WIDE.sample(100_000), WIDE.truth())
    warm_up = RealStudy("warm up", WIDE.formula, WIDE.sample(500), 0)
    for study in (warm_up, *compared_studies(), wide):
        ours, theirs = (timed(partial(method, study)) for method in (with_summary, double_ml))
        if study is not warm_up:
            yield {
                "data": study.name,
                "seconds": ours[0],
                "doubleml_seconds": theirs[0],
                "ratio": ours[0] / theirs[0],
                "error": ours[1] - study.published,
                "doubleml_error": theirs[1] - study.published,
            }


def gam_parts() -> Rows:
    """The default outcome model's held-out error without each of the GAM's interactions."""
    studies = {study.name: (study.formula, study.data) for study in compared_studies()}
    designs = {"curved": datasets.simulation_design("curved"), "ripple": Rough(ripple)}
    studies |= {name: (each.formula, each.sample(4000, 0)) for name, each in designs.items()}

    def held_out_error(formula: str, data: pd.DataFrame) -> float:
        y, t = (part.strip() for part in formula.split("|")[0].split("~"))
        fitted = ifsens.fit(formula, data).nuisances
        return np.mean((np.where(data[t], fitted["outcome1"], fitted["outcome0"]) - data[y]) ** 2)

    for name, study in studies.items():
        seconds, error = timed(partial(held_out_error, *study))
        for part, nothing in (("products", ()), ("remainders", None), ("surface", None)):
            with patch(f"ifsens.learners.gam.selection.find_{part}", return_value=nothing):
                seconds_without, error_without = timed(partial(held_out_error, *study))
            ratios = {"error_ratio": error_without / error, "time_ratio": seconds_without / seconds}
            yield {"data": name, "without": part} | ratios


def overheads() -> Rows:
    for n, rounds in ((500, 7), (10_000, 3)):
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
    yield from race({"heart": run, "heart, 29 constraints": projected}, 7, n=299)
    paper = partial(fit, EXAMPLE, EXAMPLE.sample(500), gamma=0, preset="paper")
    yield {"n": 500, "work": "paper preset", "seconds": timed(paper)[0]}
    for n in (2000, 20_000):
        data = WIDE.sample(n)
        values = data["x1"] * (data["x6"] - 0.5) + data["x2"]
        seconds = timed(partial(ifsens.project, values, data, "x1 _||_ x6", "superlearner"))[0]
        yield {"n": n, "work": "superlearner projection", "seconds": seconds}


def groups_and_arms() -> Rows:
    """`by` beside the fit that it divides, and K arms beside two arms on the same rows."""
    for n, rounds in ((500, 5), (5000, 2)):
        data = EXAMPLE.sample(n)
        noise = np.random.default_rng(0).standard_normal(n)
        for outcome, y in (("binary", data["y"]), ("continuous", (data["y"] + noise) / 4)):
            run = partial(fit, EXAMPLE, data.assign(y=y))
            res, work = run(), {"fit": run}
            for count in (2, 5):
                breaks = np.quantile(data["x1"], np.arange(1, count) / count).round(3)
                cuts = f"cut(x1, c(-Inf, {', '.join(map(str, breaks))}, Inf))"
                work[f"by, {count} groups"] = partial(res.by, cuts)
            for count in (3, 5):  # the treated are dealt among the new arms
                t = data["t"] * (1 + np.arange(n) % (count - 1))
                work[f"{count} arms"] = partial(fit, EXAMPLE, data.assign(y=y, t=t), reference=0)
            yield from race(work, rounds, n=n, outcome=outcome)


def missing() -> Rows:
    """``missing="keep"`` against the same rows with no outcome missing."""
    for name, n, rounds in (("example1", 500, 5), ("bounds", 500, 5), ("example1", 5000, 1)):
        design = datasets.simulation_design(name)
        data = design.sample(n)
        lost = np.random.default_rng(0).random(n) < np.where(data["x1"] > 0, 0.4, 0.2)
        run = partial(fit, design, gamma=[-0.5, 0, 0.5])
        keep = partial(run, data.assign(y=data["y"].mask(lost)), missing="keep")
        yield from race({"complete": partial(run, data), "keep": keep}, rounds, design=name, n=n)


def workers() -> Rows:
    for n in (500, 10_000):
        run = partial(fit, EXAMPLE, EXAMPLE.sample(n))
        first, shared = timed(partial(run, n_jobs=2), wall=True)
        same = shared.to_frame().equals(run(n_jobs=1).to_frame())
        yield {"n": n, "identical": same, "work": "2 workers, first call", "seconds": first}
        yield from race(
            {"1 worker": partial(run, n_jobs=1), "2 workers": partial(run, n_jobs=2)},
            3,
            wall=True,
            n=n,
            identical=same,
        )


def one_size(n: int) -> dict[str, object]:
    data = WIDE.sample(n)
    threadpool_limits(1)
    seconds, res = timed(partial(fit, WIDE, data))
    summary = timed(res.summary)[0]
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"n": n, "seconds": seconds, "peak_gb": gigabytes, "summary_seconds": summary}


def scale() -> Rows:
    """Each size in a process of its own, whose peak memory includes Python and the data."""
    for n in (10_000, 100_000, 1_000_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(one_size, n).result()


def large_cohort(n: int) -> dict[str, object]:
    data = survival_designs.sample(n, 0)
    threadpool_limits(1)
    run = partial(ifsens.fit, survival_designs.FORMULA, data, GAMMAS, horizon=TEN_HORIZONS)
    seconds, _ = timed(lambda: run().reanalyze(estimand="rmst"))
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"n": n, "work": "10 horizons, then rmst", "seconds": seconds, "peak_gb": gigabytes}


def survival() -> Rows:
    data, formula = survival_designs.sample(3000, 0), survival_designs.FORMULA
    work = {"binary": partial(ifsens.fit, f"died ~ {formula.split('~')[1]}", data, GAMMAS)}
    for estimand in ("ate", "rmst"):
        run = partial(ifsens.fit, formula, data, GAMMAS, estimand=estimand)
        work[f"{estimand}, 1 horizon"] = partial(run, horizon=TEN_HORIZONS[-1])
        work[f"{estimand}, 10 horizons"] = partial(run, horizon=TEN_HORIZONS)
    causes = data.assign(died=data["died"] * (1 + (data.index % 3 == 0)))
    for estimand in ("ate", "rmtl"):
        asked = {"estimand": estimand, "horizon": TEN_HORIZONS[-1], "event": 1}
        work[f"{estimand}, competing"] = partial(ifsens.fit, formula, causes, GAMMAS, **asked)
    yield from race(work, 3, n=len(data))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool.submit(large_cohort, 100_000).result()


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
    of_features = groups_and_arms, survival, missing
    studies = {
        f.__name__: f
        for f in (doubleml, gam_parts, overheads, *of_features, workers, scale, libraries)
    }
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
