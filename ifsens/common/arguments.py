"""Checks of simple arguments, with one wording for all of them."""

import functools
import inspect
import numbers
from collections.abc import Callable, Collection
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ifsens.common.typing import Array
from ifsens.errors import InputError, InputTypeError, suggest

_P = ParamSpec("_P")
_R = TypeVar("_R")

# Our keywords, and what R's and Python's packages call them, without case, dots or underscores.
_CALLED_ELSEWHERE = {
    "random_state": "seed setseed randomseed rng",
    "data": "df dataset",
    "missing": "naaction narm dropna",
    "weights": "obsweights sampleweight sampleweights sweights",
    "cluster": "id ids clusters groups",
    "learners": "sllibrary library learner",
    "folds": "v k cv nfolds numfolds cffolds cvcontrol nsplits",
    "repeats": "nrep cfreps",
    "replicates": "nsim nsims reps nreps",
    "estimand": "target targetsample",
    "n_jobs": "cores ncores mccores numthreads parallel workers",
    "progress": "verbose",
    "max_given": "mmax",
}
EXPAND_COUNTS = (
    "For a table of counts in a column 'n', pass a row for each observation: "
    "data.loc[data.index.repeat(data['n'])]."
)
# Keywords of other packages that have no counterpart in a call that takes a formula.
_DONE_OTHERWISE = {
    "family link": "An outcome with two values is binary. For a ratio, pass estimand='rr' or 'or'.",
    "alpha level conflevel": "Pass alpha= to the methods of the result, such as summary().",
    "delta delta0 delta1": "Tilt the missing outcomes with "
    "sensitivity=ExponentialTilt(gamma, delta=...), and keep their rows with missing='keep'.",
    "freqweights freqweight frequencyweights fweights fweight freq frequency frequencies count "
    "counts caseweights": f"{EXPAND_COUNTS} weights= is for sampling weights, and not for counts.",
    "gamma0 gamma1": "Pass sensitivity=ExponentialTilt(gamma0=..., gamma1=...).",
    "outcome treatment exposure covariates": "The formula names them: 'y ~ t | x1 + x2'.",
}


def keyword_remedy(name: str, known: Collection[str]) -> str:
    """Return a sentence on what to write instead of the unknown keyword ``name``."""
    bare = name.casefold().replace("_", "").replace(".", "")
    for ours, theirs in _CALLED_ELSEWHERE.items():
        if bare in theirs.split() and ours in known:
            return f" Use {ours}= instead."
    if bare in _CALLED_ELSEWHERE["random_state"].split() or name == "random_state":
        return " It draws no random numbers, so leave that out."
    for theirs, remedy in _DONE_OTHERWISE.items():
        if bare in theirs.split() and "formula" in known:
            return f" {remedy}"
    return suggest(name, known) or f" The keywords are {', '.join(known)}."


def explains_keywords(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a function answer an unknown keyword with its remedy. Its signature stays as it is."""
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def checked(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        for name in keywords:
            if name not in known:
                remedy = keyword_remedy(name, known)
                raise InputTypeError(f"{function.__name__}() has no keyword {name!r}.{remedy}")
        return function(*arguments, **keywords)

    return checked


def defaults_of(kind: type) -> dict[str, Any]:
    """The default of each argument of a class that has one."""
    parameters = inspect.signature(kind).parameters.values()
    return {each.name: each.default for each in parameters if each.default is not each.empty}


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    """Return ``value`` if it is among ``options``."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise InputError(f"{name} must be one of {listed}; got {value!r}.{suggest(value, options)}")
    return value


def whole_number(name: str, value: Any, least: int) -> int:
    """Return ``value`` as an int of at least ``least``. R sends 10 as 10.0."""
    is_whole_float = isinstance(value, float | np.floating) and value.is_integer()
    if isinstance(value, bool) or not (isinstance(value, numbers.Integral) or is_whole_float):
        raise InputTypeError(f"{name} must be a whole number; got {value!r}.")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}; got {value}.")
    return int(value)


def real_number(name: str, value: Any) -> float:
    """Return ``value`` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(f"{name} must be a number; got {value!r}.")
    if not np.isfinite(float(value)):
        raise InputError(f"{name} must be a finite number; got {value}.")
    return float(value)


def finite_numbers(name: str, value: Any) -> Array:
    """One finite number or several, as a one-dimensional array."""
    wanted = f"{name} must be a number or a list of numbers; got {value!r:.60}."
    try:
        raw = np.atleast_1d(sorted(value) if isinstance(value, set) else value)
        values = raw.astype(float) if raw.dtype.kind in "iufO" else None
    except (TypeError, ValueError):
        values = None
    if values is None:
        raise InputTypeError(wanted)
    if values.ndim != 1 or not len(values):
        raise InputError(wanted)
    if not np.isfinite(values).all():
        bad = values[~np.isfinite(values)][0]
        raise InputError(f"{name} must be finite; got {bad}. Use a large number for infinity.")
    return values + 0.0  # no negative zero in labels


def significance(alpha: Any) -> float:
    """Return ``alpha`` as a float strictly between 0 and 1."""
    if not 0 < real_number("alpha", alpha) < 1:
        raise InputError(f"alpha must lie between 0 and 1, such as 0.05; got {alpha}.")
    return float(alpha)


def check_axes(ax: Any) -> None:
    """Refuse anything but None or matplotlib axes."""
    from matplotlib.axes import Axes  # slow to import

    if ax is not None and not isinstance(ax, Axes):
        raise InputTypeError(f"ax must be matplotlib axes or None; got {type(ax).__name__}.")


def seed_from(random_state: Any) -> int:
    """Turn None, an int or a numpy generator into one seed, leaving global state alone."""
    if random_state is None:
        return int(np.random.default_rng().integers(2**32))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return whole_number("random_state", random_state, 0)


def child_seed(seed: int, *path: int) -> int:
    """Derive the seed of one task, so that no result depends on the order of the work."""
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1)[0] >> 1)
