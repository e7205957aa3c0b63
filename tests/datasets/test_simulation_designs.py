import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from ifsens.datasets import simulation_design
from ifsens.errors import DataError, InputError, InputTypeError

NAMES = ["example1", "example2", "misspecified", "bounds", "xor", "admg", "curved", "wide"]


def z_score(terms):
    return np.mean(terms) / stats.sem(terms)


# From two million plain draws of X. Their error is at most 0.0005, and three of those are allowed.
@pytest.mark.parametrize(
    ("name", "gamma", "expected"),
    [
        ("example1", [-2, -1, 0, 1, 2], [0.2116, 0.2427, 0.2585, 0.2363, 0.1938]),
        ("example2", [-2, -1, 0, 1, 2], [0.2005, 0.2083, 0.2176, 0.2246, 0.2278]),
        ("misspecified", [-2, -1, 0, 1, 2], [0.4973, 0.4159, 0.2817, 0.1442, 0.0560]),
        ("xor", [0, 2], [0.0512, 0.0409]),
        ("admg", [0, 2], [0.0399, 0.0350]),
        ("curved", [0, 2], [0.0713, 0.0551]),
        ("wide", [0, 2], [0.0523, 0.0695]),
    ],
)
def test_truth_agrees_with_an_independent_simulation(name, gamma, expected):
    # The paper's designs have contrasts that vary far less over X than those of the others.
    tolerance = 0.0005 if len(gamma) == 5 else 0.0015
    np.testing.assert_allclose(simulation_design(name).truth(gamma), expected, atol=tolerance)


@pytest.mark.parametrize("name", ["xor", "wide"])
def test_truth_agrees_with_an_exact_integral(name):
    # The effect term is N(0, 2.5^2) in both, and by symmetry the controls' mean is one half.
    exact = stats.norm(scale=2.5).expect(lambda e: expit(e + 0.4)) - 0.5
    assert simulation_design(name).truth() == pytest.approx(exact, abs=1e-4)


def test_opposed_tilts_recover_the_causal_effect_of_the_first_example():
    design = simulation_design("example1")
    assert design.truth(gamma0=0.4, gamma1=-0.4) == pytest.approx(0.167, abs=0.001)
    assert design.truth(0.4, gamma1=-0.4) == design.truth(gamma0=0.4, gamma1=-0.4)
    grid = design.truth(gamma0=[[0], [1]], gamma1=[0, 1])
    np.testing.assert_array_equal(np.diag(grid), design.truth([0, 1]))


def test_extreme_tilts_reach_the_assumption_free_bounds():
    design = simulation_design("misspecified")
    width = design.truth(gamma0=-900, gamma1=900) - design.truth(gamma0=900, gamma1=-900)
    assert width == pytest.approx(1, abs=1e-6)


def test_short_parameters():
    short = simulation_design("bounds").short_parameters()
    np.testing.assert_allclose(short[["theta", "sigma2", "nu2"]], [1.010, 1.099, 4.583], atol=1e-3)
    assert simulation_design("misspecified").short_parameters()["nu2"] == np.inf


@pytest.mark.parametrize("name", NAMES)
def test_the_nuisances_are_the_conditional_means_of_the_sample(name):
    design = simulation_design(name)
    data = design.sample(100_000)
    true = design.nuisances(data)
    residuals = [
        data["t"] - true["propensity"],
        (1 - data["t"]) * (data["y"] - true["outcome0"]),
        data["t"] * (data["y"] - true["outcome1"]),
    ]
    probes = pd.concat([data.drop(columns=["y", "t"]), true], axis=1).assign(one=1)
    scores = [z_score(residual * probes[probe]) for residual in residuals for probe in probes]
    assert np.abs(scores).max() < 4


def test_the_second_example_matches_its_equations_with_u_drawn_first():
    rng = np.random.default_rng(0)
    u, x1, x3, e2, e4 = rng.standard_normal((5, 200_000))
    x2, x4 = 0.6 * x1 + 0.8 * u + e2, 0.7 * x3 + 0.9 * u + e4
    p = expit(-0.1 + 0.35 * x1 + 0.3 * x2 + 0.35 * x3 + 0.3 * x4 + 0.45 * u)
    y1 = expit(0.15 + 0.3 * x1 + 0.25 * x2 + 0.3 * x3 + 0.25 * x4 + 0.45 * u)
    data = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "x4": x4})
    true = simulation_design("example2").nuisances(data)
    for residual in (p - true["propensity"], p * (y1 - true["outcome1"])):
        assert max(abs(z_score(residual * probe)) for probe in (1, x2, x4)) < 4


@pytest.mark.parametrize("name", NAMES)
def test_the_constraints_hold_except_where_they_are_meant_not_to(name):
    design = simulation_design(name)
    data = design.sample(20_000)
    for statement in design.independence:
        left, right, *given = statement.replace("_||_", " ").replace("|", " ").split()
        basis = np.vander(data[given[0]], 3) if given else np.ones((len(data), 1))
        pair = data[[left, right]].to_numpy(dtype=float)
        a, b = (pair - basis @ np.linalg.lstsq(basis, pair, rcond=None)[0]).T
        assert (abs(z_score(a * b)) < 4) == (name != "misspecified")


def test_the_wide_design_has_29_constraints_and_the_one_that_matters():
    constraints = simulation_design("wide").independence
    assert len(set(constraints)) == 29
    assert "x1 _||_ x6" in constraints


@pytest.mark.parametrize("name", NAMES)
def test_a_sample_is_fixed_by_its_seed_and_survives_pickling(name):
    design = simulation_design(name)
    data = design.sample(30, random_state=1)
    assert design.formula == f"y ~ t | {' + '.join(data.columns[2:])}"
    assert pickle.loads(pickle.dumps(design)).sample(30, random_state=1).equals(data)
    assert not design.sample(30, random_state=2).equals(data)


def test_nuisances_keep_the_index_and_stay_finite_far_out():
    design = simulation_design("misspecified")
    data = 100 * design.sample(20).set_axis(range(100, 120))
    true = design.nuisances(data)
    assert true.index.equals(data.index)
    assert ((true >= 0) & (true <= 1)).all(axis=None)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda d: simulation_design("exampel1"), InputError, "Did you mean 'example1'"),
        (lambda d: d.sample(0), InputError, "n must be at least 1"),
        (lambda d: d.truth(np.nan), InputError, "finite"),
        (lambda d: d.truth("big"), InputTypeError, "gamma must be a number"),
        (lambda d: d.truth(gamma0=[0, 1], gamma1=[0, 1, 2]), InputError, "pair by pair"),
        (lambda d: simulation_design("bounds").truth(1), InputError, "only at gamma = 0"),
        (lambda d: d.nuisances(d.sample(5).drop(columns="x3")), DataError, "no column x3"),
        (lambda d: d.nuisances(d.sample(5).assign(x3="a")), DataError, "must hold numbers"),
        (lambda d: d.nuisances(np.ones((5, 4))), InputTypeError, "DataFrame"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call(simulation_design("xor"))
