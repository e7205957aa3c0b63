"""What a reader would take from the summary and the plots must be what was found."""

import csv
import io
import shutil

import matplotlib
import numpy as np
import pandas as pd
import pytest
from builders import clinics
from numpy.testing import assert_allclose
from scipy.special import expit

import ifsens
from ifsens import ExponentialTilt, OmittedVariable

DATA = clinics(600)[0]


def fit(formula, data=DATA, **keywords):
    return ifsens.fit(formula, data, learners="glm", **keywords)


def texts(ax):
    return [text.get_text() for text in ax.texts]


def test_the_opposed_tilt_stands_beside_the_common_one():
    res = fit("y ~ t | x", gamma=[-1, 0, 1])
    opposed = res.reanalyze(sensitivity=ExponentialTilt.opposed([-1, 0, 1])).params
    shown = np.array(res.summary().tables[1].data[1:], dtype=float)
    assert_allclose(shown[:, [1, 5]].T, [res.params, opposed], atol=5e-4)
    assert res.params.min() > 0 > opposed.min()
    assert len(res.to_frame()) == 3 and "no sign of robustness" in res.summary().extra_txt


def test_the_automatic_grid_comes_in_the_opposed_direction():
    common = fit("score ~ t | x", gamma="auto").to_frame()["gamma"]
    table = fit("score ~ t | x", sensitivity=ExponentialTilt.opposed("auto")).to_frame()
    assert_allclose([table["gamma0"], -table["gamma1"]], [common, common])


def test_a_plain_summary_leads_with_the_answer_and_names_no_unused_option():
    res = fit("y ~ t | x")
    text = str(res.summary())
    assert text.splitlines()[2].startswith("Without unmeasured confounding, the average treatment")
    assert f"is {res.params.item():.3f}" in text.splitlines()[2]
    assert not {"Projection:", "Population:", "Trimming:", "Imputation:"} & {*text.split()}


@pytest.mark.parametrize("estimand", ["ate", "rr", "att"])
def test_a_tilt_fit_has_the_robustness_value(estimand):
    bounds = {"sensitivity": OmittedVariable(0, 0), "estimand": estimand.replace("rr", "ate")}
    expected = fit("y ~ t | x", **bounds).robustness_value()
    assert_allclose(fit("y ~ t | x", gamma=1, estimand=estimand).robustness_value(), expected)


def rare(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=600)
    t = rng.binomial(1, expit(0.8 * x))
    return pd.DataFrame({"x": x, "t": t, "y": rng.binomial(1, np.where(t, 0.04, 0.01))})


@pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")
def test_the_limits_e_value_is_above_1_exactly_if_the_interval_shown_excludes_0():
    fits = [fit("y ~ t | x", rare(seed)) for seed in range(25)]
    found = [(res.conf_int().iloc[0, 0] > 0, res.e_value()["limit"]) for res in fits]
    assert {(excludes, value > 1) for excludes, value in found if not np.isnan(value)} == {
        (True, True),
        (False, False),
    }


def test_an_arm_without_events_has_no_e_value_and_says_so():
    with pytest.warns(ifsens.DataWarning):
        res = fit("I(y * t) ~ t | x")
    with pytest.warns(ifsens.EstimateWarning, match="control arm has no events"):
        assert res.e_value().isna().all()


def test_the_forest_plot_gives_each_groups_numbers_and_the_test():
    res = fit("score ~ t | x + site").by("site")
    ax, sizes = res.plot(), DATA["site"].value_counts()
    for row in res.to_frame().itertuples():
        assert str(sizes[row.group]) in texts(ax)
        assert any(text.startswith(f"{row.estimate:.3f} ({row.ci_lower:.3f}") for text in texts(ax))
    assert ax.get_xlabel().endswith("Test of homogeneity: p <0.001")


def test_risk_curves_have_the_numbers_at_risk():
    ax = fit("Surv(time, died) ~ t | x", horizon=2).plot_risks()
    for _, time in DATA.groupby("t")["time"]:
        assert {str(len(time)), str((time >= 1).sum())} <= {*texts(ax)}


def test_the_legend_of_risk_curves_names_the_arms_as_the_numbers_at_risk_do():
    ax = fit("Surv(time, died) ~ t | x", horizon=2).plot_risks()
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["Control (t = 0)", "Treated (t = 1)"]
    assert {"Control", "Treated"} <= {*texts(ax)}


def test_a_ratios_contrast_is_labelled_as_a_ratio():
    res = fit("y ~ arm | x", reference="none", estimand="rr")
    assert {tick.get_text() for tick in res.plot().get_yticklabels()} == {
        "high / none",
        "low / none",
    }
    assert "low / none" in str(res.summary()) and "low - none" in res.params.index


def grouped(labels):
    data = DATA.assign(g=np.resize(labels, len(DATA)))
    return fit("I(-5000 * score) ~ t | x + g", data).by("g")


def test_long_labels_stay_distinct_in_a_plot():
    labels = [f"{'Treated with drug A ' * 4}at a {dose} dose {'for long ' * 9}" for dose in "12"]
    assert len({tick.get_text() for tick in grouped(labels).plot().get_yticklabels()}) == 2


def test_labels_stay_themselves_and_our_numbers_stay_numbers():
    summary = grouped(["1½ years", "18--25", "dose:100:mg"]).summary()
    assert "11/2" not in summary.as_latex().replace("{", "").replace("}", "")
    assert "18--25" not in summary.as_latex() + summary.as_markdown()
    assert r"dose\:100\:mg" in summary.as_markdown() or r"dose\:100:mg" in summary.as_markdown()
    rows = [row for row in csv.reader(io.StringIO(summary.as_csv())) if row[:1] == ["18--25"]]
    assert float(rows[0][1]) < -1000


@pytest.mark.skipif(not shutil.which("latex"), reason="latex is not installed")
def test_under_usetex_a_percent_sign_starts_no_comment():
    with matplotlib.rc_context({"text.usetex": True}):
        assert r"95\%" in fit("y ~ t | x", gamma=[0, 1]).plot().get_ylabel()


def test_without_mathtext_gamma_is_still_a_symbol():
    res = fit("y ~ t | x", gamma=[0, 1])
    with matplotlib.rc_context({"text.parse_math": False}):
        assert res.plot().get_xlabel().endswith("\N{GREEK SMALL LETTER GAMMA}")


@pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")
def test_a_group_that_tips_is_never_shown_as_not_reached():
    data = DATA.assign(g=DATA["z"] > 0)
    data["y"] = data["t"] * np.where(data["g"], 6, 0.3) + np.random.default_rng(0).normal(size=600)
    model = ExponentialTilt(tilt=lambda y: np.tanh(y / 3))
    table = fit("y ~ t | x + g", data, sensitivity=model).by("g").report().tables["Tipping points"]
    weak, strong = table[["Tilt: gamma0", "Tilt: gap"]].to_numpy()[[0, 2]]
    assert "not reached" not in weak
    assert strong[0] == "not reached" and float(strong[1]) == pytest.approx(6, abs=0.4)


def test_no_gap_is_given_that_a_risk_cannot_have():
    points = fit("y ~ t | x").tipping_point(null=-0.9)
    assert points["gamma0"].isna().all() and "shift" not in points


def test_a_ratio_of_means_is_not_called_a_risk_ratio():
    text = " ".join(str(fit("time ~ t | x", estimand="rr").report()).split())
    assert "Estimand: ratio of means" in text and "We estimated the ratio of means" in text


def test_a_label_stays_out_of_a_longer_name():
    data = DATA.rename(columns={"z": "x-ray"})
    text = str(fit("y ~ t | x + `x-ray`", data, subset="x > -0.9").report(labels={"x": "Age"}))
    assert "x-ray" in text and "Age-ray" not in text and "Age > -0.9" in text
