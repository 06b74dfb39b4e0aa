"""Real processes are killed, stopped, starved of space and raced. The final numbers never change."""

import random
import sqlite3
import time
from contextlib import closing

from tasks.store import Store
from tests.command import run_directly
from tests.tasks.support import (
    UNSEEDED,
    alive,
    assert_same_tables,
    finished,
    latest,
    listening_hosts,
    running,
    saved_chunks,
    until,
)

RUN = ("run", "analysis.yaml", "--store", "store")


def recorded(folder, query):
    with closing(sqlite3.connect(*folder.glob("prefect-home/mlstats/*/prefect.db"))) as database:
        return database.execute(query).fetchall()


def test_kills_at_seeded_moments_of_writing(folder):
    (folder / "analysis.yaml").write_text(UNSEEDED)
    said = finished(folder, "python", "-m", "tests.tasks.killer", 1, *RUN, "--direct")
    assert "killed in a checkpoint" in said and "killed in a run's draft" in said
    assert "resuming" in said
    survivor = latest(folder / "store")
    assert run_directly(folder, f"seed: {survivor.record['seed']}{UNSEEDED}", "--force") == 0
    assert_same_tables(survivor, latest(folder / "store"))


def test_a_flow_that_is_killed_and_then_stopped_resumes_and_leaves_no_process(folder, expected_long):
    store = folder / "store"
    moments = random.Random(8)
    command = ("mlstats", "run", "long.yaml", "--store", "store", "--workers", 1)
    with running(folder, *command) as flow:
        wanted = moments.randint(1, 2)
        flow.until(lambda: len(saved_chunks(store)) >= wanted, "a checkpoint")
        family = flow.family()
        hosts = listening_hosts(family)
        time.sleep(moments.uniform(0, 0.1))  # the seeded moment within a chunk
        flow.process.kill()
        until(lambda: not alive(family), "the server to follow the flow")
    assert len(family) > 1 and hosts == ["127.0.0.1"]  # Prefect's; Dask's threads need no port
    assert recorded(folder, "select state_type from flow_run") == [("CRASHED",)]
    assert ("RUNNING",) not in recorded(folder, "select state_type from task_run")

    with running(folder, *command) as flow:
        wanted = len(saved_chunks(store)) + 1
        flow.until(lambda: len(saved_chunks(store)) >= wanted, "a further checkpoint")
        family = flow.family()
        flow.interrupt()
        assert flow.wait() == 1 and not alive(family)
        assert "mlstats: stopped." in flow.output and "Traceback" not in flow.output
    assert not Store(store).runs()

    assert "resuming" in finished(folder, *command)
    chunks = latest(store).record["analyses"]["reading"]["chunks"]
    assert chunks["resumed"] >= wanted
    assert sum(chunks.values()) == expected_long.record["analyses"]["reading"]["chunks"]["computed"]
    assert_same_tables(expected_long, latest(store))
    assert recorded(folder, "select state_type from flow_run order by created")[1:] == [
        ("CRASHED",),
        ("COMPLETED",),
    ]


def test_two_flows_at_once_share_a_new_store_and_a_new_prefect_home(folder, expected):
    with running(folder, "mlstats", *RUN) as one, running(folder, "mlstats", *RUN) as other:
        assert (one.wait(), other.wait()) == (0, 0), one.output + other.output
    runs = Store(folder / "store").runs()
    assert len(runs) == 2
    for run in runs:
        assert_same_tables(expected, run)
    tasks = recorded(folder, "select name, state_type from task_run")
    assert {state for _, state in tasks} == {"COMPLETED"}
    assert tasks.count(("store", "COMPLETED")) == 2  # the last of each flow, just before its server stopped
    assert ("slopes: bootstrap", "COMPLETED") in tasks


def test_the_system_refusing_a_write_loses_nothing(folder, expected):
    for most_bytes in (12_000, 100_000):  # too few for some checkpoints; then only for the report
        limited = (
            "import resource, sys; from flows.cli import main; sys.dont_write_bytecode = True;"
            f"resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes}, {most_bytes})); sys.exit(main())"
        )
        assert "Make room" in finished(folder, "python", "-c", limited, *RUN, "--direct", status=1)
        assert not Store(folder / "store").runs()
    assert saved_chunks(folder / "store")
    finished(folder, "mlstats", *RUN, "--direct")
    assert [own["chunks"]["computed"] for own in latest(folder / "store").record["analyses"].values()] == [
        0,
        0,
    ]
    assert_same_tables(expected, latest(folder / "store"))


def test_bad_data_is_refused_before_prefect_is_even_imported(folder):
    (folder / "sleep.csv").write_text("Reaction,Days\n1,2\n")
    code = (
        "import sys; from flows.cli import main; status = main(); assert 'prefect' not in "
        "sys.modules; sys.exit(status)"
    )
    assert "Subject" in finished(folder, "python", "-c", code, *RUN, status=2)
    assert not (folder / "store").exists()
