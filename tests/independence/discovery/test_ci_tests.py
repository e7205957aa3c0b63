import numpy as np
import pandas as pd
import pytest
from builders import R_ANSWERS, heart, r_file
from scipy import stats

from ifsens.datasets import load_lalonde
from ifsens.independence.discovery.ci_tests import CIStatistics, Sample
from ifsens.independence.discovery.degenerate_tests import ci_test


def ci_test_on(data):
    frame = pd.DataFrame(data)
    statistics, place = CIStatistics(Sample.from_frame(frame)), frame.columns.get_loc
    return lambda x, y, *given: ci_test(statistics, place(x), place(y), list(map(place, given)))


def check_p_values(data, table):
    test, rows = ci_test_on(data), table.fillna({"given": ""}).itertuples()
    ours = [test(row.x, row.y, *filter(None, row.given.split(";"))).p_value for row in rows]
    np.testing.assert_allclose(ours, table.p, rtol=1e-8, atol=1e-300)


def test_lalonde_p_values_equal_those_of_micd():
    check_p_values(load_lalonde(), r_file(R_ANSWERS, "micd_lalonde.csv"))


def test_heart_p_values_equal_those_of_micd(reference):
    for file in ("citest_heart.csv", "tpc_heart_tests.csv"):
        check_p_values(heart(reference), r_file(reference, file))


def test_an_undefined_test_is_run_on_the_cells_that_vary():
    test = ci_test_on(load_lalonde())
    for row in r_file(R_ANSWERS, "within_stratum.csv").itertuples():
        result = test(row.x, row.y, row.given)
        assert result.basis == "informative cells"
        assert result.p_value == pytest.approx(row.p, rel=1e-8, abs=0)


def test_an_indicator_of_no_earnings_is_fixed_by_the_earnings():
    test = ci_test_on(load_lalonde())
    for other in ("age", "educ", "re75", "u75"):
        assert test(other, "u74", "re74").basis == "by construction"
    for other in ("age", "educ"):
        assert test(other, "u75", "re75").basis == "by construction"


def test_several_informative_cells_make_a_test_of_the_right_size():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(200):
        s = rng.integers(3, size=240)
        data = {"x": rng.normal(size=240) * s, "y": rng.normal(s), "s": pd.Categorical(s)}
        result = ci_test_on(data)("x", "y", "s")
        assert result.basis == "informative cells"
        p_values.append(result.p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_a_dependence_that_lives_at_a_point_mass_is_found():
    rng = np.random.default_rng(0)
    pay = rng.exponential(size=400) * rng.integers(2, size=400)
    benefit = (pay == 0) * rng.integers(2, size=400)
    test = ci_test_on({"pay": pay, "benefit": benefit, "y": rng.normal(benefit)})
    result = test("benefit", "y", "pay")
    assert result.basis == "informative cells"
    assert result.p_value < 1e-4


def test_factors_with_many_levels_agree_with_scipy():
    rng = np.random.default_rng(0)
    a, b = rng.integers(3, size=500), rng.integers(4, size=500)
    expected = stats.chi2_contingency(pd.crosstab(a, b), lambda_="log-likelihood").pvalue
    test = ci_test_on({"a": pd.Categorical(a), "b": pd.Categorical(b)})
    assert test("a", "b").p_value == pytest.approx(expected, rel=1e-10)


def test_a_negative_statistic_is_no_evidence():
    result = ci_test_on(load_lalonde())("married", "u74", "re75")
    assert result == (1, "inconclusive")
    assert not result.separates(0.05)


def test_thin_cells_are_no_evidence():
    rng = np.random.default_rng(0)
    a, b = (pd.Categorical(rng.integers(25, size=100)) for _ in range(2))
    test = ci_test_on({"a": a, "b": b, "c": rng.integers(2, size=100), "z": rng.normal(size=100)})
    for names in ("ab", "az", "czab", "cab"):
        assert test(*names).basis == "inconclusive"


def test_a_sum_is_fixed_by_its_parts():
    a, b, y = np.random.default_rng(0).normal(size=(3, 100))
    test = ci_test_on({"a": a, "b": b, "total": a + b, "y": y + a})
    assert test("total", "y", "a", "b").basis == "by construction"
    assert test("total", "y", "b").p_value < 1e-4
