"""Type aliases."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:  # matplotlib is slow to import, and is needed only to draw
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend
else:
    Artist, Axes, Legend = "Artist", "Axes", "Legend"


class ArrowFrame(Protocol):
    """A polars data frame or an Arrow table. Neither library need be installed."""

    @property
    def schema(self) -> object: ...

    @property
    def shape(self) -> tuple[int, int]: ...


class Estimator(Protocol):
    """A scikit-learn estimator, or anything with its manners."""

    def fit(self, X: Any, y: Any) -> Any: ...


Array: TypeAlias = NDArray[Any]
Data: TypeAlias = pd.DataFrame | ArrowFrame | Mapping[str, ArrayLike] | NDArray[np.void]
"""Any accepted kind of data frame; the last is a record array."""
FilePath: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Iterable[str]
"""One name, or several."""
Numbers: TypeAlias = float | Iterable[float]
"""One number, or several."""
Label: TypeAlias = str | float | bool
ByRow: TypeAlias = str | ArrayLike
"""The name of a column, or a value for each row."""
Members: TypeAlias = str | Estimator | Sequence[str | Estimator | tuple[str, Estimator]]
Learners: TypeAlias = Members | Mapping[str, Members]
"""The members of one ensemble, or those for "treatment" and for "outcome"."""
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None
