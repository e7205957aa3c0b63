"""Running a simulation study."""

from __future__ import annotations

import json
from contextlib import closing
from dataclasses import replace
from typing import NoReturn

from numpy.typing import ArrayLike

from ifsens.common.arguments import whole_number
from ifsens.common.parallel import run_tasks
from ifsens.common.typing import FilePath, RandomState
from ifsens.datasets import SimulationDesign
from ifsens.design.limits import refuse_above
from ifsens.errors import InputError
from ifsens.nuisances.plan import worker_count
from ifsens.simulation.checkpoint import Checkpoint
from ifsens.simulation.plan import CustomDesign, Plan, make_plan, reusable
from ifsens.simulation.records import Header, Record, Scenarios
from ifsens.simulation.replicate import exception_of, run_replicate
from ifsens.simulation.settings import SettingsEncoder, outline
from ifsens.simulation.study import Study, with_warnings
from ifsens.simulation.truth import design_truth, resolve_truth

# So many failures before any success mean a mistake in the call, and not bad luck.
_MOST_EARLY_FAILURES = 20


def simulate(
    design: str | SimulationDesign | CustomDesign,
    n: int = 500,
    replicates: int = 500,
    *,
    truth: ArrayLike | None = None,
    true_nuisances: bool = False,
    checkpoint: FilePath | None = None,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **fit_keywords: object,
) -> Study:
    """Fit many data sets of a design, and measure bias, variance and coverage.

    Parameters
    ----------
    design : str, SimulationDesign or object
        A name from `ifsens.datasets.simulation_design`, or your own object with a ``formula`` and
        a method ``sample(n, random_state)``. It may also have ``independence``,
        ``nuisances(data)`` and ``truth(gamma)``, as `ifsens.datasets.SimulationDesign` does.
    n : int
        The rows in each data set.
    replicates : int
        The number of data sets. A larger study begins with the replicates of a smaller one.
    truth : array-like, optional
        A value for each entry of ``params``, in its order, or a Series indexed like it. The
        design's own truth is used only for the average treatment effect under the exponential
        tilt, with the design's formula and no weights. Without either, bias and coverage are NaN.
    true_nuisances : bool
        Take the nuisance functions from the design, and fit no learners.
    checkpoint : str or path, optional
        A file that receives each replicate as it finishes. The same call then resumes from it,
        and one with more ``replicates`` extends it. A call with other settings is refused. So is
        one in which a function of yours, or any value that it reads, has changed.
    random_state : int, numpy generator or None
        A replicate's seeds depend only on this and on the replicate's number.
    n_jobs : int, optional
        The joblib workers that share the replicates. By default `joblib.parallel_config` decides,
        which may name a Dask cluster. The numbers do not depend on it.
    progress : bool, optional
        Whether to show a bar; by default, for long work in a terminal or notebook.
    **fit_keywords
        Passed to `ifsens.fit`. ``formula`` and ``independence`` default to the design's.

    Returns
    -------
    Study
        The warnings of the fits are counted there, and not shown.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. Finished replicates are in the checkpoint, and in the exception's ``study``.

    Warns
    -----
    ifsens.EstimateWarning
        If some replicates failed, or come from different releases of ifsens.

    Examples
    --------
    >>> import ifsens
    >>> study = ifsens.simulate("xor", replicates=5, true_nuisances=True, gamma=[0, 2])
    >>> study.to_frame()[["estimator", "gamma", "truth", "replicates"]].round(3)
           estimator  gamma  truth  replicates
    0  nonparametric    0.0  0.052           5
    1  nonparametric    2.0  0.042           5
    2      projected    0.0  0.052           5
    3      projected    2.0  0.042           5
    """
    plan = make_plan(design, n, random_state, true_nuisances, fit_keywords)
    replicates = whole_number("replicates", replicates, 1)
    refuse_above("MAX_REPLICATES", replicates, "replicates", "A few thousand are usually enough.")
    n_jobs = worker_count(n_jobs)
    running = _RunningStudy(plan, replicates, reusable("truth", truth, plan.n), checkpoint)
    tasks = [(plan, replicate) for replicate in running.remaining()]
    finished = run_tasks(run_replicate, tasks, n_jobs=n_jobs, label="Replicates", progress=progress)
    try:
        with closing(finished):
            for record, scenarios in finished:
                running.add(record, scenarios)
    except KeyboardInterrupt:
        raise running.interruption() from None
    return with_warnings(running.study() or running.give_up())


class _RunningStudy:
    """The replicates so far, kept in step with the checkpoint."""

    def __init__(
        self, plan: Plan, replicates: int, truth: ArrayLike | None, path: FilePath | None
    ) -> None:
        self.plan = plan
        self.replicates = replicates
        self.truth = truth
        self.file = None if path is None else Checkpoint(path)
        self.header, stored = self.file.resume(plan) if self.file else (None, {})
        self.records = {number: stored[number] for number in stored if number < replicates}
        self.settings = outline(plan)
        if self.header:
            if not plan.is_built_in:  # the user may have corrected its truth()
                self.header = replace(self.header, truth=design_truth(plan, self.header.scenarios))
            resolve_truth(truth, self.header)  # refuses a wrong truth= before any work is done
        elif self.file:
            settings = SettingsEncoder().settings_of(plan)
            self.settings = json.loads(json.dumps(settings))  # as they will be read from the file
        if self.file and self.remaining():
            self.file.prepare()

    def remaining(self) -> list[int]:
        return [number for number in range(self.replicates) if number not in self.records]

    def add(self, record: Record, scenarios: Scenarios) -> None:
        # Nothing is written until a fit succeeds, so a mistaken call does not claim the file.
        if not self.header and record.error is None:
            truth = design_truth(self.plan, scenarios)
            header = Header(self.settings, scenarios, truth, SettingsEncoder.version)
            resolve_truth(self.truth, header)
            self._write(header, *self.records.values())
            self.header = header
        if self.header:
            self._write(record)
        self.records[record.replicate] = record
        if not self.header and len(self.records) >= _MOST_EARLY_FAILURES:
            self.give_up()

    def study(self) -> Study | None:
        if self.header is None or all(record.error for record in self.records.values()):
            return None
        return Study(self.header, self.records.values(), self.truth)

    def give_up(self) -> NoReturn:
        raise InputError(
            f"No replicate could be fitted, of {len(self.records)} tried. Check the design and the "
            f"keywords on one data set. The first error was {self.records[0].error}"
        ) from exception_of(self.plan, 0)

    def interruption(self) -> KeyboardInterrupt:
        kept = f"; the same call resumes from {self.file.path}" if self.file else ""
        interrupt = KeyboardInterrupt(
            f"Stopped after {len(self.records)} of {self.replicates} replicates{kept}. They are in "
            "this exception's `study`: at a prompt, sys.last_value.study."
        )
        interrupt.study = self.study()  # type: ignore[attr-defined]
        return interrupt

    def _write(self, *entries: Header | Record) -> None:
        if self.file:
            for entry in entries:
                self.file.write(entry)
