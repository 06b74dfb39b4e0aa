"""A report cites only works that were confirmed, and lists each that it cites."""

import ast
import re

from mlstats.report.references import WORKS, works_cited
from tests.support import ROOT

NAME = r"(?:von )?[A-Z][a-z]+(?:-[A-Z][a-z]+)?"
CITATION = re.compile(rf"{NAME}(?: and {NAME}| et al\.)? \(?(?:19|20)\d\d\)|{NAME} et al\.\)")


def texts_of_reports():
    for path in (ROOT / "mlstats" / "report").rglob("*.py"):
        if path.name != "references.py":
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            yield from (node.value for node in nodes if isinstance(getattr(node, "value", None), str))


def test_each_work_has_a_record_of_where_it_was_confirmed():
    record = (ROOT / "tests" / "references" / "citations.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (.+?) \| .+ \| .+ \|$", record, re.MULTILINE)[1:]
    assert sorted(rows) == sorted(WORKS)


def test_the_works_are_just_those_that_a_report_can_cite():
    citations = {citation for text in texts_of_reports() for citation in CITATION.findall(text)}
    assert [citation for citation in citations if not works_cited(citation)] == []
    assert {work for citation in citations for work in works_cited(citation)} == set(WORKS.values())
