"""One replicate: draw, fit, and keep the numbers."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from joblib import parallel_config

from ifsens.api import fit
from ifsens.errors import DataError
from ifsens.results import Results
from ifsens.simulation.plan import Plan
from ifsens.simulation.records import QUANTITIES, Record, Scenarios, StoredEstimates
from ifsens.version import VERSION

# All threads share Python's warning filters. They take turns, or a warning would be recorded for
# the wrong replicate.
_WARNINGS_LOCK = threading.RLock()
_NOT_ABOUT_THE_FIT = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


def run_replicate(plan: Plan, replicate: int) -> tuple[Record, Scenarios]:
    """Run one replicate, recording its warnings and any error in place of raising them."""
    error = None
    with _recorded_warnings() as caught:
        try:
            estimates, scenarios = _estimate(plan, replicate)
        except Exception as failure:
            estimates = {}
            scenarios = {}
            error = f"{type(failure).__name__}: {failure}"
    kinds = {w.category for w in caught if not issubclass(w.category, _NOT_ABOUT_THE_FIT)}
    names = sorted(kind.__name__ for kind in kinds)
    record = Record(replicate, *plan.seeds(replicate), VERSION, names, error, estimates)
    return record, scenarios


def exception_of(plan: Plan, replicate: int) -> Exception | None:
    """Run a failed replicate again in this process, for the sake of its traceback."""
    with _recorded_warnings():
        try:
            _estimate(plan, replicate)
        except Exception as failure:
            return failure
    return None


@contextmanager
def _recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with _WARNINGS_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def _estimate(plan: Plan, replicate: int) -> tuple[StoredEstimates, Scenarios]:
    data_seed, fit_seed = plan.seeds(replicate)
    # On a Dask worker, joblib would send even a learner's own tasks back to the cluster.
    with parallel_config(backend="sequential"):
        data = plan.design.sample(plan.n, random_state=data_seed)
        given = {"nuisances": plan.design.nuisances(data)} if plan.true_nuisances else {}
        results = fit(
            data=data, random_state=fit_seed, n_jobs=1, progress=False, **given, **plan.keywords
        )
    estimates = {"nonparametric": _quantities(results.nonparametric)}
    if plan.keywords["independence"] is not None:
        estimates["projected"] = _quantities(results)
    index = results.params.index
    return estimates, {name: index.get_level_values(name).tolist() for name in index.names}


def _quantities(results: Results) -> dict[str, list[float | None]]:
    params, table = results.params, results.to_frame()
    lower = table["ci_lower"].to_numpy()
    upper = table["ci_upper"].to_numpy()
    if params.index.names[-1] == "bound":
        # A bound has a one-sided interval, whose other limit is infinite.
        is_lower = params.index.get_level_values("bound") == "lower"
        limits = np.repeat([[-np.inf], [np.inf]], len(params), axis=1)
        limits[0, is_lower], limits[1, ~is_lower] = lower, upper
        lower, upper = limits
    values = np.array([params, results.bse, lower, upper], dtype=float)
    estimates_finite = np.isfinite(values[:2]).all()
    limits_valid = (lower < np.inf).all() and (upper > -np.inf).all()  # false for NaN as well
    if not (estimates_finite and limits_valid):
        raise DataError("An estimate, its standard error or a confidence limit is not a number.")
    rows = ([None if np.isinf(value) else value for value in row] for row in values.tolist())
    return dict(zip(QUANTITIES, rows, strict=True))
