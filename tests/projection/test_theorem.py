"""Both projections against Theorem 2, worked out exactly on discrete covariates."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

import ifsens
from ifsens.common.units import Units
from ifsens.projection.marginal import linear_design
from ifsens.projection.pairs import interaction_part
from ifsens.projection.variates import Submodel


def given(values, data, names):
    return (
        values.groupby([data[name] for name in names], observed=True).transform("mean")
        if names
        else values.mean()
    )


def theorem_2(values, data, text):
    c = ifsens.Independence.parse(text)
    a, b, s = c.left, c.right, c.given
    return (
        given(values, data, a + b + s)
        - given(values, data, a + s)
        - given(values, data, b + s)
        + given(values, data, s)
    )


@pytest.mark.parametrize(
    "constraint", ["a _||_ d", "a _||_ b | s", "a + b _||_ d", "a _||_ b | s + d"]
)
def test_the_sieve_converges_to_theorem_2(constraint):
    errors = []
    for n in (2_000, 100_000):
        rng = np.random.default_rng(0)
        s = rng.integers(3, size=n)
        a, b, d = (
            rng.binomial(3, 0.3 + 0.2 * s),
            rng.binomial(2, 0.7 - 0.2 * s),
            rng.integers(2, size=n),
        )
        data = pd.DataFrame({"a": a, "b": pd.Categorical(b), "s": np.array(list("xyz"))[s], "d": d})
        cells = np.random.default_rng(1).normal(size=(4, 3, 3, 2))
        values = pd.Series(cells[a, b, s, d] + rng.normal(size=n))
        exact = theorem_2(values, data, constraint)
        correction = values - ifsens.project(values, data, constraint).values
        errors.append(np.mean((correction - exact) ** 2) / exact.var())
    assert errors[1] < min(0.005, errors[0] / 5)


@dataclass
class Population:
    """Rows that obey the constraints exactly, so that cell means are true expectations."""

    data: pd.DataFrame
    values: pd.Series

    @classmethod
    def of(cls, count):
        cells = list(product((0, 1), repeat=4))
        rows = [cell for cell in cells for _ in range(count(*cell))]
        data = pd.DataFrame(rows, columns=["x1", "x2", "x3", "x4"], dtype=float)
        level = dict(zip(cells, np.random.default_rng(0).normal(size=16), strict=True))
        values = pd.Series([level[row] for row in rows]) + np.resize([-0.5, 0, 0.5], len(rows))
        return cls(data, values - values.mean())

    def sweep(self, constraints, **settings):
        method = ifsens.SuperLearnerProjection(
            _CELL_MEANS,
            marginalization="x1 * x2 * x3",
            block_size=1000,
            as_published=True,
            **settings,
        )
        n = len(self.data)
        submodel = Submodel(
            self.data, [ifsens.Independence.parse(c) for c in constraints], Units.of(n)
        )
        found = method.prepare(submodel, np.zeros(n, dtype=int), 0).correct(
            self.values.to_numpy()[:, None], None
        )
        return found.values[:, 0], found.sweeps

    def joint(self, constraints):
        """The projection on the sum of the constraints' orthocomplements, by least squares."""
        cells = pd.get_dummies(self.data.astype(str).sum(axis=1)).astype(float)
        span = np.column_stack(
            [theorem_2(cells[c], self.data, text) for text in constraints for c in cells]
        )
        return span @ np.linalg.lstsq(span, self.values, rcond=1e-10)[0]


class CellMeans(DecisionTreeRegressor):
    """Exact cell means on the population, and always worth a weight."""


_CELL_MEANS = ifsens.SuperLearner([CellMeans()], method="symmetric", folds=2)


def test_one_sweep_suffices_for_orthogonal_constraints():
    # The DAG x1 -> x3 <- x2, x3 -> x4
    population = Population.of(
        lambda a, b, c, d: (1 + a) * (2 - b) * (3 if c == a * b else 1) * (2 if d == c else 1)
    )
    constraints = ["x1 _||_ x2", "x4 _||_ x1 + x2 | x3"]
    correction, _ = population.sweep(constraints, max_sweeps=1)
    np.testing.assert_allclose(correction, population.joint(constraints), atol=1e-10)
    assert correction.var() > 0.05


def test_sweeps_converge_to_the_joint_projection_when_constraints_overlap():
    # x1 is independent of x2 and of x3, which are dependent
    population = Population.of(lambda a, b, c, d: (1 + a) * (5 if b == c else 1) * (1 + d))
    constraints = ["x1 _||_ x2", "x1 _||_ x3"]
    joint = population.joint(constraints)
    assert np.abs(population.sweep(constraints, max_sweeps=1)[0] - joint).max() > 0.01
    correction, sweeps = population.sweep(constraints, max_sweeps=100, tolerance=1e-22)
    np.testing.assert_allclose(correction, joint, atol=1e-9)
    assert len(sweeps) > 5 and sweeps[-1].converged


def test_the_fall_in_variance_is_equation_1():
    population = Population.of(
        lambda a, b, c, d: (1 + a) * (2 - b) * (3 if c == a * b else 1) * (1 + d)
    )
    values, data = population.values, population.data
    correction, _ = population.sweep(["x1 _||_ x2"])
    both, first, second = (
        np.var(given(values, data, names)) for names in (["x1", "x2"], ["x1"], ["x2"])
    )
    assert np.var(values) - np.var(values - correction) == pytest.approx(
        both - first - second, abs=1e-12
    )


@pytest.mark.parametrize("n_given", [0, 2])
@pytest.mark.parametrize("weighted", [False, True])
def test_vectorised_marginalization_equals_appendix_c_row_by_row(n_given, weighted):
    rng = np.random.default_rng(0)
    X = np.column_stack(
        [rng.normal(size=60), rng.integers(3, size=60), rng.normal(size=(60, n_given))]
    )
    weights = rng.uniform(0.5, 2, 60) if weighted else np.ones(60)
    design = np.column_stack([np.ones(60), X[:, 2:]])

    def f(rows):
        return np.sin(rows[:, 0] * (1 + rows[:, 1]) + rows[:, 2:].sum(axis=1)) + rows[:, 0] ** 2

    def regress(values):
        root = np.sqrt(weights)
        return design @ np.linalg.lstsq(design * root[:, None], values * root, rcond=None)[0]

    def holding(column):
        fitted = np.empty(60)
        for i in range(60):
            rows = X.copy()
            rows[:, column] = X[i, column]
            fitted[i] = regress(f(rows))[i]
        return fitted

    literal = f(X) - holding(0) - holding(1) + regress(holding(1))
    ours = interaction_part(
        f, X, slice(0, 1), slice(1, 2), linear_design(pd.DataFrame(X[:, 2:])), weights
    )
    np.testing.assert_allclose(ours, literal, atol=1e-10)
