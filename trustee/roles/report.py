"""An audit in words. Whatever other people wrote is escaped, and a purpose is also quoted."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

from translog.support import printable
from trustee.formats.keys import PublicKey
from trustee.roles.findings import INDEX, SINCE_SEALING, WHOLE_LOG, Audit, Finding, Verdict

HEADLINES = {
    Verdict.NOT_REQUESTED: "NOT REQUESTED",
    Verdict.REQUESTED: "REQUESTED",
    Verdict.CANNOT_TELL: "CANNOT TELL, assume decrypted",
}
_METHODS = {
    WHOLE_LOG: "searched the whole log, trusting no index",
    SINCE_SEALING: "searched the log since sealing, trusting no index",
    INDEX: "searched by the log's index, trusting {}",
}


def format_audit(audit: Audit, title: str, readers: Mapping[bytes, str] | None = None) -> str:
    """One record's audit as lines of text that are safe for a terminal, headed by `title`.

    `readers` gives names to reader ids.
    """
    lines = [f"{title}: {HEADLINES[audit.verdict]}", *reasons(audit, readers or {})]
    return "\n".join(map(printable, [*lines, *(f"  {line}" for line in basis(audit))]))


def reasons(audit: Audit, readers: Mapping[bytes, str]) -> Iterator[str]:
    """What makes the answer other than "not requested"."""
    for finding in audit.findings:
        yield f"  entry {finding.index}: {describe_finding(finding, readers)}"
    for cause in audit.causes:
        yield f"  {'also: ' if audit.findings else ''}{cause}"


def basis(audit: Audit) -> Iterator[str]:
    """What the answer rests on."""
    if not audit.causes:
        counted = sum(not trustee.doubts for trustee in audit.trustees)
        entries = "1 entry" if audit.log_size == 1 else f"{audit.log_size:,} entries"
        yield (
            f"{counted} of {len(audit.trustees)} trustees ({audit.quorum} needed) "
            f"confirm the log, which has {entries}"
        )
        yield _METHODS[audit.method].format(audit.trusts)
    for trustee in audit.trustees:
        for doubt in trustee.doubts:
            yield f"trustee {trustee.name} is not counted: {doubt}"
        for note in trustee.notes:
            yield f"trustee {trustee.name}: {note}"
    for warning in audit.warnings:
        yield f"warning: {warning}"


def describe_finding(finding: Finding, readers: Mapping[bytes, str]) -> str:
    mark = f"UNVERIFIED ({finding.problem})" if finding.problem else ""
    if finding.reader is None or finding.time is None or finding.purpose is None:
        return mark
    purpose = finding.purpose.replace("\\", "\\\\").replace('"', '\\"')
    claim = f'reader {who(finding.reader, readers)}, at {when(finding.time)}, for "{purpose}"'
    return f"{mark}, claims {claim}" if mark else claim


def who(reader: PublicKey, readers: Mapping[bytes, str]) -> str:
    short = reader.id.hex()[:32]
    return f"{readers[reader.id]} ({short[:8]})" if reader.id in readers else short


def when(time: int) -> str:
    try:
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"
    except (OverflowError, ValueError, OSError):
        return f"Unix time {time}"
