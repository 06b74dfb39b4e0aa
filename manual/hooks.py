"""MkDocs calls these as it builds the site. They add what plain Markdown cannot hold."""

import json
import logging
import posixpath
import re
from functools import cache
from html import escape
from itertools import count
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

from manual import ROOT
from manual.examples import BLOCK, outputs_of
from manual.outputs import Output
from manual.reference import with_reference

_LINK = re.compile(r"(?<=\]\()(\.\./[^)#\s]+)(?=\))")
_PLACE = re.compile(r"<!-- output (\d+) -->")
_ELSEWHERE = re.compile(r"<(?:script|link|img|iframe|source)\b[^>]*\b(?:src|href)=\"((?:\w+:)?//[^\"]*)")
_MOST_LINES = 30  # of text, before it is folded
_SUFFIXES = {"picture": "svg", "report": "html"}


@cache
def _shown(page: str, markdown: str) -> list[list[Output]]:
    """What a page's examples show. A failure is a warning, which fails the build once all are listed."""
    try:
        return outputs_of(markdown)
    except Exception as error:
        logging.getLogger("mkdocs.hooks").warning("An example of %s failed: %r", page, error)
        return [[] for _ in BLOCK.finditer(markdown)]


def _address(page: str, block: int, number: int, output: Output) -> str:
    """Where in the site a picture or report is."""
    return f"outputs/{page.removesuffix('.md')}-{block}-{number}.{_SUFFIXES[output.kind]}"


def _project_file(page: str, link: str) -> str | None:
    """The path from the project's root of a link that leaves docs/."""
    path = posixpath.normpath(posixpath.join("docs", posixpath.dirname(page), link))
    return None if path.startswith("docs/") else path


def _listing(path: str) -> tuple[str, str]:
    """The address and the Markdown of a page that shows one of the project's files."""
    file = ROOT / path
    text = file.read_text(encoding="utf-8")
    if file.suffix != ".md":
        text = f"# {path}\n\n```{file.suffix[1:]}\n{text}```\n"
    return f"files/{path.replace('/', '-')}.md", f"---\nsearch: {{exclude: true}}\n---\n{text}"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the examples' pictures and reports, and a page for each of the project's files that is linked."""
    added = {}
    for page in files.documentation_pages():
        for block, outputs in enumerate(_shown(page.src_uri, page.content_string)):
            for number, output in enumerate(outputs):
                if output.kind in _SUFFIXES:
                    added[_address(page.src_uri, block, number, output)] = output.content
        paths = [_project_file(page.src_uri, link) for link in _LINK.findall(page.content_string)]
        added.update(_listing(path) for path in paths if path)
    for address, content in added.items():
        files.append(File.generated(config, address, content=content, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def _from_page(page: Page, address: str) -> str:
    return posixpath.relpath(address, posixpath.dirname(page.file.src_uri) or ".")


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Mark the place of each example's output, write the reference, and mend what only GitHub reads."""
    if page.file.generated_by:
        return markdown

    def within_site(link: re.Match[str]) -> str:
        path = _project_file(page.file.src_uri, link[0])
        return _from_page(page, _listing(path)[0]) if path else link[0]

    blocks = count()
    markdown = BLOCK.sub(lambda block: f"{block[0]}\n\n<!-- output {next(blocks)} -->", markdown)
    markdown = _LINK.sub(within_site, markdown)
    # In a table GitHub needs a backslash before a bar in code, and Python-Markdown would show it.
    markdown = re.sub(r"(?m)^\|.*", lambda row: row[0].replace(r"\|", "|"), markdown)
    return with_reference(markdown)


def _html(page: Page, block: int, number: int, output: Output) -> str:
    if output.kind == "html":
        return output.content
    if output.kind == "text":
        text = f"<pre>{escape(output.content)}</pre>"
        is_long = output.content.count("\n") > _MOST_LINES
        return f"<details><summary>What it prints</summary>{text}</details>" if is_long else text
    address = _from_page(page, _address(page.file.src_uri, block, number, output))
    if output.kind == "picture":
        return f'<img src="{address}" alt="{escape(output.alt)}">'
    return f'<p><a href="{address}">Open the report</a></p>'


def on_page_content(html: str, page: Page, **_: Any) -> str:
    """Set each example's output under it."""
    if page.file.generated_by:
        return html
    shown = _shown(page.file.src_uri, page.file.content_string)

    def outputs(place: re.Match[str]) -> str:
        block = int(place[1])
        parts = [_html(page, block, number, output) for number, output in enumerate(shown[block])]
        return f'<div class="output">{"".join(parts)}</div>' if parts else ""

    return _PLACE.sub(outputs, html)


def on_post_page(html: str, page: Page, **_: Any) -> str:
    """Refuse a page that would load anything from another host, as the theme does to draw Mermaid."""
    if loaded := _ELSEWHERE.findall(html) + re.findall('class="(mermaid)"', html):
        raise PluginError(f"{page.file.src_uri} would load {loaded[0]} from another host.")
    return html


def on_post_build(config: MkDocsConfig) -> None:
    """Let search work without a server: a page opened from a file may load scripts, but no data or worker."""
    site = Path(config.site_dir)
    index = (site / "search" / "search_index.json").read_text(encoding="utf-8")
    (site / "search" / "search_index.js").write_text(f"var __index = {index}", encoding="utf-8")
    [worker] = site.glob("assets/javascripts/workers/search.*.js")
    script = (
        "if (location.protocol === 'file:') window.Worker = class extends Worker { constructor() {"
        f" super(URL.createObjectURL(new Blob([{json.dumps(worker.read_text(encoding='utf-8'))}]))) }} }}"
    )
    (site / "search" / "worker.js").write_text(script, encoding="utf-8")
