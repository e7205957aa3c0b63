import os
import sys
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def reference():
    """The folder of data and R results that may not be redistributed with the project.

    Where it is present, a file that is missing from it fails its test.
    """
    named = os.environ.get("IFSENS_REFERENCE")
    folder = Path(named or Path(__file__).resolve().parents[2] / "shared")
    if (folder / "r-reference").is_dir():
        return folder
    if named and os.environ.get("CI"):
        pytest.fail(f"IFSENS_REFERENCE names {folder}, which holds no reference data")
    pytest.skip("needs data that may not be redistributed; IFSENS_REFERENCE names their folder")
