"""What the three vignettes that reproduce the paper share: its figures, and ours beside them."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ifsens

INK, GREY = "#14375a", "#808080"
ESTIMATORS = {"np": "nonparametric", "proj": "projected"}
MEASURES = {"": "mean", "_var": "reported_variance", "_mae": "mae"}
GAMMA = r"Sensitivity parameter $\gamma$"


def options(**counts: int) -> argparse.Namespace:
    """Read these counts, given with their defaults, and ``--cache`` from the command line."""
    parser = argparse.ArgumentParser()
    for name, default in counts.items():
        parser.add_argument(f"--{name}", type=int, default=default, help=f"by default {default}")
    parser.add_argument("--cache", type=Path, metavar="DIR", help="keeps finished runs")
    chosen, _ = parser.parse_known_args()  # a notebook has arguments of its own
    if min(getattr(chosen, name) for name in counts) < 1:
        parser.error("every count must be at least 1")
    if chosen.cache:
        chosen.cache.mkdir(parents=True, exist_ok=True)
    return chosen


def published(name: str) -> pd.DataFrame:
    """One of the paper's tables."""
    scenario = ["cf_y", "bound"] if name == "bounds" else "gamma"
    return pd.read_csv(Path(__file__).parent / "published" / f"{name}.csv", index_col=scenario)


# The real studies


def hausman_table(res: ifsens.Results) -> pd.DataFrame:
    """Results in the layout of the paper's tables."""
    plain, test = res.nonparametric, res.hausman()
    columns = {"np": plain.params, "np_var": plain.bse**2, "proj": res.params}
    columns |= {"proj_var": res.bse**2, "H": test["statistic"], "p": test["p_value"]}
    return pd.DataFrame(columns)


def over_seeds(
    name: str, fit: Callable[[int], ifsens.Results], seeds: int, cache: Path | None
) -> pd.DataFrame:
    """The `hausman_table` of ``fit(seed)`` for seeds from 0, read from the cache where it can be.

    Warnings are left out, so that a page is the same with a cache and without.
    """
    tables = {}
    for seed in range(seeds):
        file = cache and cache / f"{name}-seed{seed}.csv"
        if file and file.exists():
            table = pd.read_csv(file, index_col="gamma")
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ifsens.IfsensWarning)
                table = hausman_table(fit(seed))
            if file:
                table.to_csv(file)
        tables[seed] = table.set_axis(table.index.astype(int))
    return pd.concat(tables, names=["seed"])


def spread(runs: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """Each published figure beside the seeds' range; `outside` allows for its three decimals."""
    tables = {}
    for column in runs.columns.drop(["H", "p"], errors="ignore"):
        table = runs[column].groupby("gamma").agg(["min", "median", "max"])
        table.insert(0, "published", paper[column])
        below, above = paper[column] + 5e-4 < table["min"], paper[column] - 5e-4 > table["max"]
        tables[column] = table.assign(outside=np.select([below, above], ["below", "above"], ""))
    return pd.concat(tables, names=["column"])


def _panels(titles: list[str], xlabel: str, ylabel: str) -> list[plt.Axes]:
    size = (8, 3.6)
    axes = plt.subplots(1, len(titles), figsize=size, sharey=True, layout="constrained")[1]
    for ax, title in zip(axes, titles, strict=True):
        ax.set(title=title, xlabel=xlabel)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel(ylabel)
    return list(axes)


def _legend(ax: plt.Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    ax.figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)


def plot_intervals(tables: dict[str, pd.DataFrame], effect: str) -> None:
    """A panel of estimates and 95% intervals for each table."""
    styles = {
        "np": {"fmt": "s--", "color": GREY, "markerfacecolor": "white"},
        "proj": {"fmt": "o-", "color": INK},
    }
    axes = _panels(list(tables), GAMMA, f"{effect}\nwith 95% interval")
    for ax, table in zip(axes, tables.values(), strict=True):
        for shift, (column, style) in zip((-0.1, 0.1), styles.items(), strict=True):
            x, margin = table.index + shift, 1.96 * np.sqrt(table[f"{column}_var"])
            label = ESTIMATORS[column].capitalize()
            ax.errorbar(x, table[column], margin, label=label, lw=1.2, markersize=5, **style)
        ax.axhline(0, color="black", lw=0.6, zorder=0)
    _legend(axes[0])


def plot_spread(runs: pd.DataFrame, paper: pd.DataFrame, effect: str) -> None:
    """Every seed's estimates, and the published ones."""
    axes = _panels([name.capitalize() for name in ESTIMATORS.values()], GAMMA, effect)
    gamma = runs.index.get_level_values("gamma")
    for ax, column in zip(axes, ESTIMATORS, strict=True):
        ax.plot(gamma - 0.15, runs[column], "o", color=GREY, mfc="none", ms=5, label="One seed")
        ax.plot(paper.index + 0.15, paper[column], "D", color=INK, ms=5, label="Published")
        ax.axhline(0, color="black", lw=0.6, zorder=0)
    _legend(axes[0])


# The simulations


def compare(name: str, studies: dict[str, ifsens.Study]) -> pd.DataFrame:
    """A row for each published cell, with ours, its Monte Carlo error and their distance ``z``."""
    paper, cells = published(name), {}
    for estimator, study in studies.items():
        short = {long: short for short, long in ESTIMATORS.items()}[estimator]
        ours = study.to_frame().set_index(["estimator", *paper.index.names])
        ours = ours.loc[estimator].assign(mean_mcse=lambda t: np.sqrt(t.variance / t.replicates))
        for suffix, measure in MEASURES.items():
            if short + suffix not in paper:
                continue
            cell = pd.DataFrame({"paper": paper[short + suffix]})
            cell["ours"], cell["mcse"] = (
                ours[measure].to_numpy(),
                ours[f"{measure}_mcse"].to_numpy(),
            )
            # The paper's 500 data sets are taken to vary as ours do. Rounding error is uniform.
            last_digit = 0.01 if (name, measure) == ("bounds", "mean") else 0.0001
            variance = cell.mcse**2 * (1 + ours.replicates.iloc[0] / 500) + last_digit**2 / 12
            cells[estimator, measure] = cell.assign(z=(cell.ours - cell.paper) / np.sqrt(variance))
    return pd.concat(cells, names=["estimator", "measure"])


def side_by_side(name: str, studies: dict[str, ifsens.Study]) -> str:
    """`compare` as text, in the layout of the paper's tables. A star marks |z| above 3."""
    cells, parts = compare(name, studies), []
    text = pd.DataFrame(
        {
            "paper": cells.paper.map("{:.4f}".format),
            "ours (error)": cells.ours.map("{:.4f}".format) + cells.mcse.map(" ({:.4f})".format),
            "z": cells.z.map(lambda z: f"{z:.1f}{'*' if abs(z) > 3 else ' '}"),
        }
    )
    for estimator, block in text.groupby("estimator", sort=False):
        groups = block.groupby("measure", sort=False)
        table = pd.concat(
            {m.replace("_variance", ""): g.droplevel([0, 1]) for m, g in groups}, axis=1
        )
        counts = studies[estimator].to_frame().iloc[0]
        title = f"{estimator.capitalize()}: {counts.replicates} data sets, {counts.failed} failed"
        parts.append(f"{title}\n{table.to_string()}")
    return "\n\n".join(parts)


def plot_variances(studies: dict[str, dict[str, ifsens.Study]]) -> None:
    """For each design, the nonparametric estimator's reported variance and its real one."""
    axes = _panels(list(studies), GAMMA, "Variance of the\nnonparametric estimate")
    for ax, (name, pair) in zip(axes, studies.items(), strict=True):
        ours = pair["nonparametric"].to_frame().set_index("gamma")
        ax.plot(published(name).np_var, "D", color=INK, ms=5, label="Reported, in the paper")
        ax.plot(ours.reported_variance, color=INK, lw=1.2, label="Reported, by the preset")
        ax.plot(ours.variance, "o--", color=GREY, mfc="white", label="Real, over our data sets")
        ax.set_xticks(ours.index)
    axes[0].set_ylim(bottom=0)
    _legend(axes[0])
