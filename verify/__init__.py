"""A ProVerif-compatible prover.

    report = verify.check("handshake.pv", timeout=60)
    for result in report.results:
        print(result.text, result.verdict.value)

The names in `__all__` are the public interface. The submodules may change.
"""

from typing import TYPE_CHECKING

from verify.model import Place
from verify.model.errors import ModelError
from verify.model.results import Attack, Progress, Report, Result, Step, Verdict
from verify.output.report import format_error, format_result, to_html, to_json
from verify.run.api import check, check_text, is_compiled, load, load_text, prove

if TYPE_CHECKING:
    from verify.compose.composing import check_bundled, check_interface, export
    from verify.run.batch import check_files
else:

    def __getattr__(name: str) -> object:
        """Most runs need none of these, and start sooner without them."""
        if name == "check_files":
            from verify.run.batch import check_files

            return check_files
        if name not in ("check_bundled", "check_interface", "export"):
            raise AttributeError(f"module 'verify' has no attribute {name!r}")
        from verify.compose import composing

        return getattr(composing, name)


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
    "check_files",
    "check_interface",
    "check_text",
    "export",
    "format_error",
    "format_result",
    "is_compiled",
    "load",
    "load_text",
    "prove",
    "to_html",
    "to_json",
]
