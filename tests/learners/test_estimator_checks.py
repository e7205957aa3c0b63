"""The built-in learners against scikit-learn's own checks of an estimator."""

import pytest
import sklearn
from sklearn.utils.estimator_checks import check_estimator

from ifsens.learners import GAM, GLM, Forest

NO_COLUMNS = {"check_estimators_empty_data_messages": "without columns it predicts the mean"}
NO_UNIQUE_FIT = {
    "check_sample_weight_equivalence_on_dense_data": (
        "the check has more columns than rows, and then least squares has many solutions"
    )
}
SAMPLING_WEIGHTS = {
    "check_sample_weight_equivalence_on_dense_data": (
        "its weights are sampling weights: a weight of 2 is not the evidence of two rows"
    )
}


@pytest.mark.skipif(
    tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 6), reason="needs their report"
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    ("learner", "reasons"),
    [
        (GLM(), NO_COLUMNS | NO_UNIQUE_FIT),
        (GAM(), NO_COLUMNS | SAMPLING_WEIGHTS),
        (Forest(), NO_COLUMNS | SAMPLING_WEIGHTS),
    ],
)
def test_only_the_checks_with_a_stated_reason_fail(learner, reasons):
    results = check_estimator(learner, on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert len(results) > 40 and failed.keys() == reasons.keys(), failed
