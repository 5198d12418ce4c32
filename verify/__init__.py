"""A ProVerif-compatible prover.

    report = verify.check("handshake.pv", timeout=60)
    for result in report.results:
        print(result.text, result.verdict.value)

The names in `__all__` are the public interface. The submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from verify.model import Place
from verify.model.errors import ModelError
from verify.model.results import Attack, Progress, Report, Result, Step, Verdict
from verify.output.report import format_error, format_result, to_html, to_json
from verify.run.api import check, check_certificate, check_text, is_compiled, load, load_text, prove

__version__ = "0.2.0"

if TYPE_CHECKING:
    from verify.compose.composing import check_bundled, check_interface, export
    from verify.output.expectations import compare_verdicts, record_verdicts
    from verify.run.batch import check_files
    from verify.run.certificates import save_certificate
else:
    # Most runs need none of these, and start sooner without them.
    _LAZY = {
        "check_bundled": "compose.composing",
        "check_interface": "compose.composing",
        "export": "compose.composing",
        "compare_verdicts": "output.expectations",
        "record_verdicts": "output.expectations",
        "check_files": "run.batch",
        "save_certificate": "run.certificates",
    }

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'verify' has no attribute {name!r}")
        return getattr(import_module(f"verify.{_LAZY[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Attack",
    "ModelError",
    "Place",
    "Progress",
    "Report",
    "Result",
    "Step",
    "Verdict",
    "check",
    "check_bundled",
    "check_certificate",
    "check_files",
    "check_interface",
    "check_text",
    "compare_verdicts",
    "export",
    "format_error",
    "format_result",
    "is_compiled",
    "load",
    "load_text",
    "prove",
    "record_verdicts",
    "save_certificate",
    "to_html",
    "to_json",
]
