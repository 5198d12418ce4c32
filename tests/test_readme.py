"""The README's example runs, and every link between the docs leads somewhere."""

import re
import subprocess
import sys
import tomllib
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


def test_the_files_that_pages_name_exist():
    pattern = r"`((?:translog|trustee|verify|firmware|tests|hw-tests|bench)/[\w./-]*)`"
    named = {name for page in PAGES for name in re.findall(pattern, page.read_text())}
    assert len(named) > 50 and {name for name in named if not (ROOT / name).exists()} == set()


def test_the_architecture_page_shows_the_layers_that_are_enforced():
    page = (ROOT / "docs/contributing/architecture.md").read_text()
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    rooms = {c["containers"][0]: c["layers"] for c in settings["contracts"] if "containers" in c}
    for package in settings["root_packages"]:
        section = page.partition(f"\n## {package}\n")[2].partition("\n## ")[0]
        shown = [re.findall(r"\w+", cell) for cell in re.findall(r"^\| (`.*?) \|", section, re.M)]
        assert [["__main__"], *shown] == [re.findall(r"\w+", layer) for layer in rooms[package]]
        assert len([path for path in (ROOT / package).iterdir() if is_loose(path)]) <= 10


def is_loose(path):
    return path.is_file() and path.suffix not in (".so", ".pyd")


def test_the_demo_prints_what_the_readme_shows():
    (shown,) = re.findall(r"```text\n(.*?)```", PAGES[0].read_text(), re.S)
    demo = subprocess.run([sys.executable, "-m", "trustee", "demo"], capture_output=True, text=True)
    assert re.search(".*".join(map(re.escape, shown.split("..."))), demo.stdout, re.S)
