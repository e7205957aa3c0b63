"""A random forest of scikit-learn trees, which validates itself on the rows that they left out."""

from __future__ import annotations

from dataclasses import replace
from math import ceil

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ifsens.common.arguments import one_of, seed_from, whole_number
from ifsens.common.typing import Array
from ifsens.common.units import Units
from ifsens.design.limits import refuse_above
from ifsens.errors import InputError
from ifsens.learners.base import Learner, Validated
from ifsens.learners.training import Training
from ifsens.learners.trees import Grower, Tree, Trees, bag_size


class Forest(Learner):
    """A regression forest whose out-of-bag predictions stand in for cross-validation.

    scikit-learn's own forest checks its input and settings again for every tree, which is most
    of the time of a small fit, and cannot leave whole clusters out of the bag.

    Parameters
    ----------
    n_trees : int
        The number of trees.
    like : {"randomForest", "ranger"}, optional
        Grow deep trees on bootstrap samples, as that R package does. ``"randomForest"`` has
        SuperLearner's settings, with classification trees for a 0/1 target. ``"ranger"`` has
        those that dml.sensemakr uses through caret, with regression trees. By default each tree
        sees about half the rows or fewer, and the leaf size grows with the sample, which is
        faster and gives smoother probabilities.
    random_state : int, optional

    Attributes
    ----------
    oob_prediction_ : numpy.ndarray
        Each training row's prediction by the trees that did not see it.
    """

    def __init__(
        self, n_trees: int = 50, like: str | None = None, random_state: int | None = None
    ) -> None:
        self.n_trees = n_trees
        self.like = like
        self.random_state = random_state

    @property
    def validates_itself(self) -> bool:
        return True

    @property
    def is_adaptive(self) -> bool:
        return self.like is None

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Forest:
        """Grow the trees.

        Parameters
        ----------
        X : array-like of shape (n, p)
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), optional
        groups : array-like of shape (n,), optional
            Cluster ids. The rows of a cluster enter a tree's sample together.

        Returns
        -------
        self
        """
        data, kept = self._read_training(X, y, sample_weight)
        if groups is not None:
            if np.shape(groups) != kept.shape or pd.isna(np.asarray(groups, dtype=object)).any():
                raise InputError(f"groups must hold a cluster id for each of the {len(kept)} rows.")
            cluster = np.unique(np.asarray(groups)[kept], return_inverse=True)[1]
            data = replace(data, units=Units(data.units.weights, cluster))
        grown = self.learn_validated(data, np.zeros(len(data.y)), seed_from(self.random_state))
        self.model_, self.oob_prediction_ = grown.model, np.empty(len(kept))
        self.oob_prediction_[kept] = grown.held_out
        self.oob_prediction_[~kept] = grown.model.predict(np.asarray(X, dtype=float)[~kept])
        return self

    def learn_validated(self, data: Training, folds: Array, seed: int) -> Validated:
        n = len(data.y)
        grower = self._grower(data, n, seed)
        total = np.zeros(n)
        votes = np.zeros(n)
        trees = []
        for tree, bag in grower.grow(np.arange(n), tree_count(self.n_trees)):
            outside = np.ones(n)
            outside[bag] = 0
            total += outside * tree.predict(grower.ranks)
            votes += outside
            trees.append(tree)
        # A row that was in every bag gets the target's mean.
        held_out = np.where(votes > 0, total / np.maximum(votes, 1), data.y.mean())
        return Validated(Trees(grower.ranking, tuple(trees)), held_out)

    def learn_for_folds(
        self, data: Training, folds: Array, n_folds: int, seed: int
    ) -> list[Validated]:
        """For each fold, a forest that never saw it, validated on the rows of the others.

        A tree's sample lies within fewer than half the folds. So one tree can serve in the forest
        of every other fold, and five forests cost less than two.
        """
        n = len(data.y)
        training_rows = n * (n_folds - 1) // n_folds
        grower = self._grower(data, training_rows, seed)
        width = min(ceil(bag_size(training_rows) * n_folds / n), (n_folds - 1) // 2)
        total, votes = np.zeros((2, n_folds, n))
        forests: list[list[Tree]] = [[] for _ in range(n_folds)]
        for seen, count in _fold_sets(n_folds, width, tree_count(self.n_trees)).items():
            inside = np.isin(folds, seen)
            if not inside.any():
                continue
            trees = [tree for tree, _ in grower.grow(np.flatnonzero(inside), count)]
            ranks, predicted = grower.ranks[~inside], np.zeros(n)
            predicted[~inside] = sum(tree.predict(ranks) for tree in trees)
            for fold in set(range(n_folds)) - set(seen):
                forests[fold] += trees
                total[fold] += predicted
                votes[fold] += count * ~inside
        fits = []
        for fold, trees in enumerate(forests):
            train = folds != fold
            if trees and votes[fold, train].all():
                held_out = total[fold, train] / votes[fold, train]
                fits.append(Validated(Trees(grower.ranking, tuple(trees)), held_out))
            else:  # a thin arm can miss whole folds, and then the shared trees do not cover it
                fits.append(self.learn_validated(data.take(train), folds[train], seed))
        return fits

    def _grower(self, data: Training, training_rows: int, seed: int) -> Grower:
        if self.like is not None:
            one_of("like", self.like, ("randomForest", "ranger"))
        seed = seed if self.random_state is None else seed_from(self.random_state)
        return Grower(data, training_rows, self.like, seed)


def tree_count(n_trees: object) -> int:
    count = whole_number("n_trees", n_trees, 1)
    refuse_above("MAX_TREES", count, "trees", "A few hundred are enough.")
    return count


def _fold_sets(n_folds: int, width: int, trees_each: int) -> dict[tuple[int, ...], int]:
    """How many trees to grow on each set of ``width`` folds.

    The sets are evenly spaced runs around a circle of the folds, so that all folds are left out
    equally often, and every two are sometimes left out together.
    """
    strides = [s for s in range(1, n_folds // 2 + 1) if np.gcd(s, n_folds) == 1]
    counts: dict[tuple[int, ...], int] = {}
    for turn in range(ceil(trees_each / (n_folds - width))):
        stride = strides[turn % len(strides)]
        for start in range(n_folds):
            seen = tuple(sorted((start + stride * i) % n_folds for i in range(width)))
            counts[seen] = counts.get(seen, 0) + 1
    return counts
