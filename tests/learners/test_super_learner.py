import numpy as np
import pandas as pd
import pytest
from builders import known
from sklearn.base import BaseEstimator, RegressorMixin, clone, is_regressor
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold, cross_val_predict, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ifsens
from ifsens.common.units import Units
from ifsens.learners import GAM, GLM, Forest
from ifsens.learners.ensembles.crossfit import cross_fit
from ifsens.learners.ensembles.folds import assign_folds
from ifsens.learners.ensembles.regression import Regression
from ifsens.learners.irls import Ridge, fit_penalised, fit_tuned
from ifsens.learners.superlearner import as_library
from ifsens.learners.training import Training


class Broken(RegressorMixin, BaseEstimator):
    def __init__(self, quietly=False):
        self.quietly = quietly

    def fit(self, X, y):
        if not self.quietly:
            raise RuntimeError("no luck")
        return self

    def predict(self, X):
        return np.full(len(X), np.nan)


class Counting(LinearRegression):
    fits = 0

    def fit(self, X, y):
        Counting.fits += 1
        return super().fit(X, y)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_weights_sum_to_one_even_when_least_squares_gives_all_zeros(rng):
    y = rng.normal(size=100)
    model = ifsens.SuperLearner(["mean"]).fit(rng.normal(size=(100, 2)), y - y.mean())
    assert model.weights_.tolist() == [1.0]


def test_it_is_a_scikit_learn_estimator_that_finds_the_right_member(rng):
    X = rng.normal(size=(400, 2))
    y = X @ [1, -2] + 0.1 * rng.normal(size=400)
    model = ifsens.SuperLearner({"line": LinearRegression(), "near": KNeighborsRegressor()})
    assert clone(model).fit(X, y).weights_["line"] > 0.95
    assert cross_val_score(make_pipeline(StandardScaler(), model), X, y, cv=2).min() > 0.99
    assert not hasattr(model.learners["line"], "coef_")


@pytest.mark.parametrize("method", ["nnls", "symmetric", "loglik"])
def test_classifiers_give_probabilities_and_are_seeded(rng, method):
    X = rng.normal(size=(200, 2))
    y = rng.binomial(1, 1 / (1 + np.exp(-X[:, 0])))
    model = ifsens.SuperLearner([LogisticRegression(), ExtraTreesClassifier(5)], method, folds=3)
    first, second = (clone(model).fit(X, y).predict_proba(X) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert len(np.unique(first[:, 1])) > 100
    assert np.corrcoef(first[:, 1], X[:, 0])[0, 1] > 0.8


@pytest.mark.parametrize(
    "member",
    [
        "glm",
        "gam",
        "forest",
        KNeighborsRegressor(50),
        make_pipeline(StandardScaler(), LinearRegression()),
    ],
)
def test_every_kind_of_member_obeys_sample_weights(rng, member):
    X, y = rng.normal(size=(1000, 1)), rng.binomial(1, 0.5, 1000)
    model = ifsens.SuperLearner([member], folds=2).fit(X, y, sample_weight=1 + 3 * y)
    expected = np.average(y, weights=1 + 3 * y)
    assert model.predict(rng.normal(size=(1000, 1))).mean() == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("quietly", [False, True])
def test_a_failing_learner_is_dropped_with_one_warning(quietly):
    design, data, _ = known()
    with pytest.warns(ifsens.LearnerWarning) as caught:
        res = ifsens.fit(design.formula, data, learners=["glm", Broken(quietly)])
    assert len(caught) == 1
    assert "'Broken' failed on propensity, fold 1" in str(caught[0].message)
    assert caught[0].filename == __file__
    assert res.learners.xs("glm", level="learner")["weight"].tolist() == [1, 1, 1]
    assert res.params.equals(ifsens.fit(design.formula, data, learners="glm").params)


def test_all_learners_failing_is_an_error_with_the_reason():
    design, data, _ = known()
    with pytest.raises(ifsens.DataError, match="Every learner failed on propensity.*no luck"):
        ifsens.fit(design.formula, data, learners=Broken())


@pytest.mark.parametrize("learner", [GLM(), GAM(), GAM(df=2), Forest()])
def test_separation_and_unseen_levels_give_probabilities_in_silence(rng, learner, capfd):
    X = np.column_stack([rng.normal(size=80), np.zeros(80)])
    new = np.array([[-50, 1], [50, 1], [2, 0]])
    predicted = clone(learner).fit(X, (X[:, 0] > 0).astype(float)).predict(new)
    assert 0 <= predicted[0] < 0.2 and (predicted[1:] > 0.8).all() and predicted.max() <= 1
    assert capfd.readouterr() == ("", "")


def test_out_of_bag_predictions_leave_out_whole_clusters(rng):
    X, y, groups = rng.normal(size=(60, 2)), rng.normal(size=60), np.arange(60).repeat(10)
    by_row = Forest(random_state=0).fit(X[groups], y[groups]).oob_prediction_
    by_cluster = Forest(random_state=0).fit(X[groups], y[groups], groups=groups).oob_prediction_
    assert np.corrcoef(by_row, y[groups])[0, 1] > 0.8
    assert np.corrcoef(by_cluster, y[groups])[0, 1] < 0.3


def test_inner_folds_reuse_the_outer_ones():
    design, data, _ = known()
    Counting.fits = 0
    ifsens.fit(design.formula, data, [-1, 0, 1], learners=Counting(), clip=0.05)
    assert Counting.fits == 3 * 15 + 2 * 5  # and one fold of each arm, on simulated outcomes


@pytest.mark.parametrize("n_folds", [2, 5, 12])
def test_no_prediction_has_seen_its_own_fold(rng, n_folds):
    X, y, units = rng.normal(size=(240, 2)), rng.normal(size=240), Units.of(240)
    folds, library = np.arange(240) % n_folds, as_library(["glm", "gam", Forest(5)])

    def predict(target):
        data = Training(X, target, units)
        return cross_fit([Regression("y", library, data, np.ones(240, bool), folds, 0)])[0].values

    before, after = predict(y), predict(y + 5 * (folds == 0) * X[:, 0])
    np.testing.assert_array_equal(before[folds == 0], after[folds == 0])
    assert not np.allclose(before[folds == 1], after[folds == 1])


def test_cross_fitting_equals_a_super_learner_on_the_other_folds(rng):
    X, folds = rng.normal(size=(200, 2)), rng.permutation(200) % 5
    y, arm = X[:, 0] ** 2 + X[:, 1] + rng.normal(size=200), rng.random(200) < 0.7
    model = ifsens.SuperLearner(["glm", "gam", "mean"])
    regression = Regression("y", as_library(model), Training(X, y, Units.of(200)), arm, folds, 0)
    values = cross_fit([regression])[0].values
    for k in range(5):
        train = arm & (folds != k)
        plain = model.set_params(folds=folds[train]).fit(X[train], y[train])
        np.testing.assert_allclose(values[folds == k], plain.predict(X[folds == k]), atol=1e-10)


def test_folds_are_even_within_strata_and_keep_clusters_whole(rng):
    strata = rng.choice(4, 203, p=[0.05, 0.15, 0.3, 0.5])
    counts = pd.crosstab(strata, assign_folds(Units.of(203), 5, 0, strata))
    assert (counts.max(axis=1) - counts.min(axis=1) <= 1).all()
    cluster = np.arange(203) // 7
    folds = assign_folds(Units.of(203, cluster=cluster), 5, 0, strata)
    assert (pd.Series(folds).groupby(cluster).nunique() == 1).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"learners": ["forrest"]}, "Did you mean 'forest'"),
        ({"learners": []}, "at least one"),
        ({"learners": [LinearRegression]}, r"write LinearRegression\(\)"),
        ({"learners": [3]}, "fit and predict"),
        ({"method": "loglik"}, "needs a 0/1 target"),
        ({"folds": [1, 2]}, "each of the 30 rows"),
    ],
)
def test_bad_settings_name_the_remedy(rng, settings, message):
    with pytest.raises(ifsens.IfsensError, match=message):
        ifsens.SuperLearner(**settings).fit(rng.normal(size=(30, 2)), rng.normal(size=30))


def test_reordered_columns_are_refused(rng):
    X = pd.DataFrame(rng.normal(size=(30, 2)), columns=["a", "b"])
    model = ifsens.SuperLearner("glm").fit(X, X["a"])
    with pytest.raises(ifsens.DataError, match="same columns in the same order"):
        model.predict(X[["b", "a"]])


def test_forest_probabilities_never_round_past_zero_or_one(rng):
    for n in range(40, 50):
        X = rng.normal(size=(n, 1))
        for like in (None, "randomForest", "ranger"):
            predicted = Forest(5, like, 0).fit(X, 1.0 * (X[:, 0] > 0)).predict(X)
            assert predicted.min() >= 0 and predicted.max() <= 1


@pytest.mark.parametrize("learner", [GAM(), Forest(random_state=0)])
@pytest.mark.parametrize("period", [2, 3, 6])
def test_a_column_that_is_zero_in_every_first_wave_is_still_learned(rng, learner, period):
    x = rng.uniform(-2, 2, 6000) * (np.arange(6000) % period > 0)
    predicted = clone(learner).fit(x[:, None], x**2 + rng.normal(size=6000)).predict(x[:, None])
    assert np.mean((predicted - x**2) ** 2) < 0.1 * np.var(x**2)


@pytest.mark.parametrize("learner", [GLM(), GAM(), GAM(df=2)])
def test_without_columns_a_regression_is_the_mean(rng, learner):
    X, y = np.empty((50, 0)), rng.normal(size=50)
    np.testing.assert_allclose(clone(learner).fit(X, y).predict(X), y.mean())


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("learners", [None, "gam", "forest"])
def test_no_outcome_of_a_fold_reaches_its_predictions_in_either_arm(rng, learners, binary):
    data = pd.DataFrame(rng.normal(size=(500, 3)), columns=list("abc"))
    data = data.assign(t=rng.integers(2, size=500), g=rng.choice(list("pqrs"), 500))
    index = data.eval("a * b + c ** 2") + rng.normal(size=500)
    folds = np.arange(500) % 5
    before, after = (
        ifsens.fit(
            "y ~ t | .", data.assign(y=y > 1 if binary else y), learners=learners, folds=folds
        ).nuisances
        for y in (index, index.where(folds != 0, 2 - index))
    )
    pd.testing.assert_frame_equal(before[folds == 0], after[folds == 0], check_exact=True)
    assert not np.allclose(before[folds == 1], after[folds == 1])


def test_the_closed_form_held_out_predictions_are_those_of_a_refit(rng):
    terms, folds = np.column_stack([np.ones(90), rng.normal(size=(90, 6))]), np.arange(90) % 3
    y, units = terms[:, 1] + rng.normal(size=90), Units.of(90, rng.uniform(1, 2, 90))
    fit = fit_tuned(terms, y, units, False, Ridge.start(np.ones(7), np.sign(np.arange(7))))
    for fold in range(3):
        rest = folds != fold
        coef = fit_penalised(terms[rest], y[rest], units.weights[rest], fit.ridge.penalty, False)
        np.testing.assert_allclose(fit.held_out(folds)[~rest], terms[~rest] @ coef)


def test_a_thin_arm_borrows_the_other_arms_curve(rng):
    x, t = rng.uniform(-3, 3, 2000), np.arange(2000) < 40
    data = pd.DataFrame({"x": x, "t": t, "y": np.sin(3 * x) + t + 0.3 * rng.normal(size=2000)})
    res = ifsens.fit("y ~ t | x", data)
    assert res.learners.loc["outcome1", "pooled_weight"].sum() > 0.7
    assert np.mean((res.nuisances["outcome1"] - np.sin(3 * x) - 1) ** 2) < 0.03


def test_a_member_that_fails_only_on_all_arms_together_is_reported(rng, monkeypatch):
    learn = GAM.learn_validated

    def fail_with_the_arms_indicator(self, data, folds, seed):
        if data.X.shape[1] > 1:
            raise MemoryError("too wide")
        return learn(self, data, folds, seed)

    monkeypatch.setattr(GAM, "learn_validated", fail_with_the_arms_indicator)
    data = pd.DataFrame({"x": rng.normal(size=200), "t": [0, 1] * 100, "y": rng.normal(size=200)})
    with pytest.warns(
        ifsens.LearnerWarning, match="fit to all arms together failed. MemoryError: too wide"
    ):
        res = ifsens.fit("y ~ t | x", data, learners="gam")
    assert res.learners.loc["outcome1", "pooled_weight"].sum() == 0


def test_scikit_learn_can_score_and_cross_validate_it_as_a_classifier():
    data = ifsens.datasets.load_lalonde()
    X, y = data[["age", "educ"]], data["treat"]
    ours, theirs = ifsens.SuperLearner(["glm"], folds=2), LogisticRegression(C=1e9, tol=1e-9)
    folds = KFold(3, shuffle=True, random_state=0)
    for scoring in ("roc_auc", "neg_log_loss", "neg_brier_score"):
        scores = (cross_val_score(each, X, y, cv=folds, scoring=scoring) for each in (ours, theirs))
        np.testing.assert_allclose(*scores, rtol=1e-3)
    chances = (cross_val_predict(m, X, y, cv=folds, method="predict_proba") for m in (ours, theirs))
    np.testing.assert_allclose(*chances, atol=1e-4)
    assert is_regressor(ours.fit(X, data["re78"])) and not hasattr(ours, "predict_proba")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"groups": ["a", "b", None, "a"]}, "groups must hold a cluster id for each of the 4 rows"),
        ({"groups": [1, 2, np.nan, 1]}, "groups must hold a cluster id for each of the 4 rows"),
        ({"sample_weight": ["heavy"] * 4}, "sample_weight must hold 4 finite numbers"),
    ],
)
def test_a_forest_names_unusable_groups_and_weights(keywords, message):
    with pytest.raises(ifsens.InputError, match=message):
        Forest().fit(np.eye(4), np.arange(4), **keywords)
