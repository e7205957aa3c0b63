"""Calibration of risks and restricted means under censoring."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from designs.survival import ASKED, FORMULA, HORIZONS, NAIVE, TILTS, propensity, sample, truth
from joblib import Parallel, delayed

import ifsens
from studies.run import Run


def one_data_set(n: int, seed: int) -> pd.DataFrame:
    """The default fit, and ordinary ones of the event and the time as they were recorded."""
    data, model = sample(n, seed), ifsens.ExponentialTilt().at(**TILTS)
    options = {"sensitivity": model, "random_state": seed + 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ifsens.IfsensWarning)
        risks = ifsens.fit(FORMULA, data, horizon=HORIZONS, **options)
        means = risks.reanalyze(estimand="rmst", horizon=ASKED["rmst"])
        # These have the true propensity, so that their bias is the censoring's.
        options |= {"learners": "glm", "nuisances": {"propensity": propensity(data)}}
        outcomes = [f"I(died & (time <= {h}))" for h in HORIZONS]
        ignoring = [ifsens.fit(f"{y} ~ {NAIVE}", data, **options).params for y in outcomes]
        lived = data.assign(time=data["time"].clip(upper=ASKED["rmst"][0]))
        ignoring += [ifsens.fit(f"time ~ {NAIVE}", lived, **options | {"sensitivity": None}).params]
        ignoring += [[np.nan, np.nan]]  # a tilt of the time itself would be another model
    table = pd.concat(
        {"ate": risks.to_frame(), "rmst": means.to_frame()}, names=["estimand", "row"]
    )
    return table.assign(ignoring=np.concatenate(ignoring), censored=1 - data["died"].mean())


def survival(run: Run) -> Iterator[pd.DataFrame]:
    replicates, n = run.replicates, 500
    seeds = np.random.SeedSequence(run.seed).generate_state(replicates).tolist()
    runs = pd.concat(Parallel(run.jobs)(delayed(one_data_set)(n, each) for each in seeds))
    true = np.tile(np.concatenate([truth(*asked) for asked in ASKED.items()]), replicates)
    runs = runs.assign(
        truth=true,
        error=runs["estimate"] - true,
        reported=runs["std_err"] ** 2,
        covered=(runs["ci_lower"] <= true) & (true <= runs["ci_upper"]),
        ignoring=runs["ignoring"] - true,
    )
    table = runs.groupby(["estimand", "horizon", "gamma0", "gamma1"], sort=False).agg(
        truth=("truth", "first"),
        replicates=("error", "count"),
        censored=("censored", "mean"),
        bias=("error", "mean"),
        variance=("error", "var"),
        reported_variance=("reported", "mean"),
        coverage=("covered", "mean"),
        bias_mcse=("error", "sem"),
        coverage_mcse=("covered", "sem"),
        bias_ignoring_censoring=("ignoring", "mean"),
    )
    yield table.assign(n=n)
