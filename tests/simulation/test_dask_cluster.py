"""A real cluster of two worker processes, on loopback."""

import logging
import os

import pandas as pd
import pytest
from joblib import parallel_config

import ifsens
from ifsens.datasets import simulation_design
from ifsens.simulation import simulate

distributed = pytest.importorskip("distributed")

XOR = simulation_design("xor")
CALL = {"n": 300, "replicates": 16, "gamma": [0, 2], "learners": "glm"}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Even with no dashboard the scheduler serves HTTP, by default on a fixed port.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.run(lambda: simulate.__name__)  # a slow import must not leave one worker idle
        yield client


@pytest.fixture(scope="module")
def serial():
    return simulate("xor", **CALL).replicates


def tasks_by_worker(client):
    counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    return pd.Series(counts)


def test_replicates_are_spread_and_equal_serial(client, serial):
    before = tasks_by_worker(client)
    with parallel_config(backend="dask"):
        study = simulate("xor", **CALL)
    pd.testing.assert_frame_equal(study.replicates, serial, check_exact=True)
    done = tasks_by_worker(client) - before
    assert (done > 0).all()
    assert done.sum() <= CALL["replicates"], "the folds of a replicate must stay on its worker"


def test_the_folds_of_a_large_fit_are_spread_and_equal_serial(client):
    call = {"gamma": [0, 2], "independence": XOR.independence, "learners": "glm"}
    data = XOR.sample(5000)
    expected = ifsens.fit(XOR.formula, data, **call)
    before = tasks_by_worker(client)
    with parallel_config(backend="dask"):
        results = ifsens.fit(XOR.formula, data, **call)
    assert (tasks_by_worker(client) > before).all()
    pd.testing.assert_frame_equal(results.nuisances, expected.nuisances, check_exact=True)
    pd.testing.assert_frame_equal(results.to_frame(), expected.to_frame(), check_exact=True)


def test_one_job_stays_off_the_cluster(client):
    before = tasks_by_worker(client)
    with parallel_config(backend="dask"):
        simulate("xor", n_jobs=1, **{**CALL, "replicates": 2})
    assert tasks_by_worker(client).equals(before)


def test_losing_a_worker_in_mid_replicate_changes_nothing(client, serial, tmp_path):
    fatal_seed, grave, parent = serial["data_seed"].unique()[6], tmp_path / "died", os.getpid()

    class Fatal:
        formula, independence = XOR.formula, XOR.independence
        truth = staticmethod(XOR.truth)

        def sample(self, n, random_state):
            if random_state == fatal_seed and os.getpid() != parent and not grave.exists():
                grave.write_text(str(os.getpid()))
                os._exit(1)
            return XOR.sample(n, random_state)

    workers = set(client.run(os.getpid).values())
    with parallel_config(backend="dask"):
        study = simulate(Fatal(), checkpoint=tmp_path / "study.jsonl", **CALL)
    assert int(grave.read_text()) in workers
    pd.testing.assert_frame_equal(study.replicates, serial, check_exact=True)
