"""Damaged models get a Model or a located error. `make fuzz-verify` runs many more."""

from tests.verify.tools import edits, fuzz
from tests.verify.tools.generate import generate


def test_damaged_models():
    samples = [edits.split(fuzz.EVERYTHING.read_text())]
    errors = [fuzz.attempt(fuzz.case(seed, samples)) for seed in range(700)]
    assert errors.count(None) > 15
    assert len({error.message for error in errors if error}) > 100


def test_generated_models_are_well_typed():
    assert [seed for seed in range(200) if fuzz.attempt(generate(seed))] == []
