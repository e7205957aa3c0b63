"""Imputed copies, however they arrive, and in whatever order."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from builders import clinics
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import ifsens
from ifsens.inference.over_copies import pooled_counts, pooled_warnings

DATA = clinics(300)[0][["score", "t", "x", "z"]]
HOLES = np.arange(300) % 3 == 0
ORIGINAL = DATA.assign(x=DATA["x"].mask(HOLES))
COPIES = [
    DATA.assign(x=DATA["x"].mask(HOLES, np.random.default_rng(k).uniform(-1, 1, 300)))
    for k in range(3)
]


def fit(data, formula="score ~ t | .", **keywords):
    return ifsens.fit(formula, data, learners="glm", folds=2, **keywords)


def long(name, ids=None, first=1):
    frames = [ORIGINAL, *COPIES][first:]
    numbered = [frame.assign(**{name: k}) for k, frame in enumerate(frames, first)]
    return pd.concat([each.assign(**{ids: each.index}) if ids else each for each in numbered])


def mlong():
    rows = long("_mi_m", "_mi_id", 0).assign(_mi_miss=lambda d: 1 * HOLES[d["_mi_id"]])
    return rows[(rows["_mi_m"] == 0) | (rows["_mi_miss"] == 1)]


FORMS = {
    "mice": lambda: long(".imp", ".id"),
    "mice, include = TRUE": lambda: long(".imp", ".id", 0).astype({".imp": "category"}),
    "sorted by row": lambda: long(".imp", ".id").sort_values([".id", "x"]),
    "Stata flong": lambda: long("_mi_m", "_mi_id", 0),
    "Stata mlong": mlong,
    "SAS": lambda: long("_IMPUTATION_").astype(float),
    "SAS through R": lambda: long("X_Imputation_"),
    "SPSS": lambda: (
        long("Imputation_", first=0)
        .astype({"Imputation_": object})
        .replace({"Imputation_": {0: "Original data"}})
    ),
    "spreadsheet with blank rows": lambda: long(".imp").reset_index(drop=True).reindex(range(903)),
    "polars": lambda: pl.read_csv(io.StringIO(long(".imp", ".id").to_csv(index=False))),
    "dict": lambda: dict(enumerate(COPIES)),
    "dict with the original": lambda: {str(k): v for k, v in enumerate([ORIGINAL, *COPIES])},
}


@pytest.mark.parametrize("form", FORMS)
def test_a_long_file_or_a_dict_gives_the_lists_result(form):
    assert_frame_equal(fit(FORMS[form]()).to_frame(), fit(COPIES).to_frame())


def test_a_subset_may_pick_one_copy_of_a_long_file():
    one = fit(long(".imp", ".id"), subset="`.imp` == 2")
    assert_frame_equal(one.to_frame(), fit(COPIES[1]).to_frame())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (long(".imp").iloc[1:], "have from 299 to 300 rows"),
        (mlong().drop(columns="_mi_id"), "mi convert flong"),
        (long(".imp").assign(**{".imp": ["a", "b", "c"] * 300}), "holds 'a'"),
        ({"north": DATA[:150], "south": DATA[150:]}, "one for each sheet"),
    ],
)
def test_what_is_no_set_of_copies_is_refused(data, message):
    with pytest.raises(ifsens.IfsensError, match=message):
        fit(data)


def test_a_long_file_under_another_name_draws_a_warning_whose_remedy_works():
    with pytest.warns(
        ifsens.DataWarning, match="rename the column that numbers the copies to '.imp'"
    ):
        fit(long("m"), "score ~ t | x + z")


@pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")
@pytest.mark.parametrize(
    "model",
    [
        ifsens.ExponentialTilt(0.2),
        ifsens.OmittedVariable(0.03, 0.03),
        ifsens.MarginalSensitivity(1.2),
    ],
    ids=lambda model: model.title,
)
def test_nothing_depends_on_the_order_of_the_copies(model):
    def shown(copies):
        res = fit(copies, sensitivity=model, trim=0.4, independence="x _||_ z")
        grouped, found = res.by("x > 0"), res.diagnostics()
        bars = [patch.get_data().values for patch in found.plot_overlap().patches[:2]]
        tables = [res.benchmark("x"), res.check_independence(), res.tipping_point()]
        tables += [found.overlap, found.balance, found.influential, pd.DataFrame(bars)]
        return tables, [str(res.summary()), str(grouped.report()), str(grouped.diagnostics())]

    (tables, texts), (other_tables, other_texts) = shown(COPIES), shown(COPIES[::-1])
    for table, other in zip(tables, other_tables, strict=True):
        assert_frame_equal(table, other, atol=1e-7)
    assert texts[:2] == other_texts[:2]


def test_the_diagnostics_are_means_and_the_constraint_test_is_d2():
    pooled, *alone = (fit(each, independence="x _||_ z") for each in (COPIES, *COPIES))
    balances = [res.diagnostics().balance for res in alone]
    assert_allclose(pooled.diagnostics().balance, np.mean(balances, axis=0))
    tests = pd.concat([res.check_independence() for res in alone])
    k = tests["df"].min()
    statistics = stats.chi2.isf(tests["p_value"], k)
    r = 4 / 3 * np.var(np.sqrt(statistics), ddof=1)
    d2 = max(statistics.mean() / k - 2 * r, 0) / (1 + r)
    expected = stats.f.sf(d2, k, 2 * (1 + 1 / r) ** 2 / k)
    assert pooled.check_independence()["p_value"].item() == pytest.approx(expected)


def test_counts_are_averaged_and_a_warning_needs_half_the_copies():
    assert pooled_counts(["x2: 1,000 of 0.5", "x2: 1,010 of 0.5"]) == "x2: 1,005 of 0.5"
    by_copy = [["3 rows are thin", "'a' is odd"], ["5 rows are thin"], ["4 rows are thin"]]
    assert pooled_warnings(by_copy) == ["4 rows are thin"]


def test_an_arm_named_like_a_column_of_extremes_still_gets_its_mean():
    arms = np.resize(["none", "min_dose", "max_dose"], 300)
    copies = [copy.assign(t=arms) for copy in COPIES]
    means = fit(copies, reference="none").baseline().loc["x", ""].xs("mean", level=1)
    expected = pd.concat(copies).groupby("t")["x"].mean()
    assert_allclose(means[expected.index], expected)


@pytest.mark.parametrize("order", [1, -1])
def test_outcomes_that_are_missing_in_only_some_copies_are_reported(order):
    copies = [DATA, DATA.assign(score=DATA["score"].mask(HOLES))]
    res = fit(copies[::order], missing="keep")
    alone = [fit(copy, missing="keep").params for copy in copies]
    assert_allclose(res.params, np.mean(alone, axis=0))
    assert res.diagnostics().response["seen"].sum() == pytest.approx(250, abs=1)
    assert "Rows with a missing outcome were kept" in " ".join(str(res.report()).split())


def test_a_delta_with_nothing_to_act_on_is_refused_or_warned_of():
    model = ifsens.ExponentialTilt(0, delta0=[0, 0.2])
    with pytest.raises(ifsens.InputError, match="set them back to missing in every copy"):
        fit(COPIES, sensitivity=model)
    with pytest.warns(ifsens.EstimateWarning, match="delta changes nothing"):
        fit(DATA, sensitivity=model)
    gaps = [copy.assign(score=copy["score"].mask(HOLES)) for copy in COPIES]
    assert fit(gaps, sensitivity=model, missing="keep").params.diff().iloc[1] < 0


def test_fractions_in_a_binary_outcome_are_caught_and_true_shares_are_not():
    rng, y = np.random.default_rng(0), 1.0 * (DATA["score"] > DATA["score"].median())
    draws = [DATA.assign(score=y.mask(HOLES, rng.uniform(size=300))) for _ in range(2)]
    with pytest.raises(ifsens.DataError, match="0 or 1 wherever it was observed"):
        fit(draws)
    for fill in (y[~HOLES].mean(), rng.normal(0.5, 0.5, 300)):
        with pytest.warns(ifsens.DataWarning, match="fractions look imputed"):
            fit(DATA.assign(score=y.mask(HOLES, fill)))
    assert fit(draws[0]).nobs == 300  # a share, with many rows at 0 and at 1


def test_a_long_file_without_an_imputed_copy_is_refused():
    data = ifsens.datasets.load_lalonde()
    data[".imp"] = -(data.index % 2)
    with pytest.raises(ifsens.DataError, match="no copy numbered 1 or more"):
        ifsens.fit("re78 ~ treat | age", data)
