"""Calibration of subgroups and of several arms. `calibration.py` runs these studies."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit, logit, softmax

import ifsens

if TYPE_CHECKING:
    from calibration import Run

FORMULA = "y ~ t | x1 + x2 + region + sex"
REGIONS = {"north": 0.5, "south": 0.35, "west": 0.15}
TILTS = ifsens.ExponentialTilt.opposed([0, 0.5])
POPULATION = 1_000_000  # rows over which the truth is averaged


@dataclass(frozen=True)
class Regions:
    """A binary outcome. The effects differ by region and not by sex, and average to zero.

    So without a tilt, neither the sexes nor the arms differ: two true nulls to test.
    """

    n: int
    log_odds: tuple[float, ...]  # of each arm, at the covariates' centre
    slope: float = 0.0  # of the effect in x2, which gives the projection something to remove

    def covariates(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        x1, x2 = rng.uniform(-1, 1, (2, n))
        region = rng.choice(len(REGIONS), n, p=list(REGIONS.values()))
        region = pd.Categorical.from_codes(region, list(REGIONS))
        return pd.DataFrame({"x1": x1, "x2": x2, "region": region, "sex": rng.integers(2, size=n)})

    def truth(self, x: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """P(T = arm | X) and E[Y | X, T = arm], each with a row per arm."""
        x1, x2, sex = x[["x1", "x2", "sex"]].to_numpy().T
        region, arms = x["region"].cat.codes.to_numpy(), len(self.log_odds)
        pulls = [0 * x1, 0.8 * x1 + 0.3 * (region == 1), 0.6 * x2 - 0.4 * x1]
        chances = softmax(np.array(pulls[:arms]) + np.array(self.log_odds)[:, None], axis=0)
        base = 0.42 + 0.12 * x1 + 0.1 * x2**2 + 0.05 * sex
        by_region = np.outer([0, 1, -1][:arms], np.array([0.07, -0.1, 0])[region])
        by_x2 = np.outer([-1, 1, 0][:arms], self.slope * x2)
        return chances, (base + by_region + by_x2).clip(0.02, 0.98)

    def sample(self, seed: int, n: int | None = None) -> pd.DataFrame:
        rng, n = np.random.default_rng(seed), n or self.n
        x = self.covariates(n, rng)
        chances, risks = self.truth(x)
        t = (rng.random(n) > chances.cumsum(axis=0)[:-1]).sum(axis=0)
        return x.assign(t=t, y=rng.binomial(1, np.choose(t, risks)))

    @cache  # noqa: B019 - there are three designs, which live as long as the module
    def effects(self, by_region: bool) -> np.ndarray:
        """The true values under `TILTS`, in the order of `params`."""
        x = self.covariates(POPULATION, np.random.default_rng(0))
        chances, risks = self.truth(x)

        def under(arm: int, gamma: float) -> np.ndarray:
            p, m = chances[arm], risks[arm]
            return p * m + (1 - p) * expit(logit(m) + gamma)

        pairs = TILTS.scenarios.to_numpy()
        rows = [under(arm, g1) - under(0, g0) for arm in range(1, len(risks)) for g0, g1 in pairs]
        groups = x["region"].cat.codes * by_region
        return pd.DataFrame(np.transpose(rows)).groupby(groups).mean().to_numpy().ravel()


TWO_ARMS = Regions(500, (0, 0))  # the west has about 75 rows
THREE_ARMS = Regions(600, (0, 0, -1.55))  # the last arm has about 60
MODIFIED = Regions(1000, (0, 0), slope=0.6)


def subgroups(run: Run) -> Iterator[pd.DataFrame]:
    def measure(seed: int) -> pd.DataFrame:
        res = ifsens.fit(FORMULA, TWO_ARMS.sample(seed), sensitivity=TILTS, random_state=seed + 1)
        return _checks(res.by("region"), TWO_ARMS.effects(True), null=res.by("sex"))

    yield _summarise(run, measure)


def several_arms(run: Run) -> Iterator[pd.DataFrame]:
    def measure(seed: int) -> pd.DataFrame:
        data = THREE_ARMS.sample(seed)
        res = ifsens.fit(FORMULA, data, sensitivity=TILTS, reference=0, random_state=seed + 1)
        return _checks(res, THREE_ARMS.effects(False), null=res)

    yield _summarise(run, measure)


def projected_subgroups(run: Run) -> Iterator[pd.DataFrame]:
    """With the true nuisances. x2, which modifies the effect, has one law in every region."""

    def measure(seed: int) -> pd.DataFrame:
        data, truth = MODIFIED.sample(seed), MODIFIED.effects(True)
        chances, risks = MODIFIED.truth(data)
        res = ifsens.fit(
            FORMULA,
            data,
            sensitivity=TILTS,
            independence="x2 _||_ region",
            nuisances={"propensity": chances[1], "outcome0": risks[0], "outcome1": risks[1]},
            random_state=seed + 1,
        ).by("region")
        return _entries(res, truth).assign(
            plain_error=res.nonparametric.params.to_numpy() - truth,
            reported_variance_ratio=res.efficiency()["variance_ratio"].to_numpy(),
        )

    yield _summarise(run, measure)


def _entries(res: ifsens.Results, truth: np.ndarray) -> pd.DataFrame:
    table = res.to_frame()
    columns = {
        "truth": truth,
        "bias": table["estimate"] - truth,
        "reported_variance": table["std_err"] ** 2,
        "coverage": 1.0 * _covers(table, truth),
    }
    labels = [f"{target}, gamma {gamma:g}" for target, gamma, _ in res.params.index]
    return pd.DataFrame(columns).set_axis(labels)


def _checks(res: ifsens.Results, truth: np.ndarray, null: ifsens.Results) -> pd.DataFrame:
    """Each entry, the band over all of them, and the test where ``null`` has no tilt."""
    table = _entries(res, truth)
    table.loc["band", "coverage"] = float(_covers(res.conf_band(), truth).all())
    table.loc["homogeneity", "rejected"] = float(null.homogeneity()["p_value"].iloc[0] < 0.05)
    return table


def _covers(table: pd.DataFrame, truth: np.ndarray) -> pd.Series:
    return (table["ci_lower"] <= truth) & (truth <= table["ci_upper"])


def _summarise(run: Run, measure: Callable[[int], pd.DataFrame]) -> pd.DataFrame:
    def noting_warnings(seed: int) -> pd.DataFrame:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return measure(seed).assign(warned=float(bool(caught)))

    seeds = np.random.SeedSequence(run.seed).generate_state(run.replicates).tolist()
    rows = pd.concat(Parallel(run.jobs)(delayed(noting_warnings)(seed) for seed in seeds))
    by_check = rows.groupby(level=0, sort=False)
    table = by_check.mean()
    table.insert(2, "variance", by_check["bias"].var())
    if "plain_error" in table:
        table["variance_ratio"] = table["variance"] / by_check["plain_error"].var()
        table["variance_ratio_mcse"] = by_check.apply(_error_of_ratio)
        table = table.drop(columns="plain_error")
    return table.assign(replicates=run.replicates).rename_axis("check")


def _error_of_ratio(rows: pd.DataFrame) -> float:
    """The Monte Carlo error of projected over nonparametric variance, by the delta method."""
    projected, plain = ((rows[name] - rows[name].mean()) ** 2 for name in ("bias", "plain_error"))
    ratio = projected.mean() / plain.mean()
    return float((projected - ratio * plain).sem() / plain.mean())


STUDIES = {subgroups: 400, several_arms: 400, projected_subgroups: 400}
