"""Serve the flow on a schedule."""

import argparse
import re
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from typing import Any
from zoneinfo import available_timezones

from prefect.client.schemas.schedules import CronSchedule, IntervalSchedule
from prefect.settings import PREFECT_API_URL, PREFECT_UI_URL
from prefect.types.entrypoint import EntrypointType
from tzlocal import get_localzone_name

from flows.analysis import refuse_credentials, run_analysis
from flows.cli.options import flow_parameters
from flows.server.connection import connected
from flows.server.local import LocalServer
from mlstats.errors import InputError, suggestion
from mlstats.io.redaction import redact
from schemas.cluster import Tls
from tasks.cluster.choice import choose_workers
from tasks.reading.analysis import read_plan
from tasks.store import Store
from tasks.validate import load_inputs


def schedule_of(options: argparse.Namespace) -> CronSchedule | IntervalSchedule:
    """The schedule that the options ask for."""
    zone, zones = options.timezone or get_localzone_name() or "UTC", available_timezones()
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
    given, data = flow_parameters(options), dict(options.data)
    refuse_credentials(options.store, data)
    plan, tls = read_plan(options.analysis, data), given["tls"] and Tls(**given["tls"])
    Store(options.store).runs()
    load_inputs(plan)
    with closing(choose_workers(options.workers, options.scheduler, tls, options.cluster)) as workers:
        workers.prepare()
    given |= {name: _absolute(given[name]) for name in ("analysis", "store", "cluster") if given[name]}
    return plan.name, given | {"data": {name: _absolute(path) for name, path in data.items()} or None}


def serve_analysis(options: argparse.Namespace, server: LocalServer | None) -> None:
    """Create a deployment, and run it one run at a time, each in a new process."""
    schedule = schedule_of(options)
    name, parameters = _checked_parameters(options)
    ui = PREFECT_UI_URL.value()
    with connected(server):
        when = f"at '{options.cron}'" if options.cron else f"every {options.interval:,} s"
        print(f"Serving {name} {when}, {schedule.timezone} time, into {redact(parameters['store'])}")
        print(f"Prefect's UI: {redact(ui or PREFECT_API_URL.value().removesuffix('/api'))}")
        print("Ctrl-C stops it, and pauses the schedule.", flush=True)
        run_analysis.serve(
            re.sub(r"[/%&<>.]", "-", name),
            schedules=[schedule],
            parameters=parameters,
            limit=1,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
