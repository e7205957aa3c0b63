"""Growing the single trees of a forest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from scipy.special import binom
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.learners.training import Scaling, Training, rows_marked, some_rows

_CUTS = 1024  # rows whose values set the ranks
_FEW_VALUES = 8
_LIKELIEST = 0.8  # chance of being in a bag, so that every row is sometimes out of it
_GRAIN = 2.0**16


@dataclass(frozen=True, eq=False)
class Ranking:
    """Ranks the columns: trees compare in single precision, and would merge large values."""

    columns: Array
    cuts: tuple[Array, ...]

    @classmethod
    def of(cls, X: Array, columns: Array) -> Ranking:
        sample, cuts = X[some_rows(len(X), _CUTS)], []
        for j in columns:
            values = np.unique(sample[:, j])
            if len(values) < _FEW_VALUES:  # the sample may have missed a rare level
                values = np.unique(np.append(values, [X[:, j].min(), X[:, j].max()]))
            cuts.append(values)
        return cls(columns, tuple(cuts))

    def apply(self, X: Array) -> Array:
        # Without any column to split on, one of zeros gives trees that are a single leaf.
        ranks = np.zeros((len(X), max(len(self.columns), 1)), dtype=np.float32)
        for position, (j, cuts) in enumerate(zip(self.columns, self.cuts, strict=True)):
            ranks[:, position] = np.searchsorted(cuts, X[:, j])
        return ranks


@dataclass(frozen=True, eq=False)
class Tree:
    nodes: Any  # scikit-learn's
    values: Array  # of each node, in the target's units

    def predict(self, ranks: Array) -> Array:
        return self.values.take(self.nodes.apply(ranks))


@dataclass(frozen=True, eq=False)
class Trees:
    """A fitted forest."""

    ranking: Ranking
    trees: tuple[Tree, ...]

    def predict(self, X: Array) -> Array:
        ranks = self.ranking.apply(X)
        total = np.zeros(len(X))
        for tree in self.trees:
            total += tree.predict(ranks)
        return total / len(self.trees)


class Grower:
    """Grows trees on samples of the data, sized for a forest of ``training_rows`` rows."""

    def __init__(self, data: Training, training_rows: int, like: str | None, seed: int) -> None:
        self.data, self.like, self.bag = data, like, bag_size(training_rows)
        self.leaf = max(5, round(self.bag**0.35))
        self.draws = np.random.default_rng(seed)
        self.splits = np.random.RandomState(seed % 2**32)
        self.ranking = Ranking.of(data.X, self._useful_columns())
        self.ranks = self.ranking.apply(data.X)
        self.correlation = data.units.largest_correlation(self.ranks)

    def grow(self, rows: Array, count: int) -> Iterator[tuple[Tree, Array]]:
        """Trees that see nothing but these rows, each with the rows of its bag."""
        y, units = self.data.y[rows], self.data.units.take(rows)
        scaling = Scaling.of(y)
        target = _exact(scaling.apply(y))
        votes = self.like == "randomForest" and self.data.binary
        settings = self._settings(units, target, votes)
        tree = DecisionTreeRegressor(random_state=self.splits, **settings)
        with config_context(skip_parameter_validation=True, assume_finite=True):
            for bag, weights in self._bags(units, count):
                ranks = self.ranks[rows[bag]]
                nodes = tree.fit(ranks, target[bag], weights, check_input=False).tree_
                values = nodes.value.ravel()
                if self.like:
                    values = _stop_early(nodes, ranks, settings["max_features"], self.draws)
                values = scaling.undo(values).clip(y.min(), y.max())  # undo the rounding
                if votes:  # a leaf votes for its majority, and a tie splits the vote
                    values = (1 + np.sign((values - 0.5).round(4))) / 2
                yield Tree(nodes, values), rows[bag]

    def _useful_columns(self) -> Array:
        """The columns, less the indicators too rare to fill a leaf, which would waste the draws."""
        X = self.data.X
        columns = np.arange(X.shape[1])[self.data.own_columns]
        if self.like:
            return columns
        in_a_bag = rows_marked(X)[columns] * self.bag / len(X)
        return columns[in_a_bag >= self.leaf]

    def _settings(self, units: Units, target: Array, votes: bool) -> dict[str, int]:
        p = self.ranks.shape[1]
        if votes:
            return {"max_features": int(np.sqrt(p))}
        if self.like:
            return {"max_features": max(p // 3, 1), "min_samples_split": 6}
        leaf = self.leaf
        if units.cluster is not None:  # rows of a cluster repeat each other
            leaf = round(leaf * units.design_effect(target, self.correlation))
        tried = min(p, max(4, ceil(min(p / 3, 1.5 * np.sqrt(p)))))
        return {"max_features": tried, "min_samples_leaf": leaf}

    def _bags(self, units: Units, count: int) -> Iterator[tuple[Array, Array | None]]:
        """Each tree's rows, and their weights."""
        n, ids, rng = len(units.weights), units.ids, self.draws
        share = min(self.bag / n, 1)
        weights = None if (units.weights == units.weights[0]).all() else units.weights
        chance = None
        if weights is not None and self.like is None:
            # A weighted mean of a leaf's few rows is biased towards the unweighted one. Drawing
            # rows by their weights is not, so the weights are spent on the draw where they can be.
            typical = np.bincount(ids, weights) / np.bincount(ids)
            chance = np.minimum(share * typical / typical.mean(), _LIKELIEST)
            weights = weights / chance[ids]
        if weights is not None:
            weights = _exact(weights / weights.mean()) + 1 / _GRAIN
        for _ in range(count):
            if self.like:
                drawn = rng.integers(units.count, size=units.count)
            elif chance is None:
                drawn = rng.choice(units.count, max(1, int(units.count * share)), replace=False)
            else:
                luck = rng.random(units.count) / chance
                drawn = np.flatnonzero(luck <= max(1, luck.min()))
            if units.cluster is not None:
                drawn = np.arange(n).repeat(np.bincount(drawn, minlength=units.count)[ids])
            yield drawn, None if weights is None else weights[drawn]


def bag_size(n: int) -> int:
    """Half of a small sample; past a thousand rows, a share that shrinks as the bag grows."""
    return max(1, int(min(n / 2, 5 * n ** (2 / 3))))


def _exact(values: Array) -> Array:
    """Round so that sums are exact: otherwise a change of units could break tied splits anew."""
    return np.round(values * _GRAIN) / _GRAIN


def _stop_early(tree: Any, ranks: Array, tried: int, rng: np.random.Generator) -> Array:
    """Node values as if growth had stopped wherever all the columns tried were constant.

    R's trees stop there, while scikit-learn's draw again, and so fit binary covariates' data far
    more closely. Nodes are numbered depth first, so the rows of each are a run in leaf order.
    """
    leaves = tree.apply(ranks)
    order = np.argsort(leaves)
    leaves, ranks = leaves[order], ranks[order]
    changes = np.cumsum(ranks != np.vstack([ranks[:1], ranks[:-1]]), axis=0)
    first = np.searchsorted(leaves, np.arange(tree.node_count))
    last = first + tree.n_node_samples - 1
    constant = (changes[first] == changes[last]).sum(axis=1)
    chance = binom(constant, tried) / binom(ranks.shape[1], tried)
    values = tree.value.ravel().copy()
    for node in np.flatnonzero(rng.random(len(chance)) < chance)[::-1]:
        values[node : leaves[last[node]] + 1] = values[node]
    return values
