import itertools
import pickle
from functools import partial

import networkx as nx
import pandas as pd
import pytest

from ifsens.datasets import load_lalonde
from ifsens.design.limits import MAX_CONSTRAINTS
from ifsens.errors import ConstraintError, GraphWarning, InputTypeError
from ifsens.independence import Graph, Independence, discover
from ifsens.independence.constraints import Constraints, resolve

COVARIATES = ["age", "educ", "black", "re75"]
run = partial(
    resolve,
    covariates=COVARIATES,
    treatment=["treat"],
    outcome=["re78", "re75"],
    columns=[*COVARIATES, "treat", "re78", "married"],
)


def texts(constraints):
    return [str(item) for item in constraints.items]


@pytest.fixture(scope="module")
def found():
    return discover(load_lalonde()[["age", "educ", "black", "married"]])


@pytest.mark.parametrize("spec", [None, [], ()])
def test_nothing_gives_no_constraints(spec):
    assert run(spec) == Constraints((), False, ())


def test_a_mixed_list_keeps_its_order_and_merges_mirror_images():
    spec = [
        "re75 _||_ age; educ ⊥ age | black",
        [Independence("age", "re75")],
        pd.Series(["black _||_ age"]),
        nx.DiGraph([("age", "treat"), ("black", "treat")]),
    ]
    result = run(spec)
    assert texts(result) == ["re75 _||_ age", "educ _||_ age | black", "black _||_ age"]
    assert not result.learned
    assert pickle.loads(pickle.dumps(result)) == result == run(result)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age _||_ treat", "'treat', which the formula uses for the treatment"),
        ("age _||_ educ | re78", "'re78', which the formula uses for the outcome"),
        ("age _||_ married", "Add it to the covariates"),
        ("Age _||_ educ", "Did you mean 'age'"),
        ("age _||_ maried", "Did you mean 'married'"),
    ],
)
def test_a_name_that_is_not_a_covariate_is_refused(text, message):
    with pytest.raises(ConstraintError, match=message):
        run(text)


def test_other_kinds_of_object_are_refused():
    endless = []
    endless.append(endless)
    for spec in (True, 3.0, b"a _||_ b", {"age": "educ"}, pd.DataFrame({"a": [1]}), endless):
        with pytest.raises(InputTypeError, match="independence must be"):
            run(spec)


def test_too_many_constraints_are_refused_before_they_are_read():
    for spec in (itertools.repeat("?"), "age _||_ educ;" * (MAX_CONSTRAINTS + 1) + "?"):
        with pytest.raises(ConstraintError, match="more than 5,000"):
            run(spec)


def test_a_node_outside_the_formula_is_unobserved_and_reported():
    result = run(Graph("married -> {age educ}; {black u} -> treat -> re78; u -> re78"))
    assert texts(result) == ["black _||_ age + educ"]
    assert "unobserved: 'married', 'u'." in result.notes[0]
    assert "not in the graph" in result.notes[1] and "'re75'" in result.notes[1]


@pytest.mark.parametrize("text", ["age -> treat <- edcu", "age -> treat <- educ; edcu -> age"])
def test_a_misspelt_node_draws_a_suggestion_unless_declared_latent(text):
    with pytest.warns(GraphWarning, match="'edcu'.*Did you mean 'educ'") as caught:
        assert "Did you mean 'educ'" in " ".join(run(Graph(text)).notes)
    assert caught[0].filename == __file__
    assert "Did you mean" not in " ".join(run(Graph(text, latent="edcu")).notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("treat -> m -> educ <- age", "treatment is a cause of 'educ'"),
        ("A [exposure]; A -> educ <- age", "treatment is a cause of 'educ'"),
        ("age [latent]; age -> {educ black}", "marks 'age' as latent"),
        ("p -> q", "No covariate is a measured node"),
    ],
)
def test_a_graph_at_odds_with_the_formula_draws_a_warning(text, message):
    with pytest.warns(GraphWarning, match=message):
        result = run(Graph(text))
    assert not result.items
    assert "implies no independence" in result.notes[-1]


def test_every_route_from_a_discovery_is_marked_as_learned(found):
    first = found.independences()[0]
    routes = [found, found.graph, Graph(found.graph), found.graph.independences(), first]
    for spec in [*routes, [str(first), first], pickle.loads(pickle.dumps(found))]:
        assert run(spec).learned
    assert not run(str(first)).learned


def test_learned_constraints_on_other_columns_are_left_out_with_a_note(found):
    result = run(found)
    assert texts(result) == ["age _||_ educ", "age _||_ black", "educ _||_ black"]
    assert result.notes == (
        "Left out 2 learned constraints for naming columns that are not covariates ('married').",
    )


def test_a_learned_set_loses_names_from_its_sides_but_never_from_behind_the_bar():
    result = run(
        [
            Independence(["age", "married"], "educ", learned=True),
            Independence("age", "black", "married", learned=True),
        ]
    )
    assert texts(result) == ["age _||_ educ"]
    assert [note.split(" for ")[0] for note in result.notes] == [
        "Left out 1 learned constraint",
        "Shortened 1 learned constraint",
    ]
