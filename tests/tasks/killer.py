"""`python -m tests.tasks.killer SEED ARGUMENT ...` runs mlstats, killing it as it writes, until it ends.

Each try is a fork of this process, so that the libraries are imported once. It gets SIGKILL at a seeded
one of its calls that write to the store. After each, every run in the store must be whole.
"""

import os
import random
import signal
import sys
from pathlib import Path

import flows.pipeline  # noqa: F401
import mlstats
import tasks.draw
import tasks.kinds.model
from flows.cli import main
from tasks.store import Store
from tests.support import dataset


def die_at(call):
    calls = []

    def deadly(function):
        def counted(*arguments, **keywords):
            if not str(arguments[-1]).endswith(".kernel"):  # written or not, as the cache happens to be
                calls.append(function)
                if len(calls) == call:
                    os.kill(os.getpid(), signal.SIGKILL)
            return function(*arguments, **keywords)

        return counted

    os.fsync, Path.replace, Path.rename = map(deadly, (os.fsync, Path.replace, Path.rename))


if __name__ == "__main__":
    moments = random.Random(int(sys.argv[1]))
    arguments = sys.argv[2:]
    mlstats.bootstrap(mlstats.fit("Reaction ~ Days + (1 | Subject)", dataset("sleepstudy")), replicates=2)
    tasks.draw.render_page = lambda document: "drawn"
    for attempt in range(100):
        call = moments.randint(1, 4 + attempt)
        if (child := os.fork()) == 0:
            die_at(call)
            os._exit(main(arguments))
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        for folder in Path("store/runs").glob("*"):
            run = Store("store").run(folder.name)
            assert all(run.arrow(name) is not None for name in run.record["tables"])
            assert run.read("report.html") == b"drawn"
        if status != -signal.SIGKILL:
            sys.exit(status)
        drafting = any(path.is_dir() for path in Path("store/drafts").glob("*"))
        print("killed", "in a run's draft" if drafting else "in a checkpoint", flush=True)
    sys.exit("It never ended.")
