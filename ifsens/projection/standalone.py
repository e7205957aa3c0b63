"""`ifsens.project`: the projection for the influence values of any estimator."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ifsens.common.arguments import explains_keywords, one_of, seed_from
from ifsens.common.parallel import one_thread
from ifsens.common.typing import Array, Data, RandomState
from ifsens.common.units import Units
from ifsens.common.wording import counted
from ifsens.design.data.frame import clean_frame
from ifsens.design.data.table import column_names
from ifsens.design.row_arguments import read_values
from ifsens.errors import DataError, DataWarning, warn
from ifsens.independence.constraints import IndependenceLike, resolve
from ifsens.independence.statement import named_in
from ifsens.learners.ensembles.folds import assign_folds
from ifsens.projection.alternating import SuperLearnerProjection
from ifsens.projection.base import Projection, apportion, sweep_table, warn_of_sweeps
from ifsens.projection.check import check_constraints, warn_of_contradictions
from ifsens.projection.sieve import SieveProjection
from ifsens.projection.variates import Submodel

_FOLDS = 5
_FEWEST_ROWS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Projected:
    """The result of `ifsens.project`.

    Attributes
    ----------
    values : numpy.ndarray, pandas.Series or pandas.DataFrame
        The input minus the fitted correction, in the input's shape and not re-centred: the
        estimate moves by the change in their mean.
    variance_ratio : pandas.Series
        Projected over original variance, per column.
    contributions : pandas.DataFrame
        The share of each column's variance that each constraint removed.
    checks : pandas.DataFrame
        A test of each constraint, as `Results.check_independence` gives.
    sweeps : pandas.DataFrame
        The history of Algorithm 1; empty for the sieve.
    notes : tuple of str
        What was done to the covariates and the constraints in reading them.
    """

    values: Any
    variance_ratio: pd.Series
    contributions: pd.DataFrame
    checks: pd.DataFrame
    sweeps: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        ratios = ", ".join(f"{ratio:.3f}" for ratio in self.variance_ratio)
        return f"<Projected on {counted(len(self.checks), 'constraint')}; variance ratio {ratios}>"


@explains_keywords
def project(
    values: ArrayLike | pd.Series | pd.DataFrame,
    covariates: Data,
    independence: IndependenceLike,
    projection: str | Projection = "sieve",
    random_state: RandomState = 0,
) -> Projected:
    """Project influence values on the model in which the independences hold.

    For A independent of B given S this subtracts an estimate of
    ``E[phi | A, B, S] - E[phi | A, S] - E[phi | B, S] + E[phi | S]``, fitted on other folds.

    Parameters
    ----------
    values : array-like, pandas.Series or pandas.DataFrame
        Influence values or uncentred scores of independent rows, in one column or several.
    covariates : pandas or polars data frame, or dict of arrays
        One row for each row of ``values``. Rows with a missing value are not corrected.
    independence : str, Independence, Graph, Discovery or list of these
        Constraints, in any form that `ifsens.fit` takes.
    projection : {"sieve", "superlearner"}, SieveProjection or SuperLearnerProjection
        How the conditional means are estimated. The default is the sieve.
    random_state : int, numpy.random.Generator or None, default 0
        Fixes the folds, and the super learner's draws.

    Returns
    -------
    Projected
        The projected values, their variance ratio, and a test of each constraint.

    Examples
    --------
    >>> import numpy as np, ifsens
    >>> a, b, noise = np.random.default_rng(0).normal(size=(3, 5000))
    >>> result = ifsens.project(a * b + noise, {"a": a, "b": b}, "a _||_ b")
    >>> float(result.variance_ratio.iloc[0].round(1))
    0.5
    """
    method = read_projection(projection)
    seed = seed_from(random_state)
    names = column_names(covariates)
    constraints = resolve(independence, names)
    matrix = read_values(values, covariates)
    used = named_in(*constraints.items)
    if not used:
        raise DataError(
            "independence gives no constraint among these covariates, so there is nothing to "
            "project on. Pass one such as 'a _||_ b'."
        )
    clean = clean_frame(covariates, sorted(used))
    keep = clean.keep & ~np.isnan(matrix).any(axis=1)
    if keep.sum() < _FEWEST_ROWS:
        raise DataError(f"Only {keep.sum()} rows are complete; a projection needs {_FEWEST_ROWS}.")
    if not keep.all():
        warn(f"{(~keep).sum()} rows have missing values and were left uncorrected.", DataWarning)

    complete = matrix[keep]
    units = Units.of(len(complete))
    folds = assign_folds(units, _FOLDS, seed)
    submodel = Submodel(clean.frame[keep[clean.keep]], constraints.items, units)
    with one_thread():
        checks = check_constraints(submodel)
        projector = method.prepare(submodel, folds, seed)
        correction = projector.correct(complete - complete.mean(axis=0), None)
    warn_of_contradictions(checks)
    warn_of_sweeps(correction.sweeps)
    matrix[keep] -= correction.values

    variance = complete.var(axis=0)
    variance_after = (complete - correction.values).var(axis=0)
    ratio = np.divide(variance_after, variance, where=variance > 0, out=np.ones(len(variance)))
    shares = apportion(correction.gains, len(complete) * variance, 1 - ratio)
    labels = values.columns if isinstance(values, pd.DataFrame) else pd.RangeIndex(len(ratio))
    return Projected(
        values=_shaped_like(values, matrix),
        variance_ratio=pd.Series(ratio, labels, name="variance_ratio"),
        contributions=pd.DataFrame(shares, checks.index, labels),
        checks=checks,
        sweeps=sweep_table(correction.sweeps),
        notes=(*clean.notes, *constraints.notes),
    )


def read_projection(projection: str | Projection) -> Projection:
    """The settings themselves, or the default settings of the projection with this name."""
    if isinstance(projection, Projection):
        return projection
    kinds = {kind.name: kind for kind in (SieveProjection, SuperLearnerProjection)}
    return kinds[one_of("projection", projection, kinds)]()


def _shaped_like(original: Any, matrix: Array) -> Array | pd.Series | pd.DataFrame:
    values = matrix.reshape(np.shape(original))
    if isinstance(original, pd.Series):
        return pd.Series(values, original.index, name=original.name)
    if isinstance(original, pd.DataFrame):
        return pd.DataFrame(values, original.index, original.columns)
    return values
