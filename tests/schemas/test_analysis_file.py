"""The analysis file itself, and inputs at URLs."""

import fsspec
import pytest

from mlstats.io.redaction import without_credentials
from tasks.reading.analysis import parse_plan, read_plan
from tasks.validate import load_inputs
from tests.io.support import refusal

TABLE = "school,y\n1,5\n1,7\n2,4\n2,1\n3,9\n3,6\n"
ANALYSIS = """name: Größe
data:
  pupils:
    path: data\\pupils.csv
    hierarchy: [school]
analyses:
  first:
    kind: model
    data: pupils
    formula: y ~ (1 | school)
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows(tmp_path, encoding):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/pupils.csv").write_text(TABLE)
    (tmp_path / "a.yaml").write_bytes(ANALYSIS.replace("\n", "\r\n").encode(encoding))
    plan = read_plan(tmp_path / "a.yaml")
    assert (plan.name, len(load_inputs(plan)["pupils"].frame)) == ("Größe", 6)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("hierarchy", "heirarchy", 5, "Did you mean 'hierarchy'?"),
        ("    formula: y ~ (1 | school)\n", "", 7, "'formula' is needed"),
        ("~ (1", "~ ((1", 10, "expected ')'"),
        ("data: pupils", "data: pupil", 9, "Did you mean 'pupils'?"),
        ("[school]", "[school]\n    filter: [y > 1, y >]", 6, "something is missing"),
        ("[school]", "[school]\n    columns: {y: {missing: {mn: 9}}}", 6, "Did you mean 'min'?"),
        ("[school]", "[school]\n    header_row: two", 6, "must be a valid integer, not 'two'"),
        ("    kind", "\tkind", 8, "not tabs"),
        ("    kind: model", "    kind: model\n    kind: model", 9, "duplicate key"),
        ("data\\pupils.csv", '"C:\\Users\\p.csv"', 4, "single quotes"),
        ("data\\pupils.csv", '"data\\new.csv"', 4, "single quotes"),
        ("data\\pupils.csv", "*.csv", 4, "in quotes"),
        ("Größe", "!!python/object/apply:os.getcwd []", 1, "Tags are not allowed"),
        ("Größe", "../outside", 1, "reads as a path"),
        ("first", "/outside", 7, "reads as a path"),
        ("Größe", "&a [*a]", 1, "too large"),
        ("Größe", "[" * 500, 1, "levels of nesting"),
    ],
)
def test_an_error_gives_its_line(old, new, line, message):
    found = refusal(parse_plan, "a.yaml", ANALYSIS.replace(old, new))
    assert found.startswith(f"a.yaml, line {line}: ") and message in found


def test_aliases_work_but_cannot_multiply_without_limit():
    shared = ANALYSIS.replace("first:", "first: &model") + "  second: {<<: *model, method: ml}\n"
    assert parse_plan("a.yaml", shared).settings.analyses["second"].formula == "y ~ (1 | school)"
    levels = [f"k{at}: &k{at} [{', '.join([f'*k{at - 1}'] * 9)}]" for at in range(1, 12)]
    assert "too large" in refusal(parse_plan, "a.yaml", "\n".join(["k0: &k0 [x]", *levels]))


def test_an_oversized_file_is_refused(tmp_path):
    (tmp_path / "a.yaml").write_text("#" * 2**21)
    assert "the limit is 1 MB" in refusal(read_plan, tmp_path / "a.yaml")


def test_norway_and_codes_with_leading_zeros_stay_as_typed():
    text = ANALYSIS.replace("[school]", "[school]\n    columns: {c: {values: [NO, 010, 2019-05-01]}}")
    assert parse_plan("a.yaml", text).settings.data["pupils"].columns["c"].values == [
        "NO",
        "010",
        "2019-05-01",
    ]


def test_paths_are_relative_to_an_analysis_file_at_a_url(tmp_path):
    memory = fsspec.filesystem("memory")
    root = f"memory://{tmp_path.name}"
    memory.pipe(f"{root}/a.yaml", ANALYSIS.replace("pupils.csv", "*.csv").encode())
    memory.pipe(f"{root}/data/pupils.csv", TABLE.encode())
    assert list(load_inputs(read_plan(f"{root}/a.yaml"))["pupils"].hashes) == ["pupils.csv"]


def test_credentials_reach_neither_results_nor_messages(tmp_path):
    url = f"memory://user:s3cret@{tmp_path.name}/pupils.csv"
    plan = parse_plan("a.yaml", ANALYSIS.replace("data\\pupils.csv", url))
    message = refusal(load_inputs, plan)
    fsspec.filesystem("memory").pipe(url, TABLE.encode())
    shown = [message, repr(plan), repr(load_inputs(plan))]
    assert all("pupils.csv" in each and "s3cret" not in each for each in shown)


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("s3://key:a/b+c@bucket/p.csv", "s3://bucket/p.csv"),
        ("sftp://me:p@ss@host.invalid:22/p.csv", "sftp://host.invalid:22/p.csv"),
        (
            "{path: 'https://host.invalid/p.csv?sig=a&b=c', id: x}",
            "{path: 'https://host.invalid/p.csv', id: x}",
        ),
        ("s3://bucket/a@b/asg???m7.sav", "s3://bucket/a@b/asg???m7.sav"),
    ],
)
def test_only_credentials_are_removed(given, shown):
    assert without_credentials(given) == shown


def test_protocols_that_write_files_are_refused():
    plan = parse_plan("a.yaml", ANALYSIS.replace("data\\pupils.csv", "simplecache::memory://p.csv"))
    assert "a URL must start with" in refusal(load_inputs, plan)
