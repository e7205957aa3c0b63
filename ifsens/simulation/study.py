"""The results of a simulation study."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ifsens.common.typing import Array, FilePath
from ifsens.errors import EstimateWarning, InputError, warn
from ifsens.simulation.checkpoint import Checkpoint
from ifsens.simulation.performance import performance
from ifsens.simulation.records import QUANTITIES, Header, Record
from ifsens.simulation.report import report
from ifsens.simulation.truth import resolve_truth

# JSON has no infinity, so a record holds None for the open end of a one-sided interval.
_NO_LIMIT = {"ci_lower": -np.inf, "ci_upper": np.inf}


class Study:
    """The replicates of a simulation study, and what they say of each estimator.

    `ifsens.simulate` and `Study.from_checkpoint` make one. It is immutable, and it pickles.
    """

    def __init__(self, header: Header, records: Iterable[Record], truth: ArrayLike | None) -> None:
        self._header = header
        self._records = sorted(records, key=lambda record: record.replicate)
        self._fitted = [record for record in self._records if record.error is None]
        self._truth = resolve_truth(truth, header)

    @classmethod
    def from_checkpoint(cls, path: FilePath, *, truth: ArrayLike | None = None) -> Study:
        """Open a checkpoint without running or changing anything, even while it is written.

        Parameters
        ----------
        path : str or path
            A file that `ifsens.simulate` wrote, in this release or an earlier one.
        truth : array-like, optional
            As in `ifsens.simulate`. The file holds only the design's own truth.

        Returns
        -------
        Study
            With every replicate in the file.
        """
        header, records = Checkpoint(path).read()
        if header is None or all(record.error for record in records.values()):
            raise InputError(f"{path} holds no finished replicate yet. Run simulate() with it.")
        return with_warnings(cls(header, records.values(), truth))

    @property
    def replicates(self) -> pd.DataFrame:
        """A row for each replicate, estimator and scenario.

        The columns are ``replicate``, ``estimator``, the levels of the index of ``params``,
        ``truth``, ``estimate``, ``std_err``, ``ci_lower``, ``ci_upper``, ``warnings`` (names of
        classes, joined by commas), ``error``, ``data_seed`` and ``fit_seed``. A failed replicate
        has NaN for its numbers and says why in ``error``, which is otherwise empty.
        """
        records, draws = self._records, self._draws()
        fitted = np.array([record.error is None for record in records])
        table = pd.DataFrame({"replicate": [record.replicate for record in records]})
        table = table.merge(self._row_labels(), how="cross")
        rows_per_replicate = len(table) // len(records)
        for name in QUANTITIES:
            values = np.full((len(records), rows_per_replicate), np.nan)
            values[fitted] = np.hstack([quantities[name] for quantities in draws.values()])
            table[name] = values.ravel()
        notes = pd.DataFrame(
            [(", ".join(r.warnings), r.error or "", r.data_seed, r.fit_seed) for r in records],
            columns=["warnings", "error", "data_seed", "fit_seed"],
        )
        return table.join(notes.loc[notes.index.repeat(rows_per_replicate)].reset_index(drop=True))

    @property
    def failures(self) -> pd.Series:
        """The error of each replicate that failed, indexed by its number."""
        errors = {r.replicate: r.error for r in self._records if r.error is not None}
        return pd.Series(errors, dtype=object, name="error").rename_axis("replicate")

    @property
    def warnings(self) -> pd.Series:
        """For each class of warning, the number of replicates that gave it."""
        counts = Counter(name for record in self._records for name in record.warnings)
        table = pd.Series(dict(counts.most_common()), dtype="int64", name="replicates")
        return table.rename_axis("warning")

    def to_frame(self) -> pd.DataFrame:
        """Measure each estimator in each scenario.

        Returns
        -------
        pandas.DataFrame
            ``estimator``, the levels of the index of ``params``, and ``truth``; the counts
            ``replicates`` (those measured) and ``failed``; and the ``mean`` estimate. Then each
            of these, followed by its Monte Carlo standard error in a column ending in ``_mcse``:

            - ``bias``, ``mae`` (mean absolute error) and ``mse`` (mean squared error);
            - ``variance``, of the estimates over the replicates;
            - ``reported_variance``, the mean squared standard error;
            - ``coverage`` of the 95% interval, which for a bound is one-sided;
            - ``mse_ratio``, ``variance_ratio`` and ``reported_variance_ratio``: projected over
              nonparametric, on the projected rows, with errors that allow for the pairing.

            Whatever needs a truth is NaN where there is none.

        Notes
        -----
        Each measure is the mean of ``R`` values ``a``, one from each replicate, so its Monte Carlo
        standard error is ``sd(a) / sqrt(R)``. That of a ratio ``r = mean(a) / mean(b)`` is
        ``sd(a - r b) / (sqrt(R) mean(b))``, by the delta method.

        References
        ----------
        Morris, White and Crowther (2019). Using simulation studies to evaluate statistical
        methods. Statistics in Medicine 38, 2074-2102.
        """
        measures = performance(self._draws(), self._truth)
        counts = {"replicates": len(self._fitted), "failed": len(self.failures)}
        table = pd.concat(map(pd.DataFrame, measures.values()), ignore_index=True)
        return self._row_labels().assign(**counts).join(table)

    def __repr__(self) -> str:
        return report(self._header, self.to_frame(), self.warnings)

    def _row_labels(self) -> pd.DataFrame:
        """A row for each estimator and scenario, with its truth."""
        scenarios = pd.DataFrame({**self._header.scenarios, "truth": self._truth})
        estimators = pd.DataFrame({"estimator": list(self._fitted[0].estimates)})
        return estimators.merge(scenarios, how="cross")

    def _draws(self) -> dict[str, dict[str, Array]]:
        """By estimator and quantity, an array of shape (fitted replicates, scenarios)."""

        def stack(estimator: str, name: str) -> Array:
            values = np.array([r.estimates[estimator][name] for r in self._fitted], dtype=float)
            return np.where(np.isnan(values), _NO_LIMIT.get(name, np.nan), values)

        estimators = self._fitted[0].estimates
        return {each: {name: stack(each, name) for name in QUANTITIES} for each in estimators}


def with_warnings(study: Study) -> Study:
    """Return ``study``, having warned of whatever makes its measures less than they seem."""
    failures, records = study.failures, study._records
    if len(failures):
        warn(
            f"{len(failures)} of {len(records)} replicates failed. The measures describe the rest, "
            "which may flatter the estimator. Study.failures lists them; the first was "
            f"{failures.iloc[0]}",
            EstimateWarning,
        )
    if len(releases := sorted({record.release for record in records})) > 1:
        warn(
            f"The replicates come from releases {' and '.join(releases)} of ifsens, whose "
            "estimators may differ. To measure one release, start a new checkpoint.",
            EstimateWarning,
        )
    return study
