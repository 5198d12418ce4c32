"""An audit in words. Whatever other people wrote is escaped, and a purpose is also quoted."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

from translog.support import printable
from trustee.roles.findings import Audit, Finding, Verdict

_HEADLINES = {
    Verdict.NOT_REQUESTED: "NOT REQUESTED",
    Verdict.REQUESTED: "REQUESTED",
    Verdict.CANNOT_TELL: "CANNOT TELL, assume decrypted",
}


def format_audit(audit: Audit, title: str, readers: Mapping[bytes, str] | None = None) -> str:
    """`readers` gives names to reader ids."""
    return "\n".join(map(printable, _lines(audit, title, readers or {})))


def _lines(audit: Audit, title: str, readers: Mapping[bytes, str]) -> Iterator[str]:
    yield f"{title}: {_HEADLINES[audit.verdict]}"
    for finding in audit.findings:
        yield f"  entry {finding.index}: {_describe(finding, readers)}"
    for cause in audit.causes:
        yield f"  {'also: ' if audit.findings else ''}{cause}"
    if not audit.causes:
        counted = sum(not trustee.doubts for trustee in audit.trustees)
        entries = "1 entry" if audit.log_size == 1 else f"{audit.log_size:,} entries"
        yield (
            f"  {counted} of {len(audit.trustees)} trustees ({audit.quorum} needed) "
            f"confirm the log, which has {entries}"
        )
    for trustee in audit.trustees:
        for doubt in trustee.doubts:
            yield f"  trustee {trustee.name} is not counted: {doubt}"
        for note in trustee.notes:
            yield f"  trustee {trustee.name}: {note}"
    for warning in audit.warnings:
        yield f"  warning: {warning}"


def _describe(finding: Finding, readers: Mapping[bytes, str]) -> str:
    mark = f"UNVERIFIED ({finding.problem})" if finding.problem else ""
    if finding.reader is None or finding.time is None or finding.purpose is None:
        return mark
    short = finding.reader.id.hex()[:32]
    who = f"{readers[finding.reader.id]} ({short[:8]})" if finding.reader.id in readers else short
    purpose = finding.purpose.replace("\\", "\\\\").replace('"', '\\"')
    claim = f'reader {who}, at {_when(finding.time)}, for "{purpose}"'
    return f"{mark}, claims {claim}" if mark else claim


def _when(time: int) -> str:
    try:
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"
    except (OverflowError, ValueError, OSError):
        return f"Unix time {time}"
