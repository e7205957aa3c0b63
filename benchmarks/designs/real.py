"""Real studies with their published answers. docs/validation.md names their sources."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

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


def acic(folder: Path, number: int, subfolder: str = "") -> RealStudy:
    """An instance of the ACIC 2016 competition, whose true effect on the treated is known."""
    drawn = pd.read_csv(folder / "acic2016" / subfolder / f"{number}.csv.gz")
    data = pd.read_csv(folder / "acic2016" / "x.csv.gz").assign(t=drawn["t"], y=drawn["y"])
    truth = (drawn["mu1"] - drawn["mu0"])[drawn["t"] == 1].mean()
    return RealStudy(f"ACIC {number}", "y ~ t | .", data, truth, {"estimand": "att"})


def ihdp(folder: Path) -> dict[int, RealStudy]:
    """Hill's (2011) simulated outcomes on real covariates and a real treatment, by their number."""
    data, outcomes = (pd.read_csv(folder / "ihdp" / f"{name}.csv.gz") for name in "xy")
    truths = pd.read_csv(folder / "ihdp" / "truth.csv", index_col="set")["ate"]
    return {
        number: RealStudy(f"IHDP {number}", "y ~ t | .", data.assign(y=outcomes[str(number)]), ate)
        for number, ate in truths.items()
    }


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
