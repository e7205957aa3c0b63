"""Summaries and plots."""

import csv
import io
import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from builders import fit_known, known
from matplotlib import pyplot
from matplotlib.figure import Figure
from statsmodels.iolib.summary import Summary

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable

MODELS = [
    ExponentialTilt(0),
    ExponentialTilt(np.linspace(-1, 1, 50)),
    ExponentialTilt(gamma0=[-0.5, 0.123456], gamma1=[0, 0.5]),
    ExponentialTilt.opposed([0, 0.5]),
    OmittedVariable([0.01, 0.05, 0.1], [0.2, 0.05, 0.1]),
    MarginalSensitivity([1, 2]),
]


@pytest.fixture(autouse=True)
def never_shown(monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: pytest.fail("a plot called show"))


def words(res):
    return " ".join(str(res.summary()).split())


@pytest.mark.parametrize("model", MODELS)
def test_summaries_fit_80_columns_and_show_both_estimators(model):
    res = fit_known(sensitivity=model)
    text = res.summary().as_text()
    assert isinstance(res.summary(), Summary) and max(map(len, text.splitlines())) <= 80
    assert "Nonparametric" in text and "Projected" in text
    assert all(f"{r.params.iloc[0]:.3f}" in text for r in (res, res.nonparametric))


@pytest.mark.parametrize("unit", [1e-9, 1e4, 1e13])
def test_summaries_fit_and_stay_informative_at_any_scale(unit):
    design, data, _ = known("bounds")
    res = ifsens.fit(
        design.formula, data.assign(y=data["y"] * unit), learners="glm", independence="x1 _||_ x2"
    )
    assert max(map(len, str(res.summary()).splitlines())) <= 80
    assert float(res.summary().tables[1].data[1][0]) == pytest.approx(
        res.nonparametric.params[0], rel=0.01
    )


def test_the_summary_reads_out_the_opposed_tipping_point_as_an_odds_ratio():
    res = fit_known("example1")
    estimate, limit = res.tipping_point().loc["opposed", "odds_ratio"]
    assert f"the same covariates (an odds ratio of {estimate:.3g}" in words(res)
    assert f"limit would reach 0 at an odds ratio of {limit:.3g}" in words(res)


def test_the_summary_says_whether_there_is_anything_to_gain():
    assert "nothing to gain" in words(fit_known("example1"))
    assert "nothing to gain" not in words(fit_known("xor")) and "cut the variance by 4" in words(
        fit_known("xor")
    )


def test_the_summary_of_bounds_labels_its_limits_and_gives_the_robustness_value():
    res = fit_known("bounds", sensitivity=OmittedVariable(0.03, 0.03))
    assert "one-sided 95% limits" in words(res)
    assert f"explained {100 * res.robustness_value()['estimate']:.3g}% of the residual" in words(
        res
    )


@pytest.fixture(scope="module")
def hostile():
    _, data, _ = known()
    data = data.rename(columns={"y": "=SUM(A1);@x", "t": r"<b>$t_1$ & \input{x}%", "x1": "<i>$^$"})
    formula = r"`=SUM(A1);@x` ~ `<b>$t_1$ & \input{x}%` | `<i>$^$` + x2"
    return ifsens.fit(formula, data, [-5, 0], learners="glm")


def test_names_stay_text_in_html(hostile):
    for page in (hostile._repr_html_(), hostile.diagnostics()._repr_html_()):
        assert "<b>" not in page and "<i>" not in page and "&lt;" in page
        assert page.startswith('<div class="tex2jax_ignore mathjax_ignore">')


def test_plots_refuse_a_figure_in_place_of_axes(hostile):
    for plot in (hostile.plot, hostile.plot_contour, hostile.diagnostics().plot_balance):
        with pytest.raises(ifsens.InputTypeError, match="matplotlib axes or None; got Figure"):
            plot(Figure())


def test_names_stay_text_in_latex(hostile):
    latex = hostile.summary().as_latex()
    assert r"\$t\_1\$ \& \textbackslash{}input\{x\}\%" in latex and r"\input" not in latex


def test_no_csv_cell_starts_a_formula_and_numbers_stay_numbers():
    _, data, _ = known()
    data = data.assign(t=data["t"].map({0: "a;=1+1", 1: "b"}))
    res = ifsens.fit("-x4 ~ t | x1", data, [-0.5, 0], learners="glm")
    for delimiter in ",;":
        cells = [
            cell
            for row in csv.reader(io.StringIO(res.summary().as_csv()), delimiter=delimiter)
            for cell in row
        ]
        assert not [c for c in cells if c.startswith(("=", "+", "@", "-x"))]
    assert ",'-x4" in res.summary().as_csv() and "\n-0.5," in res.summary().as_csv()


@pytest.mark.parametrize("model", MODELS)
def test_plots_are_labelled_and_drawn_on_the_given_axes(model):
    ax = pyplot.subplots()[1]
    assert fit_known(sensitivity=model).plot(ax) is ax
    ax.figure.canvas.draw()
    assert ax.get_xlabel() and ax.get_ylabel() and ax.get_legend()


def test_the_plot_shows_both_estimators_in_order_of_gamma():
    res = fit_known(gamma=[1, -1, 0])
    lines = {line.get_label(): line.get_ydata() for line in res.plot().lines}
    np.testing.assert_array_equal(lines["Common tilt, projected"], res.params.sort_index())
    plain = res.nonparametric.params.sort_index()
    np.testing.assert_array_equal(lines["Common tilt, nonparametric"], plain)
    (opposed,) = (values for name, values in lines.items() if name.startswith("Opposed"))
    expected = res.reanalyze(sensitivity=ExponentialTilt.opposed([-1, 0, 1])).params
    np.testing.assert_allclose(opposed, expected)


@pytest.mark.parametrize("model", [ExponentialTilt(0), OmittedVariable(0.03, 0.03)])
def test_the_bold_contour_lies_where_the_estimate_is_null(model):
    res = fit_known("example1", 2000, sensitivity=model, learners="glm")
    ax = res.plot_contour(benchmarks=res.benchmark("x1"))
    assert "x1" in [text.get_text() for text in ax.get_legend().get_texts()]
    (bold,) = (c for c in ax.collections if list(c.get_linewidth()) == [2] and c.get_paths())
    vertices = bold.get_paths()[0].vertices
    x, y = vertices[len(vertices) // 2]
    at = (
        OmittedVariable(cf_y=y, cf_d=x)
        if isinstance(model, OmittedVariable)
        else ExponentialTilt(gamma0=x, gamma1=y)
    )
    assert res.reanalyze(sensitivity=at).params.iloc[0] == pytest.approx(0, abs=0.002)


@pytest.mark.parametrize("name", ["overlap", "balance", "learners", "influence"])
def test_diagnostic_plots_draw_whatever_the_names(hostile, name):
    ax = getattr(hostile.diagnostics(), f"plot_{name}")()
    ax.figure.canvas.draw()
    assert ax.get_xlabel() and ax.has_data()


@pytest.mark.parametrize("estimand", ["plm", "acd"])
def test_the_diagnostics_of_a_continuous_treatment_print(estimand):
    _, data, _ = known("xor", 300)
    res = ifsens.fit("y ~ x4 | x1 + x2", data, estimand=estimand, learners="glm")
    rows = res.diagnostics().influential
    assert rows["propensity"].equals(res.nuisances["propensity"][rows.index])
    assert "Most influential rows" in str(res.diagnostics())


def test_the_summary_does_not_pass_off_the_gain_as_its_ceiling():
    design, data, _ = known("xor", 2000)
    text = words(ifsens.fit(design.formula, data, independence="x1 _||_ x2", learners="glm"))
    assert "cut the variance" in text and "could remove" not in text


def test_added_text_reaches_every_format():
    summary = fit_known().summary()
    summary.add_extra_txt(["Appendix"])
    assert all(
        "Appendix" in getattr(summary, f"as_{kind}")() for kind in ("text", "html", "latex", "csv")
    )


def test_past_the_search_the_summary_still_gives_the_gap_that_explains_the_effect():
    design, data, _ = known("bounds")
    res = ifsens.fit(design.formula, data.assign(y=data["y"] + 30 * data["t"]), learners="glm")
    assert f"by a gap of {res.params.item():.3g} in y. No tilt that the data support" in words(res)


def test_a_table_added_by_statsmodels_methods_is_shown_in_every_format():
    data = ifsens.datasets.load_lalonde()
    summary = ifsens.fit("re78 ~ treat | age", data, learners="glm").summary()
    regression = sm.OLS(data["re78"].to_numpy(), data["educ"].to_numpy()).fit()
    summary.add_table_params(regression, xname=["<b>"])
    summary.add_table_2cols(regression, gleft=[("Left:", ["1"])], gright=[("Right:", ["2"])])
    summary.tables.pop(0)
    for shown in (summary, pickle.loads(pickle.dumps(summary))):
        for text in (str(shown), shown.as_html(), shown.as_latex(), shown.as_csv()):
            assert f"{regression.params.item():.4f}" in text and "Right:" in text
            assert "Treatment:" not in text
        assert "&lt;b&gt;" in shown.as_html() and "<b>" not in shown.as_html()
