"""The law of the outcome given X in one arm, as a few weighted atoms per row."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
from scipy.special import ndtr
from sklearn.tree import DecisionTreeRegressor

from ifsens.common.arguments import child_seed
from ifsens.common.typing import Array
from ifsens.learners.ensembles.crossfit import cross_fit
from ifsens.learners.ensembles.ensemble import Library
from ifsens.learners.ensembles.members import name_members
from ifsens.learners.ensembles.regression import Regression
from ifsens.learners.training import Scaling, Training, some_rows

_ATOMS = 40
_LEVELS = ndtr(np.linspace(-3.3, 3.3, _ATOMS - 1))  # finest in the tails, where a tilt looks
_CELLS = 40_000
_SHAPE_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_SHAPE_TREES = 15
_SMALLEST_LEAF = 15  # rows of the one fold that a tree is grown on


@dataclass(frozen=True, eq=False)
class Law:
    """Row i puts ``probability[j, i]`` on ``support[index[j, i]]``, in increasing order."""

    support: Array
    index: Array
    probability: Array
    mean: Array  # the outcome regression
    offset: Array  # the regression minus the atoms' mean; adding it keeps gamma = 0 at AIPW
    fence: Array | None = None  # (2, n): outcomes beyond these look mispredicted; None if none do

    @classmethod
    def bernoulli(cls, mean: Array) -> Law:
        index, mean = np.array([[0], [1]]), mean.clip(0, 1)  # a sum of weights may round past 1
        return cls(np.array([0.0, 1.0]), index, np.array([1 - mean, mean]), mean, np.zeros(1))

    @classmethod
    def point(cls, mean: Array) -> Law:
        """All of the mass at a mean that every row shares."""
        return cls(
            mean[:1], np.zeros((1, 1), dtype=int), np.ones((1, len(mean))), mean, np.zeros(1)
        )

    @property
    def atoms(self) -> Array:
        return self.support[self.index]

    @property
    def shares(self) -> Array:
        """The probabilities, which may be stored in single precision, made to sum to one."""
        return self.probability / self.probability.sum(axis=0, dtype=float)

    @cached_property
    def moments(self) -> tuple[Array, Array, Array]:
        """Per row, the log of the stored probabilities' sum, and the atoms' mean and variance."""
        total, centre, variance = np.empty((3, len(self.mean)))
        for rows, index, probability in self.blocks():
            atoms = self.support[index]
            total[rows] = probability.sum(axis=0, dtype=float)
            centre[rows] = (probability * atoms).sum(axis=0) / total[rows]
            variance[rows] = (probability * (atoms - centre[rows]) ** 2).sum(axis=0) / total[rows]
        return np.log(total), centre, variance

    def blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Runs of rows that fit in the processor's cache, with their `index` and `probability`."""
        step = _CELLS // len(self.probability)
        for start in range(0, len(self.mean), step):
            rows = slice(start, start + step)
            index = self.index if self.index.shape[1] == 1 else self.index[:, rows]
            yield rows, index, self.probability[:, rows]


def capped_weights(log_weights: Array, n: int) -> Array:
    """Tilt weights, of at most n.

    A fitted law ends at its last atom, so an outcome beyond it could get any weight at all.
    """
    return np.exp(np.minimum(log_weights, np.log(n)))


def fit_law(data: Training, arm: Array, mean: Array, folds: Array, seed: int, fenced: bool) -> Law:
    """Cross-fit the spread and shape of y about its cross-fitted ``mean``, on the rows ``arm``.

    y = mean(X) + spread(X) z. A GAM learns the spread. A forest with large leaves weighs the
    training rows' z by their likeness to each new row, so skewness and point masses may vary too.
    Atoms are then moved to the nearest observed outcome, which keeps counts whole and earnings
    from being negative.
    """
    residual = data.y - mean
    spread = fit_spread(replace(data, y=np.abs(residual)), arm, folds, seed)
    z = (residual / spread).round(8)  # so that shifting y cannot reorder ties
    support = np.unique(data.y[arm])
    midpoints = (support[1:] + support[:-1]) / 2
    index = np.empty((_ATOMS, len(z)), dtype=np.int32)
    probability = np.empty((_ATOMS, len(z)), dtype=np.float32)
    features = np.column_stack([data.X[:, data.own_columns], mean, spread])
    features = Scaling.of(features).apply(features).round(6).astype(np.float32)
    leaves = _shape_leaves(features, z, arm, folds, child_seed(seed, 1))
    for fold in range(folds.max() + 1):
        rows = np.flatnonzero(folds == fold)
        train = np.flatnonzero(arm & (folds != fold))
        trees = [leaf for grown_on, leaf in leaves if grown_on != fold]
        nodes, probability[:, rows] = _shape(z, data.units.weights, trees, train, rows)
        index[:, rows] = np.searchsorted(midpoints, mean[rows] + spread[rows] * nodes[:, None])
    own_mean = (probability * support[index]).sum(axis=0) / probability.sum(axis=0, dtype=float)
    limits = _fence(z[arm]) if fenced else None
    fence = None if limits is None else mean + spread * limits[:, None]
    return Law(support, index, probability, mean, mean - own_mean, fence)


def _fence(z: Array) -> Array | None:
    """Limits far beyond what the tails of the standardised residuals lead one to expect.

    They are the outer percentiles, plus three times their distance from the outer deciles.
    """
    outer = np.quantile(z, [0.01, 0.99])
    inner = np.quantile(z, [0.1, 0.9])
    limits = outer + 3 * (outer - inner)
    return limits if z.min() < limits[0] or z.max() > limits[1] else None


def fit_spread(data: Training, arm: Array, folds: Array, seed: int) -> Array:
    """Cross-fit E[|residual| | X], kept away from zero; ``data.y`` holds the absolute residuals."""
    typical = data.y[arm].mean()
    if typical == 0:
        return np.ones(len(arm))
    library = Library(name_members(["mean", "gam"]), "symmetric")
    regression = Regression("the spread", library, data, arm, folds, child_seed(seed, 0))
    return np.maximum(cross_fit([regression])[0].values, typical / 5)


def _shape_leaves(
    features: Array, z: Array, arm: Array, folds: Array, seed: int
) -> list[tuple[int, Array]]:
    """Trees that sort rows by the shape of z: the fold each was grown on, and every row's leaf."""
    n_folds = int(folds.max()) + 1
    p = features.shape[1]
    rng = np.random.RandomState(seed)
    tried = ceil(min(p / 2, 2 * np.sqrt(p)))
    leaves = []
    for number in range(_SHAPE_TREES):
        fold = number % n_folds
        rows = np.flatnonzero(arm & (folds == fold))
        rows = rows[some_rows(len(rows), int(10 * len(rows) ** (2 / 3)), seed + number)]
        leaf = max(_SMALLEST_LEAF, int(len(rows) ** 0.6))
        if len(rows) >= 2 * leaf:
            above = z[rows, None] > np.quantile(z[rows], _SHAPE_LEVELS, method="lower")
            tree = DecisionTreeRegressor(
                min_samples_leaf=leaf, max_features=tried, random_state=rng
            )
            tree.fit(features[rows], above, check_input=False)
            leaves.append((fold, tree.apply(features, check_input=False).astype(np.int32)))
    return leaves


def _shape(
    z: Array, weights: Array, trees: list[Array], train: Array, new: Array
) -> tuple[Array, Array]:
    """The nodes of z, and their (nodes, new rows) probabilities among like training rows."""
    z, weights = z[train], weights[train]
    edges = np.quantile(z, _LEVELS, method="lower")
    bins = np.searchsorted(edges, z)
    mass = np.bincount(bins, weights, _ATOMS)
    sums = np.bincount(bins, weights * z, _ATOMS)
    nodes = np.divide(sums, mass, out=np.append(edges, z.max()), where=mass > 0)
    # The shape of the whole arm counts as one more tree, and is all there is for a small arm.
    total = np.tile(mass / mass.sum(), (len(new), 1))
    for leaf in trees:
        cells = (leaf.max() + 1) * _ATOMS
        counts = np.bincount(leaf[train] * _ATOMS + bins, weights, cells).reshape(-1, _ATOMS)
        total += (counts / np.maximum(counts.sum(axis=1), 1e-300)[:, None])[leaf[new]]
    return nodes, total.T / (1 + len(trees))
