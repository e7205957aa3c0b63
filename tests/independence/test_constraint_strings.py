import dataclasses
import pickle
import random

import pytest

from ifsens.errors import ConstraintError, InputTypeError
from ifsens.independence import Independence


@pytest.mark.parametrize(
    ("text", "sides"),
    [
        ("a _||_ b", ("a", "b", "")),
        ("a_||_b|s", ("a", "b", "s")),
        ("a__||__b", ("a_", "_b", "")),
        ("a + b _||_ c | s1 + s2", ("a b", "c", "s1 s2")),
        ("a, b ⊥ c | s1, s2", ("a b", "c", "s1 s2")),
        ("(a, b)⫫c | {}", ("a b", "c", "")),
        ("a +\n b _||_ c;", ("a b", "c", "")),
        ("wt.1971 _||_ Größe | class + 年齢 + आयु", ("wt.1971", "Größe", "class 年齢 आयु")),
        ("Gro\u0308ße _||_ b", ("Größe", "b", "")),
    ],
)
def test_ordinary_forms_are_read(text, sides):
    item = Independence.parse(text)
    assert (item.left, item.right, item.given) == tuple(tuple(side.split()) for side in sides)


@pytest.mark.parametrize(
    "name", ["body mass (kg)", "a+b", "x|y", "`", "a _||_ b", "a;\nb", "⊥", "_"]
)
def test_any_name_survives_the_string_form(name):
    for item in (Independence(name, "z"), Independence("y", "z", [name, "s"])):
        back = Independence.parse(str(item))
        assert (back.left, back.right, back.given) == (item.left, item.right, item.given)


@pytest.mark.parametrize(
    ("text", "culprit", "advice"),
    [
        ("age || educ", "||", "_||_"),
        ("body mass _||_ age", "mass", "backticks"),
        ("log(age) _||_ educ", "(", "not a formula term"),
        ("a -> b", "->", "ifsens.Graph"),
        ("a _||_ b _||_ c", "_||_", "one constraint per string"),
        ("a + b _||_ c | b", "b", "only once"),
        ("a _||_ + b", "+", "column name"),
        ("`a _||_ b", "`", "pair of backticks"),
        (" + ".join(f"v{i}" for i in range(50)) + " _||_ y*z", "*", "backticks"),
    ],
)
def test_a_mistake_is_underlined(text, culprit, advice):
    with pytest.raises(ConstraintError) as error:
        Independence.parse(text)
    message, line, carets = str(error.value).split("\n")
    assert line[carets.index("^") : len(carets)] == culprit
    assert advice in message
    assert len(line) <= 84


@pytest.mark.parametrize("text", ["", "a", "a _||_", "a _||_ b |", "` ` _||_ b", "a⊥b; c⊥d"])
def test_text_that_is_not_one_constraint_is_refused(text):
    with pytest.raises(ConstraintError):
        Independence.parse(text)


def test_the_constructor_checks_its_sides():
    assert Independence("age", {"c", "b"}).right == ("b", "c")
    with pytest.raises(ConstraintError, match="'a' in more than one place"):
        Independence("a", "b", "a")
    with pytest.raises(ConstraintError, match="each side"):
        Independence([], "b")
    with pytest.raises(InputTypeError, match="right must be a name"):
        Independence("a", [1])


def test_equality_is_of_meaning():
    item = Independence.parse("a + b _||_ c | s + t")
    assert {item} == {Independence("c", ["b", "a"], ["t", "s"], learned=True)}
    assert item != Independence.parse("a _||_ b + c | s + t")
    assert item != Independence.parse("a + b _||_ c | s")


def test_a_constraint_is_frozen_and_pickles_with_its_mark():
    item = pickle.loads(pickle.dumps(Independence("a", "b", learned=True)))
    assert item.learned
    with pytest.raises(dataclasses.FrozenInstanceError):
        item.left = ("c",)


def test_any_string_is_read_or_refused_with_our_error():
    rng = random.Random(0)
    pieces = [*"ab_|+,;`()⊥ \n\\é\0\ufeff\ud800", "_||_", "`x y`", "->"]
    read = 0
    for _ in range(4000):
        text = list("a + `b c` _||_ d | e")
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.randint(0, 3)] = rng.choice(pieces)
        try:
            item = Independence.parse("".join(text))
        except ConstraintError:
            continue
        assert Independence.parse(str(item)) == item
        read += 1
    assert read > 100
