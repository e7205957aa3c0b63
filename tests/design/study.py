"""A small clean study, which the tests spoil in one way at a time."""

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal

FORMULA = "y ~ t | age + income + smoker + region"


def make_study(n=120, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.integers(18, 70, n)
    t = rng.binomial(1, 0.3 + age / 200)
    return pd.DataFrame(
        {
            "y": rng.binomial(1, 0.25 + 0.4 * t),
            "t": t,
            "age": age,
            "income": rng.lognormal(8, 1, n).round(2),
            "smoker": rng.binomial(1, 0.4, n),
            "region": rng.choice(["east", "north", "west"], n),
        }
    )


def spell(column, zero, one):
    return column.map({0: zero, 1: one})


def put(column, position, value):
    """Return a copy of a column with one cell replaced, whatever that does to its dtype."""
    values = column.tolist()
    values[position] = value
    return pd.Series(values, index=column.index)


def assert_same(first, second):
    for field in ("y", "t", "X"):
        assert_array_equal(getattr(first, field), getattr(second, field), err_msg=field)
    assert list(first.covariates) == list(second.covariates)
    for name in first.covariates:
        one, other = first.covariates[name], second.covariates[name]
        if one.dtype != float:
            one, other = one.cat.codes, other.cat.codes
        assert_array_equal(one, other, err_msg=name)


def noted(design, *words):
    return any(all(word in note for word in words) for note in design.notes)


VOCABULARY = (
    "y t age income region smoker . 0 1 2 2.5 1e999 99999999999 NA TRUE np 'east' `age` nope é "
    "+ + + - * / : ^ ** %in% %% ~ | & ! < == = , , ( ( ) ) ) [ ] { } ` ' \\ $ # \0 \ud800 not in "
    "I( C( Q( c( log( factor( poly( ns( bs( scale( cut( ifelse( seq( lambda .abs()"
)
PIECES = [*VOCABULARY.split(), " ", "\n"]


def random_formulas(count, seed):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        text = rng.choice(["", " "]).join(
            PIECES[i] for i in rng.integers(len(PIECES), size=rng.integers(7))
        )
        text += ")" * (text.count("(") - text.count(")"))
        shapes = ["{}", "{} ~ t | age", "y ~ {} | age", "y ~ t | {}", "y ~ t | I(age {})"]
        shapes += ["y ~ t | age {}", "y ~ t | poly(age, {})", "y ~ t | factor(region {})"]
        yield shapes[rng.integers(len(shapes))].format(text)
