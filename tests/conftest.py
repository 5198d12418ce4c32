"""Fixtures for every test."""

import os
import shutil
import signal
from pathlib import Path

import pytest

from verify.run.workers import own_process

# Tests patch the engine and then ask for one worker, which must be a fork to see the patch.
own_process()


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


# For one module only: Playwright holds this thread's event loop, which other tests need.
@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, as a Playwright browser. CHROMIUM names it if it is not on PATH."""
    program = os.environ.get("CHROMIUM") or shutil.which("chromium")
    if not program:
        pytest.skip("no Chromium: install it, or set CHROMIUM")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)
