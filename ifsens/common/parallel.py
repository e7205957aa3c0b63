"""Spreading tasks over joblib workers, and showing progress."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

T = TypeVar("T")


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
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread: its sums, and so our results, then ignore the worker count."""
    return _thread_pools().limit(limits=1)


def _call(function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    with one_thread():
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
    results = (
        (_call(function, task) for task in tasks) if here else _spread(function, tasks, n_jobs)
    )
    with progress_bar(results, len(tasks), label, progress) as bar:
        yield from bar


def _spread(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], n_jobs: int | None
) -> Iterable[T]:
    try:
        workers = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # some backends can only hand back a finished list
        workers = Parallel(n_jobs=n_jobs)
    # Arguments travel inside a tuple. Dask's backend would park a bare array on one worker, and
    # could not run the task again if that worker were lost.
    return workers(delayed(_call)(function, task) for task in tasks)
