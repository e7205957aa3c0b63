"""Repeated, implied and overlapping constraints must not fake a gain, nor lose a real one.

No simulation is needed. Shifting normal covariates keeps every independence among them, and so does
changing the margins of mutually independent ones. The scores of those changes, which are linear or
additive in the covariates, lie in the model's tangent space: their true variance ratio is 1.
"""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import ifsens

N = 1000
EACH = "a _||_ b + c; b _||_ a + c; c _||_ a + b"
EACH_GIVEN_S = "a _||_ b + c | s; b _||_ a + c | s; c _||_ a + b | s"
IMPLIED = "a _||_ b + c; a _||_ b; a _||_ c; a _||_ b | c; a _||_ c | b"
PAIRS = [f"{x} _||_ {y}" for x, y in combinations("abc", 2)]
EVERY_PAIRWISE = [*PAIRS, "a _||_ b | c", "a _||_ c | b", "b _||_ c | a"]
GRAPH = ifsens.Graph("{a b c s} -> u", latent="u")


def normal(rng):
    return pd.DataFrame(rng.normal(size=(N, 4)), columns=list("abcs"))


def common_cause(rng):
    data = normal(rng)
    return data.assign(a=data.a + data.s, b=data.b - data.s)


def binary(rng, chances=(0.3, 0.4, 0.5, 0.5)):
    return pd.DataFrame(1.0 * (rng.random((N, 4)) < chances), columns=list("abcs"))


def factors(rng):
    return pd.DataFrame({name: pd.Categorical(rng.integers(3, size=N)) for name in "abcs"})


def additive(data):
    return data.astype(float).sum(axis=1)


def ratio(signal, data, constraints, rng, projection="sieve"):
    values = signal / signal.std() + 0.3 * rng.normal(size=len(data))
    return ifsens.project(values, data, constraints, projection).variance_ratio[0]


@pytest.mark.parametrize(
    ("draw", "constraints"),
    [
        (normal, EACH),
        (normal, [EACH, *PAIRS]),
        (normal, "a + b _||_ c + s; a + c _||_ b + s; a _||_ b + c + s"),
        (normal, IMPLIED),
        (normal, GRAPH),
        (common_cause, EACH_GIVEN_S),
        (binary, EACH),
        (binary, EACH_GIVEN_S),
        (binary, IMPLIED),
        (binary, EVERY_PAIRWISE),
        (binary, GRAPH),
        (factors, EACH),
        (factors, EVERY_PAIRWISE),
    ],
)
def test_main_effects_are_not_removed(draw, constraints):
    rng = np.random.default_rng(0)
    data = draw(rng)
    assert ratio(additive(data), data, constraints, rng) == pytest.approx(1, abs=0.02)


def test_an_interaction_that_no_constraint_speaks_of_is_not_removed():
    rng = np.random.default_rng(0)
    data = binary(rng)  # a _||_ b + c leaves the joint law of b and c free
    assert ratio(data.b * data.c, data, IMPLIED, rng) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("constraints", "empty", "chance"),
    [("a _||_ b", "ab", 0.03), ("a _||_ b + c", "abc", 0.08), (EACH, "abc", 0.08)],
)
@pytest.mark.parametrize("rows_in_cell", [0, 1])
def test_rare_levels_that_hardly_meet_do_not_remove_main_effects(
    constraints, empty, chance, rows_in_cell
):
    rng = np.random.default_rng(0)
    data = binary(rng, chance)
    data = data[~data[list(empty)].all(axis=1)].copy()
    data.iloc[:rows_in_cell] = 1.0
    assert ratio(data.a + data.b, data, constraints, rng) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("sampling", ["plain", "weights", "cluster", "cluster-level covariates"])
def test_the_standard_error_of_a_linear_effect_does_not_fall(sampling):
    rng, cluster = np.random.default_rng(0), np.arange(N) // 4
    data = normal(rng)
    if sampling == "cluster-level covariates":
        data = data.iloc[cluster].reset_index(drop=True)
    effect, t = data.a + data.b + data.c, rng.integers(2, size=N)
    keywords = {"plain": {}, "weights": {"weights": rng.uniform(0.3, 3, N)}}
    res = ifsens.fit(
        "y ~ t | a + b + c",
        data.assign(t=t, y=t * effect + 0.5 * rng.normal(size=N)),
        independence=EACH,
        learners="glm",
        **keywords.get(sampling, {"cluster": cluster}),
    )
    assert res.efficiency()["variance_ratio"][0] == pytest.approx(1, abs=0.03)


CUBIC = ifsens.SuperLearnerProjection(make_pipeline(PolynomialFeatures(3), LinearRegression()))


@pytest.mark.parametrize(
    ("constraints", "projection"),
    [(EACH, "sieve"), (IMPLIED, "sieve"), (GRAPH, "sieve"), (EACH, CUBIC), (IMPLIED, CUBIC)],
)
def test_products_are_removed_and_the_main_effects_beside_them_are_left(constraints, projection):
    rng = np.random.default_rng(0)
    data = normal(rng)
    linear, products = data.a + data.b + data.c, data.a * data.b * (1 + data.c)
    values = linear + products + 0.3 * rng.normal(size=N)
    result = ifsens.project(values, data, constraints, projection)
    possible = 1 - np.var(values - products) / np.var(values)
    # Estimating the products costs a part of the gain, with or without an overlap.
    assert 0.75 * possible < 1 - result.variance_ratio[0] < possible + 0.02


def test_a_gain_between_nearly_collinear_constraints_is_kept():
    rng = np.random.default_rng(0)
    data = normal(rng)
    data["c"] = data.b + 0.1 * data.c
    assert ratio(data.a * (data.c - data.b), data, "a _||_ b; a _||_ c", rng) < 0.3


def test_a_product_is_removed_though_another_covariate_resembles_it():
    rng = np.random.default_rng(0)
    data = normal(rng)
    data["c"] = data.a * data.b + 0.1 * data.c
    assert ratio(data.a * data.b, data, "a _||_ b; c _||_ s", rng) < 0.15
