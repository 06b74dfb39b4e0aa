"""The demo's report in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from flows.cli import main
from tests.command import only_run

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--allow-file-access-from-files"),
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]
# The report allows no script, so a page around it inspects it, at a phone's width.
INSPECTOR = """<iframe src="report.html" width="360" height="640" onload="
  const page = this.contentDocument;
  document.querySelector('pre').textContent = JSON.stringify({
    images: [...page.images].map(image => [image.naturalWidth, image.alt]),
    addresses: [...page.querySelectorAll('[src], [href]')]
      .map(e => (e.getAttribute('src') ?? e.getAttribute('href')).slice(0, 40)),
    ids: [...page.querySelectorAll('[id]')].map(e => '#' + e.id),
    headings: [...page.querySelectorAll('h2')].map(e => e.textContent),
    width: page.documentElement.scrollWidth,
  })"></iframe><pre></pre>"""


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_demo_report_is_whole_self_contained_and_fits_a_phone(tmp_path):
    assert main(["demo", "--direct", "--store", str(tmp_path / "store")]) == 0
    shutil.copy(only_run(tmp_path / "store") / "report.html", tmp_path)
    (tmp_path / "inspector.html").write_text(INSPECTOR)
    command = [
        CHROMIUM,
        *FLAGS,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        (tmp_path / "inspector.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True).stdout
    seen = json.loads(html.unescape(re.search("<pre>(.+)</pre>", shown)[1]))
    assert seen["images"] and all(width > 0 and len(alt) > 20 for width, alt in seen["images"])
    assert all(address.startswith("data:") or address in seen["ids"] for address in seen["addresses"])
    assert seen["headings"][0] == "Findings" and seen["headings"][-3:] == ["Data", "Warnings", "Provenance"]
    assert seen["width"] <= 360
