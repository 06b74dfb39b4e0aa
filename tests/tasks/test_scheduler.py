"""A real `dask scheduler` with `dask worker` processes, on loopback."""

import json
import threading
import time
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import pytest
from distributed import Client

import mlstats
from flows.pipeline import run_pipeline
from mlstats.remote import WrongVersion, pack, run_parcel
from schemas.kinds import KINDS
from tasks.cluster.choice import choose_workers
from tasks.cluster.queues import temporary_tls
from tasks.distribute import distribute
from tasks.faults import RunError, is_passing
from tasks.reading.analysis import read_plan
from tasks.run import Run
from tasks.store import Store
from tests.support import ROOT
from tests.tasks.jobs import WhoRuns
from tests.tasks.support import (
    DEADLINE,
    assert_same_tables,
    closed_port,
    latest,
    running,
    saved_chunks,
    until,
)

EVERY_KIND = ROOT / "tests/stores/every-kind.yaml"
ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def scheduler(folder, *options):
    file = folder / "scheduler.json"
    with running(
        folder, "dask", "scheduler", *ON_LOOPBACK, "--port", 0, "--scheduler-file", file, *options
    ) as process:
        process.until(lambda: file.exists() and file.read_text().rstrip().endswith("}"), "the scheduler")
        yield json.loads(file.read_text())["address"]


@contextmanager
def worker(folder, address, *options, **variables):
    """A worker in an empty folder of its own, so that it can read none of the run's files."""
    (apart := folder / f"worker-{time.monotonic_ns()}").mkdir()
    command = ("dask", "worker", address, *ON_LOOPBACK, "--nthreads", 1, "--no-nanny", *options)
    with running(apart, *command, **variables) as process:
        yield process


class Cluster:
    def __init__(self, folder, stack):
        self.folder = folder
        self.stack = stack
        self.workers = []
        self.address = stack.enter_context(scheduler(folder))
        self.client = stack.enter_context(Client(self.address, set_as_default=False, timeout=DEADLINE))

    def has(self, count):
        until(lambda: len(self.client.nthreads()) == count, f"{count} workers")

    def fill(self):
        self.workers = [each for each in self.workers if each.process.poll() is None]
        self.has(len(self.workers))
        while len(self.workers) < 2:
            self.workers.append(self.stack.enter_context(worker(self.folder, self.address)))
        self.has(2)


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("dask"), stack)


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.fill()
    return shared_cluster


def run_on(address, analysis, store, tls=None):
    with closing(choose_workers(None, address, tls, None)) as workers:
        completion = run_pipeline(Run(read_plan(analysis), Store(store), workers))
    assert completion.error is None
    return latest(store)


def test_every_kind_gives_the_numbers_of_a_direct_run(cluster, tmp_path, no_report):
    direct = run_pipeline(Run(read_plan(EVERY_KIND), Store(tmp_path / "direct"))).run
    remote = run_on(cluster.address, EVERY_KIND, tmp_path / "remote")
    entries = remote.record["analyses"].values()
    assert {entry["settings"]["kind"] for entry in entries if entry["chunks"]["computed"]} == set(KINDS)
    assert_same_tables(direct, remote)


@pytest.mark.parametrize("workers_per_chunk", [25, 0.25], ids=["small cluster", "large cluster"])
def test_a_job_goes_to_each_worker_once_and_is_then_forgotten(cluster, monkeypatch, workers_per_chunk):
    monkeypatch.setattr("tasks.cluster.sending._WORKERS_PER_CHUNK", workers_per_chunk)
    with closing(choose_workers(None, cluster.address, None, None)) as workers:
        found = distribute("job", WhoRuns(60, pause=0.02), workers)
        assert set(found["process"]) == {each.process.pid for each in cluster.workers}
        assert len(set(found["copy"])) == 2 and list(found["start"]) == list(range(60))
        until(
            lambda: not any(cluster.client.run(lambda dask_worker: len(dask_worker.data)).values()), "release"
        )
    assert set(cluster.client.run(lambda: len(mlstats.remote._opened)).values()) == {0}


@pytest.mark.parametrize(
    ("package", "complaint"),
    [("raise ModuleNotFoundError('mlstats')", "no mlstats"), ("__version__ = '0.9'", "mlstats 0.9")],
)
def test_a_worker_without_this_mlstats_is_reported_before_any_work(cluster, folder, package, complaint):
    (folder / "other/mlstats").mkdir(parents=True)
    (folder / "other/mlstats/__init__.py").write_text(package)
    with worker(folder, cluster.address, PYTHONPATH=str(folder / "other")):
        cluster.has(3)
        with pytest.raises(RunError, match=f"there is {complaint} on worker tcp://127.0.0.1:[0-9]+. Install"):
            run_on(cluster.address, folder / "analysis.yaml", folder / "store")
    assert not (folder / "store").exists()


def test_a_late_worker_with_other_code_refuses_its_chunk():
    with pytest.raises(WrongVersion, match="this machine has another"):
        run_parcel([range(1)], pack(WhoRuns(1)), "another")


@pytest.mark.parametrize("killed", [1, 2])
def test_workers_killed_in_a_bootstrap_change_nothing(cluster, folder, expected_long, no_report, killed):
    store = folder / "store"
    left = []

    def kill():
        until(lambda: saved_chunks(store), "a checkpoint")
        for each in cluster.workers[:killed]:
            each.process.kill()
            each.wait()
        left.append(len(saved_chunks(store)))
        if killed == 2:  # with them went the only copies of the data
            cluster.fill()

    killer = threading.Thread(target=kill)
    killer.start()
    run = run_on(cluster.address, folder / "long.yaml", store)
    killer.join()
    assert 0 < left[0] < run.record["analyses"]["reading"]["chunks"]["computed"] - 2
    assert_same_tables(expected_long, run)


@pytest.fixture
def tls(folder, monkeypatch):
    monkeypatch.chdir(folder)
    with temporary_tls() as files:
        yield files


def test_tls_and_then_the_loss_of_the_scheduler(folder, tls, monkeypatch):
    options = (
        "--protocol",
        "tls",
        "--tls-ca-file",
        tls.ca_file,
        "--tls-cert",
        tls.cert,
        "--tls-key",
        tls.key,
    )
    with ExitStack() as processes:
        address = processes.enter_context(scheduler(folder, *options))
        processes.enter_context(worker(folder, address, *options))
        with pytest.raises(mlstats.InputError, match="--tls-ca-file"):
            choose_workers(None, address, None, None).prepare()
        with closing(choose_workers(None, address.removeprefix("tls://"), tls, None)) as workers:
            assert np.array_equal(distribute("job", WhoRuns(4), workers)["start"], range(4))
            monkeypatch.setattr("tasks.cluster.remote._CONNECT_SECONDS", 0.2)
            batches = workers.compute(WhoRuns(1, pause=0.1), dict.fromkeys(range(500), range(1)))
            next(batches)
            processes.close()
            with pytest.raises(check=is_passing):
                list(batches)
            with pytest.raises(RunError, match="Cannot reach the Dask scheduler"):
                distribute("job", WhoRuns(4), workers)


def test_an_unreachable_scheduler_is_reported_before_any_work(folder, monkeypatch):
    monkeypatch.setattr("tasks.cluster.remote._CONNECT_SECONDS", 0.5)
    address = f"tcp://127.0.0.1:{closed_port()}"
    with pytest.raises(RunError, match=f"Cannot reach the Dask scheduler at {address}"):
        run_on(address, folder / "analysis.yaml", folder / "store")
    assert not (folder / "store").exists()
