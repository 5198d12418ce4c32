"""With `workers=1`, a program that has threads is never forked."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import verify
from verify.run import workers
from verify.syntax import limits

MODEL = "free c: channel. free s, t: bitstring [private]. query attacker(s); attacker(t). process "
ENDLESS = Path(__file__).parents[1] / "models/endless.pv"


@pytest.fixture(autouse=True)
def a_strangers_process(monkeypatch):
    monkeypatch.setattr(workers, "_own_process", False)
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked"))


def verdicts(report):
    return [result.verdict.name for result in report.results]


def test_threads_prove_side_by_side():
    long = "out(c, c); " * (limits.NESTING - 10)

    def check(process):
        return verdicts(verify.check_text(MODEL + process, workers=1))

    with ThreadPoolExecutor() as pool:
        found = list(pool.map(check, ["out(c, s)", "out(c, t)", f"if s = t then {long}0"]))
    assert found == [["FALSE", "TRUE"], ["TRUE", "FALSE"], ["TRUE", "TRUE"]]


def test_an_interrupt_ends_one_file_and_skips_the_next(tmp_path):
    def interrupt(progress):
        raise KeyboardInterrupt

    (tmp_path / "m.pv").write_text(MODEL + "0")
    files = [tmp_path / "m.pv", ENDLESS, tmp_path / "m.pv"]
    first, cut, skipped = verify.check_files(files, workers=1, on_progress=interrupt)
    assert first.proved and verdicts(skipped) == ["UNKNOWN"] * 2
    assert "interrupted" in cut.results[-1].reason and "interrupted" in skipped.results[0].reason
