"""`python -m tests.services.flow_killer KILLS` runs analysis.yaml as a flow, and kills it that many times.

Each try is a fork of this process, so that the libraries are imported once. It gets SIGKILL at a seeded one
of its writes to the store. When a run survives, the next starts on a new store.
"""

import os
import random
import signal
import sys
from collections import Counter
from pathlib import Path

from flows.cli import main
from flows.server.local import starting_server

RUN = ("run", "analysis.yaml", "--workers", "1", "--store")


def _saved(store):
    """The chunks and analyses that a store's checkpoints hold."""
    return set(store.glob("checkpoints/*/*.npz"))


def _try(store, call):
    """Run in a fork that dies at that call, if it makes so many; return whether it died."""
    from tests.tasks.killer import die_at

    if (child := os.fork()) == 0:
        die_at(call)
        status = main([*RUN, str(store)])
        os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL), status
    return status != 0


def _kill_until_it_ends(store, kills, moments):
    """Return the number of kills. After each, all that was saved is still there, and every run is whole."""
    from tasks.store import Store

    for done in range(kills + 1):
        before = _saved(store)
        died = _try(store, moments.randint(1, 4 + done) if done < kills else 0)
        runs = Store(store).runs()
        assert runs or before <= _saved(store)
        for run in runs:
            assert all(run.arrow(name) is not None for name in run.record["tables"])
            assert run.read("report.html") == b"drawn"
        if not died:
            return done
        print(f"killed with {len(_saved(store))} checkpoints and {len(runs)} runs in {store}", flush=True)


def _warm_up():
    import flows.analysis
    import flows.server.connection  # noqa: F401
    import mlstats
    import tasks.draw
    import tasks.kinds.model
    from tasks.reading.analysis import read_plan
    from tasks.validate import load_inputs
    from tests.support import dataset

    load_inputs(read_plan("analysis.yaml"))
    for terms, method in (("1", "parametric"), ("Days", "residual")):
        fit = mlstats.fit(f"Reaction ~ Days + ({terms} | Subject)", dataset("sleepstudy"))
        mlstats.bootstrap(fit, method=method, replicates=2)
    tasks.draw.render_page = lambda document: "drawn"


if __name__ == "__main__":
    left, moments = int(sys.argv[1]), random.Random(20)
    with starting_server() as server:
        os.environ.update(PREFECT_API_URL=server.wait(), PREFECT_API_AUTH_STRING=server.password)
        _warm_up()
        while left:
            left -= _kill_until_it_ends(Path(f"store-{moments.getrandbits(32)}"), left, moments)

        from prefect import get_client

        with get_client(sync_client=True) as client:
            for state, count in Counter(run.state_type.value for run in client.read_flow_runs()).items():
                print(state, count)
