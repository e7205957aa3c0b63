"""The learners against statsmodels and pygam."""

import numpy as np
import pygam
import pytest
import statsmodels.api as sm
from builders import LALONDE_COVARIATES
from scipy.special import expit

import ifsens
from ifsens.learners import GLM
from ifsens.learners.gam.splines import N_SPLINES, Splines
from ifsens.learners.irls import NO_PENALTY, fit_penalised


@pytest.mark.parametrize("binary", [True, False])
def test_weighted_glm_equals_statsmodels(binary):
    data = ifsens.datasets.load_lalonde()
    X, y = (
        data[LALONDE_COVARIATES].to_numpy(float),
        data["treat" if binary else "re78"].to_numpy(float),
    )
    weights = np.random.default_rng(0).uniform(0.2, 3, len(y))
    family = sm.families.Binomial() if binary else sm.families.Gaussian()
    expected = sm.GLM(y, sm.add_constant(X), family, var_weights=weights).fit(tol=1e-12).predict()
    np.testing.assert_allclose(GLM().fit(X, y, weights).predict(X), expected, rtol=1e-7)


@pytest.mark.parametrize("binary", [True, False])
def test_splines_and_solver_equal_pygam_at_the_same_penalty(binary):
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(190, 2))
    eta = np.sin(6 * X[:, 0]) + X[:, 1] ** 2
    y = rng.binomial(1, expit(eta)).astype(float) if binary else eta + rng.normal(size=len(X))
    kind = pygam.LogisticGAM if binary else pygam.LinearGAM
    expected = kind(n_splines=N_SPLINES, lam=3.0, tol=1e-9).fit(X, y).predict_mu(X)

    curves = Splines.of(X, N_SPLINES - 2, 100).expand(X).reshape(len(X), -1)
    design = np.column_stack([np.ones(len(X)), X, curves])
    penalty = np.append([NO_PENALTY] * 3, [3.0] * curves.shape[1])
    fitted = design @ fit_penalised(design, y, np.ones(len(y)), penalty, binary)
    np.testing.assert_allclose(expit(fitted) if binary else fitted, expected, atol=2e-4)
