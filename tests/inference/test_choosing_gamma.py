"""``gamma="auto"``, and tipping points in the outcome's units."""

import warnings

import numpy as np
import pandas as pd
import pytest
from builders import fit_known, normal_outcome

import ifsens


def fit(data, gamma=None, **keywords):
    return ifsens.fit("y ~ t | .", data, gamma, learners="glm", folds=2, **keywords)


def assert_reaches_past_the_tipping_point(res):
    gammas = np.unique(res.to_frame()["gamma"])
    points = res.tipping_point().xs("opposed", level="direction")["gamma0"]
    assert 3 <= len(gammas) <= 11 and 0 in gammas
    np.testing.assert_array_equal(gammas, -gammas[::-1])
    assert gammas.max() > points.abs().max() > 0


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
def test_the_grid_suits_the_outcomes_scale(unit):
    data, _ = normal_outcome(400, 0)
    data["y"] = unit * (data["y"] - 0.3 * data["t"])
    res = fit(data, "auto")
    assert_reaches_past_the_tipping_point(res)
    assert 0.1 < res.to_frame()["gamma"].max() * data["y"].std() < 2


@pytest.mark.parametrize("estimand", ["ate", "att", "atc", "rr"])
def test_the_grid_of_a_binary_outcome(estimand):
    assert_reaches_past_the_tipping_point(fit_known("example1", gamma="auto", estimand=estimand))


def test_the_grid_serves_every_subgroup():
    data, _ = normal_outcome(400, 0)
    res = fit(data.assign(y=data["y"] > 0.5)).by("x1 > 0").reanalyze("auto")
    assert_reaches_past_the_tipping_point(res)


@pytest.mark.parametrize(
    ("file", "formula", "estimand"),
    [
        ("lalonde.csv", "re78 ~ treat | .", "ate"),
        ("lalonde_cps.csv.gz", "re78 ~ treat | .", "att"),
        ("birth_weight.csv.gz", "bweight ~ mbsmoke | .", "ate"),
    ],
)
def test_the_grid_adds_no_warning_on_a_real_study(reference, file, formula, estimand):
    data = pd.read_csv(reference / "data" / file, keep_default_na=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plain = ifsens.fit(formula, data, estimand=estimand, learners="glm", folds=2)
        before = {str(each.message) for each in caught}
        res = plain.reanalyze("auto")
    assert {str(each.message) for each in caught} == before
    assert_reaches_past_the_tipping_point(res)


@pytest.mark.parametrize(("text", "hint"), [("Auto", "Did you mean 'auto'"), ("0.5", "or 'auto'")])
def test_other_text_is_refused_with_a_hint(text, hint):
    for call in (lambda: fit_known(gamma=text), lambda: fit_known().reanalyze(text)):
        with pytest.raises(ifsens.InputTypeError, match=hint):
            call()


@pytest.mark.parametrize("estimand", ["ate", "att", "atc"])
def test_the_tipping_point_of_a_normal_outcome_has_a_closed_form(estimand):
    """A tilt moves a normal mean by gamma times the variance, which must equal the effect."""
    rng, n, noise = np.random.default_rng(0), 4000, 20
    x = rng.normal(size=n)
    t = rng.binomial(1, 1 / (1 + np.exp(-x / 2)))
    data = pd.DataFrame({"x": x, "t": t, "y": 15 * x + 6 * t + rng.normal(0, noise, n)})
    res = fit(data, estimand=estimand)
    point, effect = res.tipping_point().loc["opposed", "estimate"], res.params.iloc[0]
    # The sampling error of a variance is 3% in an arm of 2,000 rows.
    assert point["gamma0"] == pytest.approx(effect / noise**2, rel=0.1)
    assert point["shift"] == pytest.approx(effect, rel=0.1)
    per_sd = np.exp(point["gamma0"] * data["y"].std())
    assert point["odds_ratio_per_sd"] == pytest.approx(per_sd)
    assert f"a gap of {point['shift']:.3g} in y" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_a_long_tail_has_a_gap_that_explains_its_effect_away_and_a_note(estimand):
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=1500), rng.binomial(1, 0.4, 1500)
    y = np.exp(0.3 * x + 0.5 * rng.normal(size=1500)) + 0.3 * t
    y[np.flatnonzero(t == 0)[0]] = 15  # far beyond the fence
    data = {"x": x, "t": t, "y": y}
    res = ifsens.fit("y ~ t | x", data, estimand=estimand, learners="glm")
    point = res.tipping_point().loc["opposed", "estimate"]
    assert point["shift"] == pytest.approx(res.params[0])
    assert "left untilted" in point["note"]
    for document in (res.summary(), res.report()):
        assert "left untilted" in " ".join(str(document).split())
