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
import gc, mlstats, pandas
from mlstats.compiled import drafts
from mlstats.compiled.compiler import machine, notice
from mlstats.model.nested.optimiser import Optimiser
plain = machine._processor()._replace(name="generic", features="")
machine._processor = lambda: plain
efforts = set()
compile_text = machine._compile
machine._compile = lambda *given: efforts.add(given[-1]) or compile_text(*given)
notice.compiling.patience = 0.1
drafts.drafting.seconds_left = 1e9
data = pandas.read_csv({str(FILE)!r})
fit = mlstats.fit({FORMULA!r}, data)
str(fit)
assert efforts == {{machine.DRAFT}}
gc.collect()
assert not any(type(each) is Optimiser for each in gc.get_objects())  # it would hold drafts' addresses
print(mlstats.bootstrap(fit, "parametric", 20, seed=1).replicates.to_csv(index=False))
assert efforts == {{machine.DRAFT, machine.OPTIMISED}}
assert mlstats.fit({FORMULA!r}, data).estimates.equals(fit.estimates)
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
