"""The default GAM finds interactions that are there, and leaves out those that are not."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics.pairwise import rbf_kernel

import ifsens
from ifsens.common.units import Units
from ifsens.datasets import simulation_design
from ifsens.learners import GAM
from ifsens.learners.gam.products import Products
from ifsens.learners.gam.remainders import find_remainders
from ifsens.learners.gam.splines import Splines
from ifsens.learners.gam.surface import Surface, find_surface
from ifsens.learners.irls import NO_PENALTY, Ridge, fit_tuned
from ifsens.learners.training import Scaling


def expansions(model, kind):
    return [each for each in model.model_.expansions if isinstance(each, kind)]


def products(model):
    return [members for each in expansions(model, Products) for members in each.members]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def curved(rng, n):
    """Columns that bend with the last one, and what is left of the first two."""
    a, b, s = rng.normal(size=(3, n))
    return np.column_stack([s**2 + a, np.sin(2 * s) * 2 + b, s]), a, b


def wave(X):
    return 2 * np.sin(X[:, 0] + X[:, 1] - X[:, 2])


def test_it_finds_curves_and_products_but_invents_none(rng):
    X = rng.normal(size=(1000, 4))
    curve, noise = np.sin(2 * X[:, 0]), rng.normal(size=1000)
    both = curve + X[:, 1] * X[:, 2]
    model = GAM().fit(X, both + noise)
    assert (1, 2) in products(model)
    assert np.mean((model.predict(X) - both) ** 2) < 0.06
    assert np.var(GAM().fit(X, noise).predict(X)) < 0.02


def test_many_weak_products_with_one_column_come_in_together(rng):
    """Each has a z statistic of about 2, and to miss them all costs 0.08 in squared error."""
    X, errors = np.column_stack([rng.choice([-1, 1], 1000), rng.normal(size=(1000, 20))]), []
    mean = (0.3 + 0.063 * X[:, 0]) * X[:, 1:].sum(axis=1)
    for noise in rng.normal(size=(5, 1000)):
        errors.append(np.mean((GAM().fit(X, mean + noise).predict(X) - mean) ** 2))
    assert np.mean(errors) < 0.06  # least squares on the 42 true terms has 0.042


def test_a_product_does_not_bring_in_its_near_copies(rng):
    X = rng.normal(size=(2000, 3))
    X = np.column_stack([X, X[:, 1] + 0.3 * rng.normal(size=2000)])
    model = GAM().fit(X, X[:, 0] * X[:, 1] + rng.normal(size=2000))
    assert products(model) == [(0, 1)]


def test_remainders_are_the_true_residuals_and_only_curves_make_them(rng):
    X, a, b = curved(rng, 2000)
    scaled = Scaling.of(X).apply(X)
    remainders = find_remainders(scaled, Splines.of(scaled, 7, 100)).expand(scaled)
    for true in (a, b):
        assert max(np.corrcoef(true, found)[0, 1] for found in remainders.T) > 0.98
    straight = (rng.normal(size=(2000, 3)) + 2 * rng.normal(size=(2000, 1))) / np.sqrt(5)
    assert find_remainders(straight, Splines.of(straight, 7, 100)) is None


def test_it_learns_a_product_of_remainders(rng):
    (X, a, b), (new, c, d) = curved(rng, 1000), curved(rng, 1000)
    model = GAM().fit(X, 1.0 * (rng.random(1000) < expit(2 * a * b)))
    assert np.mean((model.predict(new) - expit(2 * c * d)) ** 2) < 0.1 * np.var(expit(2 * c * d))


@pytest.mark.parametrize("binary", [False, True])
def test_it_learns_a_wave_along_no_one_column(rng, binary):
    X, new = rng.normal(size=(2, 1500, 4))
    link = expit if binary else np.positive
    y = 1.0 * (rng.random(1500) < link(wave(X))) if binary else wave(X) + rng.normal(size=1500)
    truth = link(wave(new))
    assert np.mean((GAM().fit(X, y).predict(new) - truth) ** 2) < 0.1 * np.var(truth)


def test_the_surface_has_the_covariance_of_a_gaussian_process(rng):
    X = rng.normal(size=(30, 3))
    surface = Surface.of(X, np.arange(3), 30)
    terms = surface.expand(X)
    np.testing.assert_allclose(
        terms @ terms.T, rbf_kernel(X @ surface.metric, gamma=0.5), atol=1e-5
    )


def test_the_test_for_a_surface_holds_its_level_under_uneven_noise(rng):
    def rejects():
        X = rng.normal(size=(300, 3))
        terms, y = np.column_stack([np.ones(300), X]), rng.normal(size=300) * np.exp(X[:, 0] / 2)
        free = Ridge.start(np.full(4, NO_PENALTY), np.zeros(4, dtype=int))
        fit = fit_tuned(terms, y, Units.of(300), False, free)
        return find_surface(X, np.arange(3), fit) is not None

    assert 0.005 < np.mean([rejects() for _ in range(400)]) < 0.083  # nominally 0.05, error 0.011


def test_interactions_ignore_units_signs_labels_and_the_order_of_rows(rng):
    (X, a, b), (u, v) = curved(rng, 1500), rng.normal(size=(2, 1500))
    X, logit = np.column_stack([X, u, v]), 2 * a * b + 2 * (u**2 - 1) * np.tanh(2 * v)
    y = 1.0 * (rng.random(1500) < expit(logit))
    model, order = GAM().fit(X, y), rng.permutation(1500)
    assert expansions(model, Surface) and products(model)
    other = (X * [-1e6, 0.01, 3, -1, 1] + 5)[order]
    swapped = GAM().fit(other, 1 - y[order]).predict(other)
    np.testing.assert_allclose(1 - swapped, model.predict(X)[order], atol=1e-6)


def test_curves_go_straight_on_past_the_data_and_then_level_off():
    splines = Splines.of(np.linspace(0, 1, 101)[:, None], 4, 100, reach=0.25)
    edge, near, far, end, beyond = splines.expand(np.array([[1, 1.1, 1.2, 1.25, 50]]).T)
    np.testing.assert_allclose(far - near, near - edge)
    assert np.abs(near - edge).min() > 0.01 and np.array_equal(end, beyond)


def test_opposed_tilts_on_the_curved_design_stay_near_the_fit_with_true_nuisances():
    """Their bias goes as the outcome models' squared error, so it shows a learner's misses."""
    design, model = simulation_design("curved"), ifsens.ExponentialTilt.opposed(2)
    gaps = []
    for seed in range(3):
        data = design.sample(2000, seed)
        fitted, true = (
            ifsens.fit(design.formula, data, sensitivity=model, nuisances=given)
            for given in (None, design.nuisances(data))
        )
        gaps.append((fitted.params - true.params) / true.bse)
    assert abs(np.mean(gaps)) < 0.75


def test_building_the_terms_in_chunks_changes_nothing(rng, monkeypatch):
    X = rng.normal(size=(1000, 4))
    y = wave(X) + X[:, 0] * X[:, 3] + rng.normal(size=1000)
    whole = GAM().fit(X, y).predict(X)
    monkeypatch.setattr("ifsens.learners.linear._CHUNK", 300)
    np.testing.assert_allclose(GAM().fit(X, y).predict(X), whole, atol=1e-8)
