"""Spreading tasks over joblib workers, and showing progress."""

import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import starmap
from threading import Lock, get_ident
from typing import Any, TypeVar

from joblib import Parallel, delayed
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

T = TypeVar("T")
_SHARED_LAYERS = ("pthreads", "windows")


def progress_bar(steps: Iterable[T], total: int, label: str, progress: bool | None) -> Any:
    """A tqdm bar on stderr; ``progress=None`` shows it for long work that a person is watching."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        steps,
        total=total,
        desc=label,
        disable=not (watched if progress is None else progress),
        delay=0 if progress else 2,
        leave=False,
    )


@cache
def _thread_pools(is_shared: bool) -> ThreadpoolController:
    """The libraries whose limit holds for the whole process, or those with one for each thread."""
    every = ThreadpoolController()
    layers = {pool["filepath"]: pool.get("threading_layer") for pool in every.info()}
    paths = [path for path, layer in layers.items() if (layer in _SHARED_LAYERS) == is_shared]
    return every.select(filepath=paths)


def _give_up_control() -> None:
    """From threadpoolctl 3.8, a thread that sets a limit owns it until such a block ends."""
    with _thread_pools(is_shared=True).limit():
        pass


class _SharedState:
    """BLAS's thread count and the warning filters belong to the process, and not to a thread.

    Contexts that each restore what they found go wrong when threads overlap. So the first to enter
    takes note, and the last to leave restores.
    """

    def __init__(self) -> None:
        self._lock, self._entered, self._threads = Lock(), 0, set[int]()

    def __enter__(self) -> None:
        with self._lock:
            if not self._entered:
                self._limits = _thread_pools(is_shared=True).limit(limits=1)
                _give_up_control()
                self._filters = warnings.filters, list(warnings.filters)
                self._threads.clear()
            self._entered += 1
            self._threads.add(get_ident())

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._entered -= 1
            if self._entered:
                return
            self._limits.restore_original_limits()
            _give_up_control()
            if len(self._threads) > 1:  # pandas and scikit-learn use catch_warnings, which races
                filters: Any
                filters, filters[:] = self._filters
                warnings.filters = filters


_SHARED_STATE = _SharedState()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread: their sums, and so our results, then ignore the cores."""
    with _SHARED_STATE, _thread_pools(is_shared=False).limit(limits=1):
        yield


def _call(function: Callable[..., T], arguments: tuple[Any, ...], settings: dict[str, Any]) -> T:
    with one_thread(), config_context(**settings):
        return function(*arguments)


def run_tasks(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    label: str,
    progress: bool | None,
) -> Generator[T, None, None]:
    """Yield ``function(*task)`` in order; ``n_jobs=None`` follows ``joblib.parallel_config``."""
    # Not through joblib for one job: its Dask backend would use the whole cluster all the same.
    here = n_jobs == 1 or not tasks
    settings = get_config()  # scikit-learn's, which a worker does not inherit
    calls = [(function, task, settings) for task in tasks]
    results = starmap(_call, calls) if here else _spread(calls, n_jobs)
    with progress_bar(results, len(tasks), label, progress) as bar:
        yield from bar


def _spread(calls: Sequence[tuple[Any, ...]], n_jobs: int | None) -> Iterable[Any]:
    try:
        workers = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # some backends can only hand back a finished list
        workers = Parallel(n_jobs=n_jobs)
    # Arguments travel inside a tuple. Dask's backend would park a bare array on one worker, and
    # could not run the task again if that worker were lost.
    return workers(delayed(_call)(*call) for call in calls)
