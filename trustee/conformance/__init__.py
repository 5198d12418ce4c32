"""Compares a test device of any kind with an executable model of the trustee's rules.

It may use `core`, `link` and `formats`. The model takes no parser, rule or proof check from them.
"""

from trustee.conformance.runner import ConformanceError, Report, conform

__all__ = ["ConformanceError", "Report", "conform"]
