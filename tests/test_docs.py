"""Run the Python in the README and the docs. The blocks of one page share their variables."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if python_blocks(page)], ids=lambda page: str(page.relative_to(ROOT))
)
def test_a_page_runs_and_prints_what_its_comments_say(page, tmp_path, monkeypatch, capsys, seeded):
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "page"}
    for block in python_blocks(page):
        shortened = re.sub(r"\.learn\(\d+_000\b", ".learn(1", block)  # benchmarks/ has the long runs
        exec(compile(shortened, page.name, "exec"), variables)
        printed = capsys.readouterr().out
        for claim in re.findall(r"# prints (.+)", block):
            assert claim in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
