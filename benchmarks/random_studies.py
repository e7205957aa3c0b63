"""Studies of randomly drawn shapes with known answers, to find the combinations that go wrong.

    python benchmarks/random_studies.py [--first SEED] [--count N] [TRAIT=VALUE ...]

Each seed draws the traits, a law and one data set. If the intervals are right, z = error / standard
error is about standard normal whatever the traits. The tables show the traits, and the pairs of
them, under which it is not. It writes random_studies.csv, with a row for each value of each trait,
and random_studies_seeds.csv, with a row for each study.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from designs.random_laws import GAMMA, HORIZON, ODDS_RATIO, SHARE, Law
from designs.random_traits import TRAITS, Traits, draw_traits
from joblib import Parallel, delayed
from scipy import stats

import ifsens

MODELS = {
    "none": None,
    "tilt": ifsens.ExponentialTilt.opposed(GAMMA),
    "omitted variable": ifsens.OmittedVariable(SHARE, SHARE),
    "marginal": ifsens.MarginalSensitivity(ODDS_RATIO),
}
_FEWEST_STUDIES = 25  # behind a row of a table


def analyse(law: Law, data: pd.DataFrame | list[pd.DataFrame], **options: object) -> ifsens.Results:
    """The analysis that the traits call for."""
    traits = law.traits
    terms = [*law.covariates, "g"]
    terms += ["factor(site)"] * law.is_adjusted + ["factor(period)"] * law.is_panel
    is_timed = traits["outcome"] == "survival"
    res = ifsens.fit(
        f"{'Surv(time, y)' if is_timed else 'y'} ~ t | {' + '.join(terms)}",
        data,
        sensitivity=MODELS[traits["model"]],
        estimand=traits["estimand"],
        population=traits["population"],
        horizon=HORIZON if is_timed else None,
        event=1 if traits["competing"] else None,
        reference=0 if traits["arms"] > 2 else None,
        weights=None if traits["weights"] == "none" else "w",
        cluster="site" if law.is_clustered else None,
        strata="stratum" if traits["strata"] else None,
        missing="keep" if traits["missing"] == "outcome" else "drop",
        independence="x0 _||_ x1" if traits["projected"] else None,
        **options,
    )
    return res.by("g") if traits["by"] else res


def one_study(seed: int, fixed: Traits | None = None, **options: object) -> dict[str, object]:
    """Its traits, its z on the normal scale, and what ifsens said. Options go to `ifsens.fit`."""
    rng = np.random.default_rng(seed)
    law = Law(draw_traits(rng, fixed or {}), rng)
    data, truth = law.sample(), law.truth()
    study = {"seed": seed, **law.traits, "truth": truth}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = analyse(law, data, **options)
        except ifsens.IfsensError as error:
            return study | {"z": np.nan, "warned": True, "said": str(error)}
    estimate, std_err = res.params.iloc[-1], res.bse.iloc[-1]
    t = (estimate - truth) / std_err
    if law.traits["estimand"] == "rr":
        t = np.log(estimate / truth) * estimate / std_err
    df = min(np.ravel(res.df_resid)[-1], 1e9)
    z = np.sign(t) * stats.norm.isf(stats.t.sf(abs(t), df))
    said = [str(w.message) for w in caught if issubclass(w.category, ifsens.IfsensWarning)]
    found = {"estimate": estimate, "std_err": std_err, "z": z}
    return study | found | {"warned": bool(said), "said": " ".join(said)}


def many_studies(seeds: Iterable[int], fixed: Traits | None = None, jobs: int = -1) -> pd.DataFrame:
    return pd.DataFrame(Parallel(jobs)(delayed(one_study)(seed, fixed) for seed in seeds))


def score(studies: pd.DataFrame) -> dict[str, float]:
    z = studies["z"].dropna()
    return {
        "studies": len(studies),
        "covered": (z.abs() < 1.96).mean(),
        "mean z": z.mean(),
        "rms z": np.sqrt((z**2).mean()),
        "silent past 3.5": int(((studies["z"].abs() > 3.5) & ~studies["warned"]).sum()),
        "warned": studies["warned"].mean(),
        "no answer": len(studies) - len(z),
    }


def by_traits(studies: pd.DataFrame, size: int) -> pd.DataFrame:
    """A row for each value of each set of ``size`` traits."""
    rows = {
        ", ".join(f"{name}={value}" for name, value in zip(names, values, strict=True)): score(part)
        for names in combinations(TRAITS, size)
        for values, part in studies.groupby(list(names))
        if len(part) >= _FEWEST_STUDIES
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(score(studies)))


def main() -> None:
    spelled = {f"{name}={value}": (name, value) for name in TRAITS for value in TRAITS[name]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traits", nargs="*", help="to hold fixed, such as sites=adjusted")
    parser.add_argument("--first", type=int, default=700_000)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    if unknown := set(options.traits) - spelled.keys():
        parser.error(f"{unknown.pop()!r} is not among: {'; '.join(spelled)}")
    fixed = dict(spelled[word] for word in options.traits)
    studies = many_studies(range(options.first, options.first + options.count), fixed, options.jobs)
    table = pd.concat([pd.DataFrame([score(studies)], ["all"]), by_traits(studies, 1)])
    studies.to_csv(options.output / "random_studies_seeds.csv", index=False, float_format="%.4g")
    table.to_csv(options.output / "random_studies.csv", index_label="trait", float_format="%.3g")
    worst_pairs = by_traits(studies, 2).sort_values("rms z", ascending=False).head(15)
    print(table.round(2).to_string(), worst_pairs.round(2).to_string(), sep="\n\n")


if __name__ == "__main__":
    main()
