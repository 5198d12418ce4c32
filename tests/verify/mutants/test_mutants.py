"""The table of mutants fits the engine and its page, and the checker refuses the old faults."""

import re
from fnmatch import filter as matching

import pytest

from tests.verify.mutants import mutate, table, trial


def test_every_edit_fits_the_source():
    for mutant in table.MUTANTS:
        path, text = mutate.source(mutant)
        compile(text, path, "exec")
        assert all(matching(trial.FALSE, name) for name in mutant.models.split()), mutant.name


def test_every_row_has_a_mutant():
    page = (mutate.ROOT / "docs/contributing/prover.md").read_text(encoding="utf-8")
    rows = [re.findall(r"`([\w*.]+)`", row) for row in re.findall(r"([^|]*)\|$", page, re.M)]
    covered = [name for mutant in table.MUTANTS for name in (mutant.row, *trial.names(mutant))]
    assert len([row for row in rows if row]) > 50
    assert [row for row in rows if row and not any(matching(covered, n) for n in row)] == []


@pytest.mark.parametrize("mutant", table.FAULTS, ids=lambda mutant: mutant.name)
def test_an_old_fault_is_refused(mutant):
    found = mutate.outcomes(mutant)
    assert [*found] == trial.names(mutant)
    assert all(outcome in (mutate.CHECKER, mutate.BLUFF) for outcome, _ in found.values()), found
