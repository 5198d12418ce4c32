"""Fixtures for every test."""

import os
import signal
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def interruptible():
    """A job in the background ignores SIGINT, and the commands under test would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's public test files, which never enter the project."""
    folder = Path(os.environ.get("TRANSLOG_SHARED", Path(__file__).parents[2] / "shared"))
    if not folder.is_dir():
        pytest.skip("no public test files: set TRANSLOG_SHARED")
    return folder
