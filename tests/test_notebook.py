"""A real notebook, in a kernel that listens on no network."""

import base64
import json
import signal
import sys

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

from tests.command import environment

CELLS = {
    "fit": """
import mlstats
star = mlstats.example("star")
fit = mlstats.fit("read ~ size + pre + (1 | school)", star)
fit""",
    "plot": "mlstats.plot(fit)",
    "report": "mlstats.write_report({'Power': mlstats.power(icc=0.2, pupils=20)}, 'report.html').exists()",
    "short": "mlstats.bootstrap(fit, 'parametric', 99, seed=1)",
    "waiting": """
import time
from mlstats import progress
progress.PATIENCE = 0
with progress.Wait("Fitting") as wait:
    while wait._output is None:
        time.sleep(0.01)""",
    "interrupted": """
mlstats.coverage_study(fit, data_sets=10_000, replicates=9_999, seed=1)""",
    "afterwards": "len(mlstats.bootstrap(fit, 'parametric', 39, seed=1).replicates)",
}


class InterruptingClient(NotebookClient):
    """Presses the stop button when a progress bar appears."""

    bars = ()
    waits = ()

    def process_message(self, message, cell, position):
        shown = message["content"].get("data", {}).get("text/html", "")
        if cell.source == CELLS["waiting"]:
            self.waits += (shown,)
        if "<progress" in shown and cell.source == CELLS["interrupted"]:
            if not self.bars:
                self.km.provisioner.process.send_signal(signal.SIGINT)
            self.bars += (shown,)
        return super().process_message(message, cell, position)


@pytest.mark.skipif(sys.platform == "win32", reason="needs IPC sockets and signals")
def test_a_notebook_shows_results_plots_and_progress_and_can_be_stopped(tmp_path):
    (tmp_path / "kernels" / "here").mkdir(parents=True)
    kernel = {"argv": [sys.executable, "-m", "ipykernel", "-f", "{connection_file}"], "display_name": "Here"}
    (tmp_path / "kernels" / "here" / "kernel.json").write_text(json.dumps(kernel))
    manager = AsyncKernelManager(
        kernel_name="here",
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[str(tmp_path / "kernels")]),
        transport="ipc",
        ip=str(tmp_path / "k"),
        connection_file=str(tmp_path / "connection.json"),
    )
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    client = InterruptingClient(notebook, manager, timeout=300, allow_errors=True)
    variables = environment(tmp_path) | {"IPYTHONDIR": str(tmp_path / "ipython"), "MLSTATS_PROGRESS": "1"}
    client.execute(cwd=tmp_path, env=variables, cleanup_kc=True)

    last = {name: cell.outputs[-1] for name, cell in zip(CELLS, notebook.cells, strict=True)}
    assert [name for name, output in last.items() if output.output_type == "error"] == ["interrupted"]
    assert "<table" in last["fit"].data["text/html"]
    assert "Class size" in last["fit"].data["text/html"]
    assert base64.b64decode(last["plot"].data["image/png"]).startswith(b"\x89PNG")
    assert last["report"].data["text/plain"] == "True"
    assert "Parametric bootstrap" in last["short"].data["text/html"]
    assert any(shown.startswith("Fitting <progress></progress> 0:") for shown in client.waits)
    assert last["waiting"].data["text/html"] == ""
    assert client.bars[0].startswith("Coverage <progress")
    assert last["interrupted"].ename == "KeyboardInterrupt"
    assert not any("<progress" in str(output.get("data")) for output in notebook.cells[-2].outputs)
    assert last["afterwards"].data["text/plain"] == "39"
