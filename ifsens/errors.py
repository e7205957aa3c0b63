"""The errors that ifsens raises and the warnings that it gives."""

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_QUOTED_OR_NUMBER = re.compile(r"('[^']*')|\b\d[\d,.]*")
_GIVEN: ContextVar[set[str] | None] = ContextVar("warnings given", default=None)
_IS_SILENT = ContextVar("no warnings are given", default=False)


class IfsensError(Exception):
    """Base of every error that ifsens raises."""


class InputError(IfsensError, ValueError):
    """An argument has a value that cannot be used."""


class InputTypeError(IfsensError, TypeError):
    """An argument is of a kind that cannot be used."""


class FormulaError(InputError):
    """The formula cannot be read or evaluated."""


class DataError(InputError):
    """The data are ambiguous, or cannot support the analysis."""


class ConstraintError(InputError):
    """An independence constraint cannot be read or applied."""


class GraphError(InputError):
    """A graph cannot be read, or is not a valid causal graph."""


class IfsensWarning(UserWarning):
    """Base of every warning that ifsens gives."""


class DataWarning(IfsensWarning):
    """The data are usable, but look like a mistake or are very sparse."""


class LearnerWarning(IfsensWarning):
    """A learner's fit failed and was left out of its ensemble."""


class OverlapWarning(IfsensWarning):
    """The arms' covariates overlap too little for the confidence interval to be trusted."""


class IndependenceWarning(IfsensWarning):
    """The data contradict an independence constraint."""


class GraphWarning(IfsensWarning):
    """The graph and the formula disagree in a way that looks like a mistake."""


class ConvergenceWarning(IfsensWarning):
    """An iterative fit reached its maximum number of steps without converging."""


class EstimateWarning(IfsensWarning):
    """An estimate is impossible, or rests on a few rows."""


def warn(message: str, category: type[IfsensWarning]) -> None:
    """Warn, pointing at the first line on the stack that is outside ifsens."""
    if _IS_SILENT.get():
        return
    if (given := _GIVEN.get()) is not None:
        if gist(message) in given:
            return
        given.add(gist(message))
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in ("ifsens", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def gist(message: str) -> str:
    """A message without its counts and measurements. Quoted names stay."""
    return _QUOTED_OR_NUMBER.sub(r"\1", message)


@contextmanager
def once_each() -> Iterator[None]:
    """Within this block, a warning is not given again if only its counts differ."""
    token = _GIVEN.set(set())
    try:
        yield
    finally:
        _GIVEN.reset(token)


@contextmanager
def silently() -> Iterator[None]:
    """Give no warnings within this block. Python's filters, which all threads share, stay alone."""
    token = _IS_SILENT.set(True)
    try:
        yield
    finally:
        _IS_SILENT.reset(token)


def suggest(name: object, known: Iterable[object]) -> str:
    """Return ``" Did you mean 'x'?"`` for a near miss of ``name``, or else an empty string."""
    spellings = {str(option).casefold(): str(option) for option in known}
    close = difflib.get_close_matches(str(name).casefold(), spellings, n=1)
    return f" Did you mean {spellings[close[0]]!r}?" if close else ""
