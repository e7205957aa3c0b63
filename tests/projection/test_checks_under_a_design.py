"""The tests of constraints, with strata and with few clusters."""

import numpy as np
import pandas as pd

from ifsens import Independence
from ifsens.common.units import Units
from ifsens.projection.check import check_constraints
from ifsens.projection.variates import Submodel


def rejections(draw, cluster, strata, count):
    sampled = pd.Series(cluster).groupby(strata).nunique().to_numpy()
    units, rng = Units(np.ones(len(cluster)), cluster, strata, sampled), np.random.default_rng(0)
    frames = (pd.DataFrame(draw(rng).T, columns=["a", "b"]) for _ in range(count))
    tables = (check_constraints(Submodel(f, [Independence("a", "b")], units)) for f in frames)
    return np.mean([table["p_value"].iloc[0] < 0.05 for table in tables])


def test_what_the_strata_explain_does_not_hide_a_dependence():
    cluster = np.arange(320) % 32
    corners = 2.0 * np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[:, cluster // 2 % 4]

    def draw(slope):
        return lambda rng: [[1, 0], [slope, 1]] @ (corners + rng.normal(size=(2, 320)))

    assert rejections(draw(0), cluster, cluster // 2, 60) <= 0.1
    assert rejections(draw(0.2), cluster, cluster // 2, 20) >= 0.8


def test_five_clusters_can_reject_but_seldom_do_so_falsely():
    cluster, strata = np.arange(300) % 5, np.zeros(300, dtype=int)

    def clustered(rng):
        return rng.normal(size=(2, 300)) + 0.5 * rng.normal(size=(2, 5))[:, cluster]

    def dependent(rng):
        return [[1, 0], [0.5, 1]] @ rng.normal(size=(2, 300))

    assert rejections(clustered, cluster, strata, 60) <= 0.1
    assert rejections(dependent, cluster, strata, 20) >= 0.8
