"""Spreading tasks over joblib workers, and showing progress."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

T = TypeVar("T")


def progress_bar(
    steps: Iterable[T] | None, *, total: int | None, label: str, progress: bool | None
) -> Any:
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
def _thread_pools(kind: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=kind)


class _BlasLimit:
    """A process has one BLAS limit, so the first thread in sets it and the last out lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_thread_pools("blas").limit(limits=1))
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_BLAS_LIMIT = _BlasLimit()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread: its sums, and so our results, then ignore the worker count."""
    with _BLAS_LIMIT, _thread_pools("openmp").limit(limits=1):
        yield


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
    with progress_bar(results, total=len(tasks), label=label, progress=progress) as bar:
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
