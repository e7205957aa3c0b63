"""Tipping points, bands, comparisons and diagnostics."""

import numpy as np
import pytest
from builders import fit_known, known, plain_scores
from scipy.stats import chi2, norm

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable


@pytest.mark.parametrize("name", ["example1", "bounds"])
@pytest.mark.parametrize(("estimand", "null"), [("ate", None), ("att", 0.1), ("ate", 0.5)])
def test_reanalysis_at_a_tipping_point_gives_the_null(name, estimand, null):
    res = fit_known(name, estimand=estimand)
    table, target = res.tipping_point(null, alpha=0.1), null or 0
    assert table.loc["opposed", "note"].tolist() == ["", ""]
    for (_, quantity), row in table[table["note"] == ""].iterrows():
        model = ExponentialTilt(gamma0=row["gamma0"], gamma1=row["gamma1"])
        at = res.reanalyze(sensitivity=model).to_frame(0.1).iloc[0]
        limit = "ci_lower" if res.params[0] > target else "ci_upper"
        assert at["estimate" if quantity == "estimate" else limit] == pytest.approx(
            target, abs=1e-8
        )


def test_a_ratio_tips_where_the_difference_does():
    res = fit_known("example1", independence=None)
    points = [
        res.reanalyze(estimand=e).tipping_point().loc["opposed", "estimate"]
        for e in ("ate", "rr", "or")
    ]
    np.testing.assert_allclose([point["gamma0"] for point in points], points[0]["gamma0"])
    assert points[0]["odds_ratio"] == pytest.approx(np.exp(points[0]["gamma0"]))


def test_it_says_when_there_is_no_tipping_point_and_when_none_is_needed():
    row = fit_known("example1").tipping_point(null=-0.9).loc["opposed", "estimate"]
    assert np.isnan(row["gamma0"]) and row["note"].startswith("none")
    res = fit_known("example1")
    row = res.tipping_point(null=res.params[0] + res.bse[0]).loc["opposed", "limit"]
    assert row["gamma0"] == 0 and "without any confounding" in row["note"]


@pytest.mark.parametrize("treated", [1, 0])
def test_bounds_tip_at_their_odds_ratio_and_robustness_value(treated):
    design, data, _ = known("example1")
    res = ifsens.fit(
        design.formula, data, learners="glm", treated=treated, independence=design.independence
    )
    columns = ["lower", "ci_lower"] if treated else ["upper", "ci_upper"]
    ratios = res.reanalyze(sensitivity=MarginalSensitivity(1)).tipping_point()["odds_ratio"]
    shares = res.reanalyze(sensitivity=OmittedVariable(0, 0, 0.5)).robustness_value()

    def at(model):
        return np.diag(res.reanalyze(sensitivity=model).to_frame()[columns])

    np.testing.assert_allclose(at(OmittedVariable(shares, shares)), 0, atol=1e-8)
    # The marginal model's bound moves in small jumps, as a row's quantile passes from 0 to 1.
    assert (
        at(MarginalSensitivity(ratios - 1e-7)) * at(MarginalSensitivity(ratios + 1e-7)) < 0
    ).all()


def test_the_band_matches_a_literal_multiplier_bootstrap():
    res = fit_known(gamma=np.linspace(-3, 3, 13))
    draws = np.random.default_rng(1).normal(size=(10_000, 500)) @ res.influence.to_numpy() / 500
    literal = np.quantile(np.abs(draws / res.bse.to_numpy()).max(axis=1), 0.95)
    band = res.conf_band()
    assert band["critical_value"][0] == pytest.approx(literal, abs=0.06)
    assert norm.ppf(0.975) + 0.2 < literal < norm.ppf(1 - 0.025 / 13)
    np.testing.assert_allclose(
        band["ci_upper"] - band["estimate"], band["critical_value"][0] * res.bse
    )
    assert fit_known().conf_band()["critical_value"][0] == pytest.approx(1.96, abs=0.04)


def test_hausman_uses_the_variance_of_the_difference():
    res = fit_known(gamma=[0, 1])
    plain = res.nonparametric
    statistic = (plain.params - res.params) ** 2 / (
        (plain.influence - res.influence).var(ddof=0) / 500
    )
    np.testing.assert_allclose(res.hausman()["statistic"], statistic)
    np.testing.assert_allclose(res.hausman()["p_value"], chi2.sf(statistic, 1))
    nothing = plain.hausman().iloc[0]
    assert np.isnan(nothing["p_value"]) and nothing["note"].startswith("nothing to test")


@pytest.mark.parametrize(
    "model", [ExponentialTilt(0), OmittedVariable(0.05, 0.05), MarginalSensitivity(1.2)]
)
def test_efficiency_finds_the_known_limit_and_credits_the_right_constraint(model):
    res = fit_known("xor", 5000, sensitivity=model)
    table = res.efficiency()
    np.testing.assert_allclose(table["variance_ratio"], (res.bse / res.nonparametric.bse) ** 2)
    np.testing.assert_allclose(table[["variance_ratio", "best_ratio"]], 0.55, atol=0.04)
    np.testing.assert_allclose(table.iloc[:, 2:].sum(axis=1), 1 - table["variance_ratio"])
    assert (table["x1 _||_ x2"] > 0.38).all()


def test_diagnostics_match_plain_formulas():
    _, data, nuisances = known("example2", 3000)
    res = fit_known("example2", 3000, clip=0.05)
    found, p, treated = res.diagnostics(), nuisances["propensity"], data["t"] == 1
    assert found.overlap["clipped"].sum() == ((p < 0.05) | (p > 0.95)).sum() > 0
    w = 1 / p.clip(0.05, 0.95)[treated]
    assert found.overlap.loc["treated", "effective_size"] == pytest.approx(
        w.sum() ** 2 / (w**2).sum()
    )
    a, b = data["x2"][treated], data["x2"][~treated]
    assert found.balance.loc["x2", "before"] == pytest.approx(
        (a.mean() - b.mean()) / np.sqrt((np.var(a) + np.var(b)) / 2)
    )
    assert found.balance["after"].abs().max() < 0.1 < found.balance["before"].abs().min()
    assert found.influential.index.tolist() == res.influence[0].abs().nlargest(10).index.tolist()


def test_poor_overlap_warns():
    design, data, _ = known("example1")
    with pytest.warns(ifsens.OverlapWarning, match="probability of an arm is below 1/50"):
        res = ifsens.fit(design.formula, data.assign(t=data["x1"] > 0), learners="glm")
    assert "Overlap is poor" in str(res.summary())


def test_an_undefined_ratio_warns_and_spares_the_other_scenarios():
    _, data, nuisances = known("example1")
    bad = nuisances.assign(outcome0=0.99, propensity=0.78)
    with pytest.warns(ifsens.EstimateWarning, match="undefined in 1 of 2"):
        res = fit_known("example1", gamma=[0, 20], estimand="rr", nuisances=bad)
    assert np.isnan(res.params[0]) and np.isfinite(res.to_frame().iloc[1]).all()
    assert "undefined" in str(res.summary())


def test_a_row_whose_propensity_and_tilt_multiply_is_named_in_a_warning():
    design, data, nuisances = known("example1")
    row = data.index[(data["t"] == 1) & (data["y"] == 1)][0]
    nuisances.loc[row, ["propensity", "outcome1"]] = 0.04, 0.03
    res = ifsens.fit(design.formula, data, 0, nuisances=nuisances)
    scores = plain_scores(data, nuisances, 2, 2)
    squares = (scores[1] - scores[0] - np.mean(scores[1] - scores[0])) ** 2
    share = f"labelled '{row}', gives {squares[row] / squares.sum():.0%} of the variance"
    with pytest.warns(ifsens.EstimateWarning, match=f"{share} at gamma = 2,"):
        res.reanalyze([0, 2])


@pytest.mark.filterwarnings("ignore::ifsens.OverlapWarning")
def test_an_arm_that_the_estimand_ignores_cannot_spoil_a_tilts_benchmark():
    """z bears so strongly on the treated's outcome that no usable gamma1 stands for it."""
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 800))
    t = rng.random(800) < np.where(z > 0, 0.9, 0.1)
    data = {"x": x, "z": z, "t": t, "y": x + noise + np.where(t, 10 * (z > 0), 0.2 * z)}
    res = ifsens.fit("y ~ t | x + I(z > 0)", data, learners="glm")
    overall, of_treated = (res.reanalyze(estimand=e).benchmark("z").iloc[0] for e in ("ate", "att"))
    assert np.isnan(overall["estimate"]) and overall["note"].startswith("not estimable")
    assert of_treated["gamma0"] == pytest.approx(overall["gamma0"])
    assert "gamma1 has no match" in of_treated["note"]
    at_gamma0 = res.reanalyze(of_treated["gamma0"], estimand="att")
    assert of_treated["estimate"] == pytest.approx(at_gamma0.params.iloc[0])
