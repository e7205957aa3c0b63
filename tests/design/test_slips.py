"""Slips that leave the data valid and the answer wrong, beside sound data that look like them."""

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from scipy.special import expit

import ifsens
from ifsens import DataWarning, OverlapWarning

FORMULA = "y ~ t | x + age"


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    x, age = rng.normal(size=1500), rng.integers(20, 80, 1500)
    chance = expit(0.8 * x - 0.3)
    t = rng.binomial(1, chance)
    y = t + x + rng.normal(size=1500)
    columns = {"x": x, "age": age, "t": t, "y": y, "chance": chance, "u": rng.uniform(1, 5, 1500)}
    return pd.DataFrame(columns).assign(ill=rng.binomial(1, expit(2 * x + t - 1.5)))


def glm(formula, data, **options):
    return ifsens.fit(formula, data, learners="glm", **options)


def is_quiet(formula, data, **options):
    return build_design(formula, data, **options).warnings == ()


def matched(data, treatment, score):
    treated, controls = data[data[treatment] == 1], data[data[treatment] == 0]
    distances = np.abs(score[treated.index].to_numpy()[:, None] - score[controls.index].to_numpy())
    return pd.concat([treated, controls.iloc[distances.argmin(axis=1)]]).reset_index(names="id")


# Repeated rows


@pytest.mark.parametrize(
    "formula",
    [FORMULA, "ill ~ t | x", "y ~ t | age", "y ~ t | I(age > 50)", "Surv(u, ill) ~ t | age"],
)
@pytest.mark.parametrize("cause", ["matching", "merge"])
def test_copies_point_to_cluster_which_silences_them(data, formula, cause):
    copies = matched(data, "t", data["x"])
    if cause == "merge":
        copies = data.loc[data.index.repeat(1 + 2 * (data.index % 10 == 0))].reset_index(names="id")
    with pytest.warns(DataWarning, match="repeat other rows exactly.*cluster="):
        build_design(formula, copies)
    assert is_quiet(formula, copies, cluster="id")


def test_controls_reused_across_matched_pairs_are_copies_too(data):
    copies = matched(data, "t", data["x"])
    with pytest.warns(DataWarning, match="repeat other rows in other clusters"):
        res = glm(FORMULA, copies, cluster=np.tile(np.arange(len(copies) // 2), 2))
    assert "Warning: " in str(res.summary())


@pytest.mark.parametrize("formula", ["re78 ~ treat | .", "I(re78 > re75) ~ treat | ."])
def test_lalonde_repeats_honestly_until_it_is_doubled(formula):
    lalonde = ifsens.datasets.load_lalonde()
    assert lalonde.duplicated().any() and is_quiet(formula, lalonde)
    with pytest.warns(DataWarning, match="repeat other rows"):
        build_design(formula, pd.concat([lalonde, lalonde]))


@pytest.mark.parametrize("name", ["lalonde_cps", "lalonde_psid"])
@pytest.mark.parametrize("outcome", ["re78", "I(re78 > 0)"])
def test_survey_controls_repeat_honestly(reference, name, outcome):
    controls = pd.read_csv(reference / "data" / f"{name}.csv.gz")
    assert controls.duplicated().any() and is_quiet(f"{outcome} ~ treat | .", controls)


@pytest.mark.parametrize("outcome", ["ill", "round(y)"])
@pytest.mark.parametrize("covariates", ["age", "age + square", "rounded", "site + size"])
def test_coarse_columns_repeat_honestly(data, outcome, covariates):
    data = data.assign(
        square=data["age"] ** 2, rounded=data["x"].round(3), size=data["u"][data["age"]].array
    )
    data["site"] = pd.Categorical(data["age"])
    assert is_quiet(f"{outcome} ~ t | {covariates}", data)


# Far values


@pytest.mark.parametrize(
    ("column", "value", "formula"),
    [
        ("x", 10_000, FORMULA),
        ("x", -80, "ill ~ t | x"),
        ("age", 1970, FORMULA),
        ("y", 523, FORMULA),
    ],
)
@pytest.mark.parametrize("rows", [[7], [7, 300]])
def test_a_far_value_is_named_with_its_row(data, column, value, formula, rows):
    data.loc[rows, column] = value
    with pytest.warns(
        DataWarning, match=f"{column} is {value:,} in {len(rows)} rows?, labelled '7'"
    ):
        build_design(formula, data)


def test_the_remedies_for_a_real_far_value_work(data):
    data.loc[7, ["x", "age"]] = 10_000, 1970
    res = glm("y ~ t | pmin(x, 4) + log(age)", data)
    assert res.params[0] == pytest.approx(1, abs=2 * res.bse[0]) and res.bse[0] < 0.08


def test_skewed_and_sparse_columns_have_no_far_values(data):
    data = data.assign(income=np.exp(data["y"]), wins=np.where(data.index < 9, data.index**3, 0))
    assert is_quiet("exp(x) ~ t | income + wins", data)


# A covariate that holds the treatment


@pytest.mark.parametrize("estimand", ["ate", "att", "plm"])
@pytest.mark.parametrize("kind", ["dose", "product", "waiting", "drug", "score"])
def test_a_covariate_that_gives_the_arm_away_is_named(data, kind, estimand):
    t, u = data["t"], data["u"]
    columns = {
        "dose": t * u,
        "product": t * data["x"],
        "waiting": (1 - t) * u,
        "drug": np.where(t, np.where(u > 3, "a", "b"), "none"),
        "score": u + 4 * t,
    }
    data[kind] = columns[kind]
    if estimand == "plm" and kind in ("dose", "waiting", "drug"):  # the GLM then predicts exactly
        with pytest.raises(ifsens.DataError, match=f"covariate '{kind}'.*leave it out"):
            glm(f"y ~ t | x + {kind}", data, estimand="plm")
        return
    with pytest.warns(OverlapWarning, match=f"covariate '{kind}'.*leave it out") as caught:
        glm(f"y ~ t | x + {kind}", data, estimand=estimand)
    assert not any("trim" in str(warning.message) for warning in caught)


def test_so_is_one_that_only_some_of_the_treated_have(data):
    data["dose"] = data["t"] * data["u"] * (data["age"] > 40)
    with pytest.warns(OverlapWarning, match="'dose' is 0 in the whole control arm"):
        glm("y ~ t | x + dose", data)


def test_a_trim_that_leaves_nothing_names_that_covariate(data):
    with pytest.raises(ifsens.DataError, match="covariate 'dose' is 0 throughout the control arm"):
        glm("y ~ t | x + dose", data.assign(dose=data["t"] * data["u"]), trim=0.1)


# Supplied predictions


def test_reversed_chances_are_named(data):
    risks = {f"outcome{arm}": expit(2 * data["x"] + arm - 1.5) for arm in (0, 1)}
    right = {"propensity": data["chance"], **risks}
    assert is_quiet("ill ~ t | x", data, nuisances=right)
    for name in right:
        with pytest.warns(DataWarning, match=rf"nuisances\['{name}'\] fits .* reversed"):
            build_design("ill ~ t | x", data, nuisances=right | {name: 1 - right[name]})


def test_exchanged_outcome_predictions_are_named(data):
    assert is_quiet(FORMULA, data, nuisances={"outcome0": data["x"], "outcome1": data["x"] + 1})
    with pytest.warns(DataWarning, match="outcomes fit the arms far better in another order"):
        build_design(FORMULA, data, nuisances={"outcome1": data["x"], "outcome0": data["x"] + 1})


# Weights


@pytest.mark.parametrize("kind", ["ate", "stabilised", "att", "overlap", "times sampling"])
def test_weights_that_balance_the_arms_are_no_sampling_weights(data, kind):
    t, p = data["t"], data["chance"]
    factor = {
        "ate": 1,
        "stabilised": np.where(t, t.mean(), 1 - t.mean()),
        "att": p,
        "overlap": p * (1 - p),
        "times sampling": data["u"],
    }[kind]
    with pytest.warns(DataWarning, match="as inverse propensity weights do"):
        build_design(FORMULA, data, weights=factor / np.where(t, p, 1 - p))


@pytest.mark.parametrize("by", ["u", "exp(x)", "1 + 20 * t", "20 - 19 * ill", "1 + 9 * (x < 0)"])
def test_sampling_by_a_covariate_the_arm_or_the_outcome_is_sound(data, by):
    assert is_quiet("ill ~ t | x + age", data, weights=data.eval(by))


def test_a_level_that_spells_1_again_is_no_fraction(data):
    levels = np.where(data["ill"] == 0, "0", np.where(data["age"] > 50, "1", "1.0"))
    assert is_quiet(FORMULA, data.assign(y=pd.Categorical(levels)))


def test_a_table_of_counts_gets_a_remedy_that_gives_the_rows_result(data):
    formula, rows = (
        "ill ~ t | x + age",
        data[["ill", "t"]].assign(x=data["x"] > 0, age=data["age"] // 10),
    )
    table = rows.value_counts().reset_index(name="n")
    with pytest.warns(DataWarning, match="look like counts, of 1,500 observations") as caught:
        glm(formula, table, weights=table["n"].to_numpy())
    with pytest.raises(ifsens.InputTypeError, match="not for counts") as refusal:
        glm(formula, table, freq_weights="n")
    remedy = "data.loc[data.index.repeat(data['n'])]"
    assert remedy in str(caught[0].message) and remedy in str(refusal.value)
    expected, res = glm(formula, rows), glm(formula, eval(remedy, {"data": table}))
    assert res.params[0] == pytest.approx(expected.params[0], abs=0.2 * expected.bse[0])
    assert res.bse[0] == pytest.approx(expected.bse[0], rel=0.03)


def test_whole_weights_are_counts_only_by_their_name_or_their_rows(data):
    data = data.assign(w=data["u"].round(), Freq=data["u"].round())
    assert is_quiet(FORMULA, data, weights="w") and is_quiet("ill ~ t | age", data, weights="w")
    with pytest.warns(DataWarning, match="look like counts"):
        build_design(FORMULA, data, weights="Freq")
