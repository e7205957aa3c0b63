"""The report, and what the summary says of targets, surveys and missing values."""

import pickle
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from builders import clinics, fit_known, normal_outcome

import ifsens
from ifsens import ExponentialTilt, Independence, MarginalSensitivity, OmittedVariable
from ifsens.common.wording import number
from ifsens.learners import GLM
from ifsens.results.document.latex import escaped

ROWS = 300
AWKWARD = r"<b>β₁ & \input{x}% |*é*| 年齢 $"
FORMATS = ("text", "html", "latex", "markdown", "csv")


def study():
    data, _ = normal_outcome(ROWS, 0)
    row = np.arange(ROWS)
    data["y"] -= 0.4 * data["t"]  # so that the data support a tilt that tips the effect
    return data.assign(
        sex=np.where(row % 2, "m", "f"),
        arm=np.array(["a", "b", "c"])[row % 3],
        time=np.exp(data["y"] / 2),
        died=row % 5 > 0,
        seen_y=data["y"].where(row % 4 > 0),
        stratum=row % 5,
        school=row // 5 % 6,
    )


def fit(formula, data=None, **keywords):
    data = study() if data is None else data
    return ifsens.fit(formula, data, **{"learners": "glm", "folds": 2} | keywords)


def words(document):
    return " ".join(str(document).split())


def cells(document, start, skip=0):
    """The first Markdown row, after ``skip`` others, that starts with these cells, less them."""
    rows = (line.strip("| ").split(" | ") for line in document.as_markdown().splitlines())
    return [row[len(start) :] for row in rows if row[: len(start)] == start][skip]


@pytest.fixture(scope="module")
def res():
    return fit("y ~ t | x1 + x2 + sex")


@pytest.fixture(scope="module")
def survival():
    return fit("Surv(time, died) ~ arm | x1", horizon=[0.8, 1.2], reference="b")


@pytest.fixture(scope="module")
def awkward():
    data = study().rename(columns={"x1": AWKWARD, "y": "Δ weight"})
    data["sex"] = data["sex"].map({"f": "[a long label] " * 8, "m": "1. *x*\n# y"})
    return fit(f"`Δ weight` ~ t | `{AWKWARD}` + sex", data).by("sex").report([AWKWARD])


# The report


def test_the_measures_are_those_of_each_model_on_its_own(res):
    omitted = res.reanalyze(sensitivity=OmittedVariable(0.1, 0.1))
    marginal = res.reanalyze(sensitivity=MarginalSensitivity(2))
    for quantity, name in (("estimate", "estimate"), ("limit", "95% limit")):
        tilt = res.tipping_point().loc["opposed", quantity]
        expected = [
            *map(number, tilt[["gamma0", "shift", "odds_ratio_per_sd"]]),
            f"{number(100 * omitted.robustness_value()[quantity])}%",
            number(marginal.tipping_point().loc["worst case", "odds_ratio"][quantity]),
            f"{res.e_value()[quantity]:.2f}",
        ]
        for fitted in (res, omitted, marginal):
            assert cells(fitted.report(), [name]) == expected


def test_the_benchmarks_are_those_of_each_model_on_its_own(res):
    tilt, omitted, marginal = (
        res.reanalyze(sensitivity=model).benchmark("x1").iloc[0]
        for model in (ExponentialTilt(0), OmittedVariable(0, 0), MarginalSensitivity(1))
    )
    change = fit("y ~ t | x2 + sex").params.iloc[0] - res.params.iloc[0]
    ratio = np.exp(0.91 * abs(change) / study()["y"].std())
    report = res.report("x1")
    reverse = ExponentialTilt(gamma0=-tilt["gamma0"], gamma1=-tilt["gamma1"])
    estimates = (
        res.params.item(),
        tilt["estimate"],
        res.reanalyze(sensitivity=reverse).params.item(),
    )
    assert cells(report, ["x1"], 1) == [  # the baseline table comes first
        *map(number, tilt[["gamma0", "gamma1"]]),
        *(f"{estimate:.3f}" for estimate in estimates),
    ]
    assert "ignores the covariate's link to the outcome" in words(report)
    assert cells(report, ["x1"], 2) == [
        *(f"{number(100 * share)}%" for share in omitted[["cf_y", "cf_d"]]),
        number(marginal["odds_ratio"]),
        f"{ratio + np.sqrt(ratio * (ratio - 1)):.2f}",
    ]


def test_nothing_is_refitted_but_once_for_each_benchmark():
    class Counted(GLM):
        fits = 0

        def fit(self, X, y, sample_weight=None):
            Counted.fits += 1
            return super().fit(X, y, sample_weight)

    def fits_in(call):
        before = Counted.fits
        call()
        return Counted.fits - before

    res = fit("y ~ t | x1 + x2", learners=Counted())
    assert fits_in(res.report) == 0
    assert fits_in(lambda: res.report("x1")) == fits_in(lambda: res.benchmark("x2")) > 0
    bounds = res.reanalyze(sensitivity=ifsens.OmittedVariable(0.1, 0.1))
    assert fits_in(lambda: (res.benchmark("x1"), bounds.benchmark("x2"), bounds.report("x2"))) == 0


def test_a_benchmark_does_not_depend_on_those_before_it():
    used, fresh = (fit("y ~ t | x1 + x2") for _ in range(2))
    used.reanalyze(sensitivity=ifsens.MarginalSensitivity(2)).benchmark("x1")
    assert used.benchmark("x1").equals(fresh.benchmark("x1"))
    assert len(pickle.dumps(used)) == len(pickle.dumps(fit("y ~ t | x1 + x2")))


def test_what_does_not_apply_is_left_out_with_its_reason(res, survival):
    arms = words(survival.report("x1"))
    assert "omitted variable model is left out: OmittedVariable does not work with three" in arms
    assert "Chernozhukov" not in arms and "VanderWeele" in arms
    restricted = words(survival.reanalyze(estimand="rmst", horizon=1).report())
    assert "marginal sensitivity model is left out" in restricted and "no E-value" in restricted
    slope = words(fit("y ~ x2 | x1", estimand="plm").report("x1"))
    assert "tilt model is left out" in slope and "robustness value is" in slope
    assert "No measure of sensitivity" in words(res.reanalyze(estimand="mean0").report("x1"))


def test_the_methods_say_what_was_done_and_no_more(res):
    full = fit("seen_y ~ t | x1 + sex", missing="keep", clip=0.35).by("sex")
    done, plain = (words(r).partition("Methods")[2] for r in (full.report("x1"), res.report()))
    for step in ("tipping point of delta", "Wald test", "refitted without x1"):
        assert step in done and step not in plain
    propensity = fit("seen_y ~ t | x1 + sex", missing="keep", clip=0).nuisances["propensity"]
    assert f"changed {(~propensity.between(0.35, 0.65)).sum()} of 300" in done
    assert "small by construction" in plain
    assert "by construction" not in words(fit("y ~ t | x1", preset="paper").report())


def test_a_report_reads_as_a_paper(survival):
    data = study().assign(y=lambda d: d["y"] + 30 * d["t"])
    report = fit("y ~ t | x1 + sex", data).by("sex").report("sex")
    assert words(report).count("defines the subgroups") == 1 and "we refitted" not in words(report)
    assert cells(report, ["f", "estimate"])[0] == "not reached"
    assert "Adjusted: 95% CI" in cells(report, ["sex", "quantity"])
    assert "Omitted variable: robustness" in cells(report, ["sex", "quantity"], 1)
    for each in (report, survival.report(), fit_known().report()):
        assert not re.search(r"\w\(\)", words(each))


def test_a_misplaced_tilt_gets_its_remedy():
    with pytest.raises(ifsens.InputTypeError, match=r"ExponentialTilt\(gamma, delta="):
        fit("y ~ t | x1", delta=1)


def test_bad_benchmarks_are_refused(res):
    with pytest.raises(ifsens.InputError, match="Did you mean 'x1'"):
        res.report(["X1"])
    with pytest.raises(ifsens.InputTypeError, match="covariates' names"):
        res.report(pd.DataFrame({"gamma0": [1]}))


@pytest.mark.filterwarnings("ignore:Glyph")  # the default font has no Chinese
def test_a_report_pickles_and_shows_itself(awkward):
    again = pickle.loads(pickle.dumps(awkward))
    assert all(getattr(again, f"as_{k}")() == getattr(awkward, f"as_{k}")() for k in FORMATS)
    assert awkward._repr_html_() == awkward.as_html() and str(awkward) == awkward.as_text()
    assert b"ifsens.results" not in pickle.dumps(awkward)


# Formats


def test_names_stay_text(awkward):
    assert max(map(len, awkward.as_text().splitlines())) <= 80
    baseline = awkward.as_text().partition("at baseline")[2].partition("SMD is")[0]
    assert AWKWARD in baseline and "sex: [a long label]" in baseline
    assert "<b>" not in awkward.as_html() and "&lt;b&gt;β₁" in awkward.as_html()
    assert awkward.as_latex().isascii() and r"\input" not in awkward.as_latex()
    markdown = awkward.as_markdown()
    assert r"&lt;b&gt;β₁ &amp; \\input\{x\}% \|\*é\*\| 年齢 \$" in markdown
    assert "\n# y" not in markdown
    for table in re.findall(r"(?:^\|.*\n)+", markdown, re.MULTILINE):
        assert len({len(re.findall(r"(?<!\\)\|", row)) for row in table.splitlines()}) == 1


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("ΑΩςω", r"A\ensuremath{\Omega}\ensuremath{\varsigma}\ensuremath{\omega}"),
        ("e\u0301ß", r"\'{e}\ss{}"),
        ("m²", r"m\textsuperscript{2}"),
        ("a--b", "a-{}-b"),
        ("年", r"{[}U+5E74{]}\allowbreak{}"),
    ],
)
def test_how_latex_spells_other_characters(text, latex):
    assert escaped(text) == latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_within_the_margins(awkward, survival, tmp_path):
    letters = " ".join(escaped(chr(code)) for code in [*range(0x20, 0x250), *range(0x370, 0x400)])
    body = awkward.as_latex() + survival.summary().as_latex() + r"\par\raggedright " + letters
    source = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "page.tex").write_text(f"{source}\n{body}\n\\end{{document}}", encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
    assert max(map(float, re.findall(r"Overfull .hbox \(([\d.]+)pt", done.stdout)), default=0) < 30


# The summary


def test_the_summary_of_survival_and_arms(survival):
    text, data = words(survival.summary()), study()
    assert "3 arms; the reference is b" in text and "(100 in b, 100 in a, 100 in c)" in text
    assert f"by 1.2, {(data['died'] & (data['time'] <= 1.2)).sum()} events" in text
    assert "positive risk difference means more events" in text and "Gamma tilts the risk" in text
    assert "is longer life" in words(survival.reanalyze(estimand="rmst", horizon=1).summary())
    point = survival.tipping_point().loc["c - b", 1.2, "opposed", "estimate"]
    shown = cells(survival.summary(), ["c - b", "1.2", "estimate"])
    assert shown == [number(point["gamma0"]), number(point["odds_ratio"])]


def test_the_summary_of_subgroups_has_each_robustness_value_and_one_test(res):
    groups = res.by("sex")
    bounds = groups.reanalyze(sensitivity=OmittedVariable(0.1, 0.1))
    value = bounds.robustness_value()["m", "estimate"]
    assert cells(bounds.summary(), ["m", "estimate"]) == [f"{number(100 * value)}%"]
    text = words(bounds.summary())
    assert f"p-value of {groups.homogeneity()['p_value'].iloc[0]:.3f}" in text
    assert (
        "sex = f (150 rows), sex = m (150 rows)" in text and "no evidence that they differ" in text
    )


def test_the_summary_of_a_trimmed_survey():
    res = fit("y ~ t | x1", strata="stratum", cluster="school", trim=0.3)
    text = words(res.summary())
    assert "in 30 clusters, within 5 strata" in text
    assert f"t with {res.df_resid:g} degrees of freedom" in text
    assert f"[0.3, 0.7] leave {res.nobs} rows" in text and res.nobs < ROWS


def test_the_sentences_on_delta_do_not_speak_of_confounding():
    data = study()
    data["seen_y"] -= 0.3 * data["t"]  # so that the interval covers 0
    text = words(fit("seen_y ~ t | x1", data, missing="keep").summary())
    of_delta = text.partition("can also change the result")[2]
    assert "the outcome in 75 rows" in text and "confounding" not in of_delta
    assert "reaches 0 even if the outcomes are missing at random" in of_delta


def test_delta_cannot_tip_a_subgroup_that_lacks_no_outcome():
    res = fit("seen_y ~ t | x1 + sex", missing="keep").by("sex")
    assert cells(res.summary(), ["m", "estimate"])[3:] == ["not reached"] * 3


def test_the_widest_table_fits_80_columns_and_loses_no_number():
    data = study().assign(sex=lambda d: d["sex"] * 90, seen_y=lambda d: d["seen_y"] * 1e13)
    small = [-1.2345e-15]
    model = ExponentialTilt(gamma0=small, gamma1=small, delta0=small, delta1=small)
    copies = [data, data.assign(x1=data["x1"].round(1))]
    res = fit("seen_y ~ t | x1 + sex", copies, sensitivity=model, missing="keep").by("sex")
    text = res.summary().as_text()
    assert max(map(len, text.splitlines())) <= 80 and "2 copies" in text
    for _, row in res.to_frame().iterrows():
        assert all(f"{value:.3e}" in text for value in row["estimate":"ci_upper"])
        assert f"{row['fmi']:.2f}" in text


def test_learned_constraints_may_make_the_interval_too_short():
    learned = fit_known(independence=Independence("x1", "x2", learned=True))
    assert all("may be too short" in words(page) for page in (learned.summary(), learned.report()))
    assert "too short" not in words(fit_known().summary())


@pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")
@pytest.mark.parametrize(
    ("formula", "keywords", "said", "unsaid"),
    [
        ("score ~ t | x", {"estimand": "plm", "clip": 0.3}, "by least squares", "were clipped"),
        (
            "y ~ t | x",
            {"learners": {"treatment": "glm", "outcome": ["glm", "mean"]}},
            "linear model for the treatment, and a super learner of a generalised linear model and "
            "the mean for the outcome",
            "with a super learner",
        ),
        (
            "y ~ t | x",
            {"subset": "z > -0.5"},
            "of the 300 rows, those with z > -0.5.",
            "We dropped",
        ),
        (
            "y ~ t | x",
            {"subset": np.arange(300) > 50},
            "a subset: 249 of the 300 rows.",
            "We dropped",
        ),
        ("y ~ t | x", {"subset": "z > -2"}, "Methods", "a subset"),
        (
            "partly_seen ~ t | x",
            {
                "missing": "keep",
                "nuisances": {"propensity": np.full(300, 0.5)},
                "learners": {"treatment": "mean", "outcome": "glm"},
            },
            "mean for which outcomes are observed",
            "for the treatment",
        ),
        ("y ~ arm | x", {"reference": "none", "trim": 0.18}, "the rows kept", "whole population"),
        (
            "score ~ t | x",
            {"sensitivity": ifsens.ExponentialTilt(tilt=np.tanh)},
            "a function of the outcome that we supplied",
            "OR per SD is",
        ),
    ],
)
def test_the_methods_are_true_to_unusual_settings(formula, keywords, said, unsaid):
    data = clinics(300)[0].assign(partly_seen=lambda d: d["score"].where(d["z"] > -0.6))
    res = ifsens.fit(formula, data, **{"learners": "glm", "folds": 2} | keywords)
    text = " ".join(res.report().as_text().split())
    assert said in text and unsaid not in text
