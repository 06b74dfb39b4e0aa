"""Serve the flow on a schedule, and Prefect's UI."""

import argparse
import re
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from contextvars import copy_context
from datetime import timedelta
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from prefect.settings import PREFECT_UI_URL
from prefect.types.entrypoint import EntrypointType
from tzlocal import get_localzone_name

from flows.analysis import refuse_credentials, run_analysis
from flows.cli.options import flow_parameters
from flows.notifications import notify
from flows.server.connection import configured_server, connected, showing_ui, using
from flows.server.leases import close_abandoned_runs
from flows.server.local import LocalServer
from flows.server.schedules import close_unstarted_runs, owner, refuse_takeover, skip_missed_runs, sole_server
from mlstats.errors import InputError, suggestion
from mlstats.io.redaction import redact
from schemas.cluster import Tls
from tasks.cluster.choice import choose_workers
from tasks.faults import RunError
from tasks.reading.analysis import read_plan
from tasks.store import Store
from tasks.validate import load_inputs

_TIDY_SECONDS = 5


def schedule_of(options: argparse.Namespace) -> CronSchedule | IntervalSchedule:
    """The schedule that the options ask for."""
    zone = options.timezone or get_localzone_name() or "UTC"
    zones = available_timezones()
    if zone not in zones:
        raise InputError(
            f"There is no time zone '{zone}'.{suggestion(zone, zones) or ' Write one like Europe/London.'}"
        )
    if options.interval:
        return IntervalSchedule(interval=timedelta(seconds=options.interval), timezone=zone)
    try:
        return CronSchedule(cron=options.cron, timezone=zone)
    except ValueError:
        raise InputError(
            f"'{options.cron}' is not a cron schedule. Give the minute, hour, day, month and weekday, as in "
            '"0 6 * * 1".'
        ) from None


def _absolute(location: str) -> str:
    return location if "://" in location else str(Path(location).expanduser().absolute())


def _checked_parameters(options: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """Refuse now what would fail every run. Paths become absolute, so that the UI shows which are meant."""
    given = flow_parameters(options)
    data = dict(options.data)
    refuse_credentials(options.store, data)
    plan = read_plan(options.analysis, data)
    tls = given["tls"] and Tls(**given["tls"])
    Store(options.store).runs()
    load_inputs(plan)
    with closing(choose_workers(options.workers, options.scheduler, tls, options.cluster)) as workers:
        workers.prepare()
    given |= {name: _absolute(given[name]) for name in ("analysis", "store", "cluster") if given[name]}
    return plan.name, given | {"data": {name: _absolute(path) for name, path in data.items()} or None}


@contextmanager
def _without_backlog(name: str) -> Iterator[None]:
    """Skip what was missed before now. From here on, as after a long run or a sleep, one run may wait."""
    if missed := skip_missed_runs(name, keep=0):
        print(f"Skipped {missed:,} run{'s' * (missed != 1)} that fell due while it was not served.")
    ended = threading.Event()

    def tidy() -> None:
        while not ended.wait(_TIDY_SECONDS):
            with suppress(Exception):  # the server may be away for a while
                skip_missed_runs(name, keep=1)

    threading.Thread(target=copy_context().run, args=(tidy,), daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _serve(name: str, schedule: CronSchedule | IntervalSchedule, parameters: dict[str, Any]) -> None:
    try:
        run_analysis.serve(
            name,
            schedules=[schedule],
            parameters=parameters,
            description=owner(),
            limit=1,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    except Exception:
        notify(name, "not served")
        raise


def serve_analysis(options: argparse.Namespace, server: LocalServer | None) -> None:
    """Create a deployment, and run it one run at a time, each in a new process."""
    schedule = schedule_of(options)
    title, parameters = _checked_parameters(options)
    name = re.sub(r"[/%&<>.]", "-", title)
    theirs = configured_server()
    with sole_server(name, theirs), connected(server):
        if theirs:
            refuse_takeover(name)
        close_abandoned_runs()
        close_unstarted_runs(name)
        when = f"at '{options.cron}'" if options.cron else f"every {options.interval:,} s"
        print(f"Serving {title} {when}, {schedule.timezone} time, into {redact(parameters['store'])}")
        if theirs:
            print(f"Prefect's UI: {redact(PREFECT_UI_URL.value() or theirs.removesuffix('/api'))}")
        with showing_ui(server) if server and not theirs else nullcontext(), _without_backlog(name):
            print("Ctrl-C stops it, and pauses the schedule.", flush=True)
            _serve(name, schedule, parameters)


def serve_history(server: LocalServer) -> None:
    """Show the runs in our own database, until stopped."""
    with using(server):
        close_abandoned_runs()
    with suppress(KeyboardInterrupt), showing_ui(server):
        print("Ctrl-C stops it.", flush=True)
        while server.is_running():
            time.sleep(0.5)
        raise RunError("Prefect's server has stopped.")
