"""What `Results.diagnostics` returns."""

from __future__ import annotations

import html

import pandas as pd

from ifsens.common.typing import Axes
from ifsens.common.wording import untypeset
from ifsens.errors import InputError
from ifsens.inference.checks import diagnostics
from ifsens.results.findings import Findings
from ifsens.results.plots import diagnostics as plots

_MOST_ROWS = 10
_short = "{:.4g}".format


class Diagnostics:
    """Tables and plots on whether the estimates can be trusted.

    `Results.diagnostics` returns it, and printing it shows every table that applies. After
    `Results.by`, the tables have rows for each group. Imputed data sets are pooled. If
    cross-fitting was repeated, the first repeat is described.
    """

    def __init__(self, found: Findings) -> None:
        self._found = found
        self._two_arms = found.estimand.has_arms

    @property
    def overlap(self) -> pd.DataFrame:
        """Per arm: rows, the range of the propensity, rows clipped, and effective sample size."""
        self._require_arms()
        return diagnostics.overlap(self._found.analysis)

    @property
    def balance(self) -> pd.DataFrame:
        """Standardised mean differences before and after weighting.

        For ``"plm"`` and ``"acd"``, correlations with the treatment before and after adjustment.
        """
        return diagnostics.balance(self._found.analysis)

    @property
    def response(self) -> pd.DataFrame:
        """Per arm: observed outcomes, the lowest probability of observing one, and the weights."""
        return self._of_outcome("response", "No outcome is missing here. See missing='keep'.")

    @property
    def censoring(self) -> pd.DataFrame:
        """Per horizon and arm: events, rows censored and at risk, and the censoring weights."""
        return self._of_outcome("censoring", "Censoring needs a Surv(time, event) outcome.")

    @property
    def learners(self) -> pd.DataFrame:
        """Each learner's cross-validated risk and weight."""
        return diagnostics.learner_table(self._found.analysis)

    @property
    def correction(self) -> pd.DataFrame:
        """Per scenario, how much the correction for second-order bias changed the estimate.

        It is zero for models other than the tilt, with supplied nuisances, and under the preset.
        """
        table = diagnostics.bias_correction(self._found.analysis, self._found.nonparametric)
        return table.set_axis(self._found.index)

    @property
    def influential(self) -> pd.DataFrame:
        """The ten rows with the largest share of the variance, and how each moves the estimate."""
        return diagnostics.influential_rows(self._found.analysis, self._found.estimates, _MOST_ROWS)

    def _sections(self) -> dict[str, pd.DataFrame]:
        sections = {"Overlap": self.overlap} if self._two_arms else {}
        for table in diagnostics.outcome_tables(self._found.analysis).values():
            sections[table.title] = table.frame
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
        """Draw histograms of the propensity, as shares of each arm's rows.

        With three or more arms, each gets a pair: the probability of that arm, among its own rows
        and among the others. Trimmed ranges are hatched, and a dotted line shows any clipping. The
        axis is in log odds if many of an arm's propensities are close to 0 or 1.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        self._require_arms()
        return plots.plot_overlap(self._found.analysis, ax)

    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """Draw the imbalance before and after adjustment, with a line at 0.1.

        It shows the 25 columns where that is largest, or as many as ``ax`` has room for, and says
        how many there are. Among several arms, each contrast has its own marker.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.plot_balance(self._found.analysis, self.balance, ax)

    def plot_learners(self, ax: Axes | None = None) -> Axes:
        """Draw each learner's weight, with its cross-validated risk beside it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.plot_learners(self.learners, ax)

    def plot_influence(self, ax: Axes | None = None) -> Axes:
        """Draw the most influential rows' shares of the variance.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.plot_influence(self.influential["variance_share"], ax)

    def _of_outcome(self, name: str, refusal: str) -> pd.DataFrame:
        tables = diagnostics.outcome_tables(self._found.analysis)
        if name not in tables:
            raise InputError(refusal)
        return tables[name].frame

    def _require_arms(self) -> None:
        if not self._two_arms:
            raise InputError(
                "Overlap compares treatment arms, which the estimands 'plm' and 'acd' do not use. "
                "See diagnostics().balance instead."
            )
