"""The lark grammar and the fast parser build the same tree, and refuse the same texts."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.verify.tools import edits, fuzz
from tests.verify.tools.generate import generate
from tests.verify.tools.trees import assert_agreement
from verify import ModelError
from verify.syntax import load_text
from verify.syntax.source import read

ROOT = Path(__file__).parents[3]
RARE = Path(__file__).parents[1] / "models/rare_syntax.pv"


def models(*folders):
    return sorted(path for folder in folders for path in folder.rglob("*.pv*"))


def test_the_projects_models():
    paths = models(ROOT / "verify", ROOT / "tests")
    assert sum(assert_agreement(read(path), path.suffix == ".pvl") for path in paths) > 20


def test_the_public_models(shared):
    paths = [path for path in models(shared) if path.suffix in (".pv", ".pvl")]
    assert all(assert_agreement(read(path), path.suffix == ".pvl") for path in paths)


def test_generated_models():
    assert all(assert_agreement(generate(seed)) for seed in range(100))


@pytest.mark.parametrize("path", [fuzz.EVERYTHING, RARE])
def test_damaged_models(path):
    assert assert_agreement(read(path))
    samples = [edits.split(read(path))]
    accepted = sum(assert_agreement(fuzz.case(seed, samples)) for seed in range(250))
    assert 10 < accepted < 240


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("process out(c, 0", "expected `\\)`"),
        ("process " + "! " * 50_000 + "0", "nested deeper"),
        ("process out(c, 0)", "`c` is not declared"),
    ],
    ids=["syntax", "depth", "scope"],
)
def test_a_refusal_is_explained_as_usual(text, cause):
    with pytest.raises(ModelError, match=cause):
        load_text(text, grammar=True)


@pytest.mark.parametrize("grammar", [False, True])
def test_lark_is_loaded_only_on_request(grammar):
    script = f"""import sys, verify.syntax
verify.syntax.load_text("process 0", grammar={grammar})
sys.exit(("lark" in sys.modules) != {grammar})"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


def test_the_docs_show_the_grammar():
    grammar = (ROOT / "verify/syntax/language.lark").read_text(encoding="utf-8")
    assert grammar in (ROOT / "docs/models/grammar.md").read_text(encoding="utf-8")
