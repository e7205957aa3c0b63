import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import StackingClassifier, StackingRegressor, VotingRegressor
from sklearn.feature_selection import RFE
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

import ifsens
from ifsens.learners.ensembles.foreign import Foreign, is_estimator

NAMES = ("x", "g[T.a]")
N = 400


@pytest.fixture
def sample():
    """Covariates, a target, and weights that depend on it, so that ignoring them shows."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=N), rng.integers(2, size=N)])
    y = X[:, 0] + X[:, 1] + rng.normal(size=N)
    weights = 1 + 3.0 * (y > 0.5)
    return X, y, weights / weights.mean()


@pytest.fixture
def study():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=N), "z": rng.integers(20, 80, N)})
    data["t"] = rng.binomial(1, expit(0.8 * data.x))
    data["y"] = rng.binomial(1, expit(0.8 * data.t + 0.8 * data.x - 0.7))
    return data.assign(w=rng.uniform(1, 2, N))


def predictions(data, learner, formula="y ~ t | x + z", **keywords):
    return ifsens.fit(formula, data, learners=learner, folds=2, **keywords).nuisances


def estimate(data, learner, formula="y ~ t | x + z", **options):
    return ifsens.fit(formula, data, learners=learner, folds=2, **options).params.iloc[0]


def scaled(model):
    return make_pipeline(StandardScaler(), model)


def search(model, grid=None):
    return GridSearchCV(model, grid or {}, cv=3)


def first_column(X):
    return X[:, [0]]


OLS = LinearRegression()
LEAST_SQUARES = {
    "search": search(OLS),
    "nested pipelines": scaled(scaled(OLS)),
    "search of a pipeline": search(scaled(OLS), {"linearregression__fit_intercept": [True]}),
    "pipeline with a search": scaled(search(scaled(OLS))),
    "search that swaps a step": search(Pipeline([("m", KNeighborsRegressor())]), {"m": [OLS]}),
    "skipped step": Pipeline([("skip", "passthrough"), ("m", OLS)]),
    "vote": VotingRegressor([("a", scaled(OLS)), ("b", search(OLS))]),
    "transformed target": TransformedTargetRegressor(scaled(OLS), transformer=StandardScaler()),
    "elimination": RFE(OLS, n_features_to_select=2),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", LEAST_SQUARES)
def test_weights_reach_the_innermost_estimator(sample, name, routing):
    X, y, weights = sample
    design, root = np.column_stack([np.ones(N), X]), np.sqrt(weights)
    expected = design @ np.linalg.lstsq(design * root[:, None], y * root, rcond=None)[0]
    before = pickle.dumps(LEAST_SQUARES[name])
    with sklearn.config_context(enable_metadata_routing=routing):
        fitted = Foreign(LEAST_SQUARES[name], 0, NAMES).fit(X, y, weights)
        np.testing.assert_allclose(fitted.predict(X), expected, atol=1e-8)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fitted)).predict(X), expected, atol=1e-8)
    assert pickle.dumps(LEAST_SQUARES[name]) == before


def test_weights_pass_an_estimator_that_takes_them_only_by_routing(sample):
    X, y, weights = sample
    y = (y > 0.5).astype(float)
    expected = LogisticRegression().fit(X, y, sample_weight=weights).predict_proba(X)[:, 1]
    fitted = Foreign(OneVsRestClassifier(LogisticRegression()), 0, NAMES).fit(X, y, weights)
    np.testing.assert_allclose(fitted.predict(X), expected, atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "model",
    [
        StackingClassifier([("a", scaled(LogisticRegression()))]),
        CalibratedClassifierCV(scaled(LinearSVC(dual=False))),
    ],
)
def test_stacks_and_calibration_estimate_the_weighted_mean(sample, model):
    X, y, weights = sample
    y = (y > 0.5).astype(float)
    fitted = Foreign(model, 0, NAMES).fit(X, y, weights).predict(X)
    assert np.average(fitted - y, weights=weights) == pytest.approx(0, abs=0.01)


def test_routed_requests_are_met_in_workers_too(study):
    with sklearn.config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        routed = make_pipeline(scaler, LogisticRegression().set_fit_request(sample_weight=True))
        X, y, weights = study[["x", "z"]].to_numpy(), study.y.to_numpy(), study.w.to_numpy()
        ours = Foreign(routed, 0).fit(X, y, weights).predict(X)
        theirs = sklearn.clone(routed).fit(X, y, sample_weight=weights).predict_proba(X)[:, 1]
        np.testing.assert_allclose(ours, theirs)
        one, two = (estimate(study, routed, weights="w", n_jobs=jobs) for jobs in (1, 2))
    assert one == two


def test_weights_that_are_all_but_equal_change_nothing(study):
    grid = {"min_samples_leaf": [1, 30]}
    tuned = GridSearchCV(DecisionTreeClassifier(), grid, cv=3, scoring="neg_brier_score")
    X, y = study[["x", "z"]].to_numpy(), study.y.to_numpy(dtype=float)
    jitter = study.w.to_numpy()
    for learner in (tuned, search(KNeighborsRegressor(), {"n_neighbors": [1, 30]})):
        plain, weighted = (Foreign(learner, 0).fit(X, y, w) for w in (None, 1 + 1e-9 * jitter))
        np.testing.assert_allclose(weighted.predict(X), plain.predict(X), atol=1e-6)


class Memory(RegressorMixin, BaseEstimator):
    """Takes no weights, and keeps what it was shown."""

    def fit(self, X, y):
        self.X_, self.y_ = X, y
        return self

    def predict(self, X):
        return np.full(len(X), self.y_.mean())


def test_a_search_that_takes_no_weights_is_not_fooled_by_copies(sample):
    X, _, weights = sample
    noise = np.random.default_rng(1).normal(size=N)
    folds = sklearn.model_selection.KFold(3, shuffle=True, random_state=0)
    tuned = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [1, 50]}, cv=folds)
    fitted = Foreign(tuned, 0, NAMES).fit(X, noise, weights**3).model
    assert fitted.best_params_ == {"n_neighbors": 50}
    # On noise, one neighbour scores R² = -1. A copy of the held-out row would lift that.
    assert fitted.cv_results_["mean_test_score"][0] < -0.6


def test_an_unknown_estimator_sees_no_row_twice_and_has_the_weighted_target(sample):
    X, y, weights = sample
    seen = Foreign(Memory(), 0, NAMES).fit(X, y, weights).model
    assert not seen.X_.duplicated().any()
    assert seen.y_.mean() == pytest.approx(np.average(y, weights=weights), abs=0.1)
    with pytest.warns(ifsens.LearnerWarning, match="Memory takes no sample_weight"):
        Foreign(Memory(), 0, NAMES).fit(X, y, np.r_[50.0, np.ones(N - 1)])


def test_a_learner_sees_the_names_of_the_design_matrix(sample):
    X, y, _ = sample
    assert tuple(Foreign(Memory(), 0, NAMES).fit(X, y, None).model.X_.columns) == NAMES


class PositionalWhenPredicting(LinearRegression):
    def fit(self, X, y, sample_weight=None):
        return super().fit(np.asarray(X)[:, [0]], y, sample_weight)

    def predict(self, X):
        return super().predict(X[:, [0]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    "learner",
    [
        make_pipeline(ColumnTransformer([("keep", "passthrough", ["x"])]), OLS),
        make_pipeline(ColumnTransformer([("keep", "passthrough", [0])]), OLS),
        make_pipeline(FunctionTransformer(first_column), OLS),
        search(make_pipeline(FunctionTransformer(first_column), OLS)),
        PositionalWhenPredicting(),
    ],
)
def test_columns_are_chosen_by_name_or_by_position(study, learner, weights):
    expected = predictions(study, OLS, "y ~ t | x", weights=weights)
    np.testing.assert_allclose(predictions(study, learner, weights=weights), expected)


@pytest.mark.filterwarnings("error")
def test_a_search_loses_no_candidate_that_needs_an_array(sample):
    X, y, _ = sample
    pipeline = make_pipeline(FunctionTransformer(), OLS)
    tuned = search(pipeline, {"functiontransformer__func": [None, first_column]})
    scores = Foreign(tuned, 0, NAMES).fit(X, y, None).model.cv_results_["mean_test_score"]
    assert np.isfinite(scores).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("library", ["lightgbm", "xgboost"])
def test_boosters_take_the_names_of_factor_levels_in_silence(sample, library, capfd):
    module = pytest.importorskip(library)
    if library == "lightgbm":
        model = module.LGBMRegressor(n_estimators=5, verbose=-1, n_jobs=1)
    else:
        model = module.XGBRegressor(n_estimators=5, n_jobs=1)
    X, y, weights = sample
    expected = Foreign(model, 0, ("a", "b")).fit(X, y, weights).predict(X)
    for learner in (model, search(model)):
        fitted = Foreign(learner, 0, NAMES).fit(X, y, weights)
        np.testing.assert_allclose(fitted.predict(X), expected)
    assert capfd.readouterr() == ("", "")


def test_a_mistyped_column_is_reported_with_the_real_names(study):
    mistyped = make_pipeline(ColumnTransformer([("keep", "passthrough", ["zz"])]), OLS)
    with pytest.raises(ifsens.DataError, match="its columns are x, z"):
        estimate(study, mistyped)


def test_a_learner_that_works_in_place_leaves_the_data_alone(sample):
    X, y, _ = sample
    before = X.copy()
    Foreign(make_pipeline(StandardScaler(copy=False), OLS), 0).fit(X, y, None).predict(X)
    np.testing.assert_array_equal(X, before)


def test_stacking_estimators_are_learners(study):
    X, y = study[["x"]].to_numpy(), study.y.to_numpy(dtype=float)
    stack = StackingClassifier([("a", LogisticRegression())])
    for learner in (stack, scaled(stack)):
        expected = sklearn.clone(learner).fit(X, y).predict_proba(X)[:, 1]
        assert is_estimator(learner)
        np.testing.assert_allclose(Foreign(learner, 0).fit(X, y, None).predict(X), expected)
    assert is_estimator(StackingRegressor([("a", OLS)]))
    assert not is_estimator(make_pipeline(StandardScaler()))
    with pytest.raises(ifsens.DataError, match="without predict_proba"):
        estimate(study, LinearSVC(dual=False))


@pytest.mark.parametrize("common", [0, 1])
def test_a_classifier_whose_drawn_rows_hold_one_class_predicts_that_class(sample, common):
    X, _, _ = sample
    is_rare = np.arange(N) < N // 4
    y = np.where(is_rare, 1.0 - common, common)
    weights = np.where(is_rare, 1e-9, 1)
    for learner in (KNeighborsClassifier(), scaled(KNeighborsClassifier())):
        model = ifsens.SuperLearner([learner], folds=2).fit(X, y, weights)
        np.testing.assert_array_equal(model.predict(X), common)


def test_no_learner_is_lost_to_a_clash_of_names(sample):
    X, y, _ = sample
    model = ifsens.SuperLearner([("glm_2", OLS), "glm", "glm"], folds=2).fit(X, y)
    assert list(model.weights_.index) == ["glm_2", "glm", "glm_3"]
