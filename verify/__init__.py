"""A ProVerif-compatible prover.

    report = verify.check("handshake.pv", timeout=60)
    for result in report.results:
        print(result.text, result.verdict.value)

The names in `__all__` are the public interface. The submodules may change.
"""

from verify.api import check, check_files, check_text, is_compiled, load, load_text, prove
from verify.errors import ModelError
from verify.model import Place
from verify.report import format_error, format_result, to_html, to_json
from verify.results import Attack, Progress, Report, Result, Step, Verdict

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
    "check_files",
    "check_text",
    "format_error",
    "format_result",
    "is_compiled",
    "load",
    "load_text",
    "prove",
    "to_html",
    "to_json",
]
