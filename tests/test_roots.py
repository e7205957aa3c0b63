"""The search for the first zero of a function."""

import gc
import weakref

import numpy as np
import pytest

from ifsens.common.roots import nearest_crossing

GRID = np.linspace(0, 4, 5)


def test_the_nearer_of_two_roots_in_one_step_is_found():
    root = nearest_crossing(lambda x: (1.7 - x) * (1.2 + x), [GRID, -GRID])
    assert root == pytest.approx(-1.2)


def test_the_function_and_the_analysis_that_it_holds_are_freed_without_the_collector():
    def function(x):
        return 1.5 - x

    alive = weakref.ref(function)
    gc.disable()
    try:
        assert nearest_crossing(function, [GRID]) == pytest.approx(1.5)
        del function
        assert alive() is None
    finally:
        gc.enable()
