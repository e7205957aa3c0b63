"""E-values, against the published ones and against the ratios that they come from."""

import numpy as np
import pandas as pd
import pytest
from builders import fit_known, known, normal_outcome

import ifsens
from ifsens import MarginalSensitivity, OmittedVariable
from ifsens.inference.conclusions.e_value import e_value


def plain_e_value(ratio):
    ratio = max(ratio, 1 / ratio)
    return ratio + (ratio * (ratio - 1)) ** 0.5


def two_by_two(risk0, risk1, rows=1000):
    """A study without confounding, whose estimated risks are exactly those given."""
    y = np.concatenate([np.arange(rows) < round(risk * rows) for risk in (risk0, risk1)])
    data = pd.DataFrame({"y": y, "t": np.repeat([0, 1], rows), "x": np.arange(2 * rows) % 7})
    true = pd.DataFrame({"propensity": 0.5, "outcome0": risk0, "outcome1": risk1}, data.index)
    return ifsens.fit("y ~ t | x", data, nuisances=true)


@pytest.mark.parametrize(("ratio", "published"), [(3.9, 7.263), (1.8, 3), (1 / 3.9, 7.263), (1, 1)])
def test_the_published_values(ratio, published):
    assert e_value(np.log(ratio)) == pytest.approx(published, abs=5e-4)


@pytest.mark.parametrize("risks", [(0.1, 0.39), (0.39, 0.1)])
def test_a_two_by_two_table_gives_the_textbook_answer(risks):
    log_error = np.sqrt(sum((1 - risk) / (1000 * risk) for risk in risks))
    values = two_by_two(*risks).e_value()
    assert list(values.index) == ["estimate", "limit"]
    assert values["estimate"] == pytest.approx(7.263, abs=5e-4)
    assert values["limit"] == pytest.approx(plain_e_value(3.9 / np.exp(1.959964 * log_error)), 1e-3)


def test_an_interval_that_covers_one_gives_one():
    values = two_by_two(0.3, 0.31).e_value()
    assert values["estimate"] > 1 and values["limit"] == 1


@pytest.mark.parametrize(
    "keywords",
    [
        {"gamma": [1, 2]},
        {"estimand": "or"},
        {"sensitivity": OmittedVariable(0.1, 0.1)},
        {"sensitivity": MarginalSensitivity(2)},
    ],
)
def test_it_is_at_no_confounding_whatever_was_asked(keywords):
    ratio = fit_known("example1", estimand="rr").to_frame().iloc[0]
    expected = [plain_e_value(ratio["estimate"]), plain_e_value(ratio["ci_lower"])]
    np.testing.assert_allclose(fit_known("example1", **keywords).e_value(), expected)


@pytest.mark.parametrize(("estimand", "arm"), [("att", 1), ("atc", 0)])
def test_an_effect_within_an_arm_uses_that_arms_ratio(estimand, arm):
    data = known("example1")[1]
    res = fit_known("example1", estimand=estimand, independence=None)
    seen = data.loc[data["t"] == arm, "y"].mean()
    unseen = seen + (-1 if arm else 1) * res.params.iloc[0]
    assert res.e_value()["estimate"] == pytest.approx(plain_e_value(seen / unseen))


def test_a_continuous_outcome_enters_as_a_standardised_difference_in_each_group():
    data, _ = normal_outcome(400, 0)
    res = ifsens.fit("y ~ t | x1 + x2", data, learners="glm", folds=2)
    effects = res.by("x1 > 0").to_frame()
    spreads = data.groupby(data["x1"] > 0)["y"].std().to_numpy()
    values = res.by("x1 > 0").e_value()
    assert values.index.names == ["group", "quantity"]
    expected = [plain_e_value(np.exp(0.91 * d)) for d in effects["estimate"] / spreads]
    np.testing.assert_allclose(values.xs("estimate", level="quantity"), expected)

    slope = res.reanalyze(sensitivity=OmittedVariable(0, 0), estimand="plm")
    d = slope.params.iloc[0] / data["y"].std()
    assert slope.e_value()["estimate"] == pytest.approx(plain_e_value(np.exp(0.91 * d)))


def test_survival_has_one_for_each_risk_but_none_for_the_restricted_mean():
    data, _ = normal_outcome(300, 0)
    data = data.assign(time=np.exp(data["y"] / 2), died=np.arange(300) % 5 > 0)
    res = ifsens.fit(
        "Surv(time, died) ~ t | x1", data, 1, horizon=[1, 1.2], learners="glm", folds=2
    )
    ratios = res.reanalyze(0, estimand="rr").params
    np.testing.assert_allclose(res.e_value()[:, "estimate"], ratios.map(plain_e_value))
    with pytest.raises(ifsens.InputError, match="no E-value for estimand='rmst'.*'rr'"):
        res.reanalyze(estimand="rmst").e_value()


@pytest.mark.parametrize(
    ("formula", "estimand", "reason"),
    [
        ("y ~ t | x1", "mean0", "not an effect"),
        ("y ~ x2 | x1", "plm", "treatment is continuous"),
        ("I(y > 0) ~ t | x1", "plm", "no ratio of risks"),
    ],
)
def test_what_has_no_e_value_is_refused_by_name(formula, estimand, reason):
    res = ifsens.fit(formula, normal_outcome(200, 0)[0], estimand=estimand, learners="glm", folds=2)
    with pytest.raises(ifsens.InputError, match=f"estimand='{estimand}'.*{reason}"):
        res.e_value()
