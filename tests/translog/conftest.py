import os

import pytest

from translog.cli import main
from translog.system import bulk, web


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.upper().startswith(("AWS_", "TRANSLOG_TOKEN")) or name.upper().endswith("_PROXY"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setattr(web, "FIRST_PAUSE", 0.001)
    # Real syncs would only wait for other tests' writes. test_crashes.py checks each one.
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(bulk, "_syncfs", lambda descriptor: None)


@pytest.fixture
def cli(capfd):
    """Runs the command, and returns its output, or its one line of error if `status` is not 0."""

    def run(*arguments, status=0):
        capfd.readouterr()
        try:
            actual = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            actual = stop.code
        run.out, error = capfd.readouterr()
        assert actual == status, error
        assert error.count("\n") == bool(status) and error.rstrip("\n").isprintable()
        return error if status else run.out

    return run
