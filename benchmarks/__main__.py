"""`python -m benchmarks [SUITE ...]` prints each suite's tables as Markdown."""

import os
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

if __name__ == "__main__":
    for library in ("OPENBLAS", "OMP", "MKL", "RAYON"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["POLARS_MAX_THREADS"] = "1"
    suites = [module.name for module in iter_modules([str(Path(__file__).with_name("suites"))])]
    if unknown := set(sys.argv[1:]) - set(suites):
        sys.exit(f"No suite {', '.join(unknown)}. The suites are {', '.join(suites)}.")
    for name in sys.argv[1:] or suites:
        import_module(f"benchmarks.suites.{name}").main()
