"""Gradient boosting of the residuals that an ensemble leaves.

A weighted average of learners cannot fit a curve with one of them and a step with another. Small
trees that start from its prediction can.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from ifsens.common.typing import Array
from ifsens.learners.base import Predictor
from ifsens.learners.training import Scaling, Training, enough_rows, rows_marked

_SETTINGS = {"learning_rate": 0.15, "max_leaf_nodes": 8, "min_samples_leaf": 10, "max_bins": 63}
_TREES = (10, 40, 120, 300)  # it goes on to the next count while the last trees still help
_PATIENCE = 5  # trees
_FEWEST_UNITS = 400  # with fewer, those set aside cannot tell a gain from chance
_ROUNDING = 1e-12  # of residuals, as a share of the largest outcome
_ENOUGH_ROWS = 10_000
_SET_ASIDE = 0.15  # share of the units, which choose the number of trees
_EVIDENCE = 1.0  # standard errors by which the trees must lower the error there


@dataclass(frozen=True, eq=False)
class Boosted:
    """A regression, plus trees in the covariates and in its own prediction."""

    base: Predictor
    columns: Array  # of X, without the indicators too rare to fill a leaf
    inputs: Scaling
    residual_scale: float
    trees: HistGradientBoostingRegressor
    n_trees: int  # of those, how many count

    def predict(self, X: Array) -> Array:
        mean = self.base.predict(X)
        stages = self.trees.staged_predict(_features(X[:, self.columns], mean, self.inputs))
        return mean + self.residual_scale * next(islice(stages, self.n_trees - 1, None))


def boost(base: Predictor, data: Training, held_out: Array, seed: int) -> Boosted | None:
    """Boost what the ``held_out`` predictions of these rows leave, or None if that is no help."""
    rows = enough_rows(data, _ENOUGH_ROWS, seed)
    data, held_out = data.take(rows), held_out[rows]
    scale = float(np.std(data.y - held_out))
    is_fitted_exactly = scale <= _ROUNDING * np.abs(data.y).max()
    if data.binary or is_fitted_exactly or data.units.effective_count() < _FEWEST_UNITS:
        return None
    columns = np.arange(data.X.shape[1])[data.own_columns]
    columns = columns[rows_marked(data.X)[columns] >= _SETTINGS["min_samples_leaf"]]
    X = data.X[:, columns]
    inputs = Scaling.of(np.column_stack([X, held_out]))
    features = _features(X, held_out, inputs)
    residual = ((data.y - held_out) / scale).round(6)
    is_aside = (np.random.default_rng(seed).random(data.units.count) < _SET_ASIDE)[data.units.ids]
    aside, weights = data.units.take(is_aside), data.weights[~is_aside]

    trees = HistGradientBoostingRegressor(
        **_SETTINGS, early_stopping=False, warm_start=True, random_state=seed
    )
    for count in _TREES:
        trees.set_params(max_iter=count)
        trees.fit(features[~is_aside], residual[~is_aside], weights if np.ptp(weights) else None)
        predictions = np.column_stack(list(trees.staged_predict(features[is_aside])))
        gains = residual[is_aside, None] ** 2 - (residual[is_aside, None] - predictions) ** 2
        best = int(aside.mean(gains).argmax())
        if best < count - _PATIENCE:
            break
    if not aside.mean(gains[:, best]) > _EVIDENCE * aside.std_err(gains[:, best]):
        return None
    return Boosted(base, columns, inputs, scale, trees, best + 1)


def _features(X: Array, mean: Array, inputs: Scaling) -> Array:
    """Scaled and rounded, so that a change of units cannot break ties anew."""
    return inputs.apply(np.column_stack([X, mean])).round(6)
