"""The law of the outcome given X in one arm, as a few weighted atoms per row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtr
from sklearn.ensemble import RandomForestRegressor

from ifsens._arguments import child_seed
from ifsens._typing import Array
from ifsens.learners.base import Scaling
from ifsens.learners.crossfit import Regression, cross_fit
from ifsens.learners.ensemble import Library, Training
from ifsens.learners.members import name_members

_ATOMS = 40
_LEVELS = ndtr(np.linspace(-3.3, 3.3, _ATOMS - 1))  # finest in the tails, where a tilt looks
_SHAPE_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_SHAPE_TREES = 20


@dataclass(frozen=True, eq=False)
class Law:
    """Row i puts ``probability[j, i]`` on ``support[index[j, i]]``, in increasing order."""

    support: Array
    index: Array
    probability: Array
    mean: Array  # the outcome regression
    offset: Array  # the regression minus the atoms' mean; adding it keeps gamma = 0 at AIPW

    @classmethod
    def bernoulli(cls, mean: Array) -> Law:
        index, mean = np.array([[0], [1]]), mean.clip(0, 1)  # a sum of weights may round past 1
        return cls(np.array([0.0, 1.0]), index, np.array([1 - mean, mean]), mean, np.zeros(1))

    @property
    def atoms(self) -> Array:
        return self.support[self.index]

    @property
    def shares(self) -> Array:
        """The probabilities, which may be stored in single precision, made to sum to one."""
        return self.probability / self.probability.sum(axis=0, dtype=float)


def fit_law(data: Training, arm: Array, mean: Array, folds: Array, seed: int) -> Law:
    """Cross-fit the spread and shape of y about its cross-fitted ``mean``, on the rows ``arm``.

    y = mean(X) + spread(X) z. A GAM learns the spread. A forest with large leaves weighs the
    training rows' z by their likeness to each new row, so skewness and point masses may vary too.
    Atoms are then moved to the nearest observed outcome, which keeps counts whole and earnings
    from being negative.
    """
    residual = data.y - mean
    spread = fit_spread(Training(data.X, np.abs(residual), data.units), arm, folds, seed)
    z = (residual / spread).round(8)  # so that shifting y cannot reorder ties
    features = np.column_stack([data.X, mean, spread])
    features = Scaling.of(features).apply(features).round(6).astype(np.float32)
    support = np.unique(data.y[arm])
    index = np.empty((_ATOMS, len(z)), dtype=np.int32)
    probability = np.empty((_ATOMS, len(z)), dtype=np.float32)
    for k in range(folds.max() + 1):
        rows = folds == k
        train = Training(features, z, data.units).take(arm & ~rows)
        nodes, probability[:, rows] = _fit_shape(train, features[rows], child_seed(seed, 1, k))
        atoms = mean[rows] + spread[rows] * nodes[:, None]
        index[:, rows] = np.searchsorted((support[1:] + support[:-1]) / 2, atoms)
    own_mean = (probability * support[index]).sum(axis=0) / probability.sum(axis=0, dtype=float)
    return Law(support, index, probability, mean, mean - own_mean)


def fit_spread(data: Training, arm: Array, folds: Array, seed: int) -> Array:
    """Cross-fit E[|residual| | X], kept away from zero; ``data.y`` holds the absolute residuals."""
    typical = data.y[arm].mean()
    if typical == 0:
        return np.ones(len(arm))
    library = Library(name_members(["mean", "gam"]), "symmetric")
    regression = Regression("the spread", library, data, arm, folds, child_seed(seed, 0))
    return np.maximum(cross_fit([regression])[0].values, typical / 5)


def _fit_shape(train: Training, new: Array, seed: int) -> tuple[Array, Array]:
    """The nodes of z, and their (nodes, new rows) probabilities."""
    z, weights, n = train.y, train.units.weights, len(train.y)
    edges = np.quantile(z, _LEVELS, method="lower")
    bins = np.searchsorted(edges, z)
    mass = np.bincount(bins, weights, _ATOMS)
    sums = np.bincount(bins, weights * z, _ATOMS)
    nodes = np.divide(sums, mass, out=np.append(edges, z.max()), where=mass > 0)

    bag = max(1, int(min(n, 10 * n ** (2 / 3))))
    forest = RandomForestRegressor(
        _SHAPE_TREES,
        min_samples_leaf=max(20, int(bag**0.6)),
        max_features=0.5,
        max_samples=bag,
        random_state=seed,
        n_jobs=1,
    ).fit(train.X, z[:, None] > np.quantile(z, _SHAPE_LEVELS, method="lower"))
    probability = np.zeros((len(new), _ATOMS))
    for tree in forest.estimators_:
        shape = (tree.tree_.node_count, _ATOMS)
        counts = sparse.coo_matrix((weights, (tree.apply(train.X), bins)), shape=shape).toarray()
        probability += (counts / np.maximum(counts.sum(axis=1), 1e-300)[:, None])[tree.apply(new)]
    return nodes, probability.T / _SHAPE_TREES
