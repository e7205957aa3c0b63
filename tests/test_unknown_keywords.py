"""A keyword from another package is answered with ours."""

import inspect
import pickle

import pytest

import ifsens


@pytest.mark.parametrize(
    ("function", "keyword", "words"),
    [
        (ifsens.fit, "seed", "Use random_state= instead"),
        (ifsens.fit, "na.action", "Use missing= instead"),
        (ifsens.fit, "SL_library", "Use learners= instead"),
        (ifsens.fit, "family", "two values is binary"),
        (ifsens.fit, "alpha", "methods of the result"),
        (ifsens.fit, "gama", "Did you mean 'gamma'"),
        (ifsens.fit, "zzz", "The keywords are formula, data"),
        (ifsens.project, "seed", "Use random_state= instead"),
        (ifsens.discover, "seed", "no random numbers"),
        (ifsens.discover, "random_state", "no random numbers"),
        (ifsens.discover, "m_max", "Use max_given= instead"),
        (ifsens.simulate, "seed", "Use random_state= instead"),
        (ifsens.simulate, "nsim", "Use replicates= instead"),
    ],
)
def test_the_remedy_is_named(function, keyword, words):
    with pytest.raises(TypeError, match=f"keyword '{keyword}'.*{words}") as caught:
        function("xor", **{keyword: 1})
    assert isinstance(caught.value, ifsens.IfsensError)


@pytest.mark.parametrize("function", [ifsens.fit, ifsens.project, ifsens.discover])
def test_the_functions_can_still_be_inspected_and_pickled(function):
    parameters = inspect.signature(function).parameters.values()
    assert not {p.VAR_KEYWORD for p in parameters} & {p.kind for p in parameters}
    assert "Parameters" in function.__doc__
    assert pickle.loads(pickle.dumps(function)) is function
