"""A first fit, with nothing compiled, on a processor that has none of this one's extensions."""

import io
import os
import subprocess
import sys

import pandas as pd
import pytest

import mlstats
from mlstats.compiled.compiler.notice import MESSAGE
from mlstats.compiled.settings import CHECK_BOUNDS
from tests.support import ROOT

FORMULA = "Reaction ~ Days + (Days | Subject)"
FILE = ROOT / "tests" / "data" / "sleepstudy.csv"
SCRIPT = f"""
import mlstats, pandas
from mlstats.compiled.compiler import machine, notice
machine._processor()
machine._processor = lambda: ("generic", "")
notice.compiling.patience = 0.1
fit = mlstats.fit({FORMULA!r}, pandas.read_csv({str(FILE)!r}))
print(mlstats.bootstrap(fit, "parametric", 20, seed=1).replicates.to_csv(index=False))
"""


@pytest.mark.skipif(CHECK_BOUNDS, reason="it would only compile the same kernels again")
def test_it_needs_no_compiler_says_why_it_waits_and_agrees_to_rounding(tmp_path):
    variables = os.environ | {"PATH": "", "MLSTATS_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=ROOT, env=variables, capture_output=True, text=True
    )
    assert done.stderr.count(MESSAGE) == 1 and done.returncode == 0, done.stderr
    here = mlstats.bootstrap(mlstats.fit(FORMULA, pd.read_csv(FILE)), "parametric", 20, seed=1).replicates
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(done.stdout)), here, rtol=1e-9, atol=0)
