"""A random forest of scikit-learn trees that knows its out-of-bag predictions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import binom
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

from ifsens._arguments import one_of, seed_from, whole_number
from ifsens._typing import Array
from ifsens.learners.base import Learner, Scaling, is_binary, some_rows

_CUTS = 1024
_LIKELIEST = 0.8  # chance of being in a bag, so that every row is sometimes out of it
_GRAIN = 2.0**16


def _exact(values: Array) -> Array:
    """Round so that sums are exact: otherwise a change of units could break tied splits anew."""
    return np.round(values * _GRAIN) / _GRAIN


class Forest(Learner):
    """A regression forest whose out-of-bag predictions stand in for cross-validation.

    scikit-learn's own forest checks its input and settings again for every tree, which is most
    of the time of a small fit, and cannot leave whole clusters out of the bag.

    Parameters
    ----------
    n_trees : int
    like : {"randomForest", "ranger"}, optional
        Grow deep trees on bootstrap samples, as that R package does: the first as SuperLearner
        calls it, with voting trees for a 0/1 target, and the second as dml.sensemakr does
        through caret, with regression trees. By default each tree sees about half the rows or
        fewer, and its leaves grow with them, which is faster and gives smoother probabilities.
    random_state : int, optional
    """

    def __init__(
        self, n_trees: int = 50, like: str | None = None, random_state: int | None = None
    ) -> None:
        self.n_trees = n_trees
        self.like = like
        self.random_state = random_state

    def fit(
        self, X: Array, y: Array, sample_weight: Array | None = None, groups: Array | None = None
    ) -> Forest:
        """Grow the trees; rows with the same ``groups`` code, from 0, enter a bag together."""
        seed = seed_from(self.random_state)
        draws, splits = np.random.default_rng(seed), np.random.RandomState(seed % 2**32)
        self.cuts_ = [np.unique(column) for column in X[some_rows(len(X), _CUTS)].T]
        for j, cuts in enumerate(self.cuts_):
            if len(cuts) < 8:  # the sample above may have missed a rare level
                self.cuts_[j] = np.unique(np.append(cuts, [X[:, j].min(), X[:, j].max()]))
        self.target_, self.range_ = Scaling.of(y), (y.min(), y.max())
        codes, target = self._encode(X), _exact(self.target_.apply(y))
        binary = is_binary(y)
        settings = self._tree_settings(len(y), X.shape[1], binary)

        self.trees_ = []
        total, votes = np.zeros(len(y)), np.zeros(len(y))
        with config_context(skip_parameter_validation=True, assume_finite=True):
            for bag, weights in self._bags(draws, len(y), sample_weight, groups):
                tree = DecisionTreeRegressor(random_state=splits, **settings)
                tree.fit(codes[bag], target[bag], weights, check_input=False)
                values = tree.tree_.value.ravel()
                if self.like:
                    values = _stop_early(tree.tree_, codes[bag], settings["max_features"], draws)
                if self.like == "randomForest" and binary:
                    # A leaf votes for its majority, and a tie splits the vote.
                    margin = (self.target_.undo(values) - 0.5).round(4)
                    values = self.target_.apply((1 + np.sign(margin)) / 2)
                self.trees_.append((tree.tree_, values))
                outside = np.ones(len(y))
                outside[bag] = 0
                total += outside * values.take(tree.tree_.apply(codes))
                votes += outside
        self.oob_prediction_ = self.target_.undo(total / np.maximum(votes, 1))
        return self

    def predict(self, X: Array) -> Array:
        codes = self._encode(X)
        total = np.zeros(len(X))
        for tree, values in self.trees_:
            total += values.take(tree.apply(codes))
        return self.target_.undo(total / len(self.trees_)).clip(*self.range_)  # undo the rounding

    def _encode(self, X: Array) -> Array:
        """Ranks, because trees compare in single precision and would merge values near 1e12."""
        codes = np.empty(X.shape, dtype=np.float32)
        for j, cuts in enumerate(self.cuts_):
            codes[:, j] = np.searchsorted(cuts, X[:, j])
        return codes

    def _tree_settings(self, n: int, p: int, binary: bool) -> dict[str, int]:
        if self.like is None:
            leaf = max(5, round(_bag_size(n) ** 0.35))
            return {"max_features": min(p, max(2, -(-p // 3))), "min_samples_leaf": leaf}
        if one_of("like", self.like, ("randomForest", "ranger")) == "randomForest" and binary:
            return {"max_features": int(np.sqrt(p))}
        return {"max_features": max(p // 3, 1), "min_samples_split": 6}

    def _bags(
        self, rng: np.random.Generator, n: int, weights: Array | None, groups: Array | None
    ) -> Iterator[tuple[Array, Array | None]]:
        """Each tree's rows, and their weights."""
        ids = np.arange(n) if groups is None else groups
        units, share = int(ids.max()) + 1, _bag_size(n) / n
        chance = None
        if weights is not None and self.like is None:
            # A weighted mean of a leaf's few rows is biased towards the unweighted one. Drawing
            # rows by their weights is not, so the weights are spent on the draw where they can be.
            typical = np.bincount(ids, weights) / np.bincount(ids)
            chance = np.minimum(share * typical / typical.mean(), _LIKELIEST)
            weights = weights / chance[ids]
        if weights is not None:
            weights = _exact(weights / weights.mean()) + 1 / _GRAIN
        for _ in range(whole_number("n_trees", self.n_trees, 1)):
            if self.like:
                drawn = rng.integers(units, size=units)
            elif chance is None:
                drawn = rng.choice(units, max(1, int(units * share)), replace=False)
            else:
                luck = rng.random(units) / chance
                drawn = np.flatnonzero(luck <= max(1, luck.min()))
            if groups is not None:
                drawn = np.arange(n).repeat(np.bincount(drawn, minlength=units)[groups])
            yield drawn, None if weights is None else weights[drawn]


def _bag_size(n: int) -> int:
    """Half of a small sample; past a thousand rows, a share that shrinks as the bag grows."""
    return max(1, int(min(n / 2, 5 * n ** (2 / 3))))


def _stop_early(tree: Any, codes: Array, tried: int, rng: np.random.Generator) -> Array:
    """Node values as if growth had stopped wherever all the columns tried were constant.

    R's trees stop there, while scikit-learn's draw again, and so fit binary covariates' data far
    more closely. Nodes are numbered depth first, so the rows of each are a run in leaf order.
    """
    leaves = tree.apply(codes)
    order = np.argsort(leaves)
    leaves, codes = leaves[order], codes[order]
    changes = np.cumsum(codes != np.vstack([codes[:1], codes[:-1]]), axis=0)
    first = np.searchsorted(leaves, np.arange(tree.node_count))
    last = first + tree.n_node_samples - 1
    constant = (changes[first] == changes[last]).sum(axis=1)
    chance = binom(constant, tried) / binom(codes.shape[1], tried)
    values = tree.value.ravel().copy()
    for node in np.flatnonzero(rng.random(len(chance)) < chance)[::-1]:
        values[node : leaves[last[node]] + 1] = values[node]
    return values
