"""`.ci/oldest` is only a check of the least supported versions if its pins are those versions."""

import configparser
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def versions(text, operator):
    """By package, the version after the operator, without trailing zeros."""
    pairs = re.findall(rf"^([\w-]+){operator}([\d.]+)", text, re.MULTILINE)
    return {name: re.sub(r"(\.0)+$", "", version) for name, version in pairs}


def test_every_dependency_is_pinned_at_its_least_version():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", encoding="utf-8")
    required = setup["options"]["install_requires"]
    least = versions(required, ">=")
    pinned = versions((ROOT / ".ci" / "oldest.txt").read_text(encoding="utf-8"), "==")
    assert len(least) == len(required.strip().splitlines())
    assert {name: pinned.get(name) for name in least} == least
