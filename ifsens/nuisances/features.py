"""The covariates as the learners and the balancing step see them."""

import weakref

import numpy as np

from ifsens.common.typing import Array
from ifsens.design.model import Design, FactorTerm
from ifsens.learners.training import NO_FACTOR, OwnColumns, Scaling, Training

MANY_LEVELS = 10  # of a factor whose effects count as fixed effects, as those of sites do
_SPARSE = 50  # rows per level, on average, below which a factor is sparse
_standardised: dict[int, Array] = {}


def training_data(design: Design, shrink_levels: bool) -> Training:
    """The design matrix and the outcome, with an indicator for every level to be shrunk."""
    if not shrink_levels:
        return Training(design.X, design.y, design.fold_units, design.columns)
    contrasts = {name for term in design.factors for name in term.contrasts}
    numeric = [j for j, name in enumerate(design.columns) if name not in contrasts]
    indicators = [_indicators(term) for term in design.factors]
    X = np.hstack([design.X, *indicators]) if indicators else design.X
    columns = np.append(numeric, np.arange(len(design.columns), X.shape[1])).astype(np.intp)
    widths = [len(numeric), *(block.shape[1] for block in indicators)]
    factor = np.repeat([NO_FACTOR, *range(len(indicators))], widths)
    return Training(X, design.y, design.fold_units, design.columns, OwnColumns(columns, factor))


def standardised(design: Design) -> Array:
    """A constant, and the built-in learners' columns on a common scale.

    It is kept for as long as the design matrix is, which the designs of all targets share.
    """
    key = id(design.X)
    if key not in _standardised:
        data = training_data(design, shrink_levels=True)
        X = data.X[:, data.own_columns]
        scaled = Scaling.for_penalties(X).apply(X)
        _standardised[key] = np.column_stack([np.ones(design.n), scaled])
        weakref.finalize(design.X, _standardised.pop, key, None)
    return _standardised[key]


def fixed_effects(design: Design) -> Array:
    """Flag the columns of `standardised` that belong to a factor with many levels."""
    widths = np.array([term.width for term in design.factors], dtype=np.intp)
    flags = np.repeat([term.n_levels >= MANY_LEVELS for term in design.factors], widths)
    return np.append(np.zeros(standardised(design).shape[1] - len(flags)), flags).astype(bool)


def sparse_levels(design: Design, data: Training) -> tuple[Array, Array]:
    """The columns of ``data.X`` that code sparse factors, and values that stand for no level."""
    sparse = [i for i, term in enumerate(design.factors) if design.n < _SPARSE * term.n_levels]
    names = {name for i in sparse for name in design.factors[i].contrasts}
    contrasts = [j for j, name in enumerate(design.columns) if name in names]
    indicators = np.arange(data.X.shape[1])[data.own_columns][np.isin(data.factor, sparse)]
    values = np.append(design.X[:, contrasts].mean(axis=0), np.zeros(len(indicators)))
    return np.append(contrasts, indicators).astype(np.intp), values


def _indicators(term: FactorTerm) -> Array:
    levels = 1.0 * (term.codes[:, None] == np.arange(term.n_levels))
    if term.slopes is None:
        return levels
    return (levels[:, :, None] * term.slopes[:, None, :]).reshape(len(levels), -1)
