"""`ifsens.project`, and the projection's behaviour inside `fit`."""

import numpy as np
import pandas as pd
import pytest
from builders import fit_known, known
from sklearn.dummy import DummyClassifier

import ifsens
from ifsens import SieveProjection, SuperLearnerProjection
from ifsens.projection import sieve


@pytest.fixture
def product():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1500, 3)), columns=list("abc"), index=np.arange(1500) + 7)
    return data["a"] * data["b"] + rng.normal(size=1500) + 10, data


@pytest.mark.parametrize("projection", ["sieve", "superlearner"])
def test_a_product_is_removed_and_credited_to_its_constraint(product, projection):
    values, data = product
    result = ifsens.project(values, data, ["a _||_ c", "a _||_ b"], projection)
    assert np.mean((values - result.values - data["a"] * data["b"]) ** 2) < 0.1
    assert result.values.index.equals(values.index)
    assert result.values.mean() == pytest.approx(10, abs=0.1)
    assert result.variance_ratio[0] == pytest.approx(result.values.var() / values.var())
    assert result.contributions[0].sum() == pytest.approx(1 - result.variance_ratio[0])
    assert abs(result.contributions.loc["a _||_ c", 0]) < 0.02


def test_columns_are_projected_one_by_one_and_keep_their_shape(product):
    values, data = product
    frame = pd.DataFrame({"signal": values, "noise": data["c"] ** 3, "flat": 1.0})
    before = frame.copy()
    many = ifsens.project(frame, data, "a _||_ b")
    one = ifsens.project(values.to_numpy(), data, "a _||_ b").values
    assert one.shape == (1500,) and list(many.values) == list(frame)
    np.testing.assert_allclose(many.values["signal"], one, atol=1e-10)
    np.testing.assert_allclose(many.variance_ratio[["noise", "flat"]], 1, atol=0.005)
    pd.testing.assert_frame_equal(frame, before)


def test_a_set_constraint_captures_what_its_pairs_cannot(product):
    _, data = product
    values = data["a"] * data["b"] * data["c"] + np.random.default_rng(1).normal(size=1500)
    assert ifsens.project(values, data, ["a _||_ b", "a _||_ c"]).variance_ratio[0] > 0.95
    assert ifsens.project(values, data, "a _||_ b + c").variance_ratio[0] < 0.6


def test_heavy_tailed_noise_invites_no_correction():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(40):
        data = dict(zip("ab", rng.lognormal(size=(2, 300)), strict=True))
        values = rng.standard_t(2.5, 300) * (1 + data["a"])
        ratios.append(
            np.var(values - ifsens.project(values, data, "a _||_ b").values) / values.var()
        )
    assert np.mean(ratios) < 0.01


def test_rows_with_missing_values_are_returned_as_they_came(product):
    values, data = product
    data.iloc[:5, 0], values.iloc[9] = np.nan, np.nan
    with pytest.warns(ifsens.DataWarning, match="6 rows"):
        result = ifsens.project(values, data, "a _||_ b")
    assert result.values.iloc[:5].equals(values.iloc[:5]) and result.values.isna().sum() == 1
    assert result.variance_ratio[0] < 0.6


def test_a_result_does_not_depend_on_the_other_gammas_or_the_order_of_constraints():
    design = known()[0]
    alone = fit_known(gamma=1).to_frame().iloc[0]
    among = fit_known(gamma=[-3, 1, 4], independence=design.independence[::-1]).to_frame().iloc[1]
    np.testing.assert_allclose(alone, among, atol=1e-10)


def test_the_correction_is_smooth_in_gamma():
    res = fit_known(gamma=np.linspace(-3, 3, 601))
    correction = (res.params - res.nonparametric.params).to_numpy()
    assert np.abs(np.diff(correction, 2)).max() < 1e-3 * np.ptp(correction)


def test_the_values_make_up_for_a_plug_in_that_misses_the_interaction():
    design, data, _ = known("xor", 2000)
    res = ifsens.fit(design.formula, data, independence=design.independence, learners="glm")
    assert res.efficiency()["variance_ratio"][0] < 0.75


def test_the_values_overrule_a_plug_in_that_invents_an_interaction():
    _, data, nuisances = known("example1", 4000)
    invented = nuisances.assign(
        outcome1=0.5 + 0.45 * np.tanh(2 * data["x1"] * (2 * data["x2"] - 1))
    )
    assert fit_known("example1", 4000, nuisances=invented).efficiency()["variance_ratio"][0] < 1.005


def test_streaming_in_blocks_gives_the_same_numbers(monkeypatch):
    keywords = {"gamma": [0, 1], "cluster": np.arange(500) % 170, "weights": 1 + np.arange(500) % 3}
    whole = fit_known(**keywords).to_frame()
    monkeypatch.setattr(sieve, "_BLOCK_CELLS", 700)
    monkeypatch.setattr(sieve, "_KEPT_CELLS", 0)
    pd.testing.assert_frame_equal(fit_known(**keywords).to_frame(), whole, rtol=1e-10)


def test_the_linear_terms_survive_any_column_budget():
    assert (
        fit_known(projection=SieveProjection(max_columns=1)).efficiency()["variance_ratio"][0] < 0.7
    )


def test_a_curved_dependence_needs_the_flexible_or_the_users_marginalization():
    _, data, _ = known("curved", 1500)
    values = data["x1"] * data["x2"]

    def shift(marginalization):
        method = SuperLearnerProjection("gam", max_sweeps=1, marginalization=marginalization)
        return abs((values - ifsens.project(values, data, "x1 _||_ x2 | s", method).values).mean())

    assert shift("linear") > 1 and shift("flexible") < 0.15 and shift("s + I(s^2)") < 0.15


def test_the_sweep_history_is_kept_and_the_cap_warns(product):
    values, data = product
    history = ifsens.project(values, data, "a _||_ b", SuperLearnerProjection("gam")).sweeps
    assert history["converged"].tolist()[-2:] == [False, True] and history["change"][0] > 0.5
    method = SuperLearnerProjection("forest", 0, max_sweeps=2, as_published=True)
    with pytest.warns(ifsens.ConvergenceWarning, match="cap of 2 sweeps"):
        ifsens.project(values[:300], data[:300], "a _||_ b", method)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": np.ones(5)}, "5 rows and covariates has 1500"),
        ({"values": np.full(1500, np.inf)}, "infinities"),
        ({"values": ["a"] * 1500}, "must be numbers"),
        ({"values": pd.Series(1.0, np.arange(1500)[::-1] + 7)}, "another order"),
        ({"independence": None}, "no constraint"),
        ({"independence": "a _||_ bb"}, "Did you mean 'b'"),
        ({"projection": "seive"}, "Did you mean 'sieve'"),
        (
            {"projection": SuperLearnerProjection(marginalization="flexibel")},
            "Did you mean 'flexible'",
        ),
        ({"projection": SuperLearnerProjection(marginalization="a")}, "no term for c"),
    ],
)
def test_bad_input_names_the_cause(product, change, message):
    values, data = product
    with pytest.raises(ifsens.InputError, match=message):
        ifsens.project(
            **{"values": values, "covariates": data, "independence": "a _||_ b | c"} | change
        )


def test_too_many_variates_are_refused_before_any_learner_is_fitted():
    fitted = []

    class Recording(DummyClassifier):
        def fit(self, X, y, sample_weight=None):
            fitted.append(len(y))
            return super().fit(X, y, sample_weight)

    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1500, 142))).add_prefix("x")
    halves = ifsens.Independence(list(data)[:71], list(data)[71:])
    data[["y", "t"]] = rng.integers(2, size=(1500, 2))
    with pytest.raises(ifsens.ConstraintError, match="5,041 control variates"):
        ifsens.fit("y ~ t | .", data, independence=halves, learners=Recording())
    assert not fitted
