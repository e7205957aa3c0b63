"""Surv(time, event) in each of the forms that R's users write."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from design.study import noted, put, spell
from numpy.testing import assert_allclose, assert_array_equal

import ifsens
from ifsens.errors import DataError, DataWarning, InputError


@pytest.fixture
def cohort(data):
    time = np.arange(120) * 3.0
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.age, "D")
    span = pd.to_timedelta(time, "D")
    return data.assign(
        time=time,
        start=start,
        end=start + span,
        span=span,
        status=data.y + 1,
        flag=data.y == 1,
        vital=spell(data.y, "living", "dead"),
        answer=spell(data.y, "no", "yes"),
        cause=np.where(data.y == 1, 2, data.smoker),
    )


@pytest.mark.parametrize(
    ("outcome", "event"),
    [
        ("Surv(time, y)", None),
        ("Surv(time, status)", None),
        ("Surv(time, flag)", None),
        ("Surv(time, answer)", None),
        ("Surv(time, factor(status))", None),
        ("Surv(time, vital)", "dead"),
        ("Surv(time, 1 - y)", 0),
        ("Surv(time, vital == 'dead')", None),
        ("Surv(time, status %in% c(2, 3))", None),
        ("Surv(event = y, time = time)", None),
        ("Surv(event = y, time)", None),
        ("survival::Surv(time, y, type = 'right')", None),
        ("Surv(span, y)", None),
        ("Surv(end - start, y)", None),
    ],
)
def test_every_form_gives_the_same_times_and_events(cohort, outcome, event):
    design = build_design(f"{outcome} ~ t | age", cohort, event=event)
    assert_array_equal(design.y, cohort.time)
    assert_array_equal(design.event, cohort.flag)
    assert design.event.dtype == bool
    assert (design.outcome.name, design.outcome.labels) == (outcome, None)
    assert noted(design, "days", "horizon") == ("span" in outcome or "end" in outcome)


@pytest.mark.parametrize("status", ["y", "flag", "answer", "y == 1"])
@pytest.mark.parametrize(("event", "censored"), [(1, 0), (None, 0), (True, False)])
def test_zero_names_the_no_of_a_status_with_two_values(cohort, status, event, censored):
    formula = f"Surv(time, {status}) ~ t | age"
    design = build_design(formula, cohort, event=event, censored=censored)
    assert_array_equal(design.event, cohort.flag)
    assert design.competing is None


def test_the_name_of_a_time_may_hold_na_rm(cohort):
    design = build_design("Surv(dna.rmst, y) ~ t | age", cohort.assign(**{"dna.rmst": cohort.time}))
    assert_array_equal(design.y, cohort.time)


def test_times_may_all_be_0_or_1(cohort):
    assert_array_equal(build_design("Surv(smoker, y) ~ t | age", cohort).y, cohort.smoker)


def test_without_a_status_nothing_is_censored(cohort):
    assert build_design("Surv(time) ~ t | age", cohort).event.all()
    assert build_design("Surv(time, y) ~ t | age", cohort.assign(y=1)).event.all()


def test_the_dot_leaves_out_time_and_status(cohort):
    design = build_design("Surv(time, y) ~ t | .", cohort[["time", "y", "t", "age"]])
    assert design.columns == ("age",) and design.outcome.sources == ("time", "y")


def test_keep_drops_rows_without_time_or_status(cohort):
    gaps = {name: put(cohort[name], row, None) for row, name in enumerate(["time", "y", "age"])}
    design = build_design("Surv(time, y) ~ t | age", cohort.assign(**gaps), missing="keep")
    assert (design.n_dropped, design.seen, design.filled) == (2, None, {"age": 1})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time - 5, y) ~ t | age", "negative in 2 rows"),
        ("Surv(age, time, y) ~ t | smoker", "delayed entry"),
        ("Surv(time, cause) ~ t | age", "Say which is the event with event="),
        ("Surv(y, time) ~ t | age", "the time first"),
        ("Surv(time, y > 1) ~ t | age", "no events"),
        ("Surv(time, vital) ~ t | age", "event="),
        ("Surv(end, y) ~ t | age", "holds dates"),
        ("Surv(time, y, type = 'left') ~ t | age", "on the right"),
        ("Surv(time, status = y) ~ t | age", "time and event"),
        ("Surv() ~ t | age", "empty"),
        ("Surv(time, y) ~ t | age + y", "among the covariates"),
        ("Surv(time, y) ~ t | log1p(time)", "among the covariates"),
        ("income ~ t | Surv(time, y)", "only be the whole outcome"),
    ],
)
def test_what_is_not_a_censored_time_is_refused(cohort, formula, message):
    with pytest.raises(InputError, match=message):
        build_design(formula, cohort)


def test_censored_rows_of_a_status_coded_1_and_2_are_not_taken_for_events(cohort):
    with pytest.raises(DataError, match="no events"):
        build_design("Surv(time, status) ~ t | age", cohort, subset="status == 1")


def test_an_arm_without_events_draws_a_warning(cohort):
    with pytest.warns(DataWarning, match="censored in all .* control rows"):
        build_design("Surv(time, y) ~ t | age", cohort.assign(y=cohort.y * cohort.t))


WORDS = np.array(["alive", "graft", "dead"])


@pytest.mark.parametrize(
    ("status", "keywords"),
    [
        (lambda c: c, {"event": 2}),
        (lambda c: c.astype(float), {"event": 2.0}),
        (lambda c: np.maximum(c, 16.0**-65), {"event": 2}),  # as pandas reads SAS's zeros
        (lambda c: c.astype(str), {"event": "2"}),
        (lambda c: c + 1, {"event": 3, "censored": 1}),
        (lambda c: WORDS[c], {"event": "dead", "censored": "alive"}),
        (lambda c: pd.Categorical.from_codes(c, WORDS), {"event": "dead"}),
        (lambda c: np.where((c == 0) & (np.arange(120) < 60), "lost", WORDS[c]), None),
    ],
)
def test_a_status_with_three_values_may_be_numbers_text_or_a_categorical(cohort, status, keywords):
    keywords = keywords or {"event": "dead", "censored": ["alive", "lost"]}
    data = cohort.assign(status=status(cohort.cause))
    design = build_design("Surv(time, status) ~ t | age", data, **keywords)
    assert_array_equal(design.event, cohort.cause == 2)
    assert_array_equal(design.competing, cohort.cause == 1)


def test_causes_compete_even_where_no_row_in_use_is_censored(cohort):
    design = build_design("Surv(time, cause) ~ t | age", cohort, event=2, subset="cause > 0")
    assert (design.competing > 0).sum() == (cohort.cause == 1).sum()
    with pytest.raises(DataError, match="Say which is the event"):
        build_design("Surv(time, cause) ~ t | age", cohort, subset="cause > 0")


@pytest.mark.parametrize(
    ("status", "keywords", "message"),
    [
        (lambda c: WORDS[c], {"event": "dead"}, "censored='alive'"),
        (lambda c: c + 1, {"event": 3}, "which means censored"),
        (lambda c: c, {"event": 0}, "which means censored"),
        (lambda c: pd.Categorical(np.array(["none", "b", "a"])[c]), {"event": "b"}, "='none'"),
        (lambda c: c, {"event": 1, "censored": 1}, "both name '1'"),
        (lambda c: WORDS[c], {"event": "dead", "censored": "alvie"}, "Did you mean 'alive'"),
        (lambda c: np.where(c == 2, "Deceased", "Living"), {}, "as in event='Deceased'"),
        (lambda c: np.where(c == 2, "A", "B"), {}, r"with event=\.$"),
    ],
)
def test_a_status_is_never_guessed(cohort, status, keywords, message):
    with pytest.raises(InputError, match=message):
        build_design("Surv(time, s) ~ t | age", cohort.assign(s=status(cohort.cause)), **keywords)


@pytest.mark.parametrize(
    ("status", "keywords", "message"),
    [
        ("cause == 2", {}, "hypothetical risk if that event could not occur"),
        ("cause %in% c(2, 3)", {"event": True}, "hypothetical risk"),
        ("CNSR", {}, r"Surv\(time, CNSR == 0\)"),
        ("is_alive == 1", {}, "says that they are censored"),
        ("coded", {"event": 1}, "'9' is taken as a competing event"),
    ],
)
def test_a_status_that_may_mean_something_else_draws_a_warning(cohort, status, keywords, message):
    data = cohort.assign(CNSR=1 - cohort.y, is_alive=1 - cohort.y)
    data["coded"] = np.array([0, 9, 1])[cohort.cause]
    with pytest.warns(DataWarning, match=message):
        build_design(f"Surv(time, {status}) ~ t | age", data, **keywords)


@pytest.mark.parametrize(
    ("status", "event"), [("CNSR == 0", None), ("CNSR", 0), ("cens", 1), ("state == 'dead'", None)]
)
def test_a_status_that_says_what_it_means_draws_none(cohort, status, event):
    state = np.array(["alive", "lost", "dead"])[cohort.cause]
    data = cohort.assign(CNSR=1 - cohort.y, cens=cohort.y, state=state)
    design = build_design(f"Surv(time, {status}) ~ t | age", data, event=event)
    assert_array_equal(design.event, cohort.y)


def test_blanks_that_say_how_follow_up_ended_are_used_or_refused(cohort):
    blanks = {"death": cohort.time.where(cohort.flag), "seen": cohort.time.mask(cohort.flag)}
    data = cohort.assign(**blanks, dead=np.where(cohort.flag, "Y", None))
    for time in ("pmin(death, seen, na.rm = TRUE)", "ifelse(y == 1, death, seen)"):
        assert_array_equal(build_design(f"Surv({time}, y) ~ t | age", data).y, cohort.time)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped|.*after dropping")
        for outcome, remedy in (("death, y", "na.rm = TRUE"), ("time, dead == 'Y'", "fillna")):
            with pytest.raises(DataError, match=f"leaves nobody censored.*{remedy}"):
                build_design(f"Surv({outcome}) ~ t | age", data)
    some = cohort.assign(time=cohort.time.mask(~cohort.flag & (np.arange(120) < 60)))
    with pytest.warns(DataWarning, match="Nearly all of them have the same status"):
        build_design("Surv(time, y) ~ t | age", some)


@pytest.mark.parametrize(
    ("time", "columns", "cluster"),
    [("stop", ["key"], "key"), ("stop", ["id"], None), ("stop", ["tstart"], None)]
    + [("stop - tstart", ["tstart", "id"], None)],
)
def test_spells_are_not_taken_for_subjects(cohort, time, columns, cluster):
    rows = cohort.iloc[np.arange(120).repeat(3)].assign(id=np.arange(360) // 3)
    rows["stop"] = (rows.time + 3) * np.tile([1, 2, 3], 120) / 3
    rows["tstart"] = rows.groupby("id")["stop"].shift(fill_value=0)
    rows["y"] *= np.tile([0, 0, 1], 120)
    rows = rows.assign(key=rows["id"], marker=np.random.default_rng(0).normal(size=360))
    data = rows[["stop", "y", "t", "marker", *columns]]
    with pytest.warns(DataWarning, match="several spells of one subject"):
        build_design(f"Surv({time}, y) ~ t | marker", data, cluster=cluster)
    shuffled = data.assign(y=np.random.default_rng(0).permutation(data.y))
    if "tstart" not in columns:  # true clusters, whose events fall anywhere
        assert not build_design("Surv(stop, y) ~ t | marker", shuffled, cluster=cluster).warnings


def risks(data, time, horizon):
    res = ifsens.fit(f"Surv({time}, y) ~ t | age", data, horizon=horizon, learners="glm", folds=2)
    return res.params.to_numpy()


def test_rounding_splits_no_tie_at_the_horizon(cohort):
    visits, entry = 1 + np.arange(120) % 3, 2000 + np.arange(120) / 10
    data = cohort.assign(visits=visits, entry=entry, exit=entry + 0.3 * visits)
    expected = risks(data, "visits", 2)
    assert_allclose(risks(data, "exit - entry", 0.6), expected)
    assert_allclose(risks(data, "visits * 0.1", 0.3 - 0.1), expected)
    single = data.astype({"entry": "float32", "exit": "float32"})
    assert_allclose(risks(single, "exit - entry", 0.6), expected)


def test_a_duration_is_put_in_the_unit_of_the_time(cohort):
    expected = risks(cohort, "time", 365.2425 / 2)
    assert_allclose(risks(cohort, "(end - start) / 7", pd.Timedelta(days=182.6)), expected)
    assert_allclose(risks(cohort, "span / 365.25", np.timedelta64(6, "M")), expected)
    with pytest.warns(DataWarning, match="unknown unit"):
        risks(cohort, "sqrt(span)", pd.Timedelta(days=14))
    with pytest.raises(InputError, match="horizon=1070\\."):
        risks(cohort, "6 * time", None)


@pytest.mark.parametrize("pattern", ["%Y%m%d", "%d%m%Y", "%y%m%d"])
def test_dates_as_digits_are_refused_with_a_remedy_that_works(cohort, pattern):
    data = cohort.assign(
        **{n: cohort[n].dt.strftime(pattern).astype(int) for n in ("start", "end")}
    )
    with pytest.raises(DataError, match="dates written as digits") as refusal:
        build_design("Surv(end - start, y) ~ t | age", data)
    remedy = re.search(r"with (pandas.*\)), and", str(refusal.value))[1]
    assert (eval(remedy, {"pandas": pd, "data": data}) == cohort["end"]).all()


def test_a_two_digit_year_is_not_put_in_the_wrong_century_in_silence(cohort):
    born = pd.Series([f"14/03/{year}" for year in 40 + np.arange(120) % 55], cohort.index)
    with pytest.raises(DataError, match="two-digit year"):
        build_design("Surv(time, y) ~ t | born", cohort.assign(born=born))
    with pytest.warns(DataWarning, match="as late as 2068. A two-digit year"):
        data = cohort.assign(born=pd.to_datetime(born, format="%d/%m/%y"))
        build_design("Surv(time, y) ~ t | born", data)
