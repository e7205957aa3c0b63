"""A list of imputed frames gives a design for each, if they are copies of one data set."""

import numpy as np
import pandas as pd
import pytest
from builders import build_design
from design.study import FORMULA, assert_same, put, spell

from ifsens.design.copies import build_designs
from ifsens.errors import DataWarning, InputError, InputTypeError

BACKWARDS = pd.CategoricalDtype(["west", "north", "east"])


def test_each_copy_gets_its_own_design(data):
    other = data.assign(age=put(data.age, 0, 44), y=put(data.y, 1, 1 - data.y[1]))
    other = other.assign(t=put(data.t, 2, 1 - data.t[2]))
    long = pd.concat([data, other], ignore_index=True)
    for copies in ([data, other], (data, other[other.columns[::-1]]), [long[:120], long[120:]]):
        for design, copy in zip(build_designs(FORMULA, copies), [data, other], strict=True):
            assert_same(design, build_design(FORMULA, copy))
    for one in (data, [data], data.to_dict("list")):
        (design,) = build_designs(FORMULA, one)
        assert_same(design, build_design(FORMULA, data))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d[1:], "119 rows"),
        (lambda d: d[::-1], "another order"),
        (lambda d: d.assign(extra=1), "only one has 'extra'"),
        (lambda d: d.assign(region=put(d.region, 0, "south")), "'region' has the levels"),
        (lambda d: d.astype({"region": BACKWARDS}), "'west', 'north', 'east', but"),
        (lambda d: d.assign(age=put(d.age, 3, None)), "rows kept.*position 3"),
        (lambda d: d.assign(w=put(d.w, 0, 2)), "weights="),
        (lambda d: d.assign(id=put(d.id, 50, 3)), "cluster="),
        (lambda d: d.assign(t=spell(d.t, "a", "b")), "treatment 't' has the levels 'a', 'b'"),
        (lambda d: d.assign(y=put(d.y, slice(0, 5), [0.5] * 5)), "outcome 'y' has plain numbers"),
        (lambda d: d.assign(smoker=1), "terms in 'smoker'"),
    ],
)
def test_copies_that_differ_are_refused_by_name(data, spoil, message):
    data = data.assign(w=1.0, id=np.arange(120) // 2)
    with pytest.raises(InputError, match=rf"data\[2\].*{message}"):
        build_designs(FORMULA, [data, data, spoil(data)], weights="w", cluster="id")


def test_a_warning_is_given_once_whatever_its_counts(data):
    copies = [data.assign(t=(data.index < size).astype(int)) for size in (15, 16, 17)]
    with pytest.warns(DataWarning, match="fewer than 20") as caught:
        build_designs(FORMULA, copies)
    assert len(caught) == 1 and caught[0].filename == __file__


def test_other_lists_are_refused(data):
    with pytest.raises(InputError, match="empty list"):
        build_designs(FORMULA, [])
    with pytest.raises(InputTypeError, match="metadata"):
        build_designs(FORMULA, (data, object()))
    with pytest.raises(InputTypeError, match="pandas.DataFrame"):
        build_designs(FORMULA, data.to_dict("records"))
