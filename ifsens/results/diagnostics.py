"""What `Results.diagnostics` returns."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ifsens._wording import untypeset
from ifsens.errors import InputError
from ifsens.inference.checks import diagnostics
from ifsens.results.findings import Findings
from ifsens.results.plots.canvas import GREY, INK, PALE, axes, legend_above, literal
from ifsens.sensitivity.estimands import OF_ARMS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COVARIATES, _MOST_ROWS = 25, 10


class Diagnostics:
    """Tables and plots on whether the estimates can be trusted.

    With several repeats, overlap and balance describe the first.
    """

    def __init__(self, found: Findings) -> None:
        self._found = found
        self._two_arms = found.analysis.question.estimand in OF_ARMS

    @property
    def overlap(self) -> pd.DataFrame:
        """Per arm: rows, the range of the propensity, rows clipped, and effective sample size."""
        if not self._two_arms:
            raise InputError("A slope has no arms whose overlap to show. See balance instead.")
        return diagnostics.overlap(self._found.analysis)

    @property
    def balance(self) -> pd.DataFrame:
        """Standardised mean differences before and after weighting; for a slope, correlations."""
        return diagnostics.balance(self._found.analysis)

    @property
    def response(self) -> pd.DataFrame:
        """Per arm: rows whose outcome is seen, the least fitted chance of that, and its weights."""
        if self._found.analysis.design.seen is None:
            raise InputError("No outcome is missing here. See missing='keep'.")
        return diagnostics.response(self._found.analysis)

    @property
    def censoring(self) -> pd.DataFrame:
        """Per horizon and arm: events, rows censored and at risk, and the censoring weights."""
        if self._found.analysis.design.event is None:
            raise InputError("Only a Surv(time, event) outcome is censored.")
        return diagnostics.censoring(self._found.analysis)

    @property
    def learners(self) -> pd.DataFrame:
        """Each learner's cross-validated risk and weight."""
        return diagnostics.learner_table(self._found.analysis)

    @property
    def correction(self) -> pd.DataFrame:
        """Per scenario, how far removing the tilt's second-order bias moved the estimate.

        It is zero for the other models, with supplied nuisances, and under the preset.
        """
        table = diagnostics.bias_correction(self._found.analysis, self._found.plain)
        return table.set_axis(self._found.index)

    @property
    def influential(self) -> pd.DataFrame:
        """The ten rows with the largest share of the variance, and their pull on the estimate."""
        return diagnostics.influential_rows(
            self._found.analysis, self._found.estimates, self._found.analysis.labels, _MOST_ROWS
        )

    def _sections(self) -> dict[str, pd.DataFrame]:
        sections = {"Overlap": self.overlap} if self._two_arms else {}
        if self._found.analysis.design.seen is not None:
            sections["Response: whose outcome is seen"] = self.response
        if self._found.analysis.design.event is not None:
            sections["Numbers at risk, and censoring weights"] = self.censoring
        sections |= {"Balance": self.balance, "Learners": self.learners}
        if (correction := self.correction)["correction"].any():
            sections["Correction of the tilt's bias"] = correction
        sections["Most influential rows"] = self.influential
        return {title: table for title, table in sections.items() if len(table)}

    def __repr__(self) -> str:
        parts = (f"{k}\n{v.to_string(float_format=_short)}" for k, v in self._sections().items())
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = (
            f"<h4>{html.escape(k)}</h4>{v.to_html(float_format=_short)}"
            for k, v in self._sections().items()
        )
        return untypeset("\n".join(parts))

    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """Histograms of the propensity in each arm."""
        counts, analysis = self.overlap["rows"], self._found.analysis
        propensity, t = analysis.splits[0].predictions["propensity"], analysis.design.t
        ax, bins = axes(ax), np.linspace(0, 1, 41).tolist()
        ax.hist(propensity[t == 0], bins, color=PALE, label=f"Controls ({counts['control']:,})")
        label = f"Treated ({counts['treated']:,})"
        ax.hist(propensity[t == 1], bins, histtype="step", color=INK, linewidth=1.4, label=label)
        ax.set(xlabel="Estimated propensity", ylabel="Rows", xlim=(0, 1))
        legend_above(ax, 2)
        return ax

    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """Imbalance before and after adjustment, for the 25 covariates where it is largest."""
        table = self.balance.abs()
        table = table.loc[table.max(axis=1).nlargest(_MOST_COVARIATES).index].sort_values("before")
        ax, y = axes(ax, (6.0, max(2.5, 1.2 + 0.27 * len(table)))), np.arange(len(table))
        step = "weighting" if self._two_arms else "adjustment"
        ax.hlines(y, table["before"], table["after"], color=PALE, zorder=0)
        ax.plot(
            table["before"], y, "s", color=GREY, markerfacecolor="white", label=f"Before {step}"
        )
        ax.plot(table["after"], y, "o", color=INK, label=f"After {step}", clip_on=False)
        ax.set_yticks(y, [literal(name) for name in table.index])
        measure = "standardised mean difference" if self._two_arms else "correlation with treatment"
        ax.set(xlabel=f"Absolute {measure}", xlim=(0, None))
        legend_above(ax, 2)
        return ax

    def plot_learners(self, ax: Axes | None = None) -> Axes:
        """Each learner's weight, with its cross-validated risk beside it."""
        table = self.learners
        if table.empty:
            raise InputError("No learner was fitted, because all the nuisances were supplied.")
        ax = axes(ax, (6.0, 1.2 + 0.3 * len(table)))
        y = -(np.arange(len(table)) + 0.6 * pd.factorize(table.index.get_level_values(0))[0])
        bars = ax.barh(y, table["weight"], color=INK, height=0.7)
        ax.bar_label(bars, [f"risk {risk:.4g}" for risk in table["risk"]], padding=4, fontsize=8)
        ax.set_yticks(y, [literal(f"{nuisance}: {name}") for nuisance, name in table.index])
        ax.set(xlabel="Weight in the ensemble", xlim=(0, 1.2), xticks=np.linspace(0, 1, 6))
        return ax

    def plot_influence(self, ax: Axes | None = None) -> Axes:
        """The most influential rows' shares of the variance."""
        shares = self.influential["variance_share"]
        ax, y = axes(ax, (6.0, 3.6)), -np.arange(len(shares))
        ax.barh(y, 100 * shares.to_numpy(), color=INK, height=0.7)
        ax.set_yticks(y, [literal(label) for label in shares.index])
        ax.set(xlabel="Largest share of the variance in any scenario (%)", ylabel="Row")
        return ax


def _short(value: float) -> str:
    return f"{value:.4g}"
