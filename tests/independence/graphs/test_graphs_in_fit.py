import pickle

import networkx as nx
import numpy as np
import pytest

import ifsens

DESIGN = ifsens.datasets.simulation_design("xor")
DATA = DESIGN.sample(1000)
COVARIATES = ["x1", "x2", "x3", "x4"]
CAUTION = "account for"


def fit(independence, formula=DESIGN.formula):
    return ifsens.fit(formula, DATA, independence=independence, nuisances=DESIGN.nuisances(DATA))


def words(result):
    return " ".join(str(result.summary()).split())


def test_a_graph_gives_the_fit_of_its_constraints_and_sharpens_it():
    graph = ifsens.Graph("x2 -> x3; {x1 x2} -> x4; {x1 x2 x3 x4 u} -> {t y}; t -> y", latent="u")
    result, typed = fit(graph), fit(["x1 _||_ x2 + x3", "x3 _||_ x1 + x4 | x2"])
    np.testing.assert_allclose([result.params, result.bse], [typed.params, typed.bse])
    assert result.bse.iloc[0] < 0.9 * result.nonparametric.bse.iloc[0]
    assert "count as unobserved: 'u'" in words(result)
    assert CAUTION not in words(result)


def test_a_covariate_after_the_treatment_draws_a_warning():
    with pytest.warns(ifsens.GraphWarning, match="treatment is a cause of 'x4'"):
        fit(nx.DiGraph([("x1", "t"), ("x2", "t"), ("t", "x4")]))


def test_a_discovery_gives_the_fit_of_its_constraints_and_the_summary_owns_up():
    found = ifsens.discover(DATA[COVARIATES])
    result, typed = fit(found), fit([str(item) for item in found.independences()])
    np.testing.assert_allclose([result.params, result.bse], [typed.params, typed.bse])
    assert CAUTION not in words(typed)
    for learned in (
        pickle.loads(pickle.dumps(result)),
        fit(found.graph),
        fit(found.independences()),
    ):
        assert CAUTION in words(learned)


def test_a_discovery_on_more_columns_than_the_formula_has_is_reported():
    result = fit(ifsens.discover(DATA[COVARIATES]), "y ~ t | x1 + x2")
    assert "not covariates ('x3'" in words(result)


@pytest.mark.parametrize("wrap", ["{}", "\n# from dagitty.net\n{}", "g <- dagitty('{}')"])
def test_model_code_may_be_pasted_wherever_constraints_go(wrap):
    code = "dag {\nx2 -> x3\n{x1 x2} -> x4\n}"
    pasted, graph = wrap.format(code), ifsens.Graph(code)
    call = {"formula": DESIGN.formula, "data": DATA, "nuisances": DESIGN.nuisances(DATA)}
    expected = ifsens.fit(**call, independence=graph)
    assert expected.params.iloc[0] != expected.nonparametric.params.iloc[0]
    for results in (
        ifsens.fit(**call, independence=pasted),
        ifsens.fit(**call, independence=[pasted]),
        ifsens.fit(**call).reanalyze(independence=pasted),
    ):
        assert results.params.iloc[0] == expected.params.iloc[0]
    projected = [ifsens.project(DATA["y"], DATA[COVARIATES], spec) for spec in (pasted, graph)]
    np.testing.assert_array_equal(projected[0].values, projected[1].values)
    studies = [
        ifsens.simulate("xor", 300, 1, true_nuisances=True, independence=spec).replicates
        for spec in (pasted, graph)
    ]
    assert studies[0].equals(studies[1])
