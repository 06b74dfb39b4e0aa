"""`python -m tests.stores.make` writes the kept store of the present release.

It holds a run of every kind, then a partly failed run that reuses one analysis. Once released, a
store is never made again: it stands for the stores that users have.
"""

import shutil
import sys
from pathlib import Path
from unittest import mock

from flows.pipeline import run_pipeline
from mlstats import __version__
from mlstats.errors import InputError
from tasks.reading.analysis import parse_plan, read_plan
from tasks.run import Run
from tasks.store import FORMAT_VERSION, Store

HERE = Path(__file__).parent
SECOND = """
  failing:
    kind: mcmc
    data: sleep
    formula: Reaction ~ 1 + (1 | Subject)
"""

if __name__ == "__main__":
    root, file = HERE / f"version-{FORMAT_VERSION}-by-{__version__}", HERE / "every-kind.yaml"
    shutil.rmtree(root, ignore_errors=True)
    if error := run_pipeline(Run(read_plan(file), Store(root))).error:
        sys.exit(str(error))
    text = file.read_text()
    text = text[: text.index("  model:\n")] + text[text.index("  table:") : text.index("  survey model:")]
    with mock.patch("tasks.kinds.mcmc.fit", side_effect=InputError("This analysis was made to fail.")):
        run_pipeline(Run(parse_plan(str(file), text.rstrip() + SECOND), Store(root)))
    for report in root.glob("runs/*/report.html"):  # large, and drawn again from the rest
        report.unlink()
