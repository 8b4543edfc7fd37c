import operator
import os
import socket
import sys
import threading
import time
from functools import partial

import pytest

from covey.common.errors import InputError, RunError, ScenarioError
from covey.scenario.loading import find_scenario
from covey.system.runner import runner


@pytest.fixture(autouse=True)
def no_limit_on_threads_to_inherit(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)


def local_cluster(**options):
    distributed = pytest.importorskip("distributed")
    return distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **options)


def check_pool(pool):
    assert list(pool.map(abs, [-3, 1, -2])) == [3, 1, 2]
    assert list(pool.map(operator.call, [os.getpid])) != [os.getpid()]
    assert list(pool.map(os.getenv, ["OPENBLAS_NUM_THREADS"])) == ["1"]
    assert len(set(pool.map(os.urandom, [8, 8]))) == 2
    with pytest.raises(ScenarioError, match="duration"):
        list(pool.map(find_scenario, ["circle"], [{"duration": -1}]))


def test_the_local_pool_runs_tasks_and_hands_back_their_errors():
    with runner() as pool:
        check_pool(pool)


def test_a_worker_that_dies_is_an_error_without_a_traceback():
    with pytest.raises(RunError, match="died"), runner() as pool:
        list(pool.map(os._exit, [1]))


def test_only_the_task_that_kills_its_worker_fails():
    tasks = [partial(time.sleep, 0.5), partial(os._exit, 1), partial(int, "x"), partial(abs, -1)]
    with runner(workers=2) as pool:
        outcomes = [outcome for _, outcome in sorted(pool.outcomes(tasks), key=lambda o: o[0])]
    assert [*map(type, outcomes)] == [type(None), RunError, ValueError, int]


@pytest.mark.slow
def test_a_cluster_does_the_same_and_outlives_its_use():
    with local_cluster(n_workers=1, threads_per_worker=1) as cluster:
        for _ in range(2):
            with runner(cluster.scheduler_address) as pool:
                check_pool(pool)


@pytest.mark.slow
@pytest.mark.long
def test_a_cluster_that_goes_away_is_an_error_without_a_traceback():
    with (
        local_cluster(n_workers=1, threads_per_worker=1) as cluster,
        pytest.raises(RunError, match="--cluster"),
        runner(cluster.scheduler_address) as pool,
    ):
        threading.Timer(2, cluster.sync, [cluster.scheduler.close]).start()
        list(pool.map(time.sleep, [60]))


@pytest.mark.slow
@pytest.mark.parametrize(("count", "threads"), [(0, 1), (1, 2)])
def test_a_cluster_needs_workers_of_one_thread(count, threads):
    with (
        local_cluster(n_workers=count, threads_per_worker=threads) as cluster,
        pytest.raises(InputError, match="--nthreads 1"),
        runner(cluster.scheduler_address),
    ):
        pass


@pytest.mark.slow
def test_workers_need_this_covey(monkeypatch):
    with local_cluster(n_workers=1, threads_per_worker=1) as cluster:
        monkeypatch.setattr("covey.system.runner._VERSION", "0.0.0")
        with (
            pytest.raises(InputError, match=r"does not have covey 0\.0\.0"),
            runner(cluster.scheduler_address),
        ):
            pass


@pytest.mark.parametrize("address", ["", "pigeon://127.0.0.1:{}", "127.0.0.1:port", "127.0.0.1:{}"])
def test_an_address_without_a_scheduler_is_bad_input(address, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("covey.system.runner._CONNECT_S", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with (
            pytest.raises(InputError, match="no scheduler answers"),
            runner(address.format(silent.getsockname()[1])),
        ):
            pass


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"), runner("127.0.0.1:8786"):
        pass
