"""Estimates and warnings under missing="keep"."""

import numpy as np
import pandas as pd
import pytest
from builders import build_design, known, normal_outcome

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable

FORMULA = "y ~ t | x1 + x2"


def keep(formula, data, **keywords):
    return ifsens.fit(formula, data, missing="keep", learners="glm", **keywords)


@pytest.fixture(scope="module")
def dropout():
    """A normal outcome that only some of the treated lack."""
    data, truth = normal_outcome(600, 0)
    lost = (data["t"] == 1) & (np.arange(600) % 3 == 0)
    return data.assign(y=data["y"].mask(lost)), truth


@pytest.mark.parametrize(
    "model", [ExponentialTilt([0, 1]), MarginalSensitivity(1.5), OmittedVariable(0.05, 0.05)]
)
def test_with_nothing_missing_keep_is_exactly_the_default(model):
    design, data, _ = known(n=200)
    keywords = {"sensitivity": model, "independence": design.independence}
    default = ifsens.fit(design.formula, data, learners="glm", **keywords)
    assert keep(design.formula, data, **keywords).to_frame().equals(default.to_frame())


def test_supplied_nuisances_give_aipw_with_response_weights():
    design, data, nuisances = known()
    q = np.where(data["x1"] > 0, 0.6, 0.9)
    seen = np.random.default_rng(1).random(500) < q
    given = nuisances.assign(seen0=q, seen1=q)
    res = keep(design.formula, data.assign(y=data["y"].where(seen)), nuisances=given)
    (p, m0, m1), y, t = nuisances.to_numpy().T, data["y"], data["t"]
    scores = m1 - m0 + seen / q * (t * (y - m1) / p - (1 - t) * (y - m0) / (1 - p))
    assert (res.params[0], res.bse[0]) == pytest.approx((scores.mean(), np.std(scores) / 500**0.5))


def test_delta_moves_only_an_arm_that_lacks_outcomes(dropout):
    model = ExponentialTilt(delta0=[0, 20], delta1=[0, 0.5])  # and 20 draws no warning
    estimates = keep(FORMULA, dropout[0], sensitivity=model).params[0]
    np.testing.assert_allclose(estimates[20], estimates[0], atol=1e-10)
    assert estimates[0, 0.5] > estimates[0, 0]


def test_the_tipping_delta_reaches_the_null_and_its_gap_is_that_of_the_missing_rows(dropout):
    data, truth = dropout
    res = keep(FORMULA, data)
    null = res.params[0] - 0.15
    tip = res.tipping_point(null).loc["delta opposed", "estimate"]
    model = ExponentialTilt(delta0=tip["delta0"], delta1=tip["delta1"])
    assert res.reanalyze(sensitivity=model).params.iloc[0] == pytest.approx(null, abs=1e-3)
    variance = (truth["sd1"][data["y"].isna()] ** 2).mean()  # a normal mean moves by delta times it
    assert tip["shift"] == pytest.approx(tip["delta0"] * variance, rel=0.25)


@pytest.mark.parametrize(
    ("tilts", "named"), [({"delta": 4}, "delta = 4"), ({"gamma": 1, "delta": 1}, r"gamma \+ delta")]
)
def test_tilts_that_a_few_rows_carry_draw_a_warning(dropout, tilts, named):
    with pytest.warns(ifsens.EstimateWarning, match=f"At {named}.*a few rows dominate the tilt"):
        keep(FORMULA, dropout[0], sensitivity=ExponentialTilt(**tilts))


def test_rows_that_are_almost_never_seen_draw_a_warning():
    data, _ = normal_outcome(600, 0)
    with pytest.warns(ifsens.OverlapWarning, match="seen|observed"):
        keep(FORMULA, data.assign(y=data["y"].mask(data["x1"] > 0.4)))


def test_a_constraint_on_a_filled_covariate_draws_a_warning(dropout):
    data = dropout[0].assign(x2=dropout[0]["x2"].mask(np.arange(600) % 7 == 0))
    with pytest.warns(ifsens.IndependenceWarning, match="'x2', whose missing values were filled"):
        keep(FORMULA, data, independence="x1 _||_ x2")


def test_dropping_many_rows_points_to_keep_and_so_does_delta(dropout):
    data = dropout[0].assign(y=dropout[0]["y"].mask(np.arange(600) % 2 == 0))
    with (
        pytest.warns(ifsens.DataWarning, match="keep"),
        pytest.raises(ifsens.InputError, match="delta tilts missing outcomes.*missing='keep'"),
    ):
        ifsens.fit(FORMULA, data, sensitivity=ExponentialTilt(delta=1))


@pytest.mark.parametrize("left_out", ["x1", "x2", "twin", "sum", "a", "b"])
def test_leaving_out_a_covariate_restores_what_was_collinear_with_it(left_out):
    data, truth = normal_outcome(100, 0)
    holes = truth[["outcome1", "propensity"]].mask(data["x2"] > 0.5, axis=0)  # one indicator
    data = data.assign(twin=2 * data["x1"], sum=data["x1"] + data["x2"])
    data[["a", "b"]] = holes
    names = ["x1", "x2", "twin", "sum", "a", "b"]
    whole, fresh = (
        build_design(f"y ~ t | {' + '.join(used)}", data, missing="keep")
        for used in (names, [name for name in names if name != left_out])
    )
    reduced = whole.without([left_out])
    assert (reduced.columns, reduced.sources) == (fresh.columns, fresh.sources)
    np.testing.assert_array_equal(reduced.X, fresh.X)


def test_a_covariate_with_a_twin_adds_nothing_in_a_benchmark():
    data, _ = normal_outcome(300, 0)
    data = pd.concat([data, data["x1"].rename("twin")], axis=1)
    res = keep(f"{FORMULA} + twin", data, sensitivity=OmittedVariable(0.05, 0.05))
    gains = res.benchmark(["twin", "x1", ["twin", "x1"]])["gain_y"]
    assert gains.iloc[:2].max() < 1e-6
    assert gains.iloc[2] > 0.3


def test_the_response_table_is_of_the_rows_that_trimming_leaves(dropout):
    data, _ = dropout
    res = keep(FORMULA, data, trim=0.35)
    kept = data[res.nuisances["propensity"].between(0.35, 0.65)]
    table = res.diagnostics().response
    assert len(kept) == table["rows"].sum() < len(data)
    assert table["seen"].tolist() == kept.groupby("t")["y"].count().tolist()


@pytest.mark.parametrize(("estimand", "arm"), [("att", 1), ("atc", 0)])
def test_deltas_gap_is_that_in_the_estimands_population(estimand, arm):
    """A normal outcome's gap is delta times its variance, which differs much between the arms."""
    rng = np.random.default_rng(0)
    x = rng.binomial(1, 0.3, 8000)
    t = rng.binomial(1, np.where(x, 0.7, 0.1))
    variance = np.where(x, 4, 0.25)
    y = 0.25 * t + np.sqrt(variance) * rng.normal(size=8000)
    data = {"x": x, "t": t, "y": np.where(rng.random(8000) < 0.4, np.nan, y)}
    res = keep("y ~ t | x", data, estimand=estimand)
    point = res.tipping_point().loc["delta opposed", "estimate"]
    assert point["shift"] == pytest.approx(res.params[0] / (2 * 0.4), rel=0.05)
    assert point["shift"] == pytest.approx(point["delta0"] * variance[t == arm].mean(), rel=0.15)


def test_under_a_delta_the_arm_means_agree_and_the_searches_say_that_they_drop_it(dropout):
    data, _ = dropout
    res = keep(FORMULA, data, sensitivity=ExponentialTilt([0, 0.2], delta=[0, 0.4]))
    means = res.arm_means()
    np.testing.assert_allclose(
        means["observed1"] - means["implied0"], res.reanalyze(estimand="att").params
    )
    assert means["observed1"].nunique() == 2
    assert res.benchmark("x2")["note"].item() == "with delta at 0"
    assert "with delta held at 0" in " ".join(str(res.summary()).split())
