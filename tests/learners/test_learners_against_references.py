"""The learners against R's SuperLearner, statsmodels and pygam."""

import numpy as np
import pygam
import pytest
import statsmodels.api as sm
from builders import LALONDE_COVARIATES, heart, r_file
from scipy.special import expit

import ifsens
from ifsens.learners import GAM, GLM, Forest
from ifsens.learners.irls import NO_PENALTY, fit_penalised
from ifsens.learners.splines import N_SPLINES, Splines
from ifsens.learners.stacking import blend, risks, stack

CASES = ["heart_T", "lalonde_Y", "lalonde_re78"]


def case(reference, name):
    saved, summary = r_file(reference, f"sl_{name}.csv"), r_file(reference, "sl_summary.json")[name]
    data = heart(reference) if name == "heart_T" else ifsens.datasets.load_lalonde()
    return data[summary["covariates"]].to_numpy(float), saved["y"].to_numpy(float), saved, summary


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("library", ["glm_gam_rf", "glm_mean"])
def test_stacking_gives_the_weights_risks_and_ensemble_of_r(reference, name, library):
    _, y, saved, summary = case(reference, name)
    members = summary[library]["learners"]
    Z, full = (saved[[f"{kind}_{m}" for m in members]].to_numpy() for kind in ("Z", "full"))
    # R's own optimiser stops at about 5e-6 on the log-likelihood.
    for method, in_r, tolerance in (("nnls", "nnls", 1e-8), ("loglik", "nnloglik", 2e-5)):
        if in_r not in summary[library]:
            continue
        expected, ones = summary[library][in_r], np.ones(len(y))
        raw = stack(Z, y, ones, method)
        np.testing.assert_allclose(raw / raw.sum(), expected["weights"], atol=tolerance)
        np.testing.assert_allclose(risks(Z, y, ones, method), expected["cvRisk"], rtol=1e-12)
        ensemble = blend(full, raw / raw.sum(), method)
        np.testing.assert_allclose(ensemble, saved[f"sl_{in_r}_{library}"], rtol=10 * tolerance)


@pytest.mark.parametrize("name", CASES)
def test_glm_predicts_as_r_does_in_every_fold(reference, name):
    X, y, saved, _ = case(reference, name)
    scale = max(y.std(), 1)
    assert np.abs(GLM().fit(X, y).predict(X) - saved["full_glm"]).max() < 1e-6 * scale
    for _, fold in saved.groupby("fold"):
        rest = saved.index.difference(fold.index)
        predicted = GLM().fit(X[rest], y[rest]).predict(X[fold.index])
        assert np.abs(predicted - fold["Z_glm"]).max() < 1e-6 * scale


@pytest.mark.parametrize("name", CASES)
def test_super_learner_on_the_folds_of_r_gives_its_weights(reference, name):
    X, y, saved, summary = case(reference, name)
    model = ifsens.SuperLearner(["glm", "mean"], folds=saved["fold"]).fit(X, y)
    np.testing.assert_allclose(model.weights_, summary["glm_mean"]["nnls"]["weights"], atol=1e-6)
    np.testing.assert_allclose(model.predict(X), saved["sl_nnls_glm_mean"], rtol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_ensemble_risk_is_within_three_percent_of_r(reference, name):
    """Ours is nested; R's weights saw every row, which only flatters R."""
    X, y, saved, summary = case(reference, name)
    weights = summary["glm_gam_rf"]["nnls"]["weights"]
    in_r = np.mean((saved[["Z_glm", "Z_gam", "Z_rf"]].to_numpy() @ weights - y) ** 2)
    predicted = np.empty(len(y))
    for fold in range(1, 11):
        held = (saved["fold"] == fold).to_numpy()
        predicted[held] = ifsens.SuperLearner().fit(X[~held], y[~held]).predict(X[held])
    assert np.mean((predicted - y) ** 2) <= 1.03 * in_r


@pytest.mark.parametrize("name", CASES)
def test_the_r_style_forest_differs_from_r_by_little_more_than_a_seed_does(reference, name):
    X, y, saved, _ = case(reference, name)
    ours = Forest(1000, like="randomForest", random_state=0).fit(X, y).predict(X)
    assert rms(ours - saved["full_rf"]) < 1.5 * rms(saved["full_rf_seed2"] - saved["full_rf"])


@pytest.mark.parametrize("name", CASES)
def test_gam_with_two_degrees_of_freedom_bends_as_that_of_r(reference, name):
    X, y, saved, _ = case(reference, name)
    ours = GAM(df=2).fit(X, y).predict(X)
    assert rms(ours - saved["full_gam"]) < rms(saved["full_glm"] - saved["full_gam"]) / 3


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
