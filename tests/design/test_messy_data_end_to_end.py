"""Through `fit`, `project` and `discover`, a messy frame gives the answer of its clean twin."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from design.study import FORMULA, make_study, put, random_formulas, spell
from numpy.testing import assert_allclose

import ifsens

CONSTRAINTS = ["age _||_ income", "smoker _||_ region | age"]


def fit(data, formula=FORMULA, **options):
    settings = {"gamma": [0, 1], "learners": "glm", "independence": CONSTRAINTS}
    return ifsens.fit(formula, data, **settings | options)


def answer(data, formula=FORMULA, **options):
    return fit(data, formula, **options).to_frame()[["estimate", "std_err"]].to_numpy()


def summary_words(result):
    return " ".join(result.summary().as_text().split())


@pytest.fixture(scope="module")
def clean_answer():
    return answer(make_study())


def as_text(data):
    return data.assign(
        y=spell(data.y, "FALSE", "TRUE"),
        t=spell(data.t, "No ", "yes"),
        age=data.age.map("{}%".format),
        income=data.income.map("{:,.2f}".format),
        smoker=spell(data.smoker, "n", "y"),
        region=data.region.where(data.index % 4 > 0, data.region.str.title() + " "),
    )


TWINS = {
    "logical": lambda d: d.astype({"y": bool, "t": float}),
    "backwards category": lambda d: d.assign(
        t=pd.Categorical(spell(d.t, "no", "yes"), ["yes", "no"])
    ),
    "one and two": lambda d: d.assign(y=d.y + 1, t=d.t + 1),
    "text": as_text,
    "decimal commas": lambda d: d.assign(income=d.income.astype(str).str.replace(".", ",")),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "polars": lambda d: pl.DataFrame(d.to_dict("list")),
    "dict": lambda d: d.to_dict("list"),
    "blank rows": lambda d: d.reindex([-1, *range(60), -2, *range(60, 120)]),
    "multi-level index": lambda d: d.set_index([d.index % 2, d.index % 3]),
    "duplicated names": lambda d: pd.concat([pd.DataFrame(None, d.index, ["z", "z"]), d], axis=1),
    "unused category": lambda d: d.assign(
        region=pd.Categorical(d.region, ["west", "up", "north", "east"])
    ),
    "dates": lambda d: d.assign(age=pd.Timestamp("2020-01-01") + pd.to_timedelta(d.age, "D")),
    "near 1e12": lambda d: d.assign(age=d.age + 1e12, income=d.income * 1e9),
}


@pytest.mark.parametrize("twin", TWINS)
def test_twins_agree(twin, data, clean_answer):
    assert_allclose(answer(TWINS[twin](data)), clean_answer, rtol=1e-6)


def reorder(data, rng):
    return data[rng.permutation(data.columns)]


def rescale(data, rng):
    units = 10 ** rng.uniform(-6, 6, 2)
    return data.assign(age=(data.age - 18) * units[0], income=data.income * units[1])


def reindex(data, rng):
    return data.set_axis(rng.integers(30, size=len(data)))


def retype(data, rng):
    kinds = dict.fromkeys(
        ["y", "t", "smoker"], ("int8", "Float32", "boolean", "category", "string")
    )
    kinds |= {"age": ("uint8", "Int64", "object", "string"), "region": ("category", "object")}
    return data.astype({name: str(rng.choice(options)) for name, options in kinds.items()})


CHANGES = [reorder, rescale, reindex, retype]


@pytest.mark.parametrize("seed", range(5))
def test_random_changes_of_form_leave_the_answer_and_the_frame_alone(seed):
    rng, data = np.random.default_rng(seed), make_study(seed=seed)
    with warnings.catch_warnings():
        # The constraints are true, so a check that rejects one has done so by chance.
        warnings.simplefilter("ignore", ifsens.IndependenceWarning)
        expected = answer(data)
        for change in CHANGES:
            frame = change(data, rng)
            before = frame.copy()
            assert_allclose(answer(frame), expected, rtol=1e-6, err_msg=change.__name__)
            pd.testing.assert_frame_equal(frame, before)


@pytest.fixture(scope="module")
def default_answer():
    return answer(make_study(), "y ~ t | .", learners=None, folds=3)


@pytest.mark.parametrize("change", CHANGES)
def test_the_default_learners_ignore_form_too(change, data, default_answer):
    frame = change(data, np.random.default_rng(0))
    assert_allclose(answer(frame, "y ~ t | .", learners=None, folds=3), default_answer, rtol=1e-6)


def test_the_summary_says_which_label_is_one_and_what_was_dropped(data):
    frame = data.assign(t=spell(data.t, "Drug", "Surgery"), y=spell(data.y, "no", "yes"), one=1)
    frame["age"] = put(frame.age, 0, "n/a")
    words = summary_words(fit(frame, FORMULA + " + one"))
    for fact in ("'Surgery' as 1", "'yes' read as 1", "Dropped 1 row of 120", "constant: 'one'"):
        assert fact in words


def test_choosing_the_other_label_flips_the_sign(data):
    frame = data.assign(t=data.t + 1, y=data.y + 1)
    options = {"gamma": 0, "folds": np.arange(120) % 4}
    ((estimate, error),) = answer(frame, **options)
    assert_allclose(answer(frame, treated=1, **options), [[-estimate, error]], rtol=1e-6)
    assert_allclose(answer(frame, event=1, **options), [[-estimate, error]], rtol=1e-6)


def test_incomplete_rows_leave_everything_aligned(data):
    row = np.arange(120)
    given = {"weights": 1 + row % 3, "cluster": row // 2, "folds": row // 2 % 4}
    propensity = 0.3 + data.age.to_numpy() / 200
    spoilt = data.assign(income=put(data.income, 3, ".")).set_axis(row % 7)
    result = answer(spoilt, nuisances={"propensity": propensity}, **given)
    kept = {name: values[row != 3] for name, values in given.items()}
    expected = answer(data.drop(3), nuisances={"propensity": propensity[row != 3]}, **kept)
    assert_allclose(result, expected, rtol=1e-10)


def test_the_callers_function_reaches_the_formula(data, clean_answer):
    def thousands(x):
        return x / 1000

    formula = FORMULA.replace("income", "thousands(income)")
    result = ifsens.fit(formula, data, [0, 1], learners="glm", independence=CONSTRAINTS)
    assert_allclose(result.params, clean_answer[:, 0], rtol=1e-6)


def test_redundant_covariates_change_nothing(data):
    frame = data.assign(one=1, years=data.age + 5)
    assert_allclose(answer(frame, "y ~ t | .", independence=None), answer(data, independence=None))


def test_a_level_seen_once(data):
    assert np.isfinite(answer(data.assign(region=put(data.region, 0, "south")))).all()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda d: d.assign(t=put(d.t, 0, 2)), r"'2' \(1 row\)"),
        (lambda d: d.assign(income=put(d.income, 0, np.inf)), "'income' is inf"),
        (lambda d: d.assign(income="265,000"), "two readings"),
        (lambda d: d.assign(id=d.index.map("P{}".format)), "identifier"),
        (lambda d: d.join(pd.DataFrame(np.eye(120))), "columns for 120 rows"),
    ],
)
def test_refusals(spoil, words, data):
    with pytest.raises(ifsens.DataError, match=words):
        fit(spoil(data), "y ~ t | .")


@pytest.mark.parametrize(
    ("spoil", "category"),
    [
        (lambda d: d.assign(dose=d.t * d.income), ifsens.OverlapWarning),
        (lambda d: d.assign(y=d.y * d.t), ifsens.DataWarning),
        (lambda d: d.assign(t=d.index < 8), ifsens.DataWarning),
        (lambda d: d.assign(id=d.index), ifsens.DataWarning),
    ],
)
def test_thin_data_give_finite_numbers_and_a_warning(spoil, category, data):
    with pytest.warns(ifsens.IfsensWarning) as caught:
        assert np.isfinite(answer(spoil(data), "y ~ t | .")).all()
    assert category in [warning.category for warning in caught]


def test_project_and_discover_clean_as_fit_does(data):
    data["income"] += 100 * data.age
    values = (data.age * data.smoker + data.y).to_numpy()
    clean, messy = (frame.drop(columns=["y", "t"]) for frame in (data, as_text(data.round(2))))
    projected = [
        ifsens.project(values, frame, "age _||_ smoker").values for frame in (clean, messy)
    ]
    assert_allclose(*projected)
    assert projected[0].var() < values.var()
    assert ifsens.discover(messy).independences() == ifsens.discover(clean).independences() != []


def test_any_formula_gives_finite_numbers_or_our_error(data):
    worked = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ifsens.IfsensWarning)
        for formula in random_formulas(500, seed=1):
            try:
                numbers = answer(data, formula, gamma=0, independence=None)
            except ifsens.IfsensError:
                continue
            assert np.isfinite(numbers).all(), formula
            worked += 1
    assert worked > 10
