import os
import socket
import sys
import time

import pytest

from covey.common.errors import InputError, RunError, ScenarioError
from covey.scenario.loading import find_scenario
from covey.system import workers


@pytest.fixture(autouse=True)
def no_limit_on_threads_to_inherit(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)


def local_cluster(**options):
    distributed = pytest.importorskip("distributed")
    return distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **options)


def check_pool(pool):
    assert list(pool.map(abs, [-3, 1, -2])) == [3, 1, 2]
    assert pool.submit(os.getpid).result() != os.getpid()
    assert pool.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
    assert pool.submit(os.urandom, 8).result() != pool.submit(os.urandom, 8).result()
    with pytest.raises(ScenarioError, match="duration"):
        pool.submit(find_scenario, "circle", {"duration": -1}).result()


def test_the_local_pool_runs_tasks_and_hands_back_their_errors():
    with workers.executor() as pool:
        check_pool(pool)


def test_a_worker_that_dies_is_an_error_without_a_traceback():
    with pytest.raises(RunError, match="died"), workers.executor() as pool:
        pool.submit(os._exit, 1).result()


@pytest.mark.slow
def test_a_cluster_does_the_same_and_outlives_its_use():
    with local_cluster(n_workers=1, threads_per_worker=1) as cluster:
        for _ in range(2):
            with workers.executor(cluster.scheduler_address) as pool:
                check_pool(pool)


@pytest.mark.slow
@pytest.mark.long
def test_a_cluster_that_goes_away_is_an_error_without_a_traceback():
    with (
        local_cluster(n_workers=1, threads_per_worker=1) as cluster,
        pytest.raises(RunError, match="--cluster"),
        workers.executor(cluster.scheduler_address) as pool,
    ):
        task = pool.submit(time.sleep, 60)
        cluster.sync(cluster.scheduler.close)
        task.result(timeout=100)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "threads"), [(0, 1), (1, 2)])
def test_a_cluster_needs_workers_of_one_thread(count, threads):
    with (
        local_cluster(n_workers=count, threads_per_worker=threads) as cluster,
        pytest.raises(InputError, match="--nthreads 1"),
        workers.executor(cluster.scheduler_address),
    ):
        pass


@pytest.mark.slow
def test_workers_need_this_covey(monkeypatch):
    with local_cluster(n_workers=1, threads_per_worker=1) as cluster:
        monkeypatch.setattr(workers, "_VERSION", "0.0.0")
        with (
            pytest.raises(InputError, match=r"does not have covey 0\.0\.0"),
            workers.executor(cluster.scheduler_address),
        ):
            pass


@pytest.mark.parametrize("address", ["", "pigeon://127.0.0.1:{}", "127.0.0.1:port", "127.0.0.1:{}"])
def test_an_address_without_a_scheduler_is_bad_input(address, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_S", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with (
            pytest.raises(InputError, match="no scheduler answers"),
            workers.executor(address.format(silent.getsockname()[1])),
        ):
            pass


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"), workers.executor("127.0.0.1:8786"):
        pass
