"""Results pickled in format 1, under Python 3.10 and pandas 2.0, must always open."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import ifsens
from ifsens.results.results import FORMAT, load


@pytest.mark.parametrize("name", ["tilt", "continuous", "omitted", "marginal", "slope"])
def test_format_1_opens_whole(name):
    res, table = pickle.loads((Path(__file__).parent / "format_1.pickle").read_bytes())[name]
    np.testing.assert_allclose(res.to_frame(), table, rtol=1e-12)
    again = res.reanalyze().nonparametric
    np.testing.assert_allclose(again.to_frame(), res.nonparametric.to_frame(), rtol=1e-9)
    assert "112" in str(res.summary()) and len(res.influence) == 112
    assert len(res.learners) and len(res.diagnostics().balance)


def test_a_newer_format_is_refused():
    with pytest.raises(ifsens.InputError, match="Upgrade"):
        load(FORMAT + 1, None)
