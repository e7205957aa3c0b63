"""Surv(time, event) in each of the forms that R's users write."""

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from design.study import noted, put, spell
from numpy.testing import assert_array_equal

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
        ("Surv(time, cause == 2)", None),
        ("Surv(time, cause %in% c(2, 3))", None),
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
        ("Surv(time, cause) ~ t | age", "Competing risks"),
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
