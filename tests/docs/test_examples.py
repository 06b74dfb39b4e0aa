"""The manual's examples run in an empty folder, and its links lead somewhere."""

import re

import pytest

from manual.examples import BLOCK, outputs_of, run_page
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_and_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    run_page(text)
    for target in re.findall(r"\]\((?!http)([^)#\s]+)[^)\s]*\)", re.sub("`[^`]*`", "", BLOCK.sub("", text))):
        assert (page.parent / target).exists(), target


def test_a_cell_shows_what_it_prints_and_its_last_value_and_runs_once_for_the_site():
    page = "```python\nimport time\nprint('a')\n1 + 1\nnow = time.time_ns()\n```\n\n```python\nnow\n```\n"
    [printed], [value] = shown = run_page(page)
    assert printed.content == "a" and value.content.isdigit()
    assert outputs_of(f"Other words.\n\n{page}") == shown


@pytest.mark.parametrize(
    ("language", "code", "error"),
    [
        ("python", "open('flows/demo/star.csv')", FileNotFoundError),
        ("sh", "mlstats run absent.yaml", RuntimeError),
        ("sh", "make demo", ValueError),
        ("yaml", "analyses: {}", RuntimeError),
    ],
)
def test_an_example_that_a_user_could_not_run_fails(language, code, error):
    block = f"```{language}\n{code}\n```\n"
    with pytest.raises(error):
        run_page(block)
    assert run_page(f"<!-- not run: it would fail -->\n{block}") == [[]]
