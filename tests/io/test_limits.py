"""Small files that would ask for gigabytes are read or refused within 300 MB, under a cap on memory."""

import gzip
import json
import subprocess
import sys
import zipfile

import pytest

from tests.io.workbooks import grid, ods_of, workbook
from tests.support import ROOT

TABLE = grid([["g", "y"], ["a", 1], ["b", 5], ["c", 2]])
PROGRAM = """
import json, resource, sys
from pathlib import Path

from tests.io.support import InputError, read

def status(key):
    return int(Path("/proc/self/status").read_text().partition(key)[2].split()[0]) * 1024

read(sys.argv[1])  # Arrow starts its threads, and reserves their memory
cap = status("VmSize:") + 400 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
outcomes = {}
for path in sys.argv[2:]:
    try:
        outcomes[Path(path).name] = f"{len(read(path, ['g', 'y']).frame)} rows"
    except InputError as error:
        outcomes[Path(path).name] = str(error)
print(json.dumps({"outcomes": outcomes, "megabytes": status("VmHWM:") / 2**20}))
"""


def write_files(folder):
    """Write the files, and return what should become of each."""
    expected = {}

    def add(name, outcome, path=None):
        if path:
            path.rename(folder / name)
        expected[name] = outcome

    for suffix in ("xlsx", "xlsb", "ods"):
        add(f"near.{suffix}", "3 rows", workbook(folder, suffix, {**TABLE, (1_048_575, 46): "x"}))
        add(f"far.{suffix}", "50,000,000 cells", workbook(folder, suffix, {**TABLE, (1_048_575, 90): "x"}))
    add("corner.xls", "3 rows", workbook(folder, "xls", {**TABLE, (65_535, 255): "x"}))
    diagonal = {(0, 0): "Scrap", **{(at, at): 1 for at in range(300, 7_000)}}
    add("diagonal.xlsx", "3 rows", workbook(folder, "xlsx", TABLE, Scrap=diagonal))
    add("merged.ods", "3 rows", workbook(folder, "ods", {**TABLE, (3, 2): "x"}, [(3, 2, 1_048_575, 999)]))
    cell = '<t:table-cell t:number-columns-repeated="16384" o:value="1"/>'
    ods_of(
        folder / "repeats.ods",
        f'<t:table t:name="S"><t:table-row t:number-rows-repeated="1048576">{cell}</t:table-row></t:table>',
    )
    add("repeats.ods", "50,000,000 cells")

    packed = {
        "commas.csv.gz": (b"g,y", b",", 100, "50,000 columns"),
        "tabs.tsv.gz": (b"g\ty", b"\t", 100, "50,000 columns"),
        "quoted.csv.gz": (b"g,y", b',""', 10, "50,000 columns"),
        "second_row.csv.gz": (b"g,y\n1,2", b",", 40, "50,000 columns"),
        "empty_lines.csv.gz": (b"g,y\n1,2", b"\n", 30, "many are empty"),
        "one_cell.csv.gz": (b"g,y", b"y", 40, "longer than 16 MB"),
    }
    for name, (start, repeated, millions, outcome) in packed.items():
        parts = [gzip.compress(start), gzip.compress(repeated * 10**6) * millions, gzip.compress(b"\n1,2\n")]
        (folder / name).write_bytes(b"".join(parts))
        add(name, outcome)
    with zipfile.ZipFile(folder / "semicolons.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("d.csv", b"g;y" + b";" * 30_000_000 + b"\n1;2\n")
    add("semicolons.zip", "50,000 columns")
    return expected


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's memory from /proc")
def test_cost_follows_the_filled_cells(tmp_path):
    expected = write_files(tmp_path)
    (tmp_path / "plain.csv").write_text("g,y\na,1\nb,2\n")
    paths = [str(tmp_path / name) for name in ("plain.csv", *expected)]
    done = subprocess.run([sys.executable, "-c", PROGRAM, *paths], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    found = json.loads(done.stdout)
    assert {name: text for name, text in found["outcomes"].items() if expected[name] not in text} == {}
    assert found["megabytes"] < 300
