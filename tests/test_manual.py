"""The Python code of each page runs, top to bottom, in an empty folder."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = {
    page.name: (page, blocks)
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (
        blocks := re.findall(
            r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
        )
    )
}


@pytest.mark.parametrize("name", PAGES)
def test_the_code_of_a_page_runs_and_its_assertions_hold(name, tmp_path, monkeypatch):
    page, blocks = PAGES[name]
    assert any("assert " in block for block in blocks)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks:
        exec(compile(block, str(page), "exec"), namespace)
