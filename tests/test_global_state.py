"""Seeds fix every number, settings reach the workers, and the process is left as it was found."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
import sklearn
from builders import clinics
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LassoCV, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_info, threadpool_limits

import ifsens
from ifsens.common.parallel import one_thread

DATA = clinics(200)[0]
ALPHAS = [0.1, 0.03, 0.01, 0.003, 0.001]


def estimate(**keywords):
    return ifsens.fit("y ~ t | x + z", DATA, **{"folds": 2} | keywords).params.item()


@pytest.mark.parametrize(
    "learner",
    [
        LassoCV(alphas=ALPHAS, cv=KFold(3, shuffle=True)),
        make_pipeline(GridSearchCV(Ridge(), {"alpha": [1, 10, 100]}, cv=ShuffleSplit(1))),
        GridSearchCV(
            Pipeline([("m", Ridge())]), {"m": [ExtraTreesRegressor(2, max_depth=1)]}, cv=2
        ),
    ],
    ids=["splitter", "nested splitter", "estimator in a grid"],
)
@pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")
def test_the_seed_reaches_inside_a_users_estimator(learner):
    given, state = repr(learner), np.random.get_state()[1].copy()  # noqa: NPY002
    assert estimate(learners=learner) == estimate(learners=learner)
    assert repr(learner) == given
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_scikit_learns_settings_reach_the_workers():
    by_name = ColumnTransformer([("x", "passthrough", ["x"])])
    learners = [make_pipeline(StandardScaler(), by_name, LogisticRegression()), "mean"]
    with sklearn.config_context(transform_output="pandas"):
        assert estimate(learners=learners, n_jobs=2) == estimate(learners=learners, n_jobs=1)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    """Set as the environment would. Within a with block, no other thread could change it."""
    limits = threadpool_limits(2, "blas")
    with threadpool_limits():
        pass
    yield
    with limits:
        pass


def test_overlapping_threads_leave_the_limits_and_the_filters_as_they_were(two_blas_threads):
    """The first to enter leaves first, which is the order that undoes nested contexts wrongly."""
    steps = Barrier(2)

    def work(place):
        for step in range(4):
            if step == place:
                contexts = one_thread(), warnings.catch_warnings()
                [each.__enter__() for each in contexts]
                warnings.simplefilter("ignore", BytesWarning)
            if step == place + 2:
                inside = blas_threads()
                [each.__exit__(None, None, None) for each in contexts[::-1]]
            steps.wait(30)
        return inside

    with ThreadPoolExecutor(2) as pool:
        filters = list(warnings.filters)
        assert list(pool.map(work, range(2))) == [{1}, {1}]
        assert blas_threads() == {2} and warnings.filters == filters


def test_fits_in_threads_give_the_same_numbers_and_leave_the_same_state(two_blas_threads):
    with ThreadPoolExecutor(4) as pool:
        expected, filters = estimate(), list(warnings.filters)
        assert set(pool.map(lambda _: estimate(), range(8))) == {expected}
        assert blas_threads() == {2} and warnings.filters == filters
