"""A generalised additive model."""

from dataclasses import replace

import numpy as np

from ifsens.common.arguments import real_number
from ifsens.common.typing import Array
from ifsens.design.limits import refuse_above
from ifsens.errors import InputError
from ifsens.learners.base import Learner, Validated
from ifsens.learners.gam.selection import select_terms
from ifsens.learners.gam.splines import Splines
from ifsens.learners.irls import NO_PENALTY, fit_penalised
from ifsens.learners.linear import LinearModel
from ifsens.learners.training import Training, enough_rows

_ENOUGH_ROWS = 10_000  # past this many, the model is fitted to a sample that grows with them
_MOST_FIXED_TERMS = 120  # spline terms of all columns together, when df is given


class GAM(Learner):
    """Penalised splines for the numeric columns, and the interactions that the data call for.

    Parameters
    ----------
    df : float, optional
        Degrees of freedom of each smooth, beyond the constant. ``df=2`` gives R's SL.gam: no
        interactions, and unpenalised linear terms. By default every term's penalty is tuned by
        REML, and splines and interactions enter the model if they pass a score test.
    """

    def __init__(self, df: float | None = None) -> None:
        self.df = df

    @property
    def is_adaptive(self) -> bool:
        return self.df is None

    def learn(self, data: Training, seed: int) -> LinearModel:
        if self.df is None:
            return select_terms(data.take(enough_rows(data, _ENOUGH_ROWS, seed)))[0]
        if real_number("df", self.df) <= 1:
            raise InputError(f"df must be above 1 (a straight line); got {self.df}.")
        refuse_above("MAX_DEGREES", self.df, "degrees of freedom", "Leave df out to tune it.")
        return _fit_fixed(data, self.df)

    def learn_validated(self, data: Training, folds: Array, seed: int) -> Validated:
        seen = np.zeros(len(data.y), dtype=bool)
        seen[enough_rows(data, _ENOUGH_ROWS, seed)] = True
        model, fit = select_terms(data if seen.all() else data.take(seen))
        held_out = np.empty(len(seen))
        held_out[seen] = model.mean(fit.held_out(folds[seen]))
        held_out[~seen] = model.predict(data.X[~seen])
        return Validated(model, held_out)


def _fit_fixed(data: Training, df: float) -> LinearModel:
    """Free lines, and for each numeric column a curve with ``df - 1`` more degrees of freedom."""
    model = LinearModel.unfitted(data)
    scaled = model.terms(data.X)[:, 1:]
    y = model.response(data.y)
    splines = Splines.of(scaled, int(df) + 4, _MOST_FIXED_TERMS)
    curves = splines.expand(scaled).reshape(len(y), -1, splines.size)
    information = data.weights * (y.var() if data.binary else 1)
    of_curves = _penalties_for(df - 1, curves, scaled[:, splines.columns], information)
    penalty = np.append(np.full(1 + scaled.shape[1], NO_PENALTY), of_curves[splines.owners])
    model = model.plus(splines)
    coef = fit_penalised(model.terms(data.X), y, data.weights, penalty, data.binary)
    return replace(model, coef=coef)


def _penalties_for(freedom: float, curves: Array, lines: Array, weights: Array) -> Array:
    """Per column, the penalty that leaves its curves this many degrees of freedom beyond a line."""
    share = weights / weights.sum()
    lines = lines - share @ lines
    curves = curves - np.einsum("i,ijk->jk", share, curves)
    slopes = np.einsum("i,ij,ijk->jk", share, lines, curves) / (share @ lines**2)[:, None]
    curves = curves - lines[:, :, None] * slopes
    grams = np.einsum("i,ijk,ijl->jkl", weights, curves, curves, optimize=True)
    spectra = np.maximum(np.linalg.eigvalsh(grams), 0)[:, None, :]
    log_penalties = np.linspace(20, -8, 113)
    freedoms = (spectra / (spectra + np.exp(log_penalties)[:, None])).sum(axis=2)
    return np.exp([np.interp(freedom, reached, log_penalties) for reached in freedoms])
