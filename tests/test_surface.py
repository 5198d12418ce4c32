"""A program written against a release keeps working, and what is public explains itself."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import translog
import trustee
import verify
from tests import surface

ROOT = Path(__file__).parents[1]
RELEASES = sorted((ROOT / "tests/stored").glob("surface-*.txt"))


def split(signature):
    """The parameters that can be given by position, and all of them."""
    words = [word for word in signature.strip("()").split(", ") if word not in ("", "/")]
    star = next((n for n, word in enumerate(words) if word[0] == "*"), len(words))
    return [word.rstrip("=") for word in words[:star]], set(words) - {"*"}


def takes_the_same_calls(old, new):
    (old_order, old_all), (new_order, new_all) = split(old), split(new)
    kept = all(word in new_all or f"{word}=" in new_all for word in old_all)
    optional = all(word.endswith("=") or word[0] == "*" for word in new_all - old_all)
    return kept and optional and new_order[: len(old_order)] == old_order


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("(a, b=, c=, *, k=, j=)", True),
        ("(a=, b=, k=)", True),
        ("(a, b, *, k=)", False),
        ("(a, c=, b=, *, k=)", False),
        ("(a, *, b=, k=)", False),
        ("(a, b=, *, k=, j)", False),
        ("(a, b=)", False),
    ],
)
def test_which_changes_break_a_call(new, fits):
    assert takes_the_same_calls("(a, b=, *, k=)", new) == fits


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_argument_and_flag_remains(release):
    now, broken = surface.surface(), []
    for line in release.read_text().splitlines():
        name, bracket, old = line.partition("(")
        if name not in now or (bracket and not takes_the_same_calls(old, now[name] or "")):
            broken.append(f"{line} is now {now.get(name, 'gone')}")
    assert broken == []


def test_one_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert translog.__version__ == trustee.__version__ == verify.__version__ == version


@pytest.mark.parametrize(
    ("command", "typed", "offered"),
    [
        ("translog", "init log --ori", "--origin"),
        ("trustee", "decr", "decrypt"),
        ("translog-verify", "m.pv --time", "--timeout"),
    ],
)
def test_completion_in_bash(command, typed, offered, tmp_path):
    program = tmp_path / command
    main = f"from {surface.COMMANDS[command]} import main"
    program.write_text(f"#!{sys.executable}\n{main}\nraise SystemExit(main())")
    program.chmod(0o755)
    script = f"""eval "$({command} --completion bash)"
        COMP_LINE='{command} {typed}'; COMP_POINT=${{#COMP_LINE}}
        complete -p {command} >/dev/null && _python_argcomplete {command} && echo $COMPREPLY"""
    environment = {**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}", "PYTHONPATH": ROOT}
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == offered


def test_every_exported_call_and_class_has_its_own_docstring():
    things = {name: thing for name, thing in surface.exports() if callable(thing)}
    docs = {name: thing.__doc__ or "" for name, thing in things.items() if surface.ours(thing)}
    # Without one, a dataclass or a named tuple shows its own signature.
    bare = [
        name for name, doc in docs.items() if not doc or doc.startswith(f"{name.split('.')[-1]}(")
    ]
    assert len(docs) > 100 and bare == []
