"""Omitted variable bounds on R's saved predictions, against R's. See tests/r/README.md."""

import numpy as np
import pandas as pd
import pytest
from builders import LALONDE_COVARIATES, R_ANSWERS, r_file

import ifsens
from ifsens import OmittedVariable
from ifsens.sensitivity.omitted import benchmark_gains

KINDS = ["npm", "plm"]  # dml.sensemakr's nonparametric and partially linear models
COLUMNS = {
    "npm": {"dhat": "propensity", "yhat0": "outcome0", "yhat1": "outcome1"},
    "plm": {"dhat": "propensity", "yhat": "outcome"},
}


def fitter(formula, data, saved, kind="npm"):
    """A function that fits a model on R's predictions, from the columns with a given suffix."""

    def fit(model=None, suffix="", **keywords):
        nuisances = {ours: saved[theirs + suffix] for theirs, ours in COLUMNS[kind].items()}
        keywords = {"estimand": "ate" if kind == "npm" else "plm"} | keywords
        model = model or OmittedVariable(0.04, 0.03, floor_nu2=False)
        return ifsens.fit(formula, data, sensitivity=model, nuisances=nuisances, **keywords)

    return fit


def lalonde(kind):
    formula = "re78 ~ treat | " + " + ".join(LALONDE_COVARIATES)
    saved = r_file(R_ANSWERS, f"dml_lalonde_{kind}.csv")
    return fitter(formula, ifsens.datasets.load_lalonde(), saved, kind)


def simulated():
    data, saved = r_file(R_ANSWERS, "simulated.csv"), r_file(R_ANSWERS, "dml_simulated.csv")
    return fitter("y ~ t | x1 + x2 + x3 + x4", data, saved)


def pension(reference, kind, suffix=""):
    formula = "net_tfa ~ e401 | age + inc + educ + fsize + marr + twoearn + pira + hown"
    data = pd.read_csv(reference / "data" / "pension_1000.csv")
    return fitter(formula, data, r_file(reference, f"dml_{kind}{suffix}.csv"), kind)


def check_components(res, expected, errors=True):
    for name in ("theta", "sigma2", "nu2"):
        row = res.components.loc[name]
        assert row["estimate"] == pytest.approx(expected[f"{name}.s"], rel=1e-8)
        if errors:
            assert row["std_err"] == pytest.approx(expected[f"se.{name}.s"], rel=1e-8)


def check_bounds(fit, expected, levels):
    rows = pd.DataFrame(expected["scenarios"])
    res = fit(OmittedVariable(rows["cf_y"], rows["cf_d"], np.sqrt(rows["rho2"]), floor_nu2=False))
    check_components(res, expected["short"])
    ours = res.to_frame()[["lower", "upper", "std_err_lower", "std_err_upper"]]
    theirs = rows[["theta.m", "theta.p", "se.theta.m", "se.theta.p"]]
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)
    for level in levels:
        limits = res.to_frame(1 - level)[["ci_lower", "ci_upper"]]
        np.testing.assert_allclose(limits, rows[f"confidence_bounds_{level}"].tolist(), rtol=1e-8)


def check_clipping_and_groups(fit, expected, rows_clipped):
    clipped = fit(clip=0.1)
    check_components(clipped, expected["ps_trim_0.1"])
    assert clipped.diagnostics().overlap["clipped"].sum() == rows_clipped
    # R's errors for a group treat its share as known; a jackknife sides with ours.
    for ours, theirs in (("att", "att"), ("atc", "atu")):
        check_components(fit(estimand=ours, clip=0.02), expected[theirs], errors=False)


def check_gains(full, reduced, expected):
    estimates = (res.components["estimate"] for res in (full, reduced))
    gains = benchmark_gains(*({k: [v] for k, v in column.items()} for column in estimates))
    assert gains["gain_d"] == pytest.approx(expected["gain.D"], rel=1e-8)
    assert gains["change"] == pytest.approx(expected["delta"], rel=1e-8)
    assert gains["gain_y"] == pytest.approx(expected["gain.Y"], abs=1e-3)  # R centres residuals
    # R does not cap the correlation, and gives 0 where it is undefined.
    rho = np.nan_to_num(gains["rho_observed"])
    assert rho == pytest.approx(np.clip(expected["rho"], -1, 1), rel=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_bounds_errors_and_limits_equal_dml_sensemakr(kind):
    check_bounds(lalonde(kind), r_file(R_ANSWERS, "dml_lalonde.json")[kind], [0.95])


@pytest.mark.parametrize("kind", KINDS)
def test_robustness_values_equal_dml_sensemakr(kind):
    expected = r_file(R_ANSWERS, "dml_lalonde.json")[kind]
    values = lalonde(kind)().robustness_value()
    np.testing.assert_allclose(values, [expected["RV"], expected["RVa"]], atol=1e-6)


def test_nu2_is_floored_with_a_note():
    res = lalonde("npm")(OmittedVariable(0.03, 0.03))
    sigma2, floor = res.components.loc["sigma2", "estimate"], 445**2 / (185 * 260)
    assert np.diff(res.params)[0] / 2 == pytest.approx(np.sqrt(0.03**2 / 0.97 * sigma2 * floor))
    assert "below its least possible value, 4.12" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("kind", KINDS)
def test_each_bound_has_its_own_jackknife_error_not_that_of_the_other(kind):
    jackknife = r_file(R_ANSWERS, "dml_simulated.json")["lalonde_jackknife"][kind]
    res = lalonde(kind)(OmittedVariable(0.2, 0.2, floor_nu2=False))
    np.testing.assert_allclose(res.params, jackknife["bounds"], rtol=1e-10)
    np.testing.assert_allclose(res.bse, jackknife["se"], rtol=0.01)
    assert not np.allclose(res.bse, jackknife["se"][::-1], rtol=0.03)


def test_clipping_and_group_effects_equal_those_computed_in_r():
    expected = r_file(R_ANSWERS, "dml_simulated.json")
    check_clipping_and_groups(simulated(), expected, expected["clipped"])


@pytest.mark.parametrize("covariate", ["x1", "x2", "x3", "x4"])
def test_benchmark_gains_equal_those_computed_in_r(covariate):
    fit, expected = simulated(), r_file(R_ANSWERS, "dml_simulated.json")["benchmarks"]
    check_gains(fit(), fit(suffix=f"_wo_{covariate}"), expected[covariate])


@pytest.mark.parametrize("kind", KINDS)
def test_the_pension_bounds_equal_dml_sensemakr_and_their_errors_a_jackknife(reference, kind):
    fit, expected = pension(reference, kind), r_file(reference, "dml_summary.json")[kind]
    check_bounds(fit, expected, [0.95, 0.9])
    res = fit()
    for row in expected["robustness"]:
        # Here R picks its side by the two-sided interval and reports 0; the root is 0.005475.
        quirk = (kind, row["theta"], row["alpha"]) == ("plm", 0, 0.05)
        limit = 0.005475324761 if quirk else row["RVa"]
        values = res.robustness_value(row["theta"], row["alpha"])
        np.testing.assert_allclose(values, [row["RV"], limit], atol=1e-6)

    doubleml = r_file(reference, "doubleml_same_predictions.json")[kind]["scenarios"][1]
    np.testing.assert_allclose(res.params, doubleml["theta"], rtol=1e-10)
    np.testing.assert_allclose(res.bse, doubleml["jackknife_se"], rtol=0.01)
    assert not np.allclose(res.bse, doubleml["se"], rtol=0.03)  # it exchanges the two


def test_the_pension_groups_and_benchmarks_equal_dml_sensemakr(reference):
    fit, expected = pension(reference, "npm"), r_file(reference, "dml_summary.json")["npm"]
    check_clipping_and_groups(fit, expected, 54)
    refit = pension(reference, "npm", "_benchmark")
    for covariate in ("inc", "pira", "twoearn"):
        check_gains(fit(), refit(suffix=f"_wo_{covariate}"), expected["benchmarks"][covariate])
