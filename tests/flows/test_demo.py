"""The demo, as a new user runs it."""

import pandas as pd

from tests.command import in_subprocess, only_run


def test_demo_through_prefect_and_dask_equals_the_direct_run(tmp_path):
    (tmp_path / "tasks.py").write_text("raise SystemExit('the user has a tasks.py')")
    (tmp_path / "flows").mkdir()
    (tmp_path / "flows" / "__init__.py").write_text("raise SystemExit('and flows')")
    for store, *options in (["direct", "--direct"], ["flow", "--workers", 2]):
        done = in_subprocess(tmp_path, "demo", "--store", store, *options)
        assert done.returncode == 0, done.stderr
        assert "Share between schools" in done.stdout and "report.html" in done.stdout
        assert not any(noise in done.stderr for noise in ("Traceback", "Warning", "INFO", "Error")), (
            done.stderr
        )
    direct, flow = only_run(tmp_path / "direct"), only_run(tmp_path / "flow")
    assert {"estimates", "intervals", "curves", "summary", "standardisation", "draws"} <= {
        path.stem for path in flow.glob("*.parquet")
    }
    for path in direct.glob("*.parquet"):
        pd.testing.assert_frame_equal(
            pd.read_parquet(path), pd.read_parquet(flow / path.name), check_exact=True
        )
    assert "predicted against Class size" in (flow / "report.html").read_text(encoding="utf-8")
