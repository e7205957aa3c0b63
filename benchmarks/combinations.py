"""The features in combination, from a fit to a stored report, under a cap on memory.

    python benchmarks/combinations.py [--rows 5000] [--gigabytes 2] [--everything-only]

Every two choices below meet in some analysis, and each kind of outcome also gets all the options at
once. An analysis runs in a process of its own, whose address space is capped (this needs Linux). A
step must work, or be refused with one of ifsens's own errors; anything else stops the run.
"""

from __future__ import annotations

import argparse
import io
import multiprocessing
import os
import pickle
import resource
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations, product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from designs.combined import sample
from scipy.special import expit
from threadpoolctl import threadpool_limits

import ifsens

OUTCOMES = {
    "binary": ("ill", {}),
    "skewed": ("cost", {}),
    "risk": ("Surv(time, died)", {"horizon": [0.4, 1]}),
    "rmst": ("Surv(time, died)", {"horizon": 1, "estimand": "rmst"}),
    "competing": ("Surv(time, cause)", {"horizon": [0.4, 1], "event": 1}),
}
MODELS = {
    "tilt": {"gamma": "auto"},
    "omitted": {"sensitivity": ifsens.OmittedVariable([0.02, 0.05], 0.03)},
    "marginal": {"sensitivity": ifsens.MarginalSensitivity([1.2, 1.5])},
}
POPULATIONS = {
    "all": {},
    "trim": {"trim": 0.06},
    "overlap": {"population": "overlap"},
    "sample": {"population": "sample"},
}
OPTIONS = {
    "arms": {"reference": "none"},
    "keep": {"missing": "keep"},
    "copies": {},
    "survey": {"weights": "w", "cluster": "psu", "strata": "stratum"},
    "subset": {"subset": "age > -1.5"},
    "constraints": {"independence": ["age _||_ dose", "sex _||_ dose + site"]},
    "groups": {},
}
CHOICES = {"outcome": OUTCOMES, "model": MODELS, "population": POPULATIONS}
CHOICES |= dict.fromkeys(OPTIONS, (False, True))
Choice = dict[str, object]


def fit(choice: Choice, n: int) -> ifsens.Results:
    data, rng = sample(n), np.random.default_rng(1)
    outcome, keywords = OUTCOMES[choice["outcome"]]
    keywords = keywords | MODELS[choice["model"]] | POPULATIONS[choice["population"]]
    for name, more in OPTIONS.items():
        keywords |= more if choice[name] else {}
    if choice["keep"]:
        unseen = rng.random(n) < expit(0.4 * data["age"] - 1.5)
        data.loc[unseen, ["ill", "cost"]] = np.nan
        data.loc[rng.random(n) < 0.05, "marker"] = np.nan
    if choice["copies"]:
        imputed = rng.random(n) < 0.1
        data = [data.assign(dose=data["dose"].mask(imputed, rng.normal(size=n))) for _ in range(2)]
    treatment = "arm" if choice["arms"] else "t"
    formula = f"{outcome} ~ {treatment} | age + dose + marker + sex + site"
    res = ifsens.fit(formula, data, **keywords)
    return res.by("sex") if choice["groups"] else res


def draw(ax: object) -> str:
    np.ravel(ax)[0].figure.savefig(io.BytesIO())
    plt.close("all")
    return "drawn"


def reopen(res: ifsens.Results) -> str:
    reopened = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(reopened.to_frame(), res.to_frame())
    return "reopened"


def finite(table: pd.DataFrame) -> str:
    if not np.isfinite(table.select_dtypes("number")).all(axis=None):
        raise ArithmeticError(f"Not every number is finite:\n{table}")
    return table.to_string()


STEPS = {
    "table": lambda res: finite(res.to_frame()),
    "band": lambda res: finite(res.conf_band()),
    "summary": lambda res: res.summary().as_text(),
    "report": lambda res: res.report(benchmarks=["age"]).as_latex(),
    "homogeneity": lambda res: finite(res.homogeneity()),
    "diagnostics": lambda res: str(res.diagnostics()),
    "plot": lambda res: draw(res.plot()),
    "overlap": lambda res: draw(res.diagnostics().plot_overlap()),
    "pickle": reopen,
}


def outputs(choice: Choice, n: int) -> dict[str, str | ifsens.IfsensError]:
    """What each step gave, or the error with which it was refused."""
    try:
        res = fit(choice, n)
    except ifsens.IfsensError as refusal:
        return {"fit": refusal}
    found = {}
    for name, step in STEPS.items():
        try:
            found[name] = step(res)
        except ifsens.IfsensError as refusal:
            found[name] = refusal
    return found


def measure(choice: Choice, n: int, gigabytes: float) -> dict[str, object]:
    cap = int(gigabytes * 1e9)
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    plt.switch_backend("agg")
    start = time.process_time()
    with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = outputs(choice, n)
    refusals = (f"{step}: {text}" for step, text in found.items() if isinstance(text, Exception))
    return {
        "rows": n,
        "outcome": choice["outcome"],
        "model": choice["model"],
        "population": choice["population"],
        "options": " ".join(name for name in OPTIONS if choice[name]),
        "seconds": time.process_time() - start,
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "warnings": " ".join(sorted({each.category.__name__ for each in caught})),
        "refused": " | ".join(refusals),
    }


def everything() -> list[Choice]:
    options = dict.fromkeys(OPTIONS, True) | {"model": "tilt", "population": "trim"}
    return [options | {"outcome": name} for name in OUTCOMES]


def is_documented_refusal(choice: Choice) -> bool:
    if choice["population"] == "sample" and (choice["survey"] or choice["constraints"]):
        return True
    if choice["outcome"] == "rmst":
        return choice["model"] != "tilt"
    return choice["model"] == "omitted" and choice["arms"]


def all_pairs() -> Iterator[Choice]:
    """Greedily, the analysis that brings together the most choices that have not yet met."""
    choices = (dict(zip(CHOICES, each, strict=True)) for each in product(*CHOICES.values()))
    allowed = [choice for choice in choices if not is_documented_refusal(choice)]
    pairs = [set(combinations(choice.items(), 2)) for choice in allowed]
    unmet = set().union(*pairs)
    while unmet:
        best = max(range(len(allowed)), key=lambda i: len(pairs[i] & unmet))
        unmet -= pairs[best]
        yield allowed[best]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=5000)
    parser.add_argument("--gigabytes", type=float, default=2)
    parser.add_argument("--everything-only", action="store_true")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    # Arrow's own allocator reserves a gigabyte that it does not use, and the cap would count it.
    os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"
    rows = []
    for choice in everything() + ([] if options.everything_only else list(all_pairs())):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(measure, choice, options.rows, options.gigabytes).result())
        print(rows[-1], flush=True)
    path = options.output / f"combinations_{options.rows}.csv"
    pd.DataFrame(rows).to_csv(path, index=False, float_format="%.3g")


if __name__ == "__main__":
    main()
