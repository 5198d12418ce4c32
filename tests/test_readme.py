"""The README's example runs, and every link between the docs leads somewhere."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
INDEX = ROOT / "docs/README.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text())


def test_the_example(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(), re.S)
    exec(code, {})
    assert capsys.readouterr().out == "is false\n"


def test_links_lead_somewhere():
    found = [(page.name, link, page.parent / link) for page in PAGES for link in links(page)]
    assert [(name, link) for name, link, target in found if not target.exists()] == []


def test_the_index_lists_every_page():
    assert {INDEX, *(INDEX.parent / link for link in links(INDEX))} >= set(PAGES[1:])
