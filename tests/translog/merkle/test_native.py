"""The C extension, built afresh from its source, and the Python that stands in for it."""

import doctest
import os
import shutil
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import translog.merkle
from tests.translog.merkle import fuzz
from translog.merkle import speedups


@pytest.fixture(scope="module")
def native(tmp_path_factory):
    probe = ["cc", "-E", "-include", "openssl/sha.h", "-x", "c", os.devnull]
    if not shutil.which("cc") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs a C compiler and OpenSSL's headers (libssl-dev)")
    fuzz.build(library := tmp_path_factory.mktemp("native") / "_native.so")
    return fuzz.load(library)


def test_every_function_has_a_twin_and_is_fuzzed(native):
    names = {name for name in dir(native) if name.islower() and not name.startswith("_")}
    assert names == set(speedups.REFERENCE) == set(fuzz.ARGUMENTS)
    assert native.INTERFACE == speedups._INTERFACE


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(data=st.binary(min_size=4, max_size=400))
def test_the_twins_agree(native, data):
    fuzz.check(native, data)


def test_the_twins_agree_on_every_length_of_entry_and_every_small_tree(native):
    entries = [bytes([size % 256]) * size for size in [*range(200), 65535]]
    assert native.leaf_hashes(iter(entries)) == speedups.REFERENCE["leaf_hashes"](entries)
    for size in range(1, 70):
        for leaf in range(size):
            fuzz.check(native, bytes([4, 0, 0, 0, size - 1, leaf % 3, leaf]))


@pytest.mark.skipif(sys.platform != "linux", reason="preloads GCC's sanitizer")
def test_the_sanitizers_stay_silent(native):
    assert fuzz.sanitized("random", 4000) == 0


def test_nothing_leaks(native):
    fuzz.run_random(native, 3000)
    before = sys.getallocatedblocks()
    fuzz.run_random(native, 3000)
    assert sys.getallocatedblocks() - before < 100


@pytest.mark.skipif(speedups.NATIVE is None, reason="all tests here already run on plain Python")
def test_the_logs_pass_their_tests_in_plain_python():
    command = [sys.executable, "-m", "pytest", "-q", "tests/translog/merkle/test_structures.py"]
    command += ["-k", "not test_p and not test_import"]
    environment = {**os.environ, "TRANSLOG_PURE": "1"}
    done = subprocess.run(command, cwd=fuzz.ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_the_worked_example():
    assert tuple(doctest.testmod(translog.merkle)) == (0, 5)
