from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ifsens import datasets


def names_in(formula):
    return [name.strip() for name in formula.split("|")[1].split("+")]


def test_lalonde_has_the_published_arms_and_experimental_effect():
    data = datasets.load_lalonde()
    assert data.shape == (445, 12)
    assert data["treat"].sum() == 185
    assert np.diff(data.groupby("treat")["re78"].mean())[0] == pytest.approx(1794, abs=0.5)


def test_lalonde_equals_the_data_that_r_used(reference):
    expected = pd.read_csv(reference / "data" / "lalonde.csv")
    pd.testing.assert_frame_equal(datasets.load_lalonde(), expected)


def test_a_caller_cannot_spoil_the_next_copy():
    first = datasets.load_lalonde()
    first.loc[:, "age"] = 0
    datasets.lalonde_independences().clear()
    assert datasets.load_lalonde()["age"].min() == 17
    assert len(datasets.lalonde_independences()) == 30


STUDIES = [
    ("lalonde", datasets.lalonde_independences, datasets.LALONDE_FORMULA, 30, 9),
    ("heart", datasets.heart_failure_independences, datasets.HEART_FAILURE_FORMULA, 29, 10),
]


@pytest.mark.parametrize(("study", "listed", "formula", "size", "covariates"), STUDIES)
def test_independences_are_the_papers(study, listed, formula, size, covariates):
    published = pd.read_csv(Path(__file__).with_name("published_independences.csv"))
    entries = published[published["study"] == study].fillna("").to_dict("records")
    expected = [f"{e['x']} _||_ {e['y']} | {e['given']}".removesuffix(" | ") for e in entries]
    assert listed() == expected
    assert len(set(listed())) == size
    assert set(names_in(formula)) == {e[side] for e in entries for side in "xy"}
    assert len(names_in(formula)) == covariates
