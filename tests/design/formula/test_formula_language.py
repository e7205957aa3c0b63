"""Formulas mean what they mean in R."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from builders import build_design
from design.study import FORMULA, assert_same, noted, spell
from numpy.testing import assert_allclose, assert_array_equal

from ifsens.datasets import load_lalonde
from ifsens.design.formula.namespace import caller_namespace
from ifsens.errors import DataWarning

# R 4.2.2: glm(treat ~ <rhs>, binomial, lalonde), with the 12 columns of Matching::lalonde.
R_FITS = {
    fit["rhs"]: fit for fit in json.loads(Path(__file__).with_name("r_formulas.json").read_text())
}
WITHOUT_INTERCEPT = "age+educ-1"  # the columns are R's, though our learners will add one
R_COLUMNS = "age educ black hisp married nodegr re74 re75 re78 u74 u75 treat"


@pytest.fixture(scope="module")
def lalonde():
    frame = load_lalonde()[R_COLUMNS.split()]
    return frame.assign(y=np.arange(len(frame)) % 2)


def term(text, data, **options):
    return build_design(f"y ~ t | {text}", data, **options).X.squeeze()


@pytest.mark.parametrize("rhs", R_FITS)
def test_rank_and_fitted_values_are_rs(rhs, lalonde):
    design = build_design(f"y ~ treat | {rhs}", lalonde)
    X = design.X if rhs == WITHOUT_INTERCEPT else np.column_stack([np.ones(design.n), design.X])
    fit = sm.GLM(design.t, X, family=sm.families.Binomial()).fit()
    assert X.shape[1] == np.linalg.matrix_rank(X) == R_FITS[rhs]["rank"]
    assert_allclose(fit.fittedvalues[:5], R_FITS[rhs]["fitted_first5"], atol=1e-8)
    assert_allclose(fit.deviance, R_FITS[rhs]["deviance"], rtol=1e-8)


@pytest.mark.parametrize("rhs", ["poly(age,2)", "bs(age,df=4)", "scale(age)"])
def test_bases_have_rs_values(rhs, lalonde):
    design = build_design(f"y ~ treat | {rhs}", lalonde)
    assert_allclose(design.X[0], R_FITS[rhs]["first_row"][1:], rtol=1e-10)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(age^2)", lambda d: d.age**2),
        ("I(age**2)", lambda d: d.age**2),
        ("I(-age^2)", lambda d: -(d.age**2)),
        ("I(age^-1)", lambda d: 1 / d.age),
        ("I(age^12)", lambda d: d.age.astype(float) ** 12),
        ("I(age %% 10 + age %/% 10)", lambda d: d.age % 10 + d.age // 10),
        ("I(age > 30 & income < 3000)", lambda d: (d.age > 30) & (d.income < 3000)),
        ("I((age > 30) | (income < 3000))", lambda d: (d.age > 30) | (d.income < 3000)),
        ("I(!age > 30)", lambda d: d.age <= 30),
        ("I(~(age > 30))", lambda d: d.age <= 30),
        ("I(30 < age <= 50)", lambda d: (d.age > 30) & (d.age <= 50)),
        ("(age > 30)", lambda d: d.age > 30),
        ("I((age > 30) + (age > 50))", lambda d: 1 * (d.age > 30) + 1 * (d.age > 50)),
        ("I(age %in% 20:29)", lambda d: d.age.between(20, 29)),
        ("I(region %in% c('east', 'West'))", lambda d: d.region != "north"),
        ("I(region not in ['east'])", lambda d: d.region != "east"),
        ('I(region != "north")', lambda d: d.region != "north"),
        ("I(smoker == TRUE)", lambda d: d.smoker),
        ("ifelse(age > 40, income, 0)", lambda d: d.income * (d.age > 40)),
        ("ifelse(age > 40, 'old', 'young')", lambda d: d.age <= 40),
        ("factor(age > 30, levels = c(FALSE, TRUE))", lambda d: d.age > 30),
        ("log(income, 10)", lambda d: np.log10(d.income)),
        ("exp(age / 50)", lambda d: np.exp(d.age / 50)),
        ("np.log1p(income)", lambda d: np.log1p(d.income)),
        ("base::sqrt(income)", lambda d: np.sqrt(d.income)),
        ("pmin(age, 50L)", lambda d: d.age.clip(upper=50)),
        ("age.clip(30, 50)", lambda d: d.age.clip(30, 50)),
        ("I((age - 1).clip(30, 50))", lambda d: (d.age - 1).clip(30, 50)),
        ("I(age > median(age, na.rm = TRUE))", lambda d: d.age > d.age.median()),
        ("I((age - mean(age)) / sd(age))", lambda d: (d.age - d.age.mean()) / d.age.std()),
        ("scale(age, scale = F)", lambda d: d.age - d.age.mean()),
        ("cut(age, c(0, 40, Inf))", lambda d: d.age > 40),
        ("cut(age, c(0, 40, Inf), right = FALSE, labels = c('a', 'b'))", lambda d: d.age >= 40),
        (
            "as.numeric(cut(age, quantile(age, seq(0, 1, .5)), include.lowest = T))",
            lambda d: 1 + (d.age > d.age.median()),
        ),
        ("as.numeric(as.character(factor(age)))", lambda d: d.age),
        ("I(~(age > 30) * income)", lambda d: (d.age <= 30) * d.income),
        (
            "region.map({'east': 7, 'north': 2, 'west': 3})",
            lambda d: d.region.map({"east": 7, "north": 2, "west": 3}),
        ),
        ("as.numeric(factor(region))", lambda d: d.region.map({"east": 1, "north": 2, "west": 3})),
        ("poly(age, 2, raw = TRUE)", lambda d: np.column_stack([d.age, d.age**2])),
    ],
)
def test_expressions(text, expected, data):
    assert_allclose(term(text, data), np.asarray(expected(data), dtype=float), atol=1e-12)


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("(age + income)^2", "age + income + age:income"),
        ("(age + income + smoker)**3", "age * income * smoker"),
        ("income:age + smoker", "smoker + age:income"),
        ("region / age", "region + age:region"),
        ("region + age %in% region", "region + age:region"),
        (".", "age + income + smoker + region"),
        (". - income - region", "age + smoker"),
        (". - y", "."),
        ("(. - region - smoker)^2", "age * income"),
        ("age * income - age:income", "age + income"),
        ("age +\n  income", "income + age + age"),
        ("0 + region", "region"),
        ("C(region, Treatment('west'))", "region"),
        ("relevel(region, ref = 'west')", "region"),
        ("factor(region, levels = c('west', 'north', 'east'))", "region"),
    ],
)
def test_equivalent_covariate_parts(short, long, data):
    assert_array_equal(term(short, data), term(long, data))


def test_a_condition_in_an_interaction_has_a_slope_on_each_side(data):
    old = data.age > 40
    assert_array_equal(term("income:I(age > 40)", data).T, [data.income * ~old, data.income * old])


def test_an_empty_interval_counts_as_a_level_but_makes_no_column(data):
    bands = "cut(age, c(0, 40, 40.5, 60, 99))"
    assert_array_equal(
        term(f"as.numeric({bands})", data), 1 + 2 * (data.age > 40) + (data.age > 60)
    )
    design = build_design(f"y ~ t | {bands}", data)
    assert design.columns == (f"{bands}[T.(40.5,60]]", f"{bands}[T.(60,99]]")
    assert_array_equal(build_design("y ~ cut(age, c(0, 40, 40.5, 99)) | 1", data).t, data.age > 40)


def test_interaction_makes_a_level_of_each_combination(data):
    assert term("interaction(region, smoker)", data).shape == (120, 5)


def test_a_knot_beyond_the_data_is_left_out_with_a_warning(data):
    with pytest.warns(DataWarning, match="leaves out the knots '200'"):
        basis = term("ns(age, knots = c(40, 200))", data)
    assert_array_equal(basis, term("ns(age, knots = 40)", data))


def test_splines_survive_tied_quantiles(lalonde):
    design = build_design("y ~ treat | ns(re74, 4) + bs(re75, df = 6)", lalonde)
    assert np.linalg.matrix_rank(design.X - design.X.mean(axis=0)) == design.X.shape[1] >= 5


@pytest.mark.parametrize(
    ("text", "words"),
    [("age^2", "I(age^2)"), ("age - 1", "intercept"), ("age - income", "difference")],
)
def test_operators_that_do_nothing_get_a_note(text, words, data):
    design = build_design(f"y ~ t | {text}", data)
    assert design.columns == ("age",)
    assert noted(design, words)


def test_no_covariates(data):
    design = build_design("y ~ t | 1", data)
    assert design.X.shape == design.covariates.shape == (120, 0)


def test_dot_leaves_out_what_has_another_use(data):
    extended = data.assign(w=1.5, site=np.arange(120) // 4, fold=np.arange(120) // 60, blank=np.nan)
    design = build_design("y ~ t | .", extended, weights="w", cluster="site", folds="fold")
    assert_same(design, build_design(FORMULA, data))
    assert noted(design, "empty", "blank")


def test_a_subtracted_column_is_not_read(data):
    design = build_design("y ~ t | . - junk", data.assign(junk=[[1], None] * 60))
    assert_same(design, build_design(FORMULA, data))


def test_the_outcome_may_share_a_baseline_with_the_covariates(lalonde):
    design = build_design("I(re78 > re75) ~ treat | re75 + age", lalonde)
    assert_array_equal(design.y, lalonde.re78 > lalonde.re75)
    assert design.outcome.sources == ("re78", "re75")
    assert noted(build_design("I(re78 > re75) ~ treat | .", lalonde), "leaves out", "re75")


def test_the_outcome_and_treatment_are_plain_expressions(lalonde):
    design = build_design("re78 - re75 ~ educ >= 12 | age", lalonde)
    assert_array_equal(design.y, lalonde.re78 - lalonde.re75)
    assert_array_equal(design.t, lalonde.educ >= 12)


def test_sources_and_kinds_of_covariates(data):
    design = build_design("y ~ t | factor(smoker) * log(age) + C(income > 3000)", data)
    assert dict(zip(design.columns, design.sources, strict=True)) == {
        "C(income > 3000)[T.1]": {"income"},
        "factor(smoker)[T.1]": {"smoker"},
        "factor(smoker)[T.1]:log(age)": {"smoker", "age"},
        "log(age)": {"age"},
    }
    kinds = {name: str(kind) for name, kind in design.covariates.dtypes.items()}
    assert kinds == {"age": "float64", "income": "float64", "smoker": "category"}
    assert build_design("y ~ t | C(smoker) + age:smoker", data).covariates.smoker.dtype == float


@pytest.mark.parametrize(
    ("name", "typed"),
    [
        *((name, name) for name in ["wt.1971", "Größe", "年齢", "आयु", "class", "lambda", "in"]),
        *((name, name) for name in ["C", "I", "Q", "T", "c", "log", "np", "None", ".x", "age.max"]),
        *((name, f"`{name}`") for name in ["body mass (kg)", "a|b ~ c", "2019", "% fat", "1/0"]),
        ("body mass", "Q('body mass')"),
        ("Gro\u0308ße", "Größe"),
        ("\ufeffwage ", "wage"),
        (1971, "`1971`"),
    ],
)
def test_awkward_names(name, typed, data):
    shape = "y ~ t | {0} + I({0}^2) + log({0}) + C(region) + age"
    design = build_design(shape.format(typed), data.rename(columns={"income": name}))
    twin = build_design(shape.format("income"), data)
    assert sorted(design.X.T.tolist()) == sorted(twin.X.T.tolist())


def test_a_column_name_is_never_run(data):
    calls = []
    named = data.rename(columns={"income": "record(age)"})
    for text in (".", "`record(age)`", "log(`record(age)`)"):
        build_design(f"y ~ t | {text}", named, env={"record": calls.append})
    assert calls == []


def test_a_column_named_like_a_term_does_not_replace_it(data):
    assert_allclose(term("log(age)", data.assign(**{"log(age)": data.income})), np.log(data.age))


def analyse(formula, data):
    return build_design(formula, data, env=caller_namespace())


def halve(x):
    return x / 2


def test_the_callers_functions_and_constants(data):
    def above(x, limit):
        return x > limit

    cutoff, C, I, age = 40, 1.0, np.eye(2), "not the column"  # noqa: E741, F841
    design = analyse("y ~ t | above(age, cutoff) + halve(income) + C(smoker) + I(age * C)", data)
    assert_array_equal(design.X.T, [data.smoker, data.age, data.age > 40, data.income / 2])
    assert_same(pickle.loads(pickle.dumps(design)), design)


def test_only_the_callers_own_definitions_replace_ours(data):
    imported = {"log": math.log, "poly": np.poly, "scale": halve, "factor": halve}
    assert_array_equal(term("scale(age)", data, env=imported), data.age / 2)
    for text in ("log(age)", "poly(age, 2)", "factor(smoker)"):
        assert_array_equal(term(text, data, env=imported), term(text, data))


def test_a_function_that_writes_to_its_argument_harms_nothing(data):
    def capped(x):
        x[x > 3000] = 3000
        return x

    before = data.copy()
    design = build_design("y ~ t | capped(income) + income", data, env={"capped": capped})
    assert_array_equal(design.covariates.income, before.income)
    pd.testing.assert_frame_equal(data, before)


def test_typed_labels_match_cleaned_columns(data):
    messy = data.assign(smoker=spell(data.smoker, "No ", "YES"), region=data.region.str.upper())
    assert_array_equal(term("I(smoker == 'yes')", messy), data.smoker)
    assert_array_equal(term("I(region == 'east')", messy), data.region == "east")


def test_the_codes_of_a_yes_no_factor_are_not_rs_and_a_warning_says_so(data):
    coded = data.assign(smoker=spell(data.smoker, "no", "yes").astype("category"))
    with pytest.warns(DataWarning, match="R would give 1 for 'no', 2 for 'yes'"):
        assert_array_equal(term("I(as.numeric(smoker) == 1)", coded), data.smoker)
    assert_array_equal(term("as.numeric(smoker == 'yes')", coded), data.smoker)
    assert_array_equal(term("as.numeric(factor(smoker))", coded), data.smoker + 1)


def test_ordered_labels_and_dates_compare(data):
    data["rank"] = pd.Categorical(data.region, ["west", "east", "north"], ordered=True)
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.age, "D")
    assert_array_equal(term("I(rank >= 'east')", data), data.region != "west")
    assert_array_equal(term("I('east' < rank)", data), data.region == "north")
    assert_array_equal(term("I(day >= '2020-02-01')", data), data.age >= 31)


def test_two_columns_of_labels_compare(data):
    data["born"] = np.where(data.age > 40, data.region.str.title(), "abroad")
    assert_array_equal(term("I(region == born)", data), data.age > 40)


def test_terms_that_match_nothing_warn(data):
    with pytest.warns(DataWarning, match="'wset'. Did you mean 'west'"):
        term("I(region %in% c('east', 'wset'))", data)
    with pytest.warns(DataWarning, match="same in every row"):
        term("smoker.isin(['yes'])", data.assign(smoker=spell(data.smoker, "no", "yes")))
