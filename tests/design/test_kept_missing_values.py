"""missing="keep": unseen outcomes are marked, and covariates get an indicator and a fill."""

import numpy as np
import pytest
from builders import build_design
from design.study import FORMULA, assert_same, noted, put, spell
from numpy.testing import assert_allclose, assert_array_equal

from ifsens.errors import DataError, DataWarning

GAP = np.arange(120) % 6 == 0


def keep(formula, data, **keywords):
    return build_design(formula, data, missing="keep", **keywords)


def test_with_nothing_missing_keep_is_the_default(data):
    kept, default = keep(FORMULA, data), build_design(FORMULA, data)
    assert_same(kept, default)
    assert (kept.seen, kept.filled, kept.notes) == (None, {}, default.notes)


def test_unseen_outcomes_are_marked_and_rows_without_treatment_dropped(data):
    y = spell(data.y, "no", "yes").mask(GAP)
    design = keep(FORMULA, data.assign(y=y, t=put(data.t, 1, None)))
    assert design.n_dropped == 1 and design.outcome.labels == ("no", "yes")
    assert_array_equal(design.seen, np.delete(~GAP, 1))
    assert_array_equal(design.y[design.seen], data.y[~GAP].drop(1))
    assert set(design.y) == {0, 1} and noted(design, "'y' is missing in 20")


def test_a_computed_outcome_uses_seen_rows_only(data):
    design = keep("I(income > median(income)) ~ t | age", data.assign(income=data.income.mask(GAP)))
    seen = data.income[~GAP]
    assert_array_equal(design.y[~GAP], seen > seen.median())


@pytest.mark.parametrize(
    "term", ["age", "log(age)", "ns(age, 3)", "poly(age, 2)", "I(age - mean(age))", "scale(age)"]
)
def test_a_numeric_term_is_that_of_the_seen_rows_with_an_indicator(data, term):
    design = keep(f"y ~ t | {term}", data.assign(age=data.age.mask(GAP)))
    complete = build_design(f"y ~ t | {term}", data[~GAP])
    at = [design.columns.index(name) for name in complete.columns]
    assert_allclose(design.X[~GAP][:, at], complete.X)
    assert_allclose(design.X[0, at], complete.X.mean(axis=0), atol=1e-12)
    assert_array_equal(design.X[:, design.columns.index("is.na(age)")], GAP)
    assert set(design.sources) == {frozenset(["age"])} and design.filled == {"age": 20}
    assert design.without(["age"]).columns == ()
    assert_allclose(design.covariates.age[GAP], data.age[~GAP].mean())
    assert noted(design, "age: 20", "gamma", "confounding by the missing values")


@pytest.mark.parametrize(
    ("term", "column", "n_levels"),
    [
        ("region", "region", 4),
        ("cut(age, 3)", "age", 4),
        ("I(age > 40)", "age", 3),
        ("factor(smoker)", "smoker", 3),
    ],
)
def test_a_factor_gets_a_level_of_its_own(data, term, column, n_levels):
    design = keep(f"y ~ t | {term}", data.assign(**{column: data[column].mask(GAP)}))
    (factor,) = design.factors
    assert factor.n_levels == n_levels and factor.contrasts and len(design.columns) == n_levels - 1
    assert_array_equal(factor.codes == factor.codes[0], GAP)
    assert not design.covariates.isna().any(axis=None) and not noted(design, "collinear")


def test_a_real_level_called_missing_stays_apart(data):
    region = data.region.replace("west", "missing").mask(GAP)
    assert keep(FORMULA, data.assign(region=region)).covariates.region.nunique() == 4


def test_interactions_multiply_the_filled_values(data):
    design = keep("y ~ t | age * smoker + age:region", data.assign(age=data.age.mask(GAP)))
    filled = data.age.mask(GAP, data.age[~GAP].mean())
    assert_allclose(design.X[:, design.columns.index("age:smoker")], filled * data.smoker)
    assert "is.na(age)" in design.columns and np.isfinite(design.factors[0].slopes).all()


def test_what_cannot_be_kept_is_refused(data):
    with pytest.raises(DataError, match="'age' is missing in all .* is '0'"):
        keep(FORMULA, data.assign(age=data.age.where(data.t == 1)))
    with pytest.raises(DataError, match="0 control .* whose outcome is observed"):
        keep(FORMULA, data.assign(y=data.y.where(data.t == 1)))
    for name in ("y", "age"):
        with pytest.raises(DataError, match=f"'{name}' is missing in every row"):
            keep(FORMULA, data.assign(**{name: np.nan}))
    with pytest.raises(DataError, match="position 7"):
        keep("y ~ t | log(age)", data.assign(age=put(data.age.mask(GAP), 7, 0)))


def test_dropping_many_rows_points_to_keep(data):
    with pytest.warns(DataWarning, match='missing="keep"'):
        build_design(FORMULA, data.assign(age=data.age.where(data.index < 58)))
