"""R's ways to write a vector of constants: ``c``, ``:`` and ``seq``."""

import math
from typing import Any

import numpy as np

from ifsens.common.typing import Array
from ifsens.design.data.numerals import whole_if_possible
from ifsens.design.formula.functions.calls import single
from ifsens.design.formula.functions.vectors import as_list
from ifsens.design.limits import MAX_SEQUENCE

_STEP_FUZZ = 1e-10  # of a step, so that rounding error does not cost a sequence its last value


def combine(*values: Any) -> list[Any]:
    return [item for value in values for item in as_list(value)]


def colon(start: Any, stop: Any) -> Array:
    """R's ``start:stop``."""
    if np.size(start) != 1 or np.size(stop) != 1:
        raise ValueError(
            "here ':' makes a sequence between two single numbers. For an interaction, write a:b "
            "outside any function, or interaction(a, b)."
        )
    start = single("each end of a sequence", start)
    stop = single("each end of a sequence", stop)
    return _stepped(start, stop, 1 if stop >= start else -1)


def seq(
    from_: Any = None,
    to: Any = None,
    by: Any = None,
    length_out: Any = None,
    along_with: Any = None,
) -> Array:
    if along_with is not None:
        length_out = np.size(along_with)
    if from_ is not None and to is None and by is None and length_out is None:
        # A lone argument is the end, or a vector to count along.
        return colon(1, from_) if np.size(from_) == 1 else np.arange(1, np.size(from_) + 1)
    start = None if from_ is None else single("from", from_)
    stop = None if to is None else single("to", to)
    step = None if by is None else single("by", by)
    if length_out is not None:
        return _of_length(start, stop, step, single("length.out", length_out))
    start = 1 if start is None else start
    stop = 1 if stop is None else stop
    if step is None or start == stop:
        return colon(start, stop)
    values = _stepped(start, stop, step)
    if values.dtype.kind == "i":
        return values
    return np.minimum(values, stop) if step > 0 else np.maximum(values, stop)


def _stepped(start: float, stop: float, step: float) -> Array:
    if step == 0 or not 0 <= (stop - start) / step <= MAX_SEQUENCE:
        raise ValueError(
            f"a sequence must reach its end within {MAX_SEQUENCE:,} steps (MAX_SEQUENCE)."
        )
    steps = int((stop - start) / step + _STEP_FUZZ)
    return whole_if_possible(start + step * np.arange(steps + 1.0))


def _of_length(start: float | None, stop: float | None, step: float | None, length: float) -> Array:
    if not 0 <= length <= MAX_SEQUENCE:
        raise ValueError(f"length.out must be from 0 to {MAX_SEQUENCE:,} (MAX_SEQUENCE).")
    count = math.ceil(length)
    if start is not None and stop is not None:
        if step is not None:
            raise ValueError("seq takes at most three of from, to, by and length.out.")
        return np.linspace(start, stop, count)
    offsets = np.arange(float(count)) * (1 if step is None else step)
    if stop is not None:
        return whole_if_possible(stop - offsets[::-1])
    return whole_if_possible((1 if start is None else start) + offsets)
