"""Merged cells, the choice of sheet, stray cells and passwords, in each format of workbook."""

import re
import zipfile

import pytest

from tests.io.support import note, read, refusal, values
from tests.io.workbooks import WRITERS, grid, ods_of, workbook
from tests.support import codes

ROWS = [["A", 3, 512], ["A", 1, 487], ["B", 4, 455], ["B", 2, 501]]
TABLE = grid([["school", "x", "score"], *ROWS])
SCORES = [512, 487, 455, 501]
each_format = pytest.mark.parametrize("suffix", WRITERS)


def rewritten(path, rename=str, change=bytes):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(rename(name), change(part) if "worksheets/" in name else part)
    return path


@each_format
def test_a_cell_merged_down_counts_for_each_row(tmp_path, suffix):
    cells = {place: value for place, value in TABLE.items() if place not in ((2, 0), (4, 0))}
    data = read(workbook(tmp_path, suffix, cells, [(1, 0, 2, 0), (3, 0, 4, 0)]))
    assert (values(data, "school"), values(data, "score"), codes(data)) == (list("AABB"), SCORES, [])


@each_format
@pytest.mark.parametrize("names", [["*"], ["school", "score"]])
def test_a_row_into_which_the_header_is_merged_is_header(tmp_path, suffix, names):
    cells = grid([["school", "x", "score"], [None, None, 600], *ROWS])
    data = read(workbook(tmp_path, suffix, cells, [(0, 0, 1, 0), (0, 1, 1, 1)]), names)
    assert (values(data, "score"), list(data.frame.index), codes(data)) == (SCORES, [3, 4, 5, 6], [])


@each_format
def test_names_under_a_heading_that_spans_them(tmp_path, suffix):
    cells = grid([["school", "Reading", None], [None, "pre", "post"], *ROWS])
    path = workbook(tmp_path, suffix, cells, [(0, 0, 1, 0), (0, 1, 0, 2)])
    for names in (["*"], ["school", "post"], ["school", "pre", "post"]):
        data = read(path, names)
        assert (values(data, "school"), values(data, "post"), codes(data)) == (list("AABB"), SCORES, [])
    assert "more than one column 'Reading'" in refusal(read, path, ["school", "Reading"])


@each_format
def test_a_sheet_chosen_over_a_like_one_is_named(tmp_path, suffix):
    later = grid([["school", "x", "scores"], *ROWS])
    schools = grid([["school", "town"], ["A", "Hull"], ["B", "York"]])
    path = workbook(tmp_path, suffix, TABLE, Later=later, Schools=schools)
    message = note(read(path, ["school", "score"]), "sheet_chosen")
    assert "'Data'" in message and "'Later'" in message and "Schools" not in message
    assert not read(path, ["school", "score"], sheet="Data").notes
    assert not read(workbook(tmp_path, suffix, TABLE, Schools=schools), ["school", "score"]).notes


@each_format
def test_a_stray_cell_leaves_the_table_as_it_is(tmp_path, suffix):
    cells = {**TABLE, (60_000, 200): "left over"}
    del cells[2, 0]
    data = read(workbook(tmp_path, suffix, cells, [(1, 0, 2, 0)]))
    assert (values(data, "school"), values(data, "score")) == (list("AABB"), SCORES)
    assert "below row 5 is left out: 'left over'" in note(data, "rows_left_out")


def test_a_far_cell_on_another_sheet_does_not_matter(tmp_path):
    path = workbook(tmp_path, "xlsx", TABLE, Scrap={(0, 0): "=1/0", (1_048_575, 16_383): 1})
    assert values(read(path, ["score"]), "score") == SCORES


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: re.sub(rb'<c r="\w+"', b"<c", xml),
        lambda xml: re.sub(rb'<c (r="\w+")( t="s")', rb"<c\2 \1", xml),
        lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
    ],
)
def test_cells_as_other_programs_write_them(tmp_path, change):
    data = read(rewritten(workbook(tmp_path, "xlsx", TABLE), change=change))
    assert (values(data, "school"), values(data, "score")) == (list("AABB"), SCORES)


def test_parts_named_with_backslashes(tmp_path):
    path = workbook(tmp_path, "xlsx", {**TABLE, (900_000, 40): "x"})
    assert values(read(rewritten(path, lambda name: name.replace("/", "\\"))), "score") == SCORES


def test_repeats_comments_and_spaces_of_libreoffice(tmp_path):
    names = "".join(f"<t:table-cell><x:p>{name}</x:p></t:table-cell>" for name in "gab")
    label = "<o:annotation><x:p>check</x:p></o:annotation><x:p>St<x:s/><x:span>Mary</x:span></x:p>"
    twice = '<t:table-cell t:number-columns-repeated="2" o:value-type="float" o:value="7"><x:p>7.00</x:p>'
    ods_of(
        tmp_path / "d.ods",
        f'<t:table t:name="S"><t:table-row>{names}</t:table-row><t:table-row t:number-rows-repeated="2">'
        f"<t:table-cell>{label}</t:table-cell>{twice}</t:table-cell></t:table-row>"
        '<t:table-row t:number-rows-repeated="1048000"><t:table-cell t:number-columns-repeated="1024"/>'
        "</t:table-row></t:table>",
    )
    assert read(tmp_path / "d.ods").frame.to_numpy().tolist() == [["St Mary", 7, 7]] * 2


def test_a_password_is_named_as_the_cause(tmp_path):
    old = workbook(tmp_path, "xls", TABLE).read_bytes()
    (tmp_path / "a.xlsx").write_bytes(old + "EncryptedPackage".encode("utf-16-le"))
    after_start = old.index(b"\x09\x08\x10\x00\x00\x06\x05\x00") + 20
    (tmp_path / "b.xls").write_bytes(old[:after_start] + b"\x2f\x00" + old[after_start + 2 :])
    with zipfile.ZipFile(workbook(tmp_path, "ods", TABLE), "a") as archive:
        archive.writestr("META-INF/manifest.xml", "<manifest:encryption-data/>")
    (tmp_path / "c.sav").write_bytes(b"\x1c" + bytes(7) + b"ENCRYPTEDSAV\x15" + bytes(40))
    for name in ("a.xlsx", "b.xls", "d.ods", "c.sav"):
        assert f"{name} has a password" in refusal(read, tmp_path / name)
