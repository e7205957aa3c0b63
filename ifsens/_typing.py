"""Type aliases."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray


class ArrowFrame(Protocol):
    """A polars data frame or an Arrow table. Neither library need be installed."""

    @property
    def schema(self) -> object: ...

    @property
    def shape(self) -> tuple[int, int]: ...


Array: TypeAlias = NDArray[Any]
Data: TypeAlias = pd.DataFrame | ArrowFrame | Mapping[str, ArrayLike] | NDArray[np.void]
"""Any accepted kind of data frame; the last is a record array."""
FilePath: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Iterable[str]
"""One name, or several."""
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None
