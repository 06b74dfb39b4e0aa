import math

import pytest

from mlstats.compiled.drafts import drafting


@pytest.fixture
def no_fit_yet(tmp_path, monkeypatch):
    """Drafts as in a new process with nothing on disk, and with no limit on their time."""
    monkeypatch.setenv("MLSTATS_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("mlstats.compiled.drafts.MOST_FITS", 10)  # importing the benchmarks sets it to 0
    monkeypatch.setattr(drafting, "seconds_left", math.inf)
    monkeypatch.setattr(drafting, "_formulas", set())
