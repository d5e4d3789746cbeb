"""Runs the Python snippets of the README and the docs, a page at a time."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```python" in page.read_text("utf-8")
]


def words(text):
    return " ".join(re.findall(r"[a-z]{3,}", text))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "svg")
    text = page.read_text("utf-8")
    if "ngspice -b" in text:
        if not (shutil.which("ngspice") or "JETMIN_REQUIRE_NGSPICE" in os.environ):
            pytest.skip("ngspice was not found")
        for name, contents in re.findall(r"cat > (\S+) <<'END'\n(.*?)END\n", text, re.DOTALL):
            Path(name).write_text(contents, "utf-8")
    script = tmp_path / "page.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), "utf-8")
    # In a process of its own, since JAX leaves threads behind that make a later fork unsafe.
    printed = subprocess.check_output([sys.executable, script], encoding="utf-8")
    assert "converged" in printed or "noise is the limit" in printed
    # The last digits and the counts may differ between processors, so only the words are compared.
    for shown in re.findall(r"```text\n(.*?)```", text, re.DOTALL):
        assert words(shown) in words(printed)
