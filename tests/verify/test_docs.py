"""Runs the examples in the verifier's tutorial and reference."""

import re
from pathlib import Path

import pytest

import verify
from verify import cli
from verify.syntax import limits, settings

DOCS = Path(__file__).parents[2] / "docs/models"


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", (DOCS / page).read_text(), re.M | re.S)


@pytest.mark.parametrize(("page", "commands"), [("verify-tutorial.md", 3), ("privacy.md", 5)])
def test_the_tutorial(page, commands, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runs = 0
    for language, text in blocks(page):
        lines = text.splitlines()
        if language == "proverif":
            path = Path(lines[0].split()[1])
            path.write_text(text)
        elif language == "diff":
            for old, new in zip(lines[::2], lines[1::2], strict=True):
                assert path.read_text().count(old[1:]) == 1
                path.write_text(path.read_text().replace(old[1:], new[1:]))
        else:
            status = cli.main(lines[0].split()[2:])
            expected = [
                r"(  .*\n)+" if line == "..." else re.escape(f"{line}\n") for line in lines[1:]
            ]
            assert re.fullmatch("".join(expected), capsys.readouterr().out)
            assert status == ("false" in text)
            runs += 1
    assert runs == commands


def test_the_python_example(capsys):
    (code,) = (text for language, text in blocks("verify-usage.md") if language == "python")
    exec(code, {})
    assert capsys.readouterr().out.startswith("5 ")


def test_the_error_example():
    library, model = (text for language, text in blocks("verify-tutorial.md")[:2])
    try:
        verify.syntax.load_texts(
            [("crypto.pvl", library), ("bank.pv", model.replace("adec", "adc"))]
        )
    except verify.ModelError as error:
        shown = verify.format_error(error)
    assert ("", shown + "\n") in blocks("verify-usage.md")


def test_the_reference_names_every_export_setting_and_limit():
    usage = (DOCS / "verify-usage.md").read_text()
    assert [name for name in verify.__all__ if f"`{name}" not in usage] == []
    language = (DOCS / "verify-language.md").read_text()
    assert [n for n in settings.VALUES if not re.search(rf"`{n}`|`{n[:7]}\*`", language)] == []
    values = [value for name, value in vars(limits).items() if name.isupper()]
    assert [value for value in values if f" {value:,} " not in language] == []
