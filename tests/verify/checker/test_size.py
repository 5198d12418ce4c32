"""The page on certificates says how much code is trusted. These tests keep it right."""

import subprocess
import sys

from tests.verify.checker.sizes import ROOT, rows


def test_the_page_gives_each_size_to_within_a_tenth():
    table = list(rows())
    assert len(table) >= 5
    for row, stated, measured in table:
        near = all(abs(a - b) <= a / 10 for a, b in zip(measured, stated, strict=True))
        assert near, f"{row[1]} has {measured} lines: run `make trusted-sizes`"


def test_the_checker_imports_only_the_model():
    program = """if True:
        import sys, types
        sys.modules["verify"] = package = types.ModuleType("verify")
        package.__path__ = ["verify"]
        import verify.checker
        print(*{name.split(".")[1] for name in sys.modules if name.startswith("verify.")})
    """
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert set(done.stdout.split()) - {"checker__mypyc"} == {"checker", "model"}, done.stderr
