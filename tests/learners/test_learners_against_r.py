"""The learners against R's SuperLearner and the packages that it calls. See tests/r/README.md."""

import numpy as np
import pytest
from builders import R_ANSWERS, heart, r_file

import ifsens
from ifsens.learners import GAM, GLM, Forest
from ifsens.learners.ensembles.stacking import blend, risks, stack

LIBRARIES = ["glm_gam_rf", "glm_mean"]


def case_of(data, saved, summary):
    return data[summary["covariates"]].to_numpy(float), saved["y"].to_numpy(float), saved, summary


@pytest.fixture(params=["lalonde_Y", "lalonde_re78", "simulated"])
def case(request):
    """X, y, R's predictions for each row, and its weights and risks."""
    name = request.param
    if name == "simulated":
        data, summaries = r_file(R_ANSWERS, "simulated.csv"), "sl_simulated.json"
    else:
        data, summaries = ifsens.datasets.load_lalonde(), "sl_lalonde.json"
    return case_of(data, r_file(R_ANSWERS, f"sl_{name}.csv"), r_file(R_ANSWERS, summaries)[name])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("library", LIBRARIES)
def test_stacking_gives_the_weights_risks_and_ensemble_of_r(case, library):
    _, y, saved, summary = case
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


def test_glm_predicts_as_r_does_in_every_fold(case):
    X, y, saved, _ = case
    scale = max(y.std(), 1)
    assert np.abs(GLM().fit(X, y).predict(X) - saved["full_glm"]).max() < 1e-6 * scale
    for _, fold in saved.groupby("fold"):
        rest = saved.index.difference(fold.index)
        predicted = GLM().fit(X[rest], y[rest]).predict(X[fold.index])
        assert np.abs(predicted - fold["Z_glm"]).max() < 1e-6 * scale


def test_super_learner_on_the_folds_of_r_gives_its_weights(case):
    X, y, saved, summary = case
    model = ifsens.SuperLearner(["glm", "mean"], folds=saved["fold"]).fit(X, y)
    np.testing.assert_allclose(model.weights_, summary["glm_mean"]["nnls"]["weights"], atol=1e-6)
    np.testing.assert_allclose(model.predict(X), saved["sl_nnls_glm_mean"], rtol=1e-6)


def test_ensemble_risk_is_within_three_percent_of_r(case):
    """Ours is nested; R's weights saw every row, which only flatters R."""
    X, y, saved, summary = case
    weights = summary["glm_gam_rf"]["nnls"]["weights"]
    in_r = np.mean((saved[["Z_glm", "Z_gam", "Z_rf"]].to_numpy() @ weights - y) ** 2)
    predicted = np.empty(len(y))
    for fold in range(1, 11):
        held = (saved["fold"] == fold).to_numpy()
        predicted[held] = ifsens.SuperLearner().fit(X[~held], y[~held]).predict(X[held])
    assert np.mean((predicted - y) ** 2) <= 1.03 * in_r


def test_the_r_style_forest_differs_from_r_by_little_more_than_a_seed_does(case):
    X, y, saved, _ = case
    ours = Forest(1000, like="randomForest", random_state=0).fit(X, y).predict(X)
    assert rms(ours - saved["full_rf"]) < 1.5 * rms(saved["full_rf_seed2"] - saved["full_rf"])


def test_gam_with_two_degrees_of_freedom_bends_as_that_of_r(case):
    X, y, saved, _ = case
    ours = GAM(df=2).fit(X, y).predict(X)
    assert rms(ours - saved["full_gam"]) < rms(saved["full_glm"] - saved["full_gam"]) / 3


def test_all_of_this_holds_on_the_heart_failure_data(reference):
    summary = r_file(reference, "sl_summary.json")["heart_T"]
    case = case_of(heart(reference), r_file(reference, "sl_heart_T.csv"), summary)
    for library in LIBRARIES:
        test_stacking_gives_the_weights_risks_and_ensemble_of_r(case, library)
    test_glm_predicts_as_r_does_in_every_fold(case)
    test_super_learner_on_the_folds_of_r_gives_its_weights(case)
    test_ensemble_risk_is_within_three_percent_of_r(case)
    test_the_r_style_forest_differs_from_r_by_little_more_than_a_seed_does(case)
    test_gam_with_two_degrees_of_freedom_bends_as_that_of_r(case)
