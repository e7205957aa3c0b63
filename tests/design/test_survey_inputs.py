"""Strata, clusters and subsets, counted as R's survey counts them."""

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from design.study import FORMULA, assert_same, noted, put
from numpy.testing import assert_array_equal

from ifsens.errors import DataError, DataWarning, InputError


@pytest.fixture
def survey(data):
    rows = np.arange(len(data))
    return data.assign(stratum=np.array(["a", "b", "c"])[rows // 40], psu=rows % 4)


def test_cluster_ids_count_within_their_stratum(survey):
    design = build_design("y ~ t | .", survey, cluster="psu", strata="stratum")
    assert_array_equal(design.cluster, survey.groupby(["stratum", "psu"]).ngroup())
    assert_array_equal(design.strata, np.arange(120) // 40)
    assert design.sampled.tolist() == [4, 4, 4]
    assert list(design.covariates) == ["age", "income", "region", "smoker"]


def test_what_is_sampled_without_clusters_or_without_strata(survey):
    assert build_design(FORMULA, survey).sampled is None
    by_rows = build_design(FORMULA, survey, strata="stratum", subset="age > 25")
    assert by_rows.sampled.tolist() == [40, 40, 40] and by_rows.cluster is None
    by_clusters = build_design(FORMULA, survey, cluster="psu", subset="psu != 1")
    assert by_clusters.sampled.tolist() == [4] and by_clusters.strata is None
    assert set(by_clusters.cluster) == {0, 1, 2}


def test_several_cluster_columns_and_a_list_of_ids(survey):
    crossed = build_design("y ~ t | .", survey, cluster=["stratum", "psu"])
    ids = [f"{s}{p}" for s, p in zip(survey.stratum, survey.psu, strict=True)]
    assert_array_equal(crossed.cluster, build_design(FORMULA, survey, cluster=ids).cluster)
    assert noted(crossed, "combination", "first stage") and "psu" not in crossed.covariates
    with pytest.raises(DataError, match="Did you mean 'psu'"):
        build_design(FORMULA, survey, cluster=["stratum", "pssu"])


def test_clusters_left_empty_still_count_as_sampled(survey):
    survey["w"] = np.where((survey.stratum == "b") & (survey.psu == 0), 0, 1)
    survey["age"] = survey.age.mask((survey.stratum == "c") & (survey.psu == 1))
    design = build_design(
        FORMULA, survey, weights="w", cluster="psu", strata="stratum", subset="stratum != 'a'"
    )
    assert design.sampled.tolist() == [4, 4] and set(design.strata) == {0, 1}
    assert set(design.cluster) == set(range(6))
    assert (design.n, design.n_dropped) == (60, 20)


def test_a_lonely_cluster_is_named_and_a_design_without_freedom_refused(survey):
    lonely = survey.assign(psu=survey.psu.where(survey.stratum != "b", 0))
    with pytest.warns(DataWarning, match="Stratum 'b' has only one cluster.*grand mean"):
        build_design(FORMULA, lonely, cluster="psu", strata="stratum")
    with pytest.raises(DataError, match="no degrees of freedom"):
        build_design(FORMULA, survey, cluster="stratum", strata="stratum")


def test_every_form_of_subset_equals_slicing(data):
    data["score"] = data.age.mask(data.index % 10 == 0)
    mask = data.score >= 30
    data["old enough"] = mask
    expected = build_design("y ~ t | ns(age, 3) + region", data[mask])
    nullable = data.score.astype("Float64") >= 30
    cutoff = {"cutoff": 30}
    texts = ["score >= cutoff", "!(score < 30)", "!is.na(score) & age >= 30", "old enough"]
    texts += ["~(score < 30)"]
    for subset in (mask, mask.to_numpy(), mask.tolist(), nullable, *texts):
        design = build_design("y ~ t | ns(age, 3) + region", data, subset=subset, env=cutoff)
        assert_same(design, expected)
        assert design.index.equals(expected.index) and design.n_dropped == 0


def test_rows_outside_the_subset_are_not_read(data):
    inside = np.arange(120) >= 10
    spoiled = data.assign(
        age=put(data.age, 0, "old"),
        income=put(data.income, 1, np.inf),
        t=put(data.t, 2, 7),
        y=put(data.y, 3, None),
        w=put(pd.Series(np.ones(120)), 4, -1),
    )
    design = build_design(FORMULA, spoiled, weights="w", subset=inside, missing="raise")
    assert_same(design, build_design(FORMULA, data[inside]))
    with pytest.raises(DataError, match="position 50"):
        build_design(FORMULA, data.assign(income=put(data.income, 50, np.inf)), subset=inside)


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        (np.arange(60), "row positions"),
        (np.arange(120), "row positions"),
        ("age", "not True or False"),
        ("region", "not True or False"),
        (True, "for each row; got True"),
        ([True, False], "2 values"),
        ("age > 200", "none of the 120 rows"),
        ("agee > 20", "Did you mean 'age'"),
        ("", "empty"),
    ],
)
def test_a_subset_that_is_no_mask_is_refused(data, subset, message):
    with pytest.raises(InputError, match=message):
        build_design(FORMULA, data, subset=subset)
