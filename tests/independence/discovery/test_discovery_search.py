import json
from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from builders import R_ANSWERS, r_file

from ifsens import datasets
from ifsens.errors import (
    ConvergenceWarning,
    DataError,
    GraphError,
    GraphWarning,
    InputError,
    InputTypeError,
)
from ifsens.independence import Independence, discover
from ifsens.independence.constraints import resolve
from ifsens.independence.discovery import pc
from ifsens.independence.discovery.degenerate_tests import CIResult

LALONDE_TIERS = [["age", "black"], ["educ", "married", "nodegr", "re74", "u74"], ["re75", "u75"]]
LALONDE = ["age", "educ", "black", "married", "nodegr", "re74", "u74", "re75", "u75"]


@pytest.fixture(scope="module")
def lalonde():
    return discover(datasets.load_lalonde()[LALONDE], LALONDE_TIERS)


@pytest.fixture
def data():
    return datasets.simulation_design("xor").sample(500)[["x1", "x2", "x3", "x4"]]


def test_the_heart_graph_equals_that_of_tpc(reference):
    tpc = json.loads((reference / "r-reference" / "tpc.json").read_text())["heart"]
    data = datasets.fetch_heart_failure(reference / "data" / "heart_failure.csv")
    found = discover(data[tpc["variables"]], tiers=[["age", "sex"]])
    assert set(found.graph.edges) == set(map(tuple, tpc["edges"]))
    ours = dict(zip(found.independences(), found.to_frame().p_value, strict=True))
    theirs = {Independence(s["x"], s["y"], s["given"]): s["p"] for s in tpc["separating_sets"]}
    assert ours == pytest.approx(theirs, rel=1e-8)
    published = set(map(Independence.parse, datasets.heart_failure_independences()))
    assert len(published) == 29 and published <= set(ours)


def test_lalonde_has_the_separating_sets_of_tpc_wherever_its_test_is_defined(lalonde):
    ours = dict(zip(lalonde.independences(), lalonde.to_frame().p_value, strict=True))
    for row in r_file(R_ANSWERS, "tpc_lalonde.csv").fillna("").itertuples():
        statement = Independence(row.x, row.y, row.given or ())
        assert ours[statement] == pytest.approx(row.p, rel=1e-8)


def test_lalonde_keeps_the_marginal_independences_and_loses_the_false_ones(lalonde):
    published = set(map(Independence.parse, datasets.lalonde_independences()))
    assert sum(not item.given for item in published) == 17
    assert published - set(lalonde.independences()) == {
        Independence("re74", "re75", "u74"),
        Independence("married", "re75", "u75"),
        Independence("nodegr", "re75", "u75"),
    }
    assert len(lalonde.independences()) + len(lalonde.graph.edges) == 36


def test_the_table_marks_what_was_not_an_ordinary_test(lalonde):
    table = lalonde.to_frame().set_index(["left", "right"])
    assert table.loc[("age", "u74"), ["given", "basis"]].tolist() == [("re74",), "by construction"]
    assert table.loc[("married", "re74"), "basis"] == "informative cells"
    assert (table.p_value.isna() == (table.basis == "by construction")).all()
    assert table.p_value.min() >= 0.05


def test_a_learned_graph_that_the_data_reject_says_so(lalonde):
    assert any("firmly reject" in note for note in lalonde.notes)
    with pytest.warns(GraphWarning, match="implies '.*', which the data firmly reject"):
        resolve(lalonde.graph, LALONDE)
    assert resolve(lalonde.graph, ["age", "educ"]).items == (Independence("age", "educ"),)


def test_a_learned_graph_that_fits_no_dag_still_gives_its_tested_constraints():
    ring = np.eye(4) + 0.4 * nx.to_numpy_array(nx.cycle_graph(4))
    values = np.random.default_rng(0).multivariate_normal(np.zeros(4), np.linalg.inv(ring), 3000)
    found = discover(pd.DataFrame(values, columns=list("abcd")), alpha=0.001)
    assert [str(item) for item in found.independences()] == ["a _||_ c | b + d", "b _||_ d | a + c"]
    with pytest.raises(GraphError, match="Use the result of discover"):
        found.graph.independences()


def test_edges_pushed_both_ways_stay_undirected():
    a, d, u, e1, e2 = np.random.default_rng(0).normal(size=(5, 3000))
    found = discover({"a": a, "b": a + u + e1, "c": d + u + e2, "d": d}, alpha=0.001)
    assert found.graph.edges == (("a", "->", "b"), ("b", "--", "c"), ("d", "->", "c"))
    assert found.notes == (
        "Edges left undirected, as the tests disagree on their direction: b and c.",
    )


def colliders(dag):
    joined = dag.to_undirected()
    triples = ((a, b, c) for b in dag for a, c in combinations(sorted(dag.pred[b]), 2))
    return {(a, b, c) for a, b, c in triples if not joined.has_edge(a, c)}


def test_a_perfect_test_directs_exactly_the_edges_that_all_equivalent_dags_share():
    rng = np.random.default_rng(0)
    for _ in range(60):
        order = rng.permutation(5).tolist()
        dag = nx.DiGraph(pair for pair in combinations(order, 2) if rng.random() < 0.55)
        dag.add_nodes_from(order)
        tier = np.sort(rng.integers(rng.integers(1, 4), size=5))[np.argsort(order)].tolist()

        def perfect(x, y, given, dag=dag):
            return CIResult(float(nx.is_d_separator(dag, x, y, set(given))), "all rows")

        search = pc.Search(perfect, 0.05, tier, 5)
        edges, _ = pc.find_skeleton(search)
        assert set(map(frozenset, edges.edges)) == set(map(frozenset, dag.edges))
        ways = ([(a, b), (b, a)][: 1 + (tier[a] == tier[b])] for a, b in dag.edges)
        rivals = (nx.DiGraph(list(arrows)) for arrows in product(*ways))
        equivalent = [
            set(rival.edges)
            for rival in rivals
            if nx.is_directed_acyclic_graph(rival) and colliders(rival) == colliders(dag)
        ]
        assert pc.orient(search, edges).arrows == set.intersection(*equivalent)


def test_units_index_and_labels_do_not_matter_and_the_data_are_untouched(data):
    changed = data.assign(
        x1=data.x1 * 1e-140, x2=data.x2.map({0: "low", 1: "high"}), x3=data.x3 * 1e6 + 1e12
    ).set_axis([7] * len(data))
    before = changed.copy(deep=True)
    pd.testing.assert_frame_equal(discover(changed).to_frame(), discover(data).to_frame())
    pd.testing.assert_frame_equal(changed, before)


def test_the_skeleton_does_not_depend_on_the_order_of_the_columns(lalonde):
    backwards = discover(datasets.load_lalonde()[LALONDE[::-1]], LALONDE_TIERS)
    assert backwards.graph == lalonde.graph


def test_missing_constant_and_collinear_columns_are_handled_and_reported(data):
    messy = data.assign(one=1.0, total=data.x1 - 2 * data.x3, flipped=1 - data.x2)
    messy.loc[:9, "x4"] = np.nan
    found = discover(messy)
    pd.testing.assert_frame_equal(found.to_frame(), discover(data[10:]).to_frame())
    assert found.nobs == 490
    assert "Dropped 10 rows" in found.notes[0]
    assert found.notes[1:3] == (
        "Left out as constant: 'one'.",
        "Left out as collinear with earlier columns: 'total', 'flipped'.",
    )
    with pytest.raises(DataError, match="missing"):
        discover(messy, missing="raise")


def test_a_group_cut_from_a_number_is_independent_by_construction():
    age, noise = np.random.default_rng(0).normal(size=(2, 400))
    found = discover({"age": age, "old": age > 0, "y": age + noise}, [["age"]], alpha=0.001)
    row = found.to_frame().iloc[0]
    assert (row.left, row.right, row.given, row.basis) == ("old", "y", ("age",), "by construction")


def test_the_cap_limits_the_conditioning_sets():
    found = discover(datasets.load_lalonde()[LALONDE], max_given=0)
    assert [item.given for item in found.independences()] == [()] * 18
    assert "limited to size 0" in " ".join(found.notes)


def test_a_search_that_runs_too_long_stops_with_a_warning(monkeypatch, lalonde):
    monkeypatch.setattr(pc, "MAX_TESTS", 40)
    with pytest.warns(ConvergenceWarning, match="after 40 tests"):
        found = discover(datasets.load_lalonde()[LALONDE], LALONDE_TIERS)
    assert set() < set(found.independences()) < set(lalonde.independences())


def test_progress_is_shown_on_request_only(data, capsys):
    discover(data)
    assert capsys.readouterr() == ("", "")
    discover(data, progress=True)
    out, err = capsys.readouterr()
    assert not out and "Testing given 0" in err


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"tiers": ["x1", "x2"]}, InputTypeError, "list of lists"),
        ({"tiers": {"x1": 1}}, InputTypeError, "list of lists"),
        ({"tiers": [["X1"]]}, InputError, "Did you mean 'x1'"),
        ({"tiers": [["x1"], ["x1", "x2"]]}, InputError, "more than one tier"),
        ({"alpha": 5}, InputError, "alpha"),
        ({"max_given": -1}, InputError, "max_given"),
    ],
)
def test_bad_options_are_refused(data, options, error, message):
    with pytest.raises(error, match=message):
        discover(data, **options)


def test_data_that_cannot_be_searched_are_refused(data):
    with pytest.raises(DataError, match="19 complete rows"):
        discover(data[:19])
    with pytest.raises(DataError, match="1 usable column.*collinear"):
        discover({"a": data.x1, "b": -data.x1})
    with pytest.raises(DataError, match="101 columns"):
        discover(pd.DataFrame(np.zeros((30, 101))))


def test_the_summary_fits_80_columns_and_tells_everything(lalonde):
    text = str(lalonde.summary())
    assert max(map(len, text.splitlines())) <= 80
    assert all(str(item) in text for item in lalonde.independences())
    words = " ".join(text.split())
    for phrase in ("445 rows", "Tier 3: re75, u75", "re74 -> re75", "do not account for"):
        assert phrase in words


def test_names_stay_text_in_html(data):
    html = discover(data.rename(columns={"x1": "<b>x</b>"})).summary()._repr_html_()
    assert "<b>" not in html and "&lt;b&gt;x&lt;/b&gt;" in html
