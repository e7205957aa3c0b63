import numpy as np
import pytest

from ifsens.simulation.performance import performance

MEASURES = ["bias", "mae", "variance", "reported_variance", "coverage", "mse"]
RATIOS = ["mse_ratio", "variance_ratio", "reported_variance_ratio"]


@pytest.fixture(scope="module")
def studies():
    """2,000 studies of 400 replicates, a study to a column, of two correlated estimators."""
    shared, extra, noise, more = np.random.default_rng(0).standard_normal((4, 400, 2000))

    def draws(estimate, std_err):
        limits = {"ci_lower": estimate - 1.96 * std_err, "ci_upper": estimate + 1.96 * std_err}
        return {"estimate": estimate, "std_err": std_err, **limits}

    estimators = {
        "nonparametric": draws(shared + 0.5 * extra, 1.1 + 0.1 * noise),
        "projected": draws(shared + 0.2, 1 + 0.1 * noise + 0.03 * more),
    }
    return performance(estimators, np.zeros(2000))["projected"]


@pytest.mark.parametrize("name", MEASURES + RATIOS)
def test_the_monte_carlo_error_is_the_spread_over_studies(studies, name):
    # The spread itself is known to 1.6%.
    assert studies[f"{name}_mcse"].mean() == pytest.approx(studies[name].std(), rel=0.05)


def test_the_measures_centre_on_their_true_values(studies):
    expected = {"bias": 0.2, "variance": 1, "mse": 1.04, "mse_ratio": 1.04 / 1.25}
    assert {name: studies[name].mean() for name in expected} == pytest.approx(expected, abs=0.005)
