"""Everything that a user can see of analyses in which every two options meet.

    python benchmarks/fingerprints.py record FILE     before a change that should alter nothing
    python benchmarks/fingerprints.py compare FILE    after it, on the same machine

Numbers are compared to the last bit, text to the letter, and plots to the pixel. Warnings and
refusals count as output too.
"""

from __future__ import annotations

import argparse
import difflib
import hashlib
import io
import json
import pickle
import warnings
from collections.abc import Callable, Iterator
from itertools import combinations, product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from designs.combined import ESTIMANDS, KEYWORDS, analyse
from joblib import Parallel, delayed

import ifsens

ROWS = 400
_COMPLETE = ["binary", "skewed"]
_MISSING = ["missing binary", "missing skewed"]
_TIMED = ["survival", "competing"]
OUTCOMES = [*_COMPLETE, *_MISSING, *_TIMED]
MODELS = ["tilt", "automatic tilt", "tilt function", "delta", "omitted", "marginal", "no model"]
POPULATIONS = ["everyone", "trim", "overlap", "sample"]
SWITCHES = [name for name in KEYWORDS if name not in (*ESTIMANDS, *OUTCOMES, *MODELS, *POPULATIONS)]
DIMENSIONS = [ESTIMANDS, OUTCOMES, MODELS, POPULATIONS]
DIMENSIONS += [[name, f"no {name}"] for name in SWITCHES]

_TILTS = ["tilt", "automatic tilt", "tilt function", "delta"]
_OVER_TIME = ["rmst", "rmtl"]
_NOT_PLAIN = [*_MISSING, *_TIMED, "trim", "overlap", "sample", "arms", "marginal"]
# No choice on the left works with one on the right. The package is not asked, since it is on trial.
_CONFLICTS = [
    (["plm", "acd"], [*_NOT_PLAIN, *_TILTS]),
    (["preset"], [*_NOT_PLAIN, *_OVER_TIME, "strata", "groups", "delta"]),
    (["omitted"], ["rr", "or", "mean0", "mean1", "implied0", "implied1", *_OVER_TIME, "arms"]),
    (_OVER_TIME, ["marginal", "delta", "supplied outcomes", *_COMPLETE, *_MISSING]),
    (["rmst"], ["competing"]),
    (["arms", "overlap"], ["att", "atc", "implied0", "implied1"]),
    (["sample"], ["weights", "strata", "constraints", "clusters with effects"]),
    (["or"], ["skewed", "missing skewed"]),
    (["delta"], [*_COMPLETE, *_TIMED]),
    (["supplied propensity", "supplied outcomes"], ["copies"]),
    (["supplied outcomes"], _TIMED),
]
CONFLICTS = {frozenset(pair) for sides in _CONFLICTS for pair in product(*sides)}
CONFLICTS.add(frozenset({"sample", "cluster", "site effects"}))


def pairs(chosen: list[str]) -> set[frozenset[str]]:
    return set(map(frozenset, combinations(chosen, 2)))


def all_pairs() -> Iterator[list[str]]:
    """Greedily, until every two choices that work together have met."""
    rng = np.random.default_rng(0)
    unmet = {frozenset(p) for two in combinations(DIMENSIONS, 2) for p in product(*two)} - CONFLICTS
    while unmet:
        start = min(map(sorted, unmet))
        best = max((_completed(start, rng) for _ in range(50)), key=lambda c: len(pairs(c) & unmet))
        unmet -= pairs(best) | {frozenset(start)}
        yield best


def _completed(start: list[str], rng: np.random.Generator) -> list[str]:
    """A random choice in each other dimension, or none at all if that leads to a conflict."""
    chosen = list(start)
    for values in DIMENSIONS:
        if not {*values} & {*start}:
            allowed = [
                value for value in values if not any(c <= {*chosen, value} for c in CONFLICTS)
            ]
            if not allowed:
                return []
            chosen.append(allowed[rng.integers(len(allowed))])
    return chosen


def _other_model(res: ifsens.Results) -> ifsens.Results:
    return res.reanalyze(sensitivity=ifsens.MarginalSensitivity(1.3), estimand="ate")


STEPS: dict[str, Callable[[ifsens.Results], object]] = {
    "table": lambda res: res.to_frame(),
    "counts": lambda res: (res.nobs, np.ravel(res.df_resid).tolist()),
    "covariance": lambda res: res.cov_params(),
    "band": lambda res: res.conf_band(draws=500),
    "influence": lambda res: res.influence,
    "nuisances": lambda res: res.nuisances,
    "components": lambda res: res.components,
    "summary": lambda res: res.summary(),
    "report": lambda res: res.report(benchmarks=["age"]),
    "tipping points": lambda res: res.tipping_point(),
    "e-value": lambda res: res.e_value(),
    "arm means": lambda res: res.arm_means(),
    "benchmark": lambda res: res.benchmark("marker"),
    "homogeneity": lambda res: res.homogeneity(),
    "hausman": lambda res: res.hausman(),
    "efficiency": lambda res: res.efficiency(),
    "constraints": lambda res: res.check_independence(),
    "diagnostics": lambda res: res.diagnostics(),
    "balance": lambda res: res.diagnostics().balance,
    "response": lambda res: res.diagnostics().response,
    "censoring": lambda res: res.diagnostics().censoring,
    "correction": lambda res: res.diagnostics().correction,
    "plot": lambda res: res.plot(),
    "overlap plot": lambda res: res.diagnostics().plot_overlap(),
    "balance plot": lambda res: res.diagnostics().plot_balance(),
    "risk plot": lambda res: res.plot_risks(),
    "another model": lambda res: _other_model(res).to_frame(),
    "reopened": lambda res: pickle.loads(pickle.dumps(res)).reanalyze().to_frame(),
}


def as_text(value: object) -> str:
    if isinstance(value, pd.DataFrame | pd.Series):
        text = value.to_csv(float_format="%.17g")
        return text if len(value) < 100 else hashlib.sha256(text.encode()).hexdigest()
    if isinstance(value, plt.Axes | np.ndarray):
        pixels = io.BytesIO()
        np.ravel(value)[0].figure.savefig(pixels, format="raw", dpi=40)
        plt.close("all")
        return hashlib.sha256(pixels.getvalue()).hexdigest()
    return str(value)


def observed(step: Callable[..., object], *arguments: object) -> tuple[object, str]:
    """What a step returns, and that as text with its warnings; or None and its refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = step(*arguments)
        except ifsens.IfsensError as refusal:
            return None, f"{type(refusal).__name__}: {refusal}"
        text = as_text(value)
    ours = (each for each in caught if issubclass(each.category, ifsens.IfsensWarning))
    return value, "\n".join([text, *(f"{w.category.__name__}: {w.message}" for w in ours)])


def fingerprint(chosen: list[str]) -> dict[str, str]:
    plt.switch_backend("agg")
    used = [name for name in chosen if name in KEYWORDS]
    res, text = observed(lambda: analyse(used, ROWS, learners="glm", folds=3))
    found = {"fit": text}
    if res is not None:
        found |= {name: observed(step, res)[1] for name, step in STEPS.items()}
    return {f"{', '.join(used)}: {name}": text for name, text in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    compatible = list(filter(None, all_pairs()))
    analyses = [*compatible, *sorted(map(sorted, CONFLICTS))]
    by_analysis = Parallel(options.jobs)(map(delayed(fingerprint), analyses))
    for refused in (each for each in by_analysis[: len(compatible)] if len(each) == 1):
        print(f"These choices were refused, so they show nothing. See _CONFLICTS. {refused}")
    found = {name: text for each in by_analysis for name, text in each.items()}
    if options.action == "record":
        options.file.write_text(json.dumps(found, indent=0), encoding="utf-8")
        print(f"Recorded {len(found):,} outputs of {len(analyses)} analyses.")
        return
    before = json.loads(options.file.read_text(encoding="utf-8"))
    changed = [name for name in before | found if before.get(name) != found.get(name)]
    for name in changed:
        lines = (each.get(name, "").splitlines() for each in (before, found))
        print(name, *list(difflib.unified_diff(*lines, n=0, lineterm=""))[2:12], sep="\n")
    print(f"{len(changed):,} of {len(before):,} outputs changed.")
    raise SystemExit(bool(changed))


if __name__ == "__main__":
    main()
