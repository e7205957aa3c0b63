import numpy as np
import pytest
from builders import fit_known, known, plain_scores

import ifsens
from ifsens import OmittedVariable, SuperLearnerProjection

FOLDS = np.arange(500) % 5


def words(res):
    return " ".join(str(res.summary()).split())


def test_medians_over_folds_arm_by_arm_and_the_variance_of_one_fold():
    _, data, nuisances = known("example1")
    res = fit_known("example1", gamma=1, preset="paper", folds=FOLDS, independence=None)
    control, treated = (s.reshape(100, 5) for s in plain_scores(data, nuisances, 1, 1))
    assert res.params[1] == pytest.approx(np.median(treated.mean(0)) - np.median(control.mean(0)))
    assert res.bse[1] ** 2 == pytest.approx(np.median((treated - control).var(0) / 100))
    assert "follow the paper and are not the estimator's sampling variance" in words(res)
    assert "follow the paper" not in words(fit_known("example1"))


@pytest.fixture(scope="module")
def preset():
    design, data, _ = known("example1")
    return ifsens.fit(design.formula, data, independence=design.independence, preset="paper")


def test_each_arm_is_projected_within_each_fold(preset):
    assert preset.sweeps.groupby(["quantity", "fold"]).ngroups == 10
    assert (preset.sweeps["converged"] == (preset.sweeps["change"] <= 4e-4)).all()
    assert preset.nonparametric.bse[0] ** 2 == pytest.approx(0.0109, rel=0.25)
    assert preset.efficiency()["variance_ratio"][0] < preset.efficiency()["best_ratio"][0]


def test_hausman_subtracts_the_variances(preset):
    plain = preset.nonparametric
    expected = (plain.params - preset.params) ** 2 / (plain.bse**2 - preset.bse**2)
    np.testing.assert_allclose(preset.hausman()["statistic"], expected)


def test_a_variance_difference_that_is_not_positive_gives_nan_with_a_reason(preset):
    idle = preset.reanalyze(projection=SuperLearnerProjection("mean"))
    row = idle.hausman().iloc[0]
    assert np.isnan(row["statistic"]) and "not the smaller" in row["note"]


def test_keywords_override_the_preset():
    design, data, _ = known("example1")
    res = ifsens.fit(
        design.formula,
        data,
        independence=design.independence,
        preset="paper",
        learners="glm",
        projection="sieve",
        folds=2,
    )
    assert set(res.learners.index.get_level_values("learner")) == {"glm"} and res.sweeps.empty
    assert res.bse[0] ** 2 == pytest.approx(0.00204 * 2, rel=0.2)


def test_the_bounds_preset_pools_uses_forests_sweeps_once_and_has_no_floor():
    design, data, _ = known("bounds")
    res = ifsens.fit(
        design.formula,
        data,
        sensitivity=OmittedVariable(0.05, 0.05),
        independence=design.independence,
        preset="paper",
    )
    assert set(res.learners.index.get_level_values("learner")) == {"forest"}
    assert (
        set(res.sweeps["quantity"]) == {"theta", "sigma2", "nu2"} and res.sweeps["sweep"].max() == 1
    )
    assert list(res.components.index) == ["theta", "sigma2", "nu2"]
    pooled = ifsens.fit(design.formula, data, nuisances=res.nuisances)
    assert res.nonparametric.components.loc["theta"].tolist() == pytest.approx(
        [pooled.params[0], pooled.bse[0]]
    )
    floored = res.reanalyze(
        sensitivity=OmittedVariable(0.05, 0.05, floor_nu2=True), independence=None
    )
    assert "nu2_floor" in floored.components.index
