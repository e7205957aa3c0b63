"""The default fit and its summary on real studies, beside their published answers.

    python benchmarks/real_studies.py FOLDER

The folder holds the data, which may not be redistributed; docs/validation.md names their sources.
It writes benchmarks/results/real_studies.csv and acic_tilts.csv.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

import ifsens
from ifsens import datasets


@dataclass(frozen=True)
class RealStudy:
    name: str
    formula: str
    data: pd.DataFrame
    published: float
    options: dict[str, object] = field(default_factory=dict)

    def fit(self, **more: object) -> ifsens.Results:
        return ifsens.fit(self.formula, self.data, **self.options | more)


def acic(folder: Path, number: int) -> RealStudy:
    """An instance of the ACIC 2016 competition, whose true effect on the treated is known."""
    drawn = pd.read_csv(folder / "acic2016" / f"{number}.csv.gz")
    data = pd.read_csv(folder / "acic2016" / "x.csv.gz").assign(t=drawn["t"], y=drawn["y"])
    truth = (drawn["mu1"] - drawn["mu0"])[drawn["t"] == 1].mean()
    return RealStudy(f"ACIC {number}", "y ~ t | .", data, truth, {"estimand": "att"})


def real_studies(folder: Path) -> Iterator[RealStudy]:
    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(folder / name, keep_default_na=False)

    darfur, formula = read("darfur.csv"), "peacefactor ~ directlyharmed | ."
    yield RealStudy("Darfur", formula, darfur, 0.0973, {"estimand": "plm"})
    yield RealStudy("RHC", "survival ~ rhc | .", read("rhc.csv.gz"), 0.055)
    yield RealStudy("LaLonde", "re78 ~ treat | .", read("lalonde.csv"), 1794)
    for survey in ("CPS", "PSID"):
        name, data = f"LaLonde, {survey} controls", read(f"lalonde_{survey.lower()}.csv.gz")
        yield RealStudy(name, "re78 ~ treat | .", data, 1794, {"estimand": "att"})
    yield RealStudy("401(k)", "net_tfa ~ e401 | .", read("pension.csv.gz"), 8074)
    yield RealStudy("Birth weight", "bweight ~ mbsmoke | .", read("birth_weight.csv.gz"), -230)
    heart = datasets.fetch_heart_failure(folder / "heart_failure.csv")
    yield RealStudy("Heart failure", datasets.HEART_FAILURE_FORMULA, heart, 0.26)
    for number in range(1, 6):
        yield acic(folder, number)


def measure(study: RealStudy) -> dict[str, object]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.process_time()
        res = study.fit()
        res.summary()
        seconds = time.process_time() - start
    estimate, error = res.params.iloc[0], res.bse.iloc[0]
    return {
        "study": study.name,
        "rows": res.nobs,
        "estimate": estimate,
        "std_err": error,
        "published": study.published,
        "gap_in_std_errs": (estimate - study.published) / error,
        "seconds": seconds,
        "warnings": " | ".join(f"{w.category.__name__}: {w.message}" for w in caught),
    }


def tilted(study: RealStudy) -> pd.DataFrame:
    """ACIC's noise is standard normal, so a tilt of gamma0 lowers the true effect by as much."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        res = study.fit(sensitivity=ifsens.ExponentialTilt(gamma0=[0, 0.3]))
    table = res.to_frame()[["gamma0", "estimate", "std_err"]]
    table["truth"] = study.published - table["gamma0"]
    table["gap_in_std_errs"] = (table["estimate"] - table["truth"]) / table["std_err"]
    table["correction"] = res.diagnostics().correction["correction"].to_numpy()
    return table.assign(study=study.name).set_index("study")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    options = parser.parse_args()
    with threadpool_limits(1):
        table = pd.DataFrame(map(measure, real_studies(options.folder)))
        tilts = pd.concat(tilted(acic(options.folder, number)) for number in range(1, 6))
    tilts.to_csv(options.output / "acic_tilts.csv", float_format="%.4g")
    table.to_csv(options.output / "real_studies.csv", index=False, float_format="%.4g")
    print(table.to_string(index=False), tilts, sep="\n\n")


if __name__ == "__main__":
    main()
