"""Rules about the package as a whole."""

import ast
import re
from pathlib import Path

import numpy as np

import ifsens

ROOT = Path(__file__).parents[1]
LAYERS = [
    "design",
    "independence",
    "learners",
    "nuisances",
    "sensitivity",
    "projection",
    "inference",
    "results",
]
NUMBER = r"-?\d+(?:\.\d+)?"


def test_no_folder_imports_a_later_one():
    for position, layer in enumerate(LAYERS):
        later = {*LAYERS[position + 1 :], "api", "simulation"}
        for path in (ROOT / "ifsens" / layer).rglob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
            assert not {m.split(".")[1] for m in modules if m.startswith("ifsens.")} & later, path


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
