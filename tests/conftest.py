import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def reference():
    """The folder of data and R results that may not be redistributed with the project."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("IFSENS_REFERENCE", default))
    if not (folder / "r-reference").is_dir():
        reason = f"no reference data in {folder}; set IFSENS_REFERENCE"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return folder
