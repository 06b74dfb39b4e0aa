"""The chain of steps in a run, whatever engine runs them."""

from datetime import UTC, datetime

from threadpoolctl import threadpool_limits

from mlstats.compiled.streams import resolve_seed
from tasks.context import Context, Engine
from tasks.inputs import load_inputs
from tasks.kinds import kind_of
from tasks.problems import Problems, collecting
from tasks.reading.analysis import Plan
from tasks.recording import conform_outcome, run_record, seed_of, stack_tables
from tasks.report.document import gather
from tasks.report.page import render_page
from tasks.store import REPORT, Store, new_run_id


def run_pipeline(plan: Plan, store: Store, engine: Engine) -> str:
    """Read, validate, analyse, store and report; return the run's id."""
    started, seed = datetime.now(UTC), resolve_seed(plan.settings.seed)
    data, results, problems = load_inputs(plan, engine), [], list[str]()
    with threadpool_limits(1, "blas"):  # as on workers, so that sums round alike everywhere
        for name, settings in plan.settings.analyses.items():
            with collecting(problems, f"Analysis '{name}': "):
                context = Context(name, seed_of(settings, seed), data, engine)
                results.append(conform_outcome(name, settings, kind_of(settings.kind).run(settings, context)))
    if problems:
        raise Problems(problems)
    run_id = new_run_id(started)
    with store.draft(run_id) as run:
        engine.step(
            "store",
            lambda: run.write(
                run_record(run_id, started, plan, seed, data), plan.text, stack_tables(results)
            ),
        )
        engine.step("report", lambda: run.write_text(REPORT, render_page(gather(run))))
    return run_id
