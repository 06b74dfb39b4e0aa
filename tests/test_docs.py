"""The manual's examples run, from the project's root.

A page's Python blocks share one namespace. A YAML block with `analyses:` is an analysis file.
A block right after `<!-- not run: reason -->` is left out.
"""

import re
import shutil

import pytest

from tests.command import run_directly
from tests.support import ROOT

BLOCK = re.compile(r"(<!-- not run: [^\n]+ -->\n+)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    for folder in ("flows/demo", "examples"):
        if (ROOT / folder).exists():
            shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {}
    for left_out, language, code in BLOCK.findall(text):
        if language == "python" and not left_out:
            exec(code, namespace)
        elif language == "yaml" and not left_out and re.search("^analyses:", code, re.MULTILINE):
            assert run_directly(tmp_path, code) == 0
    for target in re.findall(r"\]\((?!http)([^)#\s]+)[^)\s]*\)", re.sub("`[^`]*`", "", BLOCK.sub("", text))):
        assert (page.parent / target).exists(), target
