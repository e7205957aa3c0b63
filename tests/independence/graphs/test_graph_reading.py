import pickle
import random

import networkx as nx
import pytest

from ifsens.errors import GraphError, InputTypeError
from ifsens.independence import Graph, Independence

DAGITTY = """dag {
bb="-3,-0.5,2,1.2"
"Body mass (kg)" [adjusted,pos="-1.2,0.1"]
Age [pos="-2.2,0.3"]
Genes [latent,pos="-1.5,-0.3"]
Smoking [exposure,pos="0.0,1.0"]
Death [outcome,pos="1.4,1.0"]
Sex [pos="-2,1"]
Age -> "Body mass (kg)" [pos="-1.8,0.0"]
Genes -> "Body mass (kg)"
Genes -> Death
Sex -> Smoking
Smoking -> Death
Smoking <-> Death [pos="0.7,0.6"]
}"""


@pytest.mark.parametrize(
    "text", [DAGITTY, f"g <- dagitty('{DAGITTY}')", DAGITTY.replace("\n", "\r\n")]
)
def test_dagitty_model_code(text):
    graph = Graph(text)
    assert graph.nodes == ("Body mass (kg)", "Age", "Genes", "Smoking", "Death", "Sex")
    assert (graph.latent, graph.kind, len(graph.edges)) == (("Genes",), "ADMG", 6)
    assert graph.independences(["Age", "Sex", "Body mass (kg)"]) == [
        Independence("Sex", ["Age", "Body mass (kg)"])
    ]
    assert Graph(str(graph)) == graph == pickle.loads(pickle.dumps(graph))


@pytest.mark.parametrize(
    "spec",
    [
        "a->c;b->c;c<->d",
        "a -> c <- b\n d <-> c  # a comment",
        "a -> c, b -> c, c ↔ d",
        "{a b} -> c; c <-> d",
        "a + b -->\n c; c <-> d",
        "dag { {a, b} -> c c <-> d }",
        'dag G {\ngraph [bb="0,0,1,1"]\na -> c [beta=-0.3] b -> c <-> d }',
        ["a -> c", ("b", "c"), ("d", "<->", "c")],
        nx.DiGraph([("a", "c"), ("b", "c"), ("c", "d", {"edge": "<->"})]),
    ],
)
def test_spellings_of_one_graph(spec):
    assert set(Graph(spec).edges) == {("a", "->", "c"), ("b", "->", "c"), ("c", "<->", "d")}


def test_a_circle_is_told_from_the_letter_o():
    assert Graph("foo->old; o -> foo").edges == (("foo", "->", "old"), ("o", "->", "foo"))
    assert Graph("a--old").edges == (("a", "--", "old"),)
    assert Graph("foo o-> old <-o o") == Graph("pag { foo @-> old <-@ o }")
    assert Graph("a o-o b") == Graph("b @-@ a") != Graph("a -- b")


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("dag{a->b o->c}", [("a", "->", "b"), ("o", "->", "c")]),
        ("dag { a -> b o-> c }", [("a", "->", "b"), ("o", "->", "c")]),
        ("dag{a<-o b->c}", [("o", "->", "a"), ("b", "->", "c")]),
        ("dag{a<->o->c}", [("a", "<->", "o"), ("o", "->", "c")]),
        ("pdag{a--o o--c}", [("a", "--", "o"), ("c", "--", "o")]),
        ("pag{a@->b o->c}", [("a", "o->", "b"), ("o", "->", "c")]),
        ("pag{a->b\no->c\nd<-o\n}", [("a", "->", "b"), ("o", "->", "c"), ("o", "->", "d")]),
        ("pag { a o-> b <-o c }", [("a", "o->", "b"), ("c", "o->", "b")]),
        ("o->c; a<-o\nb<-o", [("o", "->", "c"), ("o", "->", "a"), ("o", "->", "b")]),
        ("a o->b<-o c", [("a", "o->", "b"), ("c", "o->", "b")]),
        ('STRICT Dag "my model"\n{ a\n->\nb\n[beta=-.3] }', [("a", "->", "b")]),
        ('dag { rankdir=LR k=-1 title="" graph [label="x"] a -> b [] }', [("a", "->", "b")]),
        (r'dag { a [label="5\" ] latent", bold] a -> b }', [("a", "->", "b")]),
        (r'dag { "5\" nail" -> "a\b\\c" }', [('5" nail', "->", r"a\b\\c")]),
        ('dag { "body " + "mass" -> "lo\\\nng" }', [("body mass", "->", "long")]),
        ('dag { "a -> b; {#}" -> "o" }', [("a -> b; {#}", "->", "o")]),
        (r'g <- dagitty("dag { \"a b\" -> c\n}", layout=TRUE)', [("a b", "->", "c")]),
        (
            "dag { dag -> {1.5 -> bb} }",
            [("1.5", "->", "bb"), ("dag", "->", "1.5"), ("dag", "->", "bb")],
        ),
    ],
)
def test_text_means_what_it_does_in_dagitty(text, edges):
    graph = Graph(text)
    assert list(graph.edges) == edges
    assert set(graph.nodes) == {node for u, _, v in edges for node in (u, v)}
    assert not graph.latent
    assert Graph(str(graph)) == graph


def test_marks_may_be_quoted_abbreviated_or_on_the_next_line():
    graph = Graph('dag { u\n["latent"] v [u] t [source] y [target] s [s] {u v} -> t -> y -> s }')
    assert graph == Graph("{u v} -> t -> y -> s; s [selected]", latent=["u", "v"])


def test_model_code_does_not_depend_on_spaces_or_separators():
    rng = random.Random(0)
    names = ["o", "oo", "a", "no", "o.1", '"o o"', "dag", "2"]
    for _ in range(300):
        pairs = {tuple(sorted(rng.sample(range(len(names)), 2))) for _ in range(5)}
        edges = [(names[i], names[j]) for i, j in sorted(pairs)]
        text = "dag{"
        for u, v in edges:
            left, arrow, right = rng.choice([(u, "->", v), (v, "<-", u)])
            first, second = rng.choices(["", " ", "\n"], k=2)
            text += left + first + arrow + second + right + rng.choice(" ;\n")
        assert Graph(text + "}") == Graph([(u.strip('"'), v.strip('"')) for u, v in edges]), text


def test_networkx_attributes_are_read_and_the_graph_is_copied():
    source = nx.MultiDiGraph([(1, 2), (1, 2, {"edge": "<->"}), ("u", 2), ("u", 3)])
    source.nodes["u"]["latent"] = True
    graph = Graph(source)
    source.add_edge(1, 3)
    assert graph == Graph("1 -> 2; 1 <-> 2; u -> {2 3}", latent="u")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("a -> b -> c -> a", "cycle: a -> b -> c -> a"),
        ("a -> b; b -> a", "written <->"),
        ("a <-> a", "'a <-> a' joins a node to itself"),
        ("a => b", "'=>' is not an edge"),
        ("a - b", "'-' is not an edge"),
        ("body mass -> y", "found 'mass'.*backticks"),
        ("a, b -> c", "comma may only separate edges"),
        ("a -> b, c", "comma may only separate edges"),
        ("a -> ; b", "name of a node"),
        ("dag { a -> b", "closing brace"),
        ("digraph { a -> b }", "not a type of graph"),
        ("pag { a -> b o->c }", "may be a circle or a node"),
        ("dag { u [latnt] u -> a }", "Did you mean 'latent'"),
        ("dag { a = }", "value of a setting"),
        ("u [latnt]; u -> a", "Did you mean 'latent'"),
        ("u -> a [latent]", "statement of its own"),
        ("a -> {}", "no node at one end"),
        ("", "empty"),
        pytest.param("{" * 5000, "nested", id="deep"),
        pytest.param(";".join(map(str, range(501))), "501 nodes .* limit of 500", id="large"),
        ("a -- b; a -> b", "'a -- b' and 'a -> b' join the same nodes"),
        ("a -- b -- c -- d -- a", "not a valid CPDAG.*'a', 'b', 'c', 'd'"),
        ("a -> b -- c <- d", "not a valid CPDAG.*'b', 'c'"),
        ("a o-o b o-o c o-o d o-o a", "not a valid PAG.*'a', 'b', 'c', 'd'"),
        ("a o-> b o-o c <-o d", "not a valid PAG"),
        ("a -> b -> c; a <-> c; d o-> c", "not a valid PAG.*'a <-> c'.*a -> b -> c"),
        ("x o-> q <-o b; q -> c; b o-> c", "'b' is a collider on the path 'x', 'q', 'b', 'c'"),
        ("x o-> q <-o b; b o-> c; q --o c", "'b' is a collider on the path"),
        ("a <-> b <-> c <-> d; b -> d; c -> a; e o-o f", "No edge joins 'a' and 'd'"),
        ("a <-> b -- c", "'b -- c' stands for selection"),
        (nx.path_graph(3), "undirected"),
        (nx.DiGraph([(1, "1")]), "'1' is blank or repeated"),
        (nx.DiGraph([("a", "b", {"edge": "both"})]), "'both', between 'a' and 'b'"),
    ],
)
def test_a_bad_graph_is_refused_by_name(spec, message):
    with pytest.raises(GraphError, match=message):
        Graph(spec)


def test_bad_arguments_are_refused():
    with pytest.raises(GraphError, match="Did you mean 'genes'"):
        Graph("genes -> a", latent=["gene"])
    with pytest.raises(GraphError, match="Did you mean 'age'"):
        Graph("age -> b").independences(["agee", "b"])
    with pytest.raises(GraphError, match="'u' is marked latent"):
        Graph("u -> a", latent="u").independences(["u", "a"])
    for spec in (None, 3, [("a",)]):
        with pytest.raises(InputTypeError):
            Graph(spec)


def test_any_string_is_read_or_refused_with_our_error():
    rng = random.Random(0)
    pieces = [*'abo{}[]";,+`=#\\ \n\0é', " -> ", " <-> ", " -- ", " o-o ", " o-> ", " --@ ", "bb="]
    seeds = [
        'pag { a [pos="1,2"] a @-> "b c" <-@ d }',
        "a -> {b c}; c <-> d; a [latent]",
        "a--b--c",
    ]
    read = 0
    for _ in range(3000):
        text = list(rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.randint(0, 3)] = rng.choice(pieces)
        try:
            graph = Graph("".join(text))
        except GraphError:
            continue
        graph.independences()
        assert Graph(str(graph)) == graph
        read += 1
    assert read > 100
