import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from builders import fit_known, heart, known
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable, datasets
from ifsens.nuisances import fitting

GAMMAS = [-4, -2, 0, 2, 4]


def assert_near(res, estimates, errors):
    """The expected estimates move by up to 0.02 with the seed, and so do ours.

    They are the plain one-step estimator's, without our correction of its second-order bias.
    """
    uncorrected = res.params - res.diagnostics().correction["correction"]
    np.testing.assert_allclose(uncorrected, estimates, atol=0.04)
    np.testing.assert_allclose(res.bse, errors, rtol=0.15)


def test_lalonde_with_its_published_constraints():
    with pytest.warns(ifsens.IndependenceWarning):
        res = ifsens.fit(
            datasets.LALONDE_FORMULA,
            datasets.load_lalonde(),
            GAMMAS,
            independence=datasets.lalonde_independences(),
        )
    assert_near(res, [-0.06, 0, 0.11, 0.12, 0.11], [0.042, 0.049, 0.049, 0.036, 0.030])


def test_heart_failure_with_its_published_constraints(reference):
    res = ifsens.fit(
        datasets.HEART_FAILURE_FORMULA,
        heart(reference),
        GAMMAS,
        independence=datasets.heart_failure_independences(),
        repeats=5,
    )
    assert_near(res, [0.03, 0.07, 0.27, 0.42, 0.39], [0.036, 0.048, 0.066, 0.056, 0.047])


@pytest.mark.parametrize("model", [ExponentialTilt([0, 1]), MarginalSensitivity([1.5, 2])])
def test_the_statsmodels_attributes_agree_with_each_other(model):
    res = fit_known(sensitivity=model)
    np.testing.assert_allclose(res.tvalues, res.params / res.bse)
    np.testing.assert_allclose(res.pvalues, 2 * norm.sf(res.tvalues.abs()))
    np.testing.assert_allclose(res.conf_int(0.1)["ci_upper"], res.params + norm.ppf(0.95) * res.bse)
    np.testing.assert_allclose(res.cov_params(), res.influence.cov(ddof=0) / res.nobs)


def test_bounds_have_their_own_columns_and_one_sided_limits():
    frame = fit_known(sensitivity=MarginalSensitivity(2)).to_frame()
    assert list(frame) == [
        "odds_ratio",
        "lower",
        "upper",
        "std_err_lower",
        "std_err_upper",
        "ci_lower",
        "ci_upper",
    ]
    np.testing.assert_allclose(
        frame["ci_lower"], frame["lower"] - norm.ppf(0.95) * frame["std_err_lower"]
    )


def test_rows_keep_the_index_of_the_data():
    design, data, _ = known()
    data = data.set_axis([f"row{i}" for i in range(500)])
    data.loc["row3", "x1"] = np.nan
    res = ifsens.fit(design.formula, data, learners="glm")
    assert res.influence.index.equals(data.index.drop("row3")) and res.nuisances.index.equals(
        res.influence.index
    )
    assert res.nobs == 499 and "1 dropped" in str(res.summary())


def test_results_are_immutable():
    res = fit_known(gamma=[0, 1])
    names = ["params", "bse", "influence", "nuisances"]
    before = [getattr(res, name).copy() for name in names]
    with pytest.raises(AttributeError, match="cannot be changed"):
        res.params = 0
    for table in [*(getattr(res, name) for name in names), res.to_frame()]:
        table.iloc[:] = 7
    assert all(getattr(res, name).equals(kept) for name, kept in zip(names, before, strict=True))


def test_pickled_results_can_do_everything():
    res = fit_known(gamma=[0, 1])
    again = pickle.loads(pickle.dumps(res))
    assert str(again.summary()) == str(res.summary())
    assert again.reanalyze(2).params.equals(res.reanalyze(2).params)


def test_only_what_is_not_supplied_is_fitted():
    design, data, nuisances = known()
    res = ifsens.fit(
        design.formula, data, nuisances=nuisances[["propensity"]], learners={"outcome": "mean"}
    )
    assert res.learners.index.tolist() == [("outcome0", "mean"), ("outcome1", "mean")]
    assert res.nuisances["propensity"].equals(nuisances["propensity"])


@pytest.mark.parametrize("name", ["xor", "bounds"])
def test_reanalysis_equals_a_fresh_fit_and_fits_nothing(name, monkeypatch):
    design, data, _ = known(name)
    questions = [
        {"gamma": [0.2, 0.5], "estimand": "att"},
        {"sensitivity": OmittedVariable(0.1, 0.1), "independence": "x1 _||_ x2"},
        {"sensitivity": MarginalSensitivity(2), "independence": None},
    ]
    start = {"independence": design.independence, "learners": ["glm", "gam"]}
    res = ifsens.fit(design.formula, data, **start)
    fresh = [ifsens.fit(design.formula, data, **start | question) for question in questions]
    monkeypatch.delattr(fitting, "outcome_errors")
    monkeypatch.delattr(fitting, "cross_fit")
    monkeypatch.delattr(fitting, "fit_law")
    for question, expected in zip(questions, fresh, strict=True):
        pd.testing.assert_frame_equal(res.reanalyze(**question).to_frame(), expected.to_frame())


def test_reanalysis_of_the_nonparametric_results_stays_nonparametric():
    res = fit_known()
    assert res.nonparametric.reanalyze(1).params.equals(res.reanalyze(1).nonparametric.params)


def test_importing_and_fitting_load_no_plotting_library_and_print_nothing():
    code = (
        "import sys, ifsens; d = ifsens.datasets;"
        "ifsens.fit(d.LALONDE_FORMULA, d.load_lalonde(), independence='age _||_ black').summary();"
        "sys.exit(any(name in sys.modules for name in ('matplotlib', 'seaborn', 'plotly')))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"gamma": np.nan}, "gamma must be finite"),
        ({"gamma": [0, np.inf]}, "gamma must be finite"),
        ({"gamma": "1"}, "a number or a list"),
        ({"gamma": []}, "a number or a list"),
        ({"gamma": np.zeros(10_001)}, "limit of 10,000"),
        ({"gamma": 1, "sensitivity": ExponentialTilt(1)}, "not both"),
        ({"sensitivity": "tilt"}, "must be ExponentialTilt"),
        ({"sensitivity": ExponentialTilt(1, tilt=lambda y: 0 * y)}, "tilts nothing"),
        ({"sensitivity": ExponentialTilt(1, tilt=np.log)}, "one finite number"),
        ({"estimand": "atee"}, "Did you mean 'ate'"),
        ({"estimand": "acd"}, "no derivative"),
        ({"estimand": "plm", "gamma": 1}, "OmittedVariable"),
        ({"estimand": "rr", "sensitivity": OmittedVariable(0.1, 0.1)}, "but not 'rr'"),
        ({"independence": "x1 _||_ t"}, "treatment"),
        ({"independence": "x1 _||_ y"}, "outcome"),
        ({"independence": "x1 _||_ x22"}, "Did you mean 'x2'"),
        ({"learners": {"treatmnt": "glm"}}, "Did you mean 'treatment'"),
        ({"folds": 1}, "at least 2"),
        ({"folds": 2.5}, "whole number"),
        ({"folds": 501}, "cannot fill"),
        ({"folds": np.arange(500) % 2, "repeats": 2}, "repeats must be 1"),
        ({"clip": 0.5}, "below 0.5"),
        ({"preset": "papers"}, "Did you mean 'paper'"),
        ({"preset": "paper", "sensitivity": MarginalSensitivity(2)}, "without the preset"),
        ({"preset": "paper", "folds": 250}, "only 2 independent units"),
        ({"random_state": -1}, "at least 0"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments_name_the_cause(keywords, message):
    with pytest.raises(ifsens.IfsensError, match=message) as caught:
        fit_known(**keywords)
    assert isinstance(caught.value, ValueError | TypeError)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: OmittedVariable(3, 0.1), "cf_y must be a share"),
        (lambda: OmittedVariable(0.1, 1), "cf_d must be a share"),
        (lambda: OmittedVariable([0.1, 0.2], [0.1, 0.2, 0.3]), "equally many"),
        (lambda: fit_known(estimand="mean0").plot_contour(), "null=0.5"),
        (lambda: MarginalSensitivity(0.5), "at least 1"),
        (lambda: ExponentialTilt(1, gamma0=1), "not both"),
        (lambda: ExponentialTilt(gamma0=range(200), gamma1=range(200)), "40,000 scenarios"),
        (lambda: fit_known().to_frame(95), "between 0 and 1"),
        (lambda: fit_known().benchmark("x11"), "Did you mean 'x1'"),
        (lambda: fit_known(estimand="mean0").tipping_point(), "Give one"),
        (lambda: fit_known(estimand="rr").tipping_point(0), "must be positive"),
        (lambda: fit_known("bounds", estimand="or"), "binary outcome"),
    ],
)
def test_bad_requests_name_the_cause(call, message):
    with pytest.raises(ifsens.InputError, match=message):
        call()


def test_results_pickle_even_when_a_learner_holds_a_lambda():
    design, data, _ = known()
    learner = make_pipeline(FunctionTransformer(lambda X: X / 2), LogisticRegression())
    res = ifsens.fit(design.formula, data, learners=learner)
    assert pickle.loads(pickle.dumps(res)).benchmark("x1").equals(res.benchmark("x1"))
