"""Linear and logistic regression on main effects."""

from dataclasses import replace

import numpy as np

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.learners.base import Learner
from ifsens.learners.irls import FIXED, NO_PENALTY, Ridge, fit_penalised, fit_tuned
from ifsens.learners.linear import LinearModel
from ifsens.learners.training import NO_FACTOR, Training, rows_marked

_FEWEST = 10  # rows in a level, or expected events of the rarer kind, for it to stand alone
_RARE_PENALTY = 4.0  # a prior standard deviation of 1 on a rare indicator's log odds ratio
_REDUNDANT_PENALTY = 1e-6  # settles a full set of indicators, which add up to the constant


class GLM(Learner):
    """Logistic regression for a 0/1 target and least squares for any other, as R's SL.glm.

    Inside `ifsens.fit`, a factor with a rare level is fitted as a random effect, which shrinks its
    levels towards their average. Unpenalised, a rare level often gets a probability of 0 or 1.
    """

    def learn(self, data: Training, seed: int) -> LinearModel:
        model = LinearModel.unfitted(data)
        terms = model.terms(data.X)
        y = model.response(data.y)
        ridge = _penalties(data)
        if (ridge.blocks == FIXED).all():
            coef = fit_penalised(terms, y, data.weights, ridge.penalty, data.binary)
        else:
            units = Units(data.weights, data.units.cluster)
            coef = fit_tuned(terms, y, units, data.binary, ridge).ridge.coef
        return replace(model, coef=coef)


def _penalties(data: Training) -> Ridge:
    """No penalty but on rare indicators. A factor with a rare level becomes a random effect."""
    factor = data.factor
    penalty = np.where(factor == NO_FACTOR, NO_PENALTY, _REDUNDANT_PENALTY)
    blocks = np.full(len(factor), FIXED)
    if data.coding is not None:
        rare = _rare_columns(data)
        if data.binary:
            penalty[rare] = _RARE_PENALTY
        for block, sparse in enumerate(np.unique(factor[rare & (factor != NO_FACTOR)]), start=1):
            blocks[factor == sparse], penalty[factor == sparse] = block, _RARE_PENALTY
    return Ridge.start(np.append(NO_PENALTY, penalty), np.append(FIXED, blocks))


def _rare_columns(data: Training) -> Array:
    """Flag the indicators that mark few rows."""
    X = data.X[:, data.own_columns]
    marked = rows_marked(X)
    # A numeric column that is constant in these rows is no indicator, but an empty level is.
    marked[marked == 0] = np.inf
    rows = np.where(data.factor == NO_FACTOR, marked, np.count_nonzero(X, axis=0))
    rarer_share = min(data.y.mean(), 1 - data.y.mean()) if data.binary else 1
    return rows * rarer_share < _FEWEST
