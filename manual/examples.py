"""Find a page's examples, and run them in an empty folder. docs/contributing.md has the conventions.

The tests run every page and keep what it shows, so that the site need not run it again.
"""

import ast
import io
import json
import re
import shlex
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from dataclasses import asdict, dataclass
from functools import cache
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from flows.cli import main
from manual import ROOT
from manual.outputs import Output, latest_report, report_picture, shown_value
from tasks.run import code_version

BLOCK = re.compile(
    r"(?:^<!-- (?P<remark>not run|picture): (?P<words>[^\n]+) -->\n+)?"
    r"^```(?P<language>\w*)\n(?P<code>.*?)^```",
    re.DOTALL | re.MULTILINE,
)
_FILE_NAME = re.compile(r"# (\S+\.yaml)\n")
_RUNS = ("run", "demo")  # the commands that store a run
_KEPT = ROOT / "build" / "examples"


@dataclass(frozen=True)
class Example:
    """A fenced block of a page."""

    language: str
    code: str
    left_out: bool
    picture: str | None
    """Words from the title of a plot in the run's report."""


def examples_in(markdown: str) -> list[Example]:
    """Every fenced block, in order."""
    return [
        Example(
            block["language"],
            block["code"],
            left_out=block["remark"] == "not run",
            picture=block["words"] if block["remark"] == "picture" else None,
        )
        for block in BLOCK.finditer(markdown)
    ]


def _printed(stream: io.StringIO) -> Iterator[Output]:
    if text := stream.getvalue().replace(f"{Path.cwd()}/", "").strip("\n"):
        yield Output("text", text)


def _run_cell(code: str, namespace: dict[str, Any]) -> Iterator[Output]:
    """As a notebook does: what the code prints, and then the value of its last line."""
    cell = ast.parse(code)
    last = cell.body.pop() if isinstance(cell.body[-1], ast.Expr) else None
    with redirect_stdout(io.StringIO()) as stream:
        exec(compile(cell, "<example>", "exec"), namespace)
        value = eval(ast.unparse(last), namespace) if last else None
    yield from _printed(stream)
    if value is not None:
        yield shown_value(value)


def _run_command(line: str, picture: str | None) -> Iterator[Output]:
    """Runs are direct, which saves starting Prefect; the demo's test shows that the numbers are the same."""
    program, command, *arguments = shlex.split(line, comments=True)
    if program != "mlstats":
        raise ValueError(f"'{line}' is no mlstats command. Put <!-- not run: reason --> before its block.")
    with redirect_stdout(io.StringIO()) as stream:
        status = main([command, *arguments, *["--direct"] * (command in _RUNS)])
    if status:
        raise RuntimeError(f"'{line}' ended with status {status}.")
    yield from _printed(stream)
    if command in _RUNS:
        if picture:
            yield report_picture(picture)
        yield latest_report()


def _run_example(example: Example, namespace: dict[str, Any]) -> Iterator[Output]:
    if example.language == "python":
        yield from _run_cell(example.code, namespace)
    elif example.language == "sh":
        for line in example.code.splitlines():
            yield from _run_command(line, example.picture)
    elif example.language == "yaml" and (named := _FILE_NAME.match(example.code)):
        Path(named[1]).write_text(example.code, encoding="utf-8")
    elif example.language == "yaml" and re.search("^analyses:", example.code, re.MULTILINE):
        Path("analysis.yaml").write_text(example.code, encoding="utf-8")
        yield from _run_command("mlstats run analysis.yaml", example.picture)


@cache
def _software() -> bytes:
    """A digest of all the code and data behind an example."""
    files = [path for folder in ("flows", "manual") for path in sorted((ROOT / folder).rglob("*.*"))]
    contents = [path.read_bytes() for path in files if "__pycache__" not in path.parts]
    return sha256(b"".join([code_version().encode(), *contents])).digest()


def _kept_file(examples: list[Example]) -> Path:
    return _KEPT / f"{sha256(_software() + repr(examples).encode()).hexdigest()[:16]}.json"


def run_page(markdown: str) -> list[list[Output]]:
    """Run a page's examples, and return and keep what each one shows."""
    examples = examples_in(markdown)
    namespace: dict[str, Any] = {"__name__": "__main__"}
    with TemporaryDirectory() as folder, chdir(folder):
        shown = [[] if example.left_out else list(_run_example(example, namespace)) for example in examples]
    _KEPT.mkdir(parents=True, exist_ok=True)
    _kept_file(examples).write_text(json.dumps(shown, default=asdict), encoding="utf-8")
    return shown


def outputs_of(markdown: str) -> list[list[Output]]:
    """What each example shows: as kept, if neither the examples nor the software have changed since."""
    kept = _kept_file(examples_in(markdown))
    if not kept.exists():
        return run_page(markdown)
    return [[Output(**each) for each in own] for own in json.loads(kept.read_text(encoding="utf-8"))]
