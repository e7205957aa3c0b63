"""The default fit on two public benchmarks: the ACIC 2016 competition, and Hill's IHDP sets.

    python benchmarks/competitions.py FOLDER [acic] [ihdp]

The folder holds the data, as for real_studies.py. The odd-numbered settings and sets were in view
while the defaults were chosen, so each half is scored on its own. It writes acic_settings.csv,
acic_entries.csv, acic_sample.csv, acic_tilt.csv and ihdp.csv.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from designs.real import RealStudy, acic, ihdp
from joblib import Parallel, delayed

import ifsens

SETTINGS = range(1, 78)
GAMMA = 0.3  # ACIC's noise is standard normal, so this tilt lowers the true effect by as much


def answer(study: RealStudy, gamma0: float = 0.0) -> list[dict[str, object]]:
    """The answer without a tilt; then any with one; and last, that for the sample."""
    rows, res = [], None
    for gamma, population in dict.fromkeys([(0.0, "all"), (gamma0, "all"), (0.0, "sample")]):
        asked = {"sensitivity": ifsens.ExponentialTilt(gamma0=gamma), "population": population}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            res = res.reanalyze(**asked) if res else study.fit(**asked)
        found = res.to_frame().iloc[0]
        rows.append(
            {
                "population": population,
                "gamma0": gamma,
                "truth": study.published - gamma,
                "spread": study.data["y"].std(),
                "estimate": found["estimate"],
                "lower": found["ci_lower"],
                "upper": found["ci_upper"],
                "warned": any(issubclass(w.category, ifsens.IfsensWarning) for w in caught),
            }
        )
    return rows


def answers(studies: dict[int, RealStudy], gamma0: float, jobs: int) -> pd.DataFrame:
    found = Parallel(jobs)(delayed(answer)(study, gamma0) for study in studies.values())
    by_number = dict(zip(studies, map(pd.DataFrame, found), strict=True))
    return pd.concat(by_number, names=["setting"]).reset_index("setting")


def score(rows: pd.DataFrame) -> dict[str, float]:
    """Errors and lengths are in standard deviations of the outcome, but for the absolute error."""
    error, length = rows["estimate"] - rows["truth"], rows["upper"] - rows["lower"]
    missed = (rows["truth"] < rows["lower"]) | (rows["upper"] < rows["truth"])
    scores = {
        "rmse": np.sqrt(((error / rows["spread"]) ** 2).mean()),
        "median_error": (error / rows["spread"]).median(),
        "mean_absolute_error": error.abs().mean(),
        "coverage": 1 - missed.mean(),
        "mean_length": (length / rows["spread"]).mean(),
        "median_length": (length / rows["spread"]).median(),
    }
    if "warned" in rows:
        scores |= {"warned": rows["warned"].mean(), "silent": (missed & ~rows["warned"]).sum()}
    return scores


def by_half(rows: pd.DataFrame) -> pd.DataFrame:
    is_odd = rows["setting"] % 2 == 1
    halves = {"all": rows, "odd, in view": rows[is_odd], "even, unseen": rows[~is_odd]}
    return pd.DataFrame({name: score(half) for name, half in halves.items()}).T


def run_acic(folder: Path, jobs: int) -> dict[str, pd.DataFrame]:
    ours = answers({number: acic(folder, number, "settings") for number in SETTINGS}, GAMMA, jobs)
    plain, tilted, sample = (rows for _, rows in ours.groupby(["population", "gamma0"]))
    entries = pd.read_csv(folder / "acic2016" / "entries.csv")
    entries = entries.merge(plain[["setting", "truth", "spread"]]).groupby("method")
    theirs = pd.DataFrame({name: score(rows) for name, rows in entries}).T.sort_values("rmse")
    return {
        "acic_settings": ours.set_index("setting"),
        "acic_entries": pd.concat([by_half(plain).rename("ifsens: {}".format), theirs]),
        "acic_sample": by_half(sample),
        "acic_tilt": by_half(tilted),
    }


def run_ihdp(folder: Path, jobs: int) -> dict[str, pd.DataFrame]:
    plain, sample = (rows for _, rows in answers(ihdp(folder), 0.0, jobs).groupby("population"))
    return {"ihdp": pd.concat([by_half(plain), by_half(sample).rename("sample: {}".format)])}


def main() -> None:
    runs = {"acic": run_acic, "ihdp": run_ihdp}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help=", ".join(runs))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    for name in options.names or runs:
        for title, table in runs[name](options.folder, options.jobs).items():
            table.to_csv(options.output / f"{title}.csv", float_format="%.5g")
            print(title, table.head(8).to_string(float_format="%.4f"), "", sep="\n")


if __name__ == "__main__":
    main()
