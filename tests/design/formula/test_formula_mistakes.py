"""A mistaken formula gets our own error, with the cause, the place and the remedy."""

import re
import warnings

import numpy as np
import pygam
import pytest
from builders import build_design
from design.study import random_formulas

from ifsens.errors import DataError, FormulaError, IfsensError, IfsensWarning, InputTypeError


def underlined(error):
    *_, line, carets = str(error).splitlines()
    return line[carets.index("^") : len(carets)]


@pytest.mark.parametrize(
    ("formula", "words", "place"),
    [
        ("y ~ t + age + income", "Did you mean 'y ~ t | age + income'", "+"),
        ("~ t | age", "outcome is missing", "~"),
        ("y ~ | age", "treatment is missing", "|"),
        ("y ~ t |", "write '| 1'", "|"),
        ("y ~ t | age | region", "one bar", "|"),
        ("y ~ t ~ age | region", "second '~'", "~"),
        ("y + age ~ t | income", "only one outcome", "+"),
        ("y ~ t + age | income", "only one treatment", "+"),
        ("y ~ t | age + incme", "Did you mean 'income'", "incme"),
        ("y ~ t | log(Age)", "Did you mean 'age'", "Age"),
        ("y ~ t | . - regoin", "Did you mean 'region'", "regoin"),
        ("y ~ t | age.group", "no column 'age.group'", "age.group"),
        ("y ~ trt | age", "no column 'trt'", "trt"),
        ("y ~ t | lgo(age)", "Did you mean 'log'", "lgo"),
        ("y ~ t | age + y", "outcome y is among the covariates", "y"),
        ("y ~ t | age * t", "treatment t is among the covariates", "t"),
        ("y ~ t | I(t * age)", "treatment t is among", "I(t * age)"),
        ("y ~ I(age > 40) | log(age)", "treatment I(age > 40) is among", "log(age)"),
        ("I(income > age) ~ t | age + income", "outcome I(income > age) is among", "income"),
        ("t ~ t | age", "must be different", "t"),
        ("y ~ t | log(age", "never closed", "("),
        ("y ~ t | age)", "closes no", ")"),
        ("y ~ t | `age", "backtick", "`"),
        ("y ~ t | age +", "covariate or a '+' is missing", "+"),
        ("y ~ t | age income", "missing '+'", "age income"),
        ("y ~ t | age, income", "Join the covariates with '+'", ","),
        ("y ~ t | age > 40", "inside I(...)", ">"),
        ("y ~ t | age^0.5", "I(x^0.5)", "0.5"),
        ("y ~ t | 2 * age", "uses no column", "2"),
        ("y ~ t | 'age'", "without quotes", "'age'"),
        ("y ~ t | data$age", "without the data frame", "$"),
        ("y ~ t | age + (1 | region)", "cluster=", "|"),
        ("y ~ t | log(region)", "'region' holds labels", "log(region)"),
        ("y ~ t | I(region > 'east')", "no order", "I(region > 'east')"),
        ("y ~ t | I(region == 'easst')", "Did you mean 'east'", "I(region == 'easst')"),
        ("y ~ t | I(age == 'old')", "label 'old'", "I(age == 'old')"),
        ("y ~ t | factor(region, c('east'))", "leaves out 'north'", "factor(region, c('east'))"),
        ("y ~ t | poly(smoker, 2)", "distinct values, 2", "poly(smoker, 2)"),
        ("y ~ t | C(log(smoker))", "infinite", "C(log(smoker))"),
        ("y ~ t | mean(age)", "each of the 120 rows", "mean(age)"),
        ("y ~ t | age.sort_values()", "another order", "age.sort_values()"),
        ("y ~ t | is.na(age)", "dropped before", "is.na"),
        ("y ~ t | age.fillna(0)", "dropped before", "age.fillna"),
        ("poly(income, 2) ~ t | age", "single column", "poly(income, 2)"),
        ("y ~ t | s(age, k = 5)", "Write the covariate alone", "s"),
        ("y ~ t | mgcv::s(age, bs = 'cr')", "ns(x, df = 4)", "mgcv::s"),
        ("y ~ t | lo(age)", "smooth term", "lo"),
        ("y ~ t | te(age, income)", "tensor product", "te"),
        ("y ~ t | ti(age, income)", "tensor product", "ti"),
        ("y ~ t | rcs(age, 4)", "ns(x, df = k - 1)", "rcs"),
        ("y ~ t | age + offset(log(income))", "as a covariate", "offset"),
        ("y ~ t | age + strata(region)", "factor(group)", "strata"),
        ("y ~ t | age + cluster(region)", "cluster='name'", "cluster"),
        ("y ~ t | age + (1 + age || region)", "no random effects", "||"),
        ("y ~ t + age + (1 | region)", "no random effects", "|"),
        ("y ~ t + (age | region) | income", "no random effects", "|"),
        ("cbind(y, 1 - y) ~ t | age", "give each subject a row", "cbind"),
        ("y ~ t | I(age %between% c(1, 2))", "%between% is not supported", "%between%"),
        ("y ~ t | age |> log()", "|> is not supported", "|>"),
        ("y ~ t | I(if (smoker) age else 0)", "ifelse(test", "if"),
        ("y ~ t | poly(age, 2)[, 1]", "x[:, j]", ","),
        ("y ~ t | income + age %in% 0:1", "inside I(...)", "0:1"),
        ("y ~ t | income + 1 * age", "a covariate on each side", "1 * age"),
    ],
)
def test_mistakes_are_pointed_at(formula, words, place, data):
    with pytest.raises(FormulaError, match=re.escape(words)) as caught:
        build_design(formula, data)
    assert underlined(caught.value) == place


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("factor(region, exclude = NULL)", "'exclude' is not supported"),
        ("ordered(region, NULL, NULL, 'east')", "'exclude' is not supported"),
        ("factor(region, nmax = 3)", "'nmax' of factor is not supported"),
        ("C(region, contr.poly, 1)", "'how.many' is not supported"),
        ("poly(age, 2, coefs = 1)", "'coefs' of poly is not supported"),
        ("as.Date(age, origin = '1960-01-01')", "'origin' of as.Date is not supported"),
        ("as.Date(age, '%Y')", "'format' is for text"),
        ("cut(age, 3, rihgt = FALSE)", "Did you mean 'right'"),
        ("cut(age)", "needs its argument 'breaks'"),
        ("factor(region, l = 1)", "'l' of factor"),
        ("round(age, digits = 1, digits = 2)", "given twice"),
        ("pmax(age, 30, na = TRUE)", "'na' of pmax"),
        ("sqrt(age, 2)", "too many arguments"),
        ("max(age, 30)", "use pmin or pmax"),
        ("I(age - mean(age, income))", "second argument of mean is trim"),
        ("cut(smoker, quantile(smoker))", "the breaks repeat"),
        ("bs(age, 4, Boundary.knots = c(30, 50))", "beyond Boundary.knots"),
        ("I(age * c(1, 2))", "not recycled"),
        ("I(region == c('east', 'west'))", "use %in%"),
        ("I(age:income)", "interaction(a, b)"),
        ("I(age - age[1])", "R counts positions from 1"),
        ("I(age > quantile(age)[2])", "R counts positions from 1"),
        ("I(age - mean(age[1:10]))", "R counts positions from 1"),
        ("I(age - mean(age[smoker]))", "x[z == 1]"),
    ],
)
def test_what_is_not_read_as_in_r_is_refused_by_name(text, words, data):
    with pytest.raises(FormulaError, match=re.escape(words)):
        build_design(f"y ~ t | {text}", data)


def test_pygams_terms_are_refused_as_mgcvs_are(data):
    with pytest.raises(FormulaError, match="smooth term"):
        build_design("y ~ t | s(age)", data, env={"s": pygam.s})


@pytest.mark.parametrize(("formula", "words"), [("", "no '~'"), ("y ~ t", "end with '| 1'")])
def test_incomplete_formulas(formula, words, data):
    with pytest.raises(FormulaError, match=re.escape(words)):
        build_design(formula, data)


def test_a_formula_that_is_not_a_string(data):
    with pytest.raises(InputTypeError, match="must be a string"):
        build_design(["y", "t"], data)


def test_swapped_arguments(data):
    with pytest.raises(InputTypeError, match="formula comes first"):
        build_design(data, "y ~ t | age")


@pytest.mark.parametrize("name", ["body mass (kg)", "weight(kg)", "age-smoker"])
def test_a_name_that_needs_backticks(name, data):
    with pytest.raises(FormulaError, match=re.escape(f"`{name}`")):
        build_design(f"y ~ t | {name}", data.rename(columns={"income": name}))


@pytest.mark.parametrize("text", ["z", "I(age * z)", "I(data['age'] * age)", "data.age"])
def test_rows_come_only_from_the_data(text, data):
    with pytest.raises(FormulaError, match="must be a column"):
        build_design(f"y ~ t | {text}", data, env={"z": np.arange(120.0), "data": data})


def test_a_name_in_the_index(data):
    with pytest.raises(FormulaError, match="reset_index"):
        build_design("y ~ t | age", data.set_index("age"))


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("log(smoker)", "is -inf in 7"),
        ("I(1/smoker)", "is inf in 7"),
        ("sqrt(age - 30)", "is nan in"),
        ("I(log(age - 30) > 1)", "is nan in"),
        ("cut(age, c(30, 50, 80))", "has no category for"),
    ],
)
def test_an_undefined_term_is_named(text, found, data):
    data["smoker"] = np.arange(120) >= 7
    with pytest.raises(DataError, match=re.escape(f"{text} {found}")):
        build_design(f"y ~ t | income + {text}", data)


def test_a_failed_term_recalls_how_its_column_was_read(data):
    data["smoker"] = data.smoker.map({0: "no", 1: "yes"})
    for text in ("smoker.map({'yes': 5, 'no': 2})", "smoker.str.upper()"):
        with pytest.raises(IfsensError, match="'yes' read as 1"):
            build_design(f"y ~ t | {text}", data)


def test_an_undefined_outcome_is_named(data):
    with pytest.raises(DataError, match=r"log\(y\) is -inf"):
        build_design("log(y) ~ t | age", data)


def test_a_long_formula_is_shown_near_the_mistake(data):
    with pytest.raises(FormulaError) as caught:
        build_design("y ~ t | " + "age + " * 1500 + "incme" + " + age" * 50, data)
    assert underlined(caught.value) == "incme"
    assert len(str(caught.value)) < 300


def test_any_string_works_or_raises_our_error(data):
    worked = 0
    deep = ["y ~ t | " + "(" * 3000 + "age" + ")" * 3000, "y ~ t | I(" + "-" * 3000 + "age)"]
    deep += [
        "y ~ t | " + "-" * 3000 + "age",
        "y ~ t | I(age + 9^9^9^9)",
        "y ~ t | age^" + "9" * 5000,
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IfsensWarning)
        for formula in [*deep, *random_formulas(2500, seed=0)]:
            try:
                design = build_design(formula, data)
            except IfsensError:
                continue
            assert np.isfinite(design.X).all(), formula
            worked += 1
    assert worked > 50
