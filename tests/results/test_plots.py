"""Plots of targets, and whether plots can be read."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from builders import clinics, fit_known
from matplotlib import pyplot
from matplotlib.legend import Legend
from matplotlib.text import Text
from scipy.special import expit

import ifsens
from ifsens import ExponentialTilt, InputError, MarginalSensitivity, OmittedVariable

pytestmark = pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 500
    x = rng.normal(size=n)
    t = rng.binomial(1, expit(x))
    event, censoring = np.ceil(rng.exponential([4 + 3 * t, np.full(n, 12)]))
    y = x + t + rng.normal(size=n)
    columns = {"x": x, "t": t, "y": y, "some_y": np.where(rng.random(n) < 0.8, y, np.nan)}
    columns |= {"time": np.minimum(event, censoring), "died": event <= censoring}
    columns |= {"sex": rng.choice(["f", "m"], n), "arm": rng.choice(["a", "_b", "$c^$"], n)}
    return pd.DataFrame(columns)


def fit(formula, data, gamma=None, **options):
    return ifsens.fit(formula, data, gamma, learners="glm", **options)


@pytest.fixture(scope="module")
def plain(data):
    return fit("y ~ t | x + sex", data, [-0.2, 0, 0.2])


@pytest.fixture(scope="module")
def survival(data):
    return fit("Surv(time, died) ~ arm | x + sex", data, [0, 1], horizon=[2, 5], reference="a")


def curves(ax):
    return {line.get_label(): line for line in ax.lines}


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def words(ax):
    return " ".join(" ".join(text.get_text().split()) for text in ax.findobj(Text))


def assert_nothing_overlaps(ax):
    ax.figure.canvas.draw()
    pieces = [*set(ax.findobj(Legend))] + [ax.title] * bool(ax.get_title())
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
        shown = [label for at, label in ticks if low <= at <= high]
        assert len(shown) >= 2 and not axis.get_offset_text().get_text()
        pieces += shown
    boxes = [(piece, piece.get_window_extent()) for piece in pieces]
    boxes += [(name, Text.get_window_extent(name)) for name in ax.texts if hasattr(name, "xy")]
    assert not [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]


def test_one_scenario_gives_a_forest_of_the_tables_rows(plain):
    res = plain.reanalyze(0.2).by("sex")
    ax, table = res.plot(band=True), res.conf_band()
    assert rows(ax) == ["sex: f", "sex: m"]
    np.testing.assert_allclose(curves(ax)["Nonparametric"].get_xdata(), table["estimate"])
    limits = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(limits, table[["ci_lower", "ci_upper"]])


def test_several_scenarios_give_a_panel_for_each_group_or_an_overlay(plain):
    res = plain.by("sex")
    panels, ax = res.plot(), pyplot.subplots()[1]
    assert res.plot(ax) is ax and panels[0].get_ylim() == panels[1].get_ylim()
    for panel, group in zip(panels, "fm", strict=True):
        assert panel.get_title() == f"sex: {group}"
        chosen = curves(res.plot(target=group))["Common tilt"]
        overlaid = curves(ax)[f"sex: {group}; Common tilt"]
        for line in (curves(panel)["Common tilt"], overlaid, chosen):
            np.testing.assert_allclose(line.get_ydata(), res.params[group])
    given = pyplot.subplots(2)[1]
    assert list(res.plot(given)) == list(given)


def test_horizons_run_across_with_a_curve_for_each_scenario(survival):
    ax = survival.plot(target="_b - a")
    expected = survival.to_frame().query("contrast == '_b - a' and gamma == 1")["estimate"]
    assert ax.get_xlabel().startswith("Horizon")
    np.testing.assert_allclose(curves(ax)[r"$\gamma$ = 1"].get_ydata(), expected)


@pytest.mark.parametrize("scenario", [ExponentialTilt.opposed(1), MarginalSensitivity(1.5)])
def test_risk_curves_are_the_arms_means_and_give_no_warning(survival, scenario):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ax = survival.plot_risks(scenario=scenario)
    ax.figure.canvas.draw()
    asked = {"sensitivity": scenario, "horizon": [1, 2, 3, 4, 5]}
    for arm, estimand in (("a", "mean0"), ("_b", "mean1")):
        table = survival.reanalyze(estimand=estimand, **asked).to_frame()
        expected = table[table["contrast"] == "_b - a"].filter(["estimate", "lower"]).squeeze()
        np.testing.assert_allclose(curves(ax)[f"arm = {arm}"].get_ydata(), expected)
    assert len(ax.get_legend().get_texts()) == 3


def test_a_band_of_risks_is_wider_than_their_intervals(survival):
    def lowest(band):
        return survival.plot_risks(band=band).collections[0].get_paths()[0].vertices[:, 1].min()

    assert lowest(band=True) < lowest(band=False)


def test_delta_has_a_curve_and_contours(data):
    model = ExponentialTilt(0, delta=[-0.3, 0, 0.3])
    res = fit("some_y ~ t | x", data, sensitivity=model, missing="keep")
    ax = res.plot()
    assert r"\delta" in ax.get_xlabel()
    np.testing.assert_allclose(curves(ax)["Nonparametric"].get_ydata(), res.params)
    ax = res.reanalyze([0, 0.2]).plot()
    assert r"\gamma" in ax.get_xlabel() and r"\delta" in ax.get_ylabel()


def test_a_choice_that_cannot_be_drawn_says_what_can(plain, survival):
    groups, ax = plain.by("sex"), pyplot.subplots()[1]
    for call, message in [
        (lambda: groups.plot(target="x"), "group 'f', 'm'"),
        (lambda: groups.plot([ax]), "2 panels, and ax holds 1"),
        (lambda: groups.plot_contour(ax), "target={'group': 'f'}"),
        (lambda: plain.plot(target="f"), "no groups"),
        (plain.plot_risks, "need a time to event"),
        (lambda: survival.plot_risks(scenario=ExponentialTilt([0, 1])), "one scenario"),
        (lambda: survival.plot_risks(scenario=OmittedVariable(0, 0)), "nothing of each arm"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize("unit", [1e-9, 1e3, 1e5])
def test_tick_labels_fit_at_any_scale_in_a_small_panel(data, unit):
    res = fit("y ~ t | x", data.assign(y=data["y"] * unit), np.linspace(-1, 1, 9) / unit)
    ax = pyplot.subplots(figsize=(3, 3), layout="constrained")[1]
    assert_nothing_overlaps(res.plot(ax))


def test_lone_bounds_stand_under_the_estimate_without_confounding():
    res = fit_known("bounds", sensitivity=OmittedVariable(0.03, 0.03))
    ax = res.plot()
    assert rows(ax)[0] == "No confounding" and "cf_y = 0.03" in rows(ax)[1]
    expected = [res.components.loc["theta", "estimate"], res.to_frame()["lower"].item()]
    np.testing.assert_allclose(curves(ax)["Projected"].get_xdata(), expected)


def test_heaped_benchmarks_are_named_apart_and_none_vanishes(plain):
    index = pd.MultiIndex.from_product([["_a", "b$", "faint", "none"], [1]])
    shares = [1e-4, 2e-4, 1e-5, np.nan]
    notes = ["", "", "too small to measure for the outcome", "not estimable: it explains nothing"]
    table = pd.DataFrame({"cf_y": shares, "cf_d": shares, "note": notes}, index)
    res = plain.reanalyze(sensitivity=OmittedVariable(0.03, 0.03))
    ax = res.plot_contour(benchmarks=table.rename_axis(["benchmark", "k"]))
    ax.set_title("A title")
    assert_nothing_overlaps(ax)
    assert {"_a", r"b\$", "faint"} <= {text.get_text() for text in ax.texts}
    assert "too small to measure" in words(ax) and "Not estimable: none" in words(ax)
    assert curves(ax)["faint"].get_markerfacecolor() == "white"


def test_no_leader_line_cuts_through_the_names(plain):
    res = plain.reanalyze(sensitivity=OmittedVariable(0.03, 0.03))
    shares = res.plot_contour().get_xlim()[1] * np.array([0.37, 0.64])
    index = pd.MultiIndex.from_product([["a", "b"], [1]], names=["benchmark", "k"])
    ax = res.plot_contour(benchmarks=pd.DataFrame({"cf_y": 1e-3, "cf_d": shares}, index))
    names = [text for text in ax.texts if text.get_text() in ("a", "b")]
    assert len(names) == 2
    for name in names:  # each runs away from its point, so that the lines stay on one side
        is_right_of_point = name.xyann[0] > ax.transLimits.transform(name.xy)[0]
        assert name.get_ha() == ("left" if is_right_of_point else "right")


def test_a_narrow_axis_of_tiny_gammas_has_more_than_two_ticks(plain):
    model = ExponentialTilt.opposed([-8e-4, -4e-4, 0, 4e-4])
    ax = plain.reanalyze(sensitivity=model).by("sex").plot()[0]
    ax.figure.canvas.draw()
    assert len(ax.get_xticks()) > 2 and 0 in ax.get_xticks()


def test_each_groups_contours_get_its_own_benchmarks(plain):
    res = plain.reanalyze(sensitivity=OmittedVariable(0.03, 0.03)).by("sex")
    table = res.benchmark("x", k=0.2)
    for ax, group in zip(res.plot_contour(benchmarks=table), "fm", strict=True):
        np.testing.assert_allclose(curves(ax)["x"].get_xydata(), table.loc[group, ["cf_d", "cf_y"]])


def test_a_rare_arm_is_as_visible_as_the_common_one():
    rng = np.random.default_rng(1)
    x = rng.normal(size=4000)
    data = pd.DataFrame(
        {"x": x, "t": rng.binomial(1, expit(3 * x - 8)), "y": rng.normal(size=4000)}
    )
    ax = fit("y ~ t | x", data, estimand="att").diagnostics().plot_overlap()
    for histogram in ax.patches:
        shares = histogram.get_data().values
        assert shares.sum() == pytest.approx(100) and (shares > 0).sum() > 10
        assert shares.max() > 0.15 * ax.get_ylim()[1]
    assert len(ax.patches) == 2
    assert_nothing_overlaps(ax)


def test_overlap_and_balance_show_every_arm(survival):
    diagnostics = survival.diagnostics()
    assert [row.split("\n")[0] for row in rows(diagnostics.plot_overlap())] == [
        "a",
        r"\$c^\$",
        "_b",
    ]
    drawn = curves(diagnostics.plot_balance())["After: _b - a"].get_xdata()
    np.testing.assert_allclose(
        sorted(drawn), sorted(diagnostics.balance.loc["_b - a", "after"].abs())
    )


def test_overlap_counts_the_trimmed_rows(data):
    res = fit("y ~ t | x", data, trim=0.2)
    assert f"Trimmed ({len(data) - res.nobs} rows)" in words(res.diagnostics().plot_overlap())


def test_balance_counts_the_columns_that_it_leaves_out(data):
    noise = pd.DataFrame(np.random.default_rng(2).normal(size=(len(data), 30))).add_prefix("z")
    diagnostics = fit("y ~ t | .", data[["y", "t"]].join(noise)).diagnostics()
    ax = diagnostics.plot_balance()
    assert "25 of 30 columns" in words(ax) and [0.1, 0.1] in [list(x.get_xdata()) for x in ax.lines]
    small = diagnostics.plot_balance(pyplot.subplots(figsize=(4, 3), layout="constrained")[1])
    assert f"{len(rows(small))} of 30 columns" in words(small)
    assert_nothing_overlaps(small)


def test_balance_drops_patsys_notation_and_keeps_the_users(data):
    data = data.assign(**{"a[T.b]:c": data["x"] ** 3, "kind": data["arm"].replace("_b", "z]:[T.y")})
    res = fit("y ~ t | x * sex + `a[T.b]:c` + kind", data)
    expected = {"x", "sex: m", "sex: m \N{MULTIPLICATION SIGN} x", "a[T.b]:c"}
    assert set(rows(res.diagnostics().plot_balance())) == expected | {"kind: a", "kind: z]:[T.y"}


@pytest.mark.parametrize("estimand", ["att", "mean0"])
def test_risk_curves_after_an_estimand_of_one_arm_check_the_other(estimand):
    data, _ = clinics()
    data["t"] *= data["x"] > -0.6  # such controls are like none of the treated
    formula = "Surv(time, died) ~ t | I(x > -0.6)"
    res = ifsens.fit(formula, data, estimand=estimand, horizon=1, learners="glm")
    with pytest.warns(ifsens.OverlapWarning, match="risk curves are of all arms together"):
        ax = res.plot_risks()
    assert ("in all arms together" in " ".join(ax.get_ylabel().split())) == (estimand == "att")


def test_contours_name_a_rho_other_than_the_worst():
    model = ifsens.OmittedVariable(0.1, 0.1, rho=0.5)
    ax = ifsens.fit("y ~ t | x", clinics()[0], sensitivity=model, learners="glm").plot_contour()
    assert any("= 0.5" in " ".join(text.get_text().split()) for text in ax.get_legend().get_texts())
