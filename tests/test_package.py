"""Rules about the package as a whole."""

import ast
import re
from pathlib import Path

import numpy as np

import ifsens

ROOT = Path(__file__).parents[1]
LAYERS = [
    "common",
    "design",
    "independence",
    "learners",
    "nuisances",
    "populations",
    "outcomes",
    "sensitivity",
    "projection",
    "inference",
    "results",
]
NUMBER = r"-?\d+(?:\.\d+)?"


def nodes_in(folder):
    """Every node of the source under a folder, with its file."""
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield path, node


def imports_in(folder):
    """Each file with each module that it imports from."""
    for path, node in nodes_in(folder):
        if isinstance(node, ast.ImportFrom):
            yield path, node.module
        elif isinstance(node, ast.Import):
            yield from ((path, each.name) for each in node.names)


def uses_of(folder, attributes):
    nodes = nodes_in(folder)
    return [(p.name, n.attr) for p, n in nodes if getattr(n, "attr", None) in attributes]


def assert_imports_none(folder, packages):
    for path, module in imports_in(folder):
        assert not any(f"{module}.".startswith(f"{each}.") for each in packages), (path, module)


def test_no_folder_imports_a_later_one():
    for position, layer in enumerate(LAYERS):
        later = [*LAYERS[position + 1 :], "api", "simulation"]
        assert_imports_none(f"ifsens/{layer}", [f"ifsens.{name}" for name in later])


def test_no_inner_module_imports_the_package():
    importers = {path for path, module in imports_in("ifsens") if module == "ifsens"}
    assert importers == {ROOT / "ifsens" / "__init__.py"}


def test_no_design_of_the_benchmarks_imports_a_study():
    scripts = [path.stem for path in (ROOT / "benchmarks").glob("*.py")]
    assert_imports_none("benchmarks/designs", [*scripts, "studies"])
    assert_imports_none("benchmarks/studies", scripts)


def test_results_reach_into_no_design_or_nuisances():
    inner = [
        "design.model",
        "design.data",
        "design.formula",
        "nuisances",
        "outcomes",
        "populations",
    ]
    assert_imports_none("ifsens/results", [f"ifsens.{name}" for name in inner])
    attributes = {"design", "nuisances", "copies", "repeats", "first_fit", "population", "plan"}
    assert not uses_of("ifsens/results", attributes)


def test_only_an_outcome_knows_its_kind():
    for layer in {*LAYERS} - {"design", "outcomes"}:
        assert not uses_of(f"ifsens/{layer}", {"event", "seen", "seen_in", "in_days"})
    kinds = {"ifsens.outcomes.censored", "ifsens.outcomes.missing", "ifsens.populations.trimmed"}
    importers = {path.name for path, module in imports_in("ifsens") if module in kinds}
    assert importers == {"options.py", "competing.py"}  # which is a kind of censored outcome


def test_the_preset_acts_only_through_its_conventions():
    assert uses_of("ifsens", {"preset"}) == [("question.py", "preset")]


def test_a_name_with_a_leading_underscore_is_imported_by_no_other_module():
    for path, node in nodes_in("ifsens"):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("ifsens"):
            names = [*node.module.split("."), *(each.name for each in node.names)]
            private = {name for name in names if name.startswith("_")}
            is_owner = "_storage" in path.parts or path == ROOT / "ifsens" / "__init__.py"
            assert private <= ({"_storage"} if is_owner else set()), path


def test_every_public_name_has_a_docstring_and_is_in_the_manual():
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    public = {name: getattr(ifsens, name) for name in ifsens.__all__}
    members = [name for name in dir(ifsens.Results) if not name.startswith("_")]
    public |= {name: getattr(ifsens.Results, name) for name in members}
    for name, value in public.items():
        assert value.__doc__ and re.search(rf"`(ifsens\.)?{name}\b", manual), name


def test_the_readme_shows_what_its_example_prints(capsys):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code, shown = (
        re.search(rf"```{kind}\n(.*?)```", readme, re.S)[1] for kind in ("python", "text")
    )
    exec(code, {})
    printed = capsys.readouterr().out
    assert re.sub(NUMBER, "", printed).split() == re.sub(NUMBER, "", shown).split()
    ours, theirs = (np.array(re.findall(NUMBER, text), dtype=float) for text in (printed, shown))
    np.testing.assert_allclose(ours, theirs, rtol=0.02, atol=0.003)
