"""The `any_device` fixture: each test device in rigs/, or those named by --trustee-device.

A rig is a module with a context manager `rig(folder)` that gives a blank, open Device. The device
may have `restart()` and `fail_writes(on)`, and `options` for the audit.
"""

import importlib
from pathlib import Path

import pytest

import trustee
from tests.conftest import interruptible, shared  # noqa: F401

RIGS = sorted(path.stem for path in Path(__file__).with_name("rigs").glob("[a-z]*.py"))


def pytest_addoption(parser):
    parser.addoption(
        "--trustee-device",
        action="append",
        default=[],
        metavar="DEVICE",
        help="run the conformance suite on this blank device, such as a real serial port, instead",
    )


def pytest_generate_tests(metafunc):
    if "any_device" in metafunc.fixturenames:
        named = metafunc.config.getoption("--trustee-device", default=[])
        metafunc.parametrize("any_device", named or RIGS, indirect=True, scope="module")


@pytest.fixture(scope="module")
def any_device(request, tmp_path_factory):
    if request.config.getoption("--trustee-device", default=[]):
        opened = trustee.open_device(request.param)
    else:
        module = importlib.import_module(f"hw-tests.rigs.{request.param}")
        opened = module.rig(tmp_path_factory.mktemp(request.param))
    with opened as device:
        yield device
