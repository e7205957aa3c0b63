"""Today's pickles name one function of ours, hold plain state, and outlive changes of class."""

import copy
import dataclasses
import io
import os
import pickle
import subprocess
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from stored_objects import GRID, assert_shows, everything, observe, read_fixture, study_data

import ifsens
from ifsens._storage import kinds, packing
from ifsens.learners import GAM, GLM

pytestmark = pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")  # the samples are tiny
PLAIN = {"ifsens._storage.load", "numpy.ndarray", "numpy.dtype"}
DAYS = pd.date_range("2020-03-28", periods=4, name="day")
INDEXES = {
    "range": pd.RangeIndex(2, 10, 2, name="row"),
    "text": pd.Index(["a", "b", None, "é"]),
    "objects": pd.Index(["a", 1, 2.5, None], dtype=object),
    "tuples": pd.Index([(1, 2), (1, 3), (2, 2), (2, 3)], tupleize_cols=False),
    "nullable": pd.Index([1, None, 3, 2**60 + 1], dtype="Int64"),
    "string": pd.Index(["a", None, "c", "d"], dtype="string[pyarrow]"),
    "arrow": pd.Index([1, None, 3, 4], dtype="int32[pyarrow]"),
    "arrow text": pd.Index(["a", None, "c", "d"], dtype="utf8[pyarrow]"),
    "categories": pd.CategoricalIndex(["b", "a", None, "b"], ["b", "a", "c"], ordered=True),
    "days": DAYS,
    "weeks": pd.date_range("2020-01-01", periods=4, freq="2W-TUE"),
    "zoned": DAYS.tz_localize("Europe/Oslo"),
    "durations": DAYS - DAYS[0],
    "periods": pd.period_range("2020Q1", periods=4, freq="Q-MAR"),
    "intervals": pd.interval_range(0, 4, closed="left"),
    "levels": pd.MultiIndex.from_arrays([["a", "a", "b", None], DAYS], names=["who", None]),
}


@pytest.fixture(scope="module")
def objects():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ifsens.IfsensWarning)
        return everything()


def names_in(stored):
    """The classes and functions that a pickle names."""
    names = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Recorder(io.BytesIO(stored)).load()
    return names


def round_trip(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("duplicate", [round_trip, copy.copy, copy.deepcopy])
def test_every_object_comes_back_the_same(objects, duplicate):
    for name, value in objects.items():
        again = duplicate(value)
        assert type(again) is type(value)
        assert_shows(observe(again), observe(value), name)


def test_a_pickle_names_one_function_of_ours_and_nothing_of_pandas(objects):
    """If this names a class of ours, give the class a line in ifsens/_storage/kinds.py."""
    for name, value in objects.items():
        if not isinstance(value, Exception):
            others = names_in(pickle.dumps(value)) - PLAIN
            assert not [n for n in others if n.startswith(("ifsens", "pandas", "pyarrow"))], name
    for name in ("tilt", "omitted", "preset", "projected", "summary", "discovery", "study"):
        assert names_in(pickle.dumps(objects[name])) <= PLAIN, name


def test_results_written_with_pyarrow_and_pandas_3_need_neither():
    _, stored, shown = read_fixture("format_2_pyarrow.pickle.xz")["tilt"]
    assert names_in(stored) == PLAIN
    res = pickle.loads(stored)
    assert_shows(observe(res), shown)
    np.testing.assert_allclose(res.reanalyze().nonparametric.params, res.nonparametric.params)


@pytest.mark.filterwarnings("ignore::ifsens.IfsensWarning")  # the samples are tiny
@pytest.mark.parametrize(
    ("fixture", "name"),
    [("2_extended", name) for name in ("missing", "copies", "survey", "survival", "groups", "plm")]
    + [("3", name) for name in ("complete", "missing", "censored")]
    + [("3_populations", name) for name in ("overlap", "sample")]
    + [("3_competing", "time lost")],
)
def test_stored_results_with_missing_data_surveys_and_targets_open_whole(fixture, name):
    _, stored, shown = read_fixture(f"format_{fixture}.pickle.xz")[name]
    assert names_in(stored) <= PLAIN
    res = pickle.loads(stored)
    assert_shows(observe(res), shown)
    again = res.reanalyze()
    if name in ("groups", "censored"):  # which were stored before groups were balanced apart
        assert ((again.params - res.params).abs() < res.bse).all()
    else:
        pd.testing.assert_frame_equal(again.to_frame(), res.to_frame(), rtol=1e-8)
    assert "Rows:" in str(res.summary()) and len(res.diagnostics().balance)


@pytest.mark.parametrize(("fixture", "figures"), [("2_extended", 0), ("3_report", 1)])
def test_a_stored_report_opens_and_can_be_saved(fixture, figures, tmp_path):
    _, stored, shown = read_fixture(f"format_{fixture}.pickle.xz")["report"]
    report = pickle.loads(stored)
    assert_shows(observe(report), shown)
    assert names_in(stored) <= PLAIN and all(len(table) for table in report.tables.values())
    assert report.save(tmp_path / "report.html").read_bytes().count(b"<img") == figures


@pytest.mark.parametrize("name", INDEXES)
def test_an_index_and_a_column_of_any_type_come_back_exactly(name):
    index = INDEXES[name]
    frame = pd.DataFrame({"x": 1.0, 2: index.get_level_values(0).array}, index)
    stored = pickle.dumps(packing._pack(frame))
    assert names_in(stored) <= PLAIN
    again = packing.load(2, pickle.loads(stored))
    pd.testing.assert_frame_equal(again, frame, check_index_type=True, check_exact=True)


def test_values_of_a_type_that_is_not_installed_open_as_the_nearest():
    packed = ("typed values", {"values": np.array([1, 2], dtype=object), "dtype": "int32[other]"})
    assert packing.load(2, packed).tolist() == [1, 2]


def test_what_two_results_share_is_stored_once():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2000, 10))).add_prefix("x")
    data = data.assign(y=rng.integers(2, size=2000), t=rng.integers(2, size=2000))
    res = ifsens.fit("y ~ t | .", data, learners="glm", folds=2)
    both = pickle.dumps([res, res.reanalyze(1)])
    assert len(both) < 1.5 * len(pickle.dumps(res))


def test_joblib_stores_results_too(objects, tmp_path):
    joblib.dump(objects["tilt"], tmp_path / "results")
    assert_shows(observe(joblib.load(tmp_path / "results")), observe(objects["tilt"]))


def test_results_pickle_although_a_learner_holds_a_lambda():
    learner = make_pipeline(FunctionTransformer(lambda X: X**2), GLM())
    res = ifsens.fit("y ~ t | a + b", study_data(), learners=learner, folds=2)
    pd.testing.assert_frame_equal(round_trip(res).benchmark("a"), res.benchmark("a"))


class Doubled(GLM):
    def predict(self, X):
        return 2 * super().predict(X)


def test_a_users_subclass_stays_its_own():
    model = Doubled().fit(GRID, GRID[:, 0] ** 3)
    again = round_trip(model)
    assert type(again) is Doubled and vars(again).keys() == vars(model).keys()
    np.testing.assert_array_equal(again.predict(GRID), model.predict(GRID))


def test_renamed_and_new_fields_are_filled_in(monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Later:
        width: int
        ridge: float = 0.5
        notes: list = dataclasses.field(default_factory=list)

    stored = pickle.dumps(ifsens.SieveProjection(50))
    monkeypatch.setattr(packing, "class_of", {"sieve projection": Later}.get)
    monkeypatch.setitem(kinds.RENAMED_FIELDS, "sieve projection", {"max_columns": "width"})
    assert vars(pickle.loads(stored)) == {"width": 50, "ridge": 0.5, "notes": []}


def test_a_learners_new_parameter_takes_its_default():
    assert packing.load(2, ("gam", {})).get_params() == GAM().get_params()


@pytest.mark.parametrize(
    "version, packed",
    [(4, None), (2, ("hologram", {})), (2, ("sieve projection", {"hologram": True}))],
    ids=["format", "kind", "field"],
)
def test_what_a_newer_release_stored_is_refused(version, packed):
    class Newer:
        def __reduce__(self):
            return packing.load, (version, packed)

    with pytest.raises(ifsens.InputError, match="newer ifsens.*Upgrade"):
        round_trip(Newer())


class Workday(pd.offsets.BusinessDay):
    pass


def with_pandas_scalars():
    """Results whose levels or index hold values that only pandas defines."""
    data, thirds = study_data(), np.arange(60) % 3
    levels = {
        "cut": pd.cut(data["a"], 3),
        "periods": pd.Categorical(pd.period_range("2020Q1", periods=3, freq="Q")[thirds]),
        "dates": pd.Categorical(pd.date_range("2020", periods=3, tz="Europe/Oslo")[thirds]),
        "durations": pd.Categorical(pd.to_timedelta(thirds, "D")),
    }
    mixed = [pd.Period("2020-01"), pd.Interval(0, 1), pd.NaT, np.float64(2), (np.int64(1), "a")]
    indexes = {
        "subclass": pd.date_range("2020-01-01", periods=60, freq=Workday()),
        "mixed": pd.Index(mixed * 12, dtype=object, tupleize_cols=False),
    }
    frames = {name: data.assign(g=values) for name, values in levels.items()}
    frames |= {name: data.assign(g=thirds).set_axis(index) for name, index in indexes.items()}
    quick = {"learners": "glm", "folds": 2}
    return {name: ifsens.fit("y ~ t | b + factor(g)", d, **quick) for name, d in frames.items()}


def test_levels_and_labels_of_pandas_own_types_leave_no_private_name():
    for name, res in with_pandas_scalars().items():
        stored = pickle.dumps(res)
        assert names_in(stored) <= PLAIN | {"datetime.timedelta"}, name
        assert_shows(observe(pickle.loads(stored)), observe(res), name)


@pytest.mark.skipif(not os.environ.get("IFSENS_OTHER_PYTHON"), reason=".ci/oldest names one")
def test_they_open_across_the_oldest_and_the_newest_libraries(tmp_path):
    """The other Python opens ours and stores them again, and we open what it stored."""
    ours, path = with_pandas_scalars(), tmp_path / "results"
    path.write_bytes(pickle.dumps(ours))
    script = (
        "import pathlib, pickle, sys; path = pathlib.Path(sys.argv[1]);"
        "found = pickle.loads(path.read_bytes());"
        "path.write_bytes(pickle.dumps({name: res.reanalyze() for name, res in found.items()}))"
    )
    subprocess.run([os.environ["IFSENS_OTHER_PYTHON"], "-c", script, path], check=True)
    for name, res in pickle.loads(path.read_bytes()).items():
        pd.testing.assert_frame_equal(res.to_frame(), ours[name].to_frame())
        assert list(map(str, res.influence.index)) == list(map(str, ours[name].influence.index))
