"""A real Prefect server, with `mlstats serve`, and with a worker and the deployments."""

import base64
import json
import re
import shutil
import sqlite3
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from flows.cli import main
from tasks.store import Store
from tests.receivers import webhook
from tests.support import ROOT
from tests.tasks.support import (
    ANALYSIS,
    alive,
    assert_same_tables,
    closed_port,
    finished,
    latest,
    listening_hosts,
    listening_ports,
    running,
    until,
)

QUICK = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "PREFECT_WORKER_QUERY_SECONDS": "1"}


class Served:
    """`mlstats serve` with a server of its own, which the other tests here share."""

    def __init__(self, folder, process):
        self.folder = folder
        self.process = process
        self.ui = process.until(lambda: re.search(r"UI: (\S+)", process.output), "the UI's address")[1]
        said = process.until(lambda: re.search(r"password is in (.+)\n", process.output), "the password")
        self.password_file = Path(said[1])
        self.password = self.password_file.read_text()
        self.variables = QUICK | {
            "PREFECT_API_URL": f"{self.ui}/api",
            "PREFECT_API_AUTH_STRING": self.password,
        }
        self.api = httpx.Client(
            base_url=f"{self.ui}/api",
            auth=tuple(self.password.split(":")),
            trust_env=False,
            timeout=120,
            headers={"Connection": "close"},
        )

    def call(self, method, path, body=None):
        def answered():  # SQLite is sometimes locked, which Prefect's own client also waits out
            response = self.api.request(method, path, json=body)
            return response.status_code != 503 and response

        return until(answered, "the server").raise_for_status()

    def find(self, what, **filters):
        return self.call("POST", f"/{what}/filter", filters).json()

    def flow_runs(self, name, state="COMPLETED"):
        chosen = {"name": {"like_": name}, "state": {"type": {"any_": [state]}}}
        return self.find("flow_runs", flow_runs=chosen, sort="START_TIME_ASC")

    def of(self, what, flow_run):
        return self.find(what, flow_runs={"id": {"any_": [flow_run["id"]]}})

    def two_runs(self, deployment, store, process):
        """Wait for a schedule to fire twice, and then take it away."""
        process.until(lambda: len(Store(store).runs()) >= 2, "two scheduled runs")
        for schedule in deployment["schedules"]:
            self.call("DELETE", f"/deployments/{deployment['id']}/schedules/{schedule['id']}")
        first, second = Store(store).runs()[:2]
        assert {entry["status"] for entry in first.record["analyses"].values()} == {"computed"}
        assert {entry.get("reused_from") for entry in second.record["analyses"].values()} == {
            first.record["id"]
        }
        return first


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    shutil.copy(ROOT / "tests/data/sleepstudy.csv", folder / "sleep.csv")
    (folder / "weekly.yaml").write_text(ANALYSIS)
    (folder / "tasks.py").write_text("raise SystemExit('the user has a tasks.py')")
    when = ("--cron", "* * * * * */10", "--timezone", "Asia/Tokyo", "--port", closed_port())
    (folder / "prefect-home").mkdir()
    (folder / "prefect-home/prefect.db").write_text("the user's own")
    command = ("mlstats", "serve", "weekly.yaml", "--store", "store", *when)
    with webhook() as hook, running(folder, *command, **QUICK, MLSTATS_NOTIFY=hook.url) as process:
        served = Served(folder, process)
        served.messages = hook.messages
        [served.deployment] = process.until(lambda: served.find("deployments"), "the deployment")
        served.first = served.two_runs(served.deployment, folder / "store", process)
        yield served
        family = process.family()
        process.interrupt()
        assert process.wait() == 0 and "Traceback" not in process.output, process.output
        until(lambda: not alive(family), "every process to end")
    assert not served.password_file.exists()
    assert (folder / "prefect-home/prefect.db").read_text() == "the user's own"


def test_serve_fires_twice_and_the_second_run_reuses_the_first(served, expected):
    assert_same_tables(expected, served.first)
    assert served.deployment["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"
    assert "<html" in httpx.get(served.ui, trust_env=False, follow_redirects=True, timeout=120).text
    assert set(listening_hosts(served.process.family())) == {"127.0.0.1"}


def test_every_listener_of_serve_turns_a_stranger_away(served):
    stranger = httpx.Client(base_url=f"{served.ui}/api", trust_env=False, timeout=120)
    for auth in (None, ("mlstats", "guess")):
        assert stranger.post("/artifacts/filter", auth=auth).status_code == 401
        assert (
            stranger.post(f"/deployments/{served.deployment['id']}/create_flow_run", auth=auth).status_code
            == 401
        )
    with pytest.raises(WebSocketException), connect(f"ws{served.ui[4:]}/api/events/out", proxy=None):
        pass
    for origin, allowed in (("http://127.0.0.1:1", None), (served.ui, served.ui)):
        asked = stranger.options(
            "/flows/filter", headers={"Origin": origin, "Access-Control-Request-Method": "POST"}
        )
        assert asked.headers.get("access-control-allow-origin") == allowed
    for port in set(listening_ports(served.process.family())) - {stranger.base_url.port}:
        with pytest.raises(httpx.TransportError):  # the runner's channel to its runs, which wants a token
            stranger.get(f"http://127.0.0.1:{port}")
    assert served.password not in served.process.output
    assert not any(served.password in " ".join(each.cmdline()) for each in alive(served.process.family()))
    assert (
        served.password_file.stat().st_mode & 0o077 == served.password_file.parent.stat().st_mode & 0o077 == 0
    )


def test_a_second_serve_of_the_name_is_refused(served):
    command = ("mlstats", "serve", "weekly.yaml", "--interval", 5)
    assert "already serving 'sleep'" in finished(served.folder, *command, status=2)
    assert served.call("GET", f"/deployments/{served.deployment['id']}").json()["schedules"] == []


ELSEWHERE = """
import flows.server.schedules as schedules
schedules.refuse_takeover("sleep")
print("skipped", schedules.skip_missed_runs("idle", keep=1), schedules.skip_missed_runs("idle", keep=0))
schedules.close_unstarted_runs("idle")
schedules.owner = lambda: "Served by another account."
try:
    schedules.refuse_takeover("sleep")
except ValueError as error:
    print(error)
"""


def test_missed_runs_are_skipped_and_another_accounts_schedule_is_kept(served, tmp_path):
    idle = served.call(
        "POST", "/deployments/", {"name": "idle", "flow_id": served.deployment["flow_id"]}
    ).json()
    for hours, tags in [*((hours, ["auto-scheduled"]) for hours in (-3, -2, -1, 1)), (-4, [])]:
        due = {"scheduled_time": (datetime.now(UTC) + timedelta(hours=hours)).isoformat()}
        run = {"name": f"due {hours}", "tags": tags, "state": {"type": "SCHEDULED", "state_details": due}}
        served.call("POST", f"/deployments/{idle['id']}/create_flow_run", run)
    starting = {"name": "starting", "state": {"type": "PENDING"}}
    served.call("POST", f"/deployments/{idle['id']}/create_flow_run", starting)
    said = finished(tmp_path, "python", "-c", ELSEWHERE, **served.variables)
    assert "skipped 2 1" in said and "'sleep' is already being served. Served by" in said
    assert {run["name"] for run in served.flow_runs("due", "SCHEDULED")} == {"due 1", "due -4"}
    assert served.flow_runs("starting", "CRASHED")


def test_a_scheduled_run_that_fails_or_is_killed_is_notified_without_data(served):
    def start(analysis):
        parameters = {"analysis": str(served.folder / analysis), "store": str(served.folder / "other")}
        served.call(
            "POST", f"/deployments/{served.deployment['id']}/create_flow_run", {"parameters": parameters}
        )

    assert not served.messages
    (served.folder / "bad.yaml").write_text(ANALYSIS.replace("[Subject]", "[ZX4471]"))
    start("bad.yaml")
    served.process.until(lambda: served.messages, "a message")
    assert "ZX4471" in served.process.output and "data was refused" in served.messages[0]["message"]

    (served.folder / "slow.yaml").write_text(ANALYSIS.replace("160", "900000"))
    start("slow.yaml")
    served.process.until(lambda: served.flow_runs("slow", "RUNNING"), "the run")
    [process] = served.process.until(lambda: holding_a_lease(served.process.family()), "its lease")
    process.kill()
    served.process.until(lambda: len(served.messages) > 1, "another message")
    assert served.flow_runs("slow", "CRASHED")
    assert [each["title"].split()[-1] for each in served.messages] == ["failed", "crashed"]
    assert "ZX4471" not in json.dumps(served.messages)


def holding_a_lease(processes):
    holders = []
    for process in processes:
        with suppress(psutil.Error):
            holders += [process for each in process.open_files() if "leases" in Path(each.path).parts]
    return holders


def test_ui_shows_the_history_and_closes_a_run_that_a_power_cut_left(served):
    left = {"name": "cut", "flow_id": served.deployment["flow_id"], "state": {"type": "RUNNING"}}
    (served.password_file.parent / "leases" / served.call("POST", "/flow_runs/", left).json()["id"]).touch()
    with running(served.folder, "mlstats", "ui", "--port", closed_port()) as process:
        shown = Served(served.folder, process)
        assert shown.password != served.password and shown.flow_runs("weekly")
        assert shown.flow_runs("cut", "CRASHED")
        process.interrupt()
        assert process.wait() == 0, process.output


def test_the_ui_has_names_typed_parameters_progress_and_tables(served):
    form = served.deployment["parameter_openapi_schema"]["properties"]
    assert form["force"]["type"] == "boolean" and "Dask" in form["scheduler"]["description"]
    run = until(lambda: served.flow_runs("weekly"), "a completed run")[0]
    wanted = {"read sleep", "validate", "slopes: fit", "slopes: bootstrap", "report", "store"}
    until(lambda: wanted <= {task["name"] for task in served.of("task_runs", run)}, "the tasks' records")
    artifacts = served.of("artifacts", run)
    assert [each["data"] for each in artifacts if each["type"] == "progress"] == [100, 100]
    tables = {each["key"]: each["data"] for each in artifacts if each["type"] == "table"}
    assert set(tables) == {"sleep-estimates", "sleep-intervals"} and "Days" in tables["sleep-estimates"]


def graph(served, run, last):
    """Each task's name, with the names of those whose results it took."""

    def recorded():
        tasks = served.of("task_runs", run)
        return any(task["name"] == last and task["state_type"] == "COMPLETED" for task in tasks) and tasks

    tasks = until(recorded, "the tasks' records")
    names = {task["id"]: task["name"] for task in tasks}
    return {
        task["name"]: {names[each["id"]] for given in task["task_inputs"].values() for each in given}
        for task in tasks
    }


def test_the_graph_shows_the_chain(served):
    found = graph(served, until(lambda: served.flow_runs("weekly"), "a completed run")[0], "store")
    assert found["read sleep"] == set() and found["validate"] == {"read sleep"}
    assert found["slopes: fit"] == {"validate"} and found["slopes: bootstrap"] == {"slopes: fit"}
    assert found["slopes: tabulate"] >= {"slopes: fit", "slopes: bootstrap"}
    assert found["report"] == {"validate", "slopes: tabulate", "intercepts: tabulate"}
    assert found["store"] == {"report"}


def test_the_manuals_own_flow_runs_the_tasks(served, tmp_path):
    page = (ROOT / "docs/reference/tasks.md").read_text(encoding="utf-8")
    (tmp_path / "mine.py").write_text(re.search(r"```py\n(.*?)```", page, re.DOTALL)[1])
    (tmp_path / "review.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    finished(tmp_path, "python", "mine.py", **served.variables)
    finished(tmp_path, "mlstats", "run", "review.yaml", "--direct", "--store", "direct")
    assert_same_tables(latest(tmp_path / "direct"), latest(tmp_path / "mlstats-results"))
    found = graph(served, served.flow_runs("my review")[0], "store")
    fits = {name: found[name] for name in found if name.endswith(": fit")}
    assert fits and fits == {name: {"validate", name.replace(": fit", ": standardise")} for name in fits}


def test_a_direct_run_imports_neither_prefect_nor_dask(folder):
    script = "import sys, flows.cli; flows.cli.main(sys.argv[1:])\n"
    script += "print({'prefect', 'distributed'} & set(sys.modules))"
    assert finished(folder, "python", "-c", script, "run", "analysis.yaml", "--direct").endswith("set()\n")


def test_a_worker_runs_the_deployments(served, tmp_path):
    shutil.copytree(
        ROOT / "deployments", tmp_path / "deployments", ignore=shutil.ignore_patterns("*-results")
    )
    folder = tmp_path / "deployments"
    variables = served.variables | {"PWD": str(tmp_path / "deployments")}
    with running(
        tmp_path,
        "prefect",
        "worker",
        "start",
        "--pool",
        "mlstats",
        "--type",
        "process",
        "--limit",
        1,
        **variables,
    ) as worker:
        worker.until(lambda: served.find("work_pools"), "the pool")
        finished(folder, "prefect", "--no-prompt", "deploy", "--all", **variables)
        deployed = {each["name"]: each for each in served.find("deployments") if each["work_pool_name"]}
        assert set(deployed) == {"survey-report", "summary-tables", "cluster-run"}
        report = deployed["survey-report"]
        [weekly] = report["schedules"]
        often = {"schedule": {"interval": 8}}
        served.call("PATCH", f"/deployments/{report['id']}/schedules/{weekly['id']}", often)
        served.two_runs(report, folder / "mlstats-results", worker)
    for each in deployed.values():
        assert main(["check", str(folder / each["parameters"]["analysis"])]) == 0


FLAKY = """
import sys
from flows.cli import main
from mlstats.resampling.bootstrap import BootstrapJob
run, passing = BootstrapJob.run, [ConnectionResetError(), None]
def flaky(job, chunk):
    if job.method == "parametric":
        raise ValueError("pupil ZX-" + "4471 scored 512")
    if passing and (fault := passing.pop()):
        raise fault
    return run(job, chunk)
BootstrapJob.run = flaky
sys.exit(main())
"""


def test_prefect_retries_and_records_failures_but_never_data(served, folder, expected):
    (folder / "analysis.yaml").write_text(ANALYSIS.replace("name: sleep", "name: flaky"))
    command = ("run", "analysis.yaml", "--store", "store")
    assert "ZX-4471" in finished(folder, "python", "-c", FLAKY, *command, status=1, **served.variables)
    assert latest(folder / "store").rows("intervals", "slopes").equals(expected.rows("intervals", "slopes"))
    [run] = served.flow_runs("flaky", "FAILED")

    def tasks():
        return {task["name"]: (task["state_type"], task["run_count"]) for task in served.of("task_runs", run)}

    until(lambda: tasks().get("store") == ("COMPLETED", 1), "the tasks' records")
    assert (tasks()["intercepts: bootstrap"], tasks()["slopes: bootstrap"]) == (
        ("FAILED", 1),
        ("COMPLETED", 2),
    )

    (folder / "analysis.yaml").write_text(
        ANALYSIS.replace("[Subject]", "[Subject], columns: {Days: {type: number}}")
    )
    with (folder / "sleep.csv").open("a") as data:
        data.write("1,ZX-4471,308\n")
    assert "ZX-4471" in finished(folder, "mlstats", *command, status=2, **served.variables)
    [refused] = served.flow_runs("sleep", "FAILED")
    until(
        lambda: (
            ("FAILED", 1)
            in {(each["state_type"], each["run_count"]) for each in served.of("task_runs", refused)}
        ),
        "the refusal",
    )
    with closing(sqlite3.connect(*served.folder.glob("prefect-home/mlstats/*/prefect.db"))) as database:
        everything = "\n".join(database.iterdump())
    assert "Bad input" in everything and "ZX-4471" not in everything and "249.56" not in everything
    results = b"".join(base64.b64decode(path.read_bytes()) for path in folder.glob("prefect-home/storage/*"))
    assert b"Bad input" in results and b"ZX-4471" not in results


def test_an_unreachable_server_is_reported(folder):
    url = f"http://127.0.0.1:{closed_port()}/api"
    said = finished(folder, "mlstats", "run", "analysis.yaml", status=1, PREFECT_API_URL=url)
    assert f"Cannot reach Prefect's server at {url}" in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--cron", "every day"], "not a cron schedule"),
        (["--cron", "0 6 * * 1", "--timezone", "Europe/Londn"], "Did you mean 'Europe/London'"),
        (["--interval", "60", "--data", "sleep=http://me:hush@127.0.0.1/sleep.csv"], "holds credentials"),
        (["--interval", "60", "--data", "sleep=absent.csv"], "absent.csv"),
    ],
)
def test_serve_refuses_what_would_fail_every_run(folder, monkeypatch, capsys, options, message):
    monkeypatch.setattr("flows.server.local.quieten_prefect", lambda: None)
    monkeypatch.setenv("DO_NOT_TRACK", "1")
    monkeypatch.setenv("PREFECT_HOME", str(folder / "prefect-home"))
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{closed_port()}/api")
    assert main(["serve", str(folder / "analysis.yaml"), *options]) == 2
    said = capsys.readouterr().err
    assert message in said and "hush" not in said
