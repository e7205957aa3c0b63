import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from builders import fit_known, known
from scipy.special import expit

import ifsens
from ifsens import OmittedVariable


@pytest.mark.parametrize("estimand", ["ate", "att", "atc"])
def test_errors_of_the_bounds_match_a_jackknife(estimand):
    _, data, nuisances = known("bounds", 3000)
    (p, m0, m1), t, y = nuisances.to_numpy().T, data["t"].to_numpy(), data["y"].to_numpy()
    member, chance = {"ate": (t * 0 + 1, 1), "att": (t, p), "atc": (1 - t, 1 - p)}[estimand]
    alpha, e = chance * (t - p) / (p * (1 - p)), y - np.where(t, m1, m0)
    columns = np.array(
        [
            member,
            member * (m1 - m0) + alpha * e,
            e**2,
            2 * member * chance / (p * (1 - p)) - alpha**2,
        ]
    )
    share, effect, sigma2, nu2 = (columns.sum(axis=1, keepdims=True) - columns) / 2999
    bias = np.sqrt(0.2 * 0.25 * sigma2 * nu2)
    expected = [np.sqrt(2999 * np.var((effect + sign * bias) / share)) for sign in (-1, 1)]
    model = OmittedVariable(0.2, 0.2, floor_nu2=False)
    res = fit_known("bounds", 3000, sensitivity=model, estimand=estimand, independence=None, clip=0)
    np.testing.assert_allclose(res.bse, expected, rtol=3e-3)


def test_the_appendix_design_gives_its_true_parameters_and_the_published_bounds():
    design, data, _ = known("bounds", 8000)
    shares = [0.01, 0.09, 0.17]
    res = ifsens.fit(design.formula, data, sensitivity=OmittedVariable(shares, shares))
    table = res.components.loc[["theta", "sigma2", "nu2"]]
    assert ((table["estimate"] - [1.010, 1.099, 4.583]).abs() < 3 * table["std_err"]).all()
    published = [1.00, 1.05, 0.81, 1.24, 0.61, 1.44]
    assert (np.abs(res.params - published) < 3 * res.bse + 0.02).all()


def dose_data(n, seed, noise="normal"):
    rng = np.random.default_rng(seed)
    x1, x2 = rng.normal(size=(2, n))
    spread = rng.normal(size=n) if noise == "normal" else rng.logistic(size=n)
    t = 1 + 0.6 * x1 + spread
    y = np.sin(t) + 0.25 * t**2 + 0.5 * t * x2 + x1 + rng.normal(size=n)
    return pd.DataFrame({"y": y, "t": t, "x1": x1, "x2": x2})


def test_the_average_derivative_matches_its_closed_form():
    """E[cos T + T / 2] for T normal with mean 1 and variance 1.36; nu2 is 1 / Var(T | X)."""
    table = ifsens.fit("y ~ t | x1 + x2", dose_data(6000, 0), estimand="acd").components
    truth = [np.cos(1) * np.exp(-0.68) + 0.5, 1, 1]
    assert ((table["estimate"] - truth).abs() < 3 * table["std_err"]).all()
    assert table["std_err"].max() < 0.03


def test_the_representer_is_learned_and_rescues_a_linear_outcome_model():
    """A bimodal treatment has far more Fisher information than a normal one of its variance."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=8000)
    t = rng.choice([-1.5, 1.5], 8000) + rng.normal(size=8000)
    data = {"y": np.tanh(t) + x + 0.3 * rng.normal(size=8000), "t": t, "x": x}
    acd, plm = (
        ifsens.fit("y ~ t | x", data, estimand=e, learners="glm").components for e in ("acd", "plm")
    )
    grid, step = np.linspace(-9, 9, 20_001, retstep=True)
    density = (np.exp(-((grid - 1.5) ** 2) / 2) + np.exp(-((grid + 1.5) ** 2) / 2)) / np.sqrt(
        8 * np.pi
    )
    slope, information = (
        step * density @ np.cosh(grid) ** -2,
        step * density @ (grid - 1.5 * np.tanh(1.5 * grid)) ** 2,
    )
    assert (
        abs(acd.loc["theta", "estimate"] - slope)
        < 0.02
        < abs(plm.loc["theta", "estimate"] - slope) / 4
    )
    assert acd.loc["nu2", "estimate"] == pytest.approx(information, rel=0.1)


def test_the_derivative_follows_the_units_of_the_treatment():
    data = dose_data(400, 0)
    first, second = (
        ifsens.fit("y ~ t | x1 + x2", d, sensitivity=OmittedVariable(0.1, 0.1), estimand="acd")
        for d in (data, data.assign(t=1000 * data["t"]))
    )
    np.testing.assert_allclose(first.params, 1000 * second.params, rtol=1e-6)


def linear_data():
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 20_000))
    t = 0.5 * a + 0.3 * b + rng.normal(size=20_000)
    data = {
        "y": t + 0.4 * a + 0.2 * b + rng.normal(size=20_000),
        "t": t,
        "a": a,
        "b": b,
        "c": c,
        "copy": a,
    }
    return pd.DataFrame(data)


@pytest.fixture(scope="module")
def linear():
    data, model = linear_data(), OmittedVariable(0.03, 0.03)
    return ifsens.fit(
        "y ~ t | a + b + c + copy", data, sensitivity=model, estimand="plm", learners="glm"
    )


def test_benchmarks_of_a_linear_model_match_partial_r2(linear):
    table = linear.benchmark({"b": "b", "both": ["a", "copy", "b"]}, k=[1, 2])
    data = linear_data()
    for name, rest in (("b", "a + c"), ("both", "c")):
        for gain, left in (("gain_d", "t ~"), ("gain_y", "y ~ t +")):
            short, long = (
                smf.ols(f"{left} {terms}", data).fit().ssr for terms in (rest, "a + b + c")
            )
            assert table.loc[(name, 1), gain] == pytest.approx(short / long - 1, abs=0.001)
    row = table.loc["b", 2]
    assert (row["cf_y"], row["cf_d"]) == (2 * row["gain_y"], 2 * row["gain_d"])
    direct = linear.reanalyze(sensitivity=OmittedVariable(row["cf_y"], row["cf_d"])).to_frame()
    for name in ("lower", "upper", "ci_lower", "ci_upper"):
        assert row[name] == pytest.approx(direct[name][0])


def test_a_multiplier_that_is_too_large_states_the_largest_usable_one(linear):
    with pytest.raises(ifsens.InputError, match="largest usable k is") as caught:
        linear.benchmark("b", k=50)
    largest = float(str(caught.value).split()[-1].rstrip("."))
    assert 0.99 < linear.benchmark("b", k=largest)["cf_d"].iloc[0] < 1


def test_a_benchmark_that_explains_nothing_is_not_estimable(linear):
    row = linear.benchmark("copy").iloc[0]
    assert row["note"].startswith("not estimable") and np.isnan(row["lower"])


def test_a_binary_outcome_has_bounds_around_aipw():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    data = {"y": rng.binomial(1, expit(x)), "t": rng.binomial(1, expit(x / 2)), "x": x}
    aipw = ifsens.fit("y ~ t | x", data, learners="glm")
    bounds = aipw.reanalyze(sensitivity=OmittedVariable(0.05, 0.05)).params
    assert bounds.mean() == pytest.approx(aipw.params[0]) and bounds.iloc[0] < bounds.iloc[1]


def test_a_slope_without_a_model_is_one_estimate_with_a_two_sided_interval():
    res = ifsens.fit("y ~ t | x1 + x2", dose_data(400, 0), estimand="plm", learners="glm")
    row = res.to_frame().iloc[0]
    assert row["ci_upper"] - row["estimate"] == pytest.approx(1.959964 * row["std_err"])
    bounded = res.reanalyze(sensitivity=OmittedVariable(0.1, 0.1))
    assert res.robustness_value().equals(bounded.robustness_value())
    assert res.benchmark("x1").equals(bounded.benchmark("x1"))
    assert "robustness value" in " ".join(str(res.summary()).split())


def test_a_derivative_needs_a_treatment_with_a_smooth_density():
    data = dose_data(1000, 0)
    with pytest.raises(ifsens.DataError, match="only 3 values"):
        ifsens.fit("y ~ t | x1", data.assign(t=data["t"].round().clip(0, 2)), estimand="acd")
    with pytest.warns(ifsens.EstimateWarning, match="point mass"):
        ifsens.fit("y ~ t | x1", data.assign(t=data["t"].clip(0)), estimand="acd", learners="glm")


def test_a_failed_nu2_warns_when_floored_and_is_refused_when_not():
    _, _, nuisances = known("bounds")
    erratic = nuisances.assign(propensity=np.resize([0.1, 0.9], 500))
    with pytest.warns(ifsens.IfsensWarning) as caught:
        fit_known("bounds", nuisances=erratic, sensitivity=OmittedVariable(0.1, 0.1))
    assert any("far below its least possible value" in str(w.message) for w in caught)
    with pytest.raises(ifsens.DataError, match="must be positive"):
        fit_known("bounds", nuisances=erratic, sensitivity=OmittedVariable(0.1, 0.1, 1, False))
