"""Compare a test device of any kind with an executable model of the trustee's rules."""

from trustee.conformance.runner import ConformanceError, Report, conform

__all__ = ["ConformanceError", "Report", "conform"]
