"""Calibration of subgroups, arms and populations. `calibration.py` runs these studies."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from designs import poor_overlap
from designs.regions import FORMULA, MODIFIED, THREE_ARMS, TILTS, TWO_ARMS
from joblib import Parallel, delayed

import ifsens
from studies.run import Run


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


def overlap_population(run: Run) -> Iterator[pd.DataFrame]:
    """With poor overlap and 1,000 rows."""
    model = ifsens.ExponentialTilt.opposed([0, 0.5])

    def measure(seed: int) -> pd.DataFrame:
        tables = []
        for kind, binary in (("binary", True), ("normal", False)):
            data = poor_overlap.sample(1000, seed, binary)
            res = ifsens.fit(poor_overlap.FORMULA, data, sensitivity=model, estimand="ato")
            truth = np.array([poor_overlap.overlap_effect(gamma, binary) for gamma in (0, 0.5)])
            tables.append(_entries(res, truth, kind))
        return pd.concat(tables)

    yield _summarise(run, measure)


def homogeneity_size(run: Run) -> Iterator[pd.DataFrame]:
    """Equal effects, in groups that have few clusters or imputed outcomes."""
    cluster = np.arange(600) // 15
    known = {"propensity": np.full(600, 0.5), "outcome0": np.zeros(600), "outcome1": np.ones(600)}
    groupings = {
        "3 and 37 clusters": cluster < 3,
        "4, 8 and 28 clusters": np.digitize(cluster, [4, 12]),
        "five groups of 8 clusters": cluster % 5,
        "three groups in all 40 clusters": np.arange(600) % 3,
    }

    def measure(seed: int) -> pd.DataFrame:
        rng, p_values = np.random.default_rng(seed), {}
        t, noise = rng.integers(2, size=600), rng.normal(size=600)
        y = t * (1 + rng.normal(size=40)[cluster]) + noise
        for name, groups in groupings.items():
            data = {"y": y, "t": t, "g": groups}
            res = ifsens.fit("y ~ t | g", data, cluster=cluster, nuisances=known)
            p_values[name] = res.by("g").homogeneity()["p_value"].item()
        data = pd.DataFrame({"y": t + noise, "t": t, "g": np.arange(600) % 4})
        res = ifsens.fit("y ~ t | factor(g)", _imputed(data, rng), learners="glm", folds=2)
        p_values["four groups, 5 imputations"] = res.by("g").homogeneity()["p_value"].item()
        return pd.DataFrame({"bias": np.nan, "rejected": 1.0 * (pd.Series(p_values) < 0.05)})

    yield _summarise(run, measure)[["rejected", "replicates"]]


def _imputed(data: pd.DataFrame, rng: np.random.Generator) -> list[pd.DataFrame]:
    """A third of the outcomes, drawn from their posterior in each cell of arm and group."""
    is_lost, cell = rng.random(len(data)) < 1 / 3, data.t + 2 * data.g
    seen = data.y[~is_lost].groupby(cell)
    means = (rng.normal(seen.mean(), 1 / np.sqrt(seen.size())) for _ in range(5))
    return [data.assign(y=data.y.mask(is_lost, rng.normal(each[cell]))) for each in means]


def _entries(res: ifsens.Results, truth: np.ndarray, name: str = "") -> pd.DataFrame:
    table = res.to_frame()
    columns = {
        "truth": truth,
        "bias": table["estimate"] - truth,
        "reported_variance": table["std_err"] ** 2,
        "coverage": 1.0 * _covers(table, truth),
    }
    labels = [f"{name or entry[0]}, gamma {entry[-2]:g}" for entry in res.params.index]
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


STUDIES = {
    subgroups: 400,
    several_arms: 400,
    projected_subgroups: 400,
    overlap_population: 500,
    homogeneity_size: 1000,
}
