"""Operators and functions give R's answers, which r_expressions.R stored."""

import inspect
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ifsens.common.wording import label
from ifsens.design.data.columns import clean_column
from ifsens.design.data.table import open_table
from ifsens.design.formula.compiler import compile_expression
from ifsens.design.formula.functions.calls import r_spelling
from ifsens.design.formula.functions.registry import FUNCTIONS, R_FUNCTIONS
from ifsens.design.formula.namespace import Namespace
from ifsens.design.formula.terms import expand_terms
from ifsens.design.formula.tokens import tokenize
from ifsens.errors import FormulaError

HERE = Path(__file__).parent
R = json.loads((HERE / "r_expressions.json").read_text())
LEVELS = ["low", "mid", "high"]
FRAME = pd.DataFrame(R["frame"]).assign(
    f=lambda d: pd.Categorical(d.f, LEVELS),
    o=lambda d: pd.Categorical(d.o, LEVELS, ordered=True),
    gap=lambda d: pd.Categorical(d.gap, ["none", "low", "some", "mid", "high"], ordered=True),
    day=lambda d: pd.to_datetime(d.day),
)
COLUMNS = {name: clean_column(FRAME[name], name) for name in FRAME}
NAMES = Namespace(open_table(FRAME), {"first": lambda value, column: value})
COMPARISON = "(<|<=|>|>=|==|!=)"
CHAIN = re.compile(f"a {COMPARISON} b {COMPARISON} k")  # an error in R; we read it as Python does


def evaluate(text):
    # A variable must use a column, and some of these expressions use none.
    return compile_expression(tokenize(f"first({text}, a)"), NAMES).compute(COLUMNS)


def by_column(value):
    return np.ravel(np.asarray(value, dtype=float), order="F")


def assert_is_rs(text, answer):
    if answer["kind"] == "error":
        with pytest.raises(FormulaError):
            evaluate(text)
        return
    value = evaluate(text)
    if answer["kind"] == "text":
        assert list(value) == answer["values"]
        return
    expected = by_column(answer["values"])
    if "levels" in answer:
        levels = [level.replace(", Inf", ",Inf") for level in answer["levels"]]
        assert list(map(label, value.cat.categories)) == levels
        assert value.cat.ordered == (answer["kind"] == "ordered")
        value = (value.cat.codes + 1).replace(0, np.nan)
    elif not np.isnan(expected).any():
        assert (np.asarray(value).dtype == bool) == (answer["kind"] == "logical")
    assert np.size(value) == len(expected)
    assert_allclose(by_column(value), expected, rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("text", [text for text in R["operators"] if not CHAIN.fullmatch(text)])
def test_operators(text):
    assert_is_rs(text, R["operators"][text])


def test_chained_comparisons_have_no_reading_in_r_and_take_pythons():
    chains = list(filter(CHAIN.fullmatch, R["operators"]))
    assert len(chains) == 36
    for text in chains:
        assert R["operators"][text]["kind"] == "error"
        assert list(evaluate(text)) == [eval(text, row) for row in FRAME.to_dict("records")], text


@pytest.mark.parametrize("text", R["functions"])
def test_functions(text):
    assert_is_rs(text, R["functions"][text])


@pytest.mark.parametrize("text", R["spans"])
def test_natural_splines_span_what_rs_do(text):
    theirs = by_column(R["spans"][text]["values"]).reshape(-1, len(FRAME)).T
    ours = np.reshape(evaluate(text), (len(FRAME), -1))
    assert ours.shape == theirs.shape
    assert_allclose(ours @ np.linalg.pinv(ours), theirs @ np.linalg.pinv(theirs), atol=1e-10)


@pytest.mark.parametrize("text", R["covariates"])
def test_covariates_expand_to_rs_terms(text):
    labels = R["covariates"][text]
    if labels == "error":
        with pytest.raises(FormulaError):
            expand_terms(tokenize(text), NAMES, [])
    else:
        expected = sorted(tuple(sorted(label.split(":"))) for label in labels)
        assert list(expand_terms(tokenize(text), NAMES, []).terms) == expected


# Arguments that R does not have, or that we refuse. test_python_spellings.py and
# test_formula_mistakes.py cover them.
NOT_FROM_R = {
    "C": {"x", "contrast", "levels"},
    "bs": {"include_intercept", "lower_bound", "upper_bound"},
    "factor": {"exclude"},
    "ordered": {"exclude"},
}


@pytest.mark.parametrize("name", R_FUNCTIONS)
def test_r_has_answered_for_every_function_and_argument(name):
    answers = R["functions"] | R["spans"]
    calls = [text for text in answers if text.startswith(f"{name}(")]
    calls = [text.replace("_", ".") for text in calls if answers[text]["kind"] != "error"]
    assert calls
    for parameter in inspect.signature(R_FUNCTIONS[name]).parameters.values():
        if parameter.kind is parameter.VAR_POSITIONAL or parameter.name in NOT_FROM_R.get(name, ()):
            continue
        assert any(f"{r_spelling(parameter.name)} = " in call for call in calls), parameter.name


def test_the_manual_lists_every_function():
    manual = (HERE.parents[2] / "docs" / "formulas.md").read_text(encoding="utf-8")
    assert [name for name in FUNCTIONS if not re.search(f"`{name}[`(]", manual)] == []
