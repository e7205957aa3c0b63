"""The report's tables against R and plain pandas, and the documents that it saves."""

import json
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import clinics
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

import ifsens
from ifsens.results.contents.tipping import cells

R = Path(__file__).parents[1] / "r"
DATA = clinics(400)[0]
LABEL = r"<b>Dose</b> & 50% of $x_1$ \input{a} 1½ --"


def fit(formula, data=DATA, **keywords):
    return ifsens.fit(formula, data, **{"learners": "glm", "folds": 2} | keywords)


def test_a_surveys_tables_equal_those_of_r():
    data, r = pd.read_csv(R / "survey.csv"), json.loads((R / "baseline.json").read_text())
    data["band"] = pd.cut(data["x"], [-np.inf, -0.5, 0.5, np.inf], labels=["low", "middle", "high"])
    res = fit("y ~ t | x + band", data, weights="w", cluster="psu", strata="stratum")
    baseline, tables = res.baseline(), res.report().tables
    unadjusted = tables["Estimates"]["unadjusted"][["estimate", "std_err"]].to_numpy()
    for place, arm in enumerate(["control", "treated"]):
        for name in ("mean", "sd"):
            assert_allclose(baseline.loc["x"][arm, name], r[arm][name])
        for name in ("count", "percent"):
            assert_allclose(baseline.loc["band"][arm, name], r[arm][name])
        assert_allclose(tables["Outcomes"].loc[arm, "median"], r[arm]["median"])
        assert_allclose(unadjusted[place], r[arm]["outcome"])
    assert_allclose(unadjusted[2], r["difference"])


def test_the_baseline_follows_the_formula_and_counts_what_was_filled_in():
    data = DATA.assign(z=DATA["z"].mask(DATA.index < 30))
    table = fit("y ~ t | z + site + x", data, missing="keep").baseline()
    assert list(table.index) == [
        ("z", ""),
        *(("site", s) for s in data.site.cat.categories),
        ("x", ""),
    ]
    for arm, rows in zip(
        ["control", "treated"], [data[data.t == 0], data[data.t == 1]], strict=True
    ):
        expected = [rows.z.mean(), rows.z.std(), rows.z.isna().sum()]
        assert_allclose(table.loc[("z", ""), arm][["mean", "sd", "missing"]], expected)
    x = data.groupby("t")["x"]
    before = x.mean().diff()[1] / np.sqrt(x.var().mean())
    assert table.loc[("x", ""), ("smd", "before")] == pytest.approx(before, rel=0.01)
    assert abs(table.loc[("x", ""), ("smd", "after")]) < 0.05 < before


def test_the_baseline_of_groups_arms_and_copies_is_the_mean_of_each_copys():
    shifts = [np.where(DATA.index < 50, shift, 0) for shift in (0.1, 0.4)]
    copies = [DATA.assign(x=DATA["x"] + shift) for shift in shifts]
    table = fit("y ~ arm | x + site", copies, reference="none").by("site").baseline()
    means = pd.concat(copies).groupby(["site", "arm"], observed=True)["x"].mean()
    for (site, arm), mean in means.items():
        imputed = ((DATA.site == site) & (DATA.arm == arm))[:50].sum()
        assert_allclose(table.loc[(site, "x", ""), arm][["mean", "missing"]], [mean, imputed])


def test_the_baseline_prints_years_without_a_separator_and_amounts_with_one():
    data = DATA.assign(year=(1995 + 10 * DATA["x"]).round(), grams=2000 + 500 * DATA["z"])
    text = str(fit("y ~ t | year + grams", data).report())
    assert re.search(r"^year +199\d\.\d\d +\(\S+\) +199\d\.\d\d ", text, re.MULTILINE)
    assert re.search(r"^grams +[12],\d{3} ", text, re.MULTILINE)


def test_the_flow_counts_rows_without_a_treatment_first():
    row = DATA.index
    data = DATA.assign(x=DATA.x.mask(row < 20), t=DATA.t.mask(row < 12))
    flow = fit("y ~ t | x", data, missing="drop").report().tables["Flow of rows"]
    assert flow["left_out"].iloc[1:3].to_dict() == {"Missing: t": 12, "Missing: x": 8}


def test_digits_never_move_a_tipping_point_far():
    values = pd.Series([0.0552, 0.004, 1.03, 0.52, 2.46, 0, 1])
    assert cells(values, digits=1) == ["0.0552", "0.004", "1.03", "0.5", "2.5", "0.0", "1.0"]


def test_the_flow_gives_each_row_one_reason_and_adds_up():
    row = DATA.index
    data = DATA.assign(x=DATA.x.mask(row < 20), y=DATA.y.mask((row >= 15) & (row < 25)))
    res = fit("y ~ t | x", data, subset=row >= 5, missing="drop", trim=0.4)
    flow = res.report(labels={"x": "Age"}).tables["Flow of rows"]
    kept = res.nuisances["propensity"].between(0.4, 0.6).sum()
    assert flow["left_out"].to_dict() == {
        "Supplied": 0,
        "Outside the subset": 5,
        "Missing: Age": 15,
        "Missing: y": 5,
        "Trimmed for an extreme propensity": 375 - kept,
        "Analysed": 0,
    }
    assert list(flow["remaining"]) == [400, 395, 380, 375, kept, kept]


@pytest.mark.parametrize("estimand", ["ate", "att", "atc", "rr", "or", "ato"])
def test_the_arms_means_give_the_difference_and_the_ratio(estimand):
    res = fit("y ~ t | x + z", estimand=estimand)
    table = res.report().tables["Estimates"].xs("estimate", axis=1, level=1)
    control, treated, difference, ratio = table.to_numpy()[:4]
    assert_allclose([difference, ratio], [treated - control, treated / control])
    assert_allclose([control[0], treated[0]], DATA.groupby("t")["y"].mean())
    own = {"rr": "Risk ratio", "or": "Odds ratio"}.get(estimand, "Difference")
    assert table.loc[own, "adjusted"] == pytest.approx(res.params.item())


@pytest.mark.parametrize("estimand", ["mean0", "mean1", "implied0", "implied1"])
def test_the_table_of_an_arms_mean_holds_that_mean(estimand):
    res = fit("y ~ t | x + z", estimand=estimand)
    assert_allclose(res.report().tables["Estimates"]["adjusted", "estimate"], res.params)


def test_the_table_of_several_arms_means_names_each_arm():
    res = fit("y ~ arm | x", estimand="mean1", reference="none")
    shown = res.report().tables["Estimates"]["adjusted", "estimate"]
    assert_allclose(shown, res.params)
    assert list(shown.index) == [f"Risk, {c.split()[0]}" for c in res.to_frame()["contrast"]]


def test_a_ratio_of_means_is_not_announced_as_a_risk_ratio():
    res = fit("I(exp(score / 10)) ~ t | x", estimand="rr")
    assert "the ratio of means is" in str(res.summary())


@pytest.mark.filterwarnings("ignore:divide by zero", "ignore:invalid value")  # in statsmodels
@pytest.mark.parametrize("competing", [False, True])
def test_unadjusted_risks_are_kaplan_meiers_or_aalen_johansens(competing):
    data = DATA.assign(status=DATA["died"] * (1 + competing * (DATA.index % 3 == 0)))
    tables = fit("Surv(time, status) ~ t | x", data, horizon=1, event=1).report().tables
    for arm, rows in data.groupby("t"):
        curve = (CumIncidenceRight if competing else SurvfuncRight)(rows["time"], rows["status"])
        times, risks = (
            (curve.times, curve.cinc[0]) if competing else (curve.surv_times, 1 - curve.surv_prob)
        )
        found = tables["Estimates"]["unadjusted", "estimate"].iloc[arm]
        assert found == pytest.approx(risks[times <= 1][-1], abs=0.002)
        counts = tables["Outcomes"].iloc[arm]
        assert counts.iloc[1] == ((rows["status"] == 1) & (rows["time"] <= 1)).sum()
        assert counts["person_time"] == pytest.approx(rows["time"].clip(upper=1).sum())


def test_each_arms_mean_has_the_interval_of_its_own_estimand():
    res = fit("y ~ t | x", gamma=[0, 1])
    means = res.arm_means(conf_int=True, alpha=0.1)
    for name in ("mean0", "implied1"):
        own = res.reanalyze(estimand=name).to_frame(alpha=0.1)
        for column in ("std_err", "ci_lower", "ci_upper"):
            assert_allclose(means[f"{name}_{column}"], own[column])
    assert_allclose(means["observed1_std_err"], DATA.y[DATA.t == 1].sem(ddof=0))


def test_labels_and_digits_reach_every_table():
    labels = {"score": "Pain", "t": "Surgery", "x": "Age", "site": "Clinic"}
    res = fit("score ~ t | x + I(x^2) + site").by("site")
    report = res.report("x", labels=labels, digits=4)
    assert not re.search(r"\b(score|site|x)\b(?! is)", str(report).partition("Methods")[0])
    assert f"{res.params.iloc[0]:.4f}" in str(report)
    assert "score" in str(res.summary())


def test_a_label_does_not_rename_a_column_that_contains_its_name():
    data = DATA.rename(columns={"z": "x at entry", "score": "change in x"})
    res = fit("`change in x` ~ t | x + `x at entry`", data)
    report = res.report(labels={"x": "Age"})
    covariates = report.tables["Baseline characteristics"].index.unique("covariate")
    assert list(covariates) == ["Age", "x at entry"]
    assert "change in x" in str(report)


def test_subgroups_may_share_their_name_with_a_column_of_a_table():
    res = fit("y ~ t | x + site").by("site")
    tables = [res.report(labels={"site": name}).tables for name in ("Clinic", "quantity")]
    assert tables[0]["Tipping points"].equals(tables[1]["Tipping points"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"labels": {"X": "Age"}}, "Did you mean 'x'"),
        ({"labels": {"x": "z"}}, "the same name"),
        ({"labels": ["Age"]}, "dict of text"),
        ({"digits": -1}, "digits"),
    ],
)
def test_bad_wording_is_refused(keywords, message):
    with pytest.raises(ifsens.IfsensError, match=message):
        fit("y ~ t | x + z").report(**keywords)


# Documents


@pytest.fixture(scope="module")
def report():
    return fit("Surv(time, died) ~ t | x + site", horizon=1).by("site").report(labels={"x": LABEL})


def test_html_is_one_file_in_which_labels_stay_text(report, tmp_path):
    before = pyplot.get_fignums()
    page = report.save(tmp_path / "report.html").read_text(encoding="utf-8")
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
    assert page.count('src="data:image/png') == page.count("src=") == 5
    assert "http" not in re.sub(r'src="[^"]*"', "", page)
    assert "<b>" not in page and "&lt;b&gt;Dose" in page
    assert pyplot.get_fignums() == before


def test_word_holds_every_table_and_figure(report, tmp_path):
    docx = pytest.importorskip("docx")
    document = docx.Document(report.save(tmp_path / "report.docx"))
    assert len(document.tables) == len(report.tables) and len(document.inline_shapes) == 5
    assert LABEL in [cell.text for row in document.tables[1].rows for cell in row.cells]


def test_without_python_docx_the_message_says_how_to_install_it(report, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ifsens.InputError, match="pip install python-docx"):
        report.save(tmp_path / "report.docx")


def test_markdown_links_to_figures_beside_it(report, tmp_path):
    text = report.save(tmp_path / "my (first) report.md").read_text(encoding="utf-8")
    links = re.findall(r"^!\[.*\]\((.*)\)$", text, re.MULTILINE)
    assert len(links) == 5 and all((tmp_path / name).is_file() for name in links)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(report, tmp_path):
    report.save(tmp_path / "report.tex")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "report.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull" not in log


def test_a_stored_report_keeps_its_tables_and_figures(report, tmp_path):
    again = pickle.loads(pickle.dumps(report))
    assert all(frame.equals(again.tables[title]) for title, frame in report.tables.items())
    assert (
        again.save(tmp_path / "a.html").read_bytes()
        == report.save(tmp_path / "b.html").read_bytes()
    )


@pytest.mark.parametrize(("name", "message"), [("a.pdf", "must end in"), ("no/a.md", "no folder")])
def test_a_bad_path_is_refused(report, tmp_path, name, message):
    with pytest.raises(ifsens.InputError, match=message):
        report.save(tmp_path / name)
