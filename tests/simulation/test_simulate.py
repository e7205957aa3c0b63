import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config

import ifsens
from ifsens.datasets import simulation_design
from ifsens.errors import DataWarning, EstimateWarning, InputError, InputTypeError
from ifsens.simulation import simulate

XOR = simulation_design("xor")
QUICK = {"n": 300, "true_nuisances": True}


class Own:
    """A user's design, which may do something of its own before each sample."""

    formula = XOR.formula
    nuisances = staticmethod(XOR.nuisances)

    def __init__(self, before=lambda seed: None):
        self.before = before

    def sample(self, n, random_state):
        self.before(random_state)
        return XOR.sample(n, random_state)


@pytest.fixture(scope="module")
def study():
    return simulate("xor", replicates=12, gamma=[2, 0], **QUICK)


def refit(row, design=XOR, **keywords):
    data = design.sample(300, random_state=row["data_seed"])
    return ifsens.fit(
        design.formula,
        data,
        independence=design.independence,
        nuisances=design.nuisances(data),
        random_state=row["fit_seed"],
        **keywords,
    )


def test_a_replicate_is_the_fit_that_its_seeds_give(study):
    rows = study.replicates.query("replicate == 7")
    results = refit(rows.iloc[0], gamma=[2, 0])
    columns = ["gamma", "estimate", "std_err", "ci_lower", "ci_upper"]
    for estimator, expected in [("projected", results), ("nonparametric", results.nonparametric)]:
        recorded = rows[rows["estimator"] == estimator]
        np.testing.assert_allclose(recorded[columns], expected.to_frame()[columns], rtol=1e-12)
        np.testing.assert_array_equal(recorded["truth"], XOR.truth(recorded["gamma"]))


def test_the_measures_follow_from_the_replicates(study):
    table = study.to_frame().set_index(["estimator", "gamma"])
    for cell, rows in study.replicates.groupby(["estimator", "gamma"]):
        error = rows["estimate"] - rows["truth"]
        covered = rows["truth"].between(rows["ci_lower"], rows["ci_upper"])
        expected = {
            "replicates": 12,
            "failed": 0,
            "mean": rows["estimate"].mean(),
            "bias": error.mean(),
            "bias_mcse": error.sem(),
            "mae": error.abs().mean(),
            "variance": rows["estimate"].var(),
            "reported_variance": (rows["std_err"] ** 2).mean(),
            "coverage": covered.mean(),
            "mse": (error**2).mean(),
        }
        assert table.loc[cell, list(expected)].to_dict() == pytest.approx(expected)
    for name in ("mse", "variance", "reported_variance"):
        ratio = table.loc["projected", name] / table.loc["nonparametric", name]
        np.testing.assert_allclose(table.loc["projected", f"{name}_ratio"], ratio)


def test_a_smaller_study_is_the_start_of_a_larger_one(study):
    smaller = simulate(XOR, replicates=3, gamma=[2, 0], **QUICK).replicates
    pd.testing.assert_frame_equal(smaller, study.replicates.query("replicate < 3"))
    other = simulate(XOR, replicates=3, gamma=[2, 0], random_state=1, **QUICK).replicates
    assert not set(other["estimate"]) & set(study.replicates["estimate"])


def test_without_constraints_there_is_one_estimator():
    for design, keywords in [("xor", {"independence": []}), (Own(), {})]:
        table = simulate(design, replicates=2, **QUICK, **keywords).to_frame()
        assert table["estimator"].tolist() == ["nonparametric"]


def test_a_grid_of_tilts_has_the_truth_of_each_pair():
    grid = ifsens.ExponentialTilt(gamma0=[0, 1], gamma1=[-1, 0, 2])
    table = simulate("xor", replicates=1, sensitivity=grid, **QUICK).to_frame()
    assert len(table) == 12
    expected = XOR.truth(gamma0=table["gamma0"], gamma1=table["gamma1"])
    np.testing.assert_array_equal(table["truth"], expected)


@pytest.mark.parametrize(
    "keywords",
    [
        {"estimand": "att"},
        {"estimand": "rr"},
        {"treated": 0},
        {"event": 0},
        {"weights": np.linspace(1, 2, 300)},
        {"formula": "y ~ t | x1 + x2", "independence": None},
        {"sensitivity": ifsens.ExponentialTilt(1, tilt=np.tanh)},
        {"sensitivity": ifsens.MarginalSensitivity(2)},
        {"sensitivity": ifsens.OmittedVariable(0.1, 0.1)},
    ],
    ids=str,
)
def test_the_designs_truth_is_never_used_for_another_target(keywords):
    study = simulate("xor", replicates=2, **QUICK, **keywords)
    table = study.to_frame()
    assert table[["truth", "bias", "mae", "mse", "coverage"]].isna().all(axis=None)
    assert table["variance"].notna().all()
    assert "pass truth=" in repr(study)


def test_truth_is_taken_in_order_or_by_label():
    for truth in ([0.3, 0.1], pd.Series({0.0: 0.1, 5.0: 9, 2.0: 0.3})):
        table = simulate("xor", replicates=1, gamma=[2, 0], truth=truth, **QUICK).to_frame()
        assert table["truth"].tolist() == [0.3, 0.1, 0.3, 0.1]


def test_bounds_have_one_sided_limits():
    design, model = simulation_design("bounds"), ifsens.OmittedVariable([0.01, 0.1], 0.1)
    study = simulate(design, replicates=2, sensitivity=model, truth=[9, 9, -9, -9], **QUICK)
    rows = study.replicates.query("replicate == 1 and estimator == 'projected'")
    expected = refit(rows.iloc[0], design, sensitivity=model).to_frame()
    lower, upper = (rows[rows["bound"] == bound] for bound in ("lower", "upper"))
    for recorded, side in [(lower, "lower"), (upper, "upper")]:
        theirs = expected[["cf_y", side, f"std_err_{side}", f"ci_{side}"]]
        np.testing.assert_allclose(recorded[["cf_y", "estimate", "std_err", f"ci_{side}"]], theirs)
    assert (lower["ci_upper"] == np.inf).all() and (upper["ci_lower"] == -np.inf).all()
    assert study.to_frame()["coverage"].tolist() == [1, 0, 0, 1] * 2


@pytest.mark.parametrize("backend", ["sequential", "threading"])
def test_warnings_are_counted_by_replicate_and_not_shown(backend):
    def warn_twice_if_odd(seed):
        for _ in range(2 * (seed % 2)):
            warnings.warn("odd", DataWarning, stacklevel=1)

    with parallel_config(backend=backend, n_jobs=3), warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        study = simulate(Own(warn_twice_if_odd), replicates=10, random_state=1, **QUICK)
    rows = study.replicates
    assert rows["warnings"].tolist() == ["DataWarning" * (seed % 2) for seed in rows["data_seed"]]
    assert 0 < study.warnings["DataWarning"] == (rows["data_seed"] % 2).sum() < 10
    assert not shown
    assert "Replicates with DataWarning" in repr(study)


def test_failures_are_counted_kept_and_warned_of(study):
    seeds = study.replicates["data_seed"].unique()

    def fail(seed):
        if seed in seeds[[0, 3]]:
            raise ArithmeticError("unlucky")

    with pytest.warns(EstimateWarning, match="2 of 6 replicates failed.*ArithmeticError: unlucky"):
        partial = simulate(Own(fail), replicates=6, **QUICK)
    assert partial.failures.index.tolist() == [0, 3]
    assert partial.replicates["estimate"].isna().tolist() == [i in (0, 3) for i in range(6)]
    kept = study.replicates.query("gamma == 0 and estimator == 'nonparametric'").iloc[[1, 2, 4, 5]]
    row = partial.to_frame().iloc[0]
    assert (row["replicates"], row["failed"]) == (4, 2)
    assert row["mean"] == pytest.approx(kept["estimate"].mean())
    assert "Failed" in repr(partial)


def test_a_call_that_always_fails_stops_early_with_the_cause():
    seeds = set()
    with pytest.raises(InputError, match="No replicate could be fitted.*estimand") as caught:
        simulate(Own(seeds.add), replicates=10_000, estimand="mean", **QUICK)
    assert len(seeds) == 20
    assert "estimand" in str(caught.value.__cause__)


def test_a_study_pickles_prints_within_80_columns_and_cannot_be_altered(study):
    rows = study.replicates
    rows.loc[:, "estimate"] = 0.0
    assert (study.replicates["estimate"] != 0).all()
    assert pickle.loads(pickle.dumps(study)).to_frame().equals(study.to_frame())
    assert max(map(len, repr(study).splitlines())) <= 80
    assert f"{study.to_frame()['mse_ratio'].iloc[-1]:.3f}" in repr(study)


def test_progress_goes_to_stderr_and_only_when_asked_for(capsys):
    simulate("xor", replicates=1, **QUICK)
    assert capsys.readouterr() == ("", "")
    simulate("xor", replicates=1, progress=True, **QUICK)
    shown = capsys.readouterr()
    assert "Replicates" in shown.err and not shown.out


@pytest.mark.parametrize(
    ("design", "keywords", "error", "message"),
    [
        ("xorr", {}, InputError, "Did you mean 'xor'"),
        (XOR.sample(5), {}, InputTypeError, "design must be"),
        ("xor", {"replicates": 0}, InputError, "replicates must be at least 1"),
        ("xor", {"n": 2.5}, InputTypeError, "n must be a whole number"),
        ("xor", {"n_jobs": 0}, InputError, "n_jobs"),
        ("xor", {"gama": 1}, InputTypeError, "Did you mean 'gamma'"),
        ("xor", {"nuisances": True}, InputError, "true_nuisances=True"),
        ("xor", {"true_nuisances": "no"}, InputTypeError, "True or False"),
        ("xor", {"gamma": [0, 1], "truth": 0.1}, InputError, "each of the 2 entries"),
        ("xor", {"truth": pd.Series({1.0: 0.1})}, InputError, "no entry labelled 0.0"),
        ("xor", {"truth": "small"}, InputTypeError, "list of numbers"),
        ("xor", {"checkpoint": True}, InputTypeError, "name of a file"),
    ],
)
def test_bad_arguments_are_named(design, keywords, error, message):
    with pytest.raises(error, match=message):
        simulate(design, **{**QUICK, "replicates": 2, **keywords})
