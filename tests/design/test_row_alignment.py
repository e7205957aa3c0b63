"""Weights, clusters, folds and predictions stay with their rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from builders import build_design
from design.study import FORMULA, assert_same, noted, put
from numpy.testing import assert_array_equal

from ifsens.errors import DataError, DataWarning, InputError, InputTypeError

ROW = pd.Series(np.arange(120))


def test_one_mask_serves_everything(data):
    data = data.assign(age=put(data.age, 0, pd.NA), region=put(data.region, 1, None), unused=np.nan)
    design = build_design(
        FORMULA,
        data.set_axis(ROW % 60),
        weights=put(put(ROW + 1, 2, np.nan), 3, 0).to_numpy(),
        cluster=put((ROW // 2).map("site {}".format), 4, "").tolist(),
        folds=put(ROW // 40 + 1, 5, None),
        nuisances={"propensity": put(ROW / 120, 6, np.nan), "outcome1": ROW / 240},
    )
    kept = ROW[7:]
    assert_same(design, build_design(FORMULA, data[7:]))
    assert_array_equal(design.weights, kept + 1)
    assert_array_equal(design.cluster, kept // 2 - 3)
    assert_array_equal(design.folds, kept // 40)
    assert_array_equal(design.nuisances["propensity"], kept / 120)
    assert_array_equal(design.nuisances["outcome1"], kept / 240)
    assert list(design.index) == list(kept % 60)
    assert design.n_dropped == 7
    assert noted(design, "6 rows of 120", "age: 1")
    assert noted(design, "1 row with a weight of 0")


def test_blank_rows_are_dropped(data):
    design = build_design(FORMULA, data.reindex(range(-2, 125)))
    assert_same(design, build_design(FORMULA, data))
    assert design.n_dropped == 7


def test_dropped_rows_do_not_shape_the_terms(data):
    formula = "y ~ t | scale(age) + ns(income, 3) + region"
    spoilt = data.assign(y=put(data.y, 0, None), age=put(data.age, 0, np.inf))
    spoilt["region"] = put(data.region, 0, "abroad")
    assert_same(build_design(formula, spoilt), build_design(formula, data[1:]))


def test_missing_values_may_be_refused(data):
    with pytest.raises(DataError, match=r"1 row \(at position 4\): age: 1"):
        build_design(FORMULA, data.assign(age=put(data.age, 4, None)), missing="raise")
    with pytest.raises(InputError, match="'drop', 'keep', 'raise'"):
        build_design(FORMULA, data, missing="omit")


def test_losing_most_or_all_rows(data):
    with pytest.warns(DataWarning, match="Dropped 61 rows of 120"):
        build_design(FORMULA, data.assign(age=data.age.where(ROW > 60)))
    with pytest.raises(DataError, match="None of the 120 rows.*age: 120"):
        build_design(FORMULA, data.assign(age=None))


@pytest.mark.parametrize(
    "ids",
    [
        2**60 + ROW // 2,
        (2**60 + ROW // 2).astype(object),
        (ROW // 2).map("1.{}".format),
        ROW // 2 / 7,
    ],
)
def test_cluster_ids_are_not_rounded_together(ids, data):
    assert_array_equal(build_design(FORMULA, data, cluster=ids[::-1].tolist()).cluster, ROW // 2)
    assert_array_equal(build_design(FORMULA, data.assign(g=ids), cluster="g").cluster, ROW // 2)


@pytest.mark.parametrize("keyword", ["weights", "cluster", "folds", "nuisances"])
def test_an_index_in_another_order_is_ambiguous(keyword, data):
    values = pd.DataFrame({"propensity": (ROW % 3 + 1) / 4})
    values = values if keyword == "nuisances" else values.propensity
    with pytest.raises(DataError, match=f"{keyword} has the same index labels"):
        build_design(FORMULA, data[::-1], **{keyword: values})
    build_design(FORMULA, data[::-1], **{keyword: values[::-1]})


def test_predictions_without_an_index_go_by_position(data):
    design = build_design(
        FORMULA, data[::-1], nuisances=pl.DataFrame({"outcome": ROW.values / 120})
    )
    assert_array_equal(design.nuisances["outcome"], ROW / 120)


def test_predictions_of_a_number_may_be_anything(data):
    given = {"propensity": ROW - 5, "outcome": ROW * 9}
    design = build_design("income ~ age | 1", data, nuisances=given, continuous_treatment=True)
    assert_array_equal(design.nuisances["propensity"], ROW - 5)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"weights": ROW - 1}, DataError, "not negative; got '-1'"),
        ({"weights": put(ROW, 1, np.inf)}, DataError, "finite"),
        ({"weights": ROW * 0}, DataError, "0 in every"),
        ({"weights": "region"}, DataError, "plain numbers"),
        ({"weights": "incme"}, DataError, "Did you mean 'income'"),
        ({"weights": ROW[1:]}, DataError, "119 values but the data have 120"),
        ({"weights": 2}, InputTypeError, "one value for each row"),
        ({"cluster": ROW * 0}, DataError, "one cluster"),
        ({"cluster": np.ones((120, 2))}, InputTypeError, "one value for each row"),
        ({"cluster": [1, 2]}, DataError, "2 values"),
        ({"folds": ROW * 0}, DataError, "at least 2"),
        ({"folds": ROW < 61, "cluster": ROW // 2}, DataError, "splits 1 cluster.*position 61"),
        ({"nuisances": {"propensty": ROW}}, InputError, "Did you mean 'propensity'"),
        ({"nuisances": {"propensity": [0.5]}}, DataError, "1 value but"),
        ({"nuisances": {"propensity": ROW / 100}}, DataError, "probabilities.*'1.01'"),
        ({"nuisances": {"outcome0": -ROW}}, DataError, "probabilities"),
        ({"nuisances": {"outcome0": ["0.5%"] * 120}}, DataError, "plain numbers"),
        ({"nuisances": {"outcome0": ROW + np.inf}}, DataError, "is inf"),
        ({"nuisances": np.ones((120, 3))}, InputTypeError, "data frame or dict"),
    ],
)
def test_unusable_arguments(options, error, words, data):
    with pytest.raises(error, match=words):
        build_design(FORMULA, data, **options)


def test_nothing_aliases_or_changes_the_data(data):
    data = data.assign(w=ROW + 1.0, p=ROW / 120, x=ROW**0.5, region=data.region.astype("category"))
    before = data.copy()
    design = build_design(
        "income ~ x | w + region",
        data,
        weights="w",
        nuisances={"outcome": data.p},
        continuous_treatment=True,
    )
    pd.testing.assert_frame_equal(data, before)
    held = [design.y, design.t, design.X, design.weights, design.nuisances["outcome"]]
    held += [design.covariates.w.to_numpy(), design.covariates.region.array.codes]
    given = [data[name].to_numpy() for name in ("income", "x", "w", "p")] + [
        data.region.array.codes
    ]
    assert not any(np.shares_memory(ours, theirs) for ours in held for theirs in given)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ t | age + start", {}, "'start' is missing in all 66 rows where .* 't' is '0'"),
        ("start ~ t | age", {}, "'start' is missing in all"),
        ("y ~ I(t > 0) | start", {}, "is missing in all 66 rows .* is 'False'"),
        ("y ~ t | age", {"weights": "start"}, "'weights=' is missing in all"),
        ("y ~ t | nearly", {}, "'nearly' is missing in 64 of the 66 rows"),
    ],
)
def test_a_column_missing_in_one_arm_is_named(formula, options, words, data):
    data["t"] = (ROW >= 66).astype(int)
    data["start"], data["nearly"] = data.income.where(ROW >= 66), data.income.where(ROW >= 64)
    with pytest.raises(DataError, match=words):
        build_design(formula, data, **options)


def test_losing_one_of_three_arms_warns(data):
    data = data.assign(t=ROW % 3, start=data.income.where(ROW % 3 < 2))
    with pytest.warns(DataWarning, match="'start' is missing in all 40 rows .* is '2'"):
        assert build_design("y ~ t | start", data).n == 80
