"""The project's own models, and the table of what they prove."""

from collections.abc import Iterator, Sequence

from verify.compose import interfaces
from verify.compose.composition import Composition, Text, read_text
from verify.compose.interfaces import Interface
from verify.model.errors import ModelError
from verify.model.results import Report, Result, Verdict
from verify.run.api import Listener
from verify.syntax import File

STRUCTURES = ("hash_list", "merkle")
# Each protocol's libraries, in order. All but the smartcard rest on the log's interface.
PROTOCOLS: dict[str, tuple[str, ...]] = {
    "transparent_decryption": (),
    "certificate_transparency": (),
    "smartcard": (),
    "trustee_transparency": ("trustee_rules",),
    "trustee_shortcuts": ("trustee_rules",),
    "trustee_readers": ("trustee_rules",),
    "trustee_secrecy": ("trustee_rules",),
    "trustee_log_privacy": ("trustee_rules",),
    "trustee_audit_privacy": ("trustee_rules",),
}
NAMES = (*STRUCTURES, *PROTOCOLS)
_ALONE = ("smartcard",)


def text(name: str) -> Text:
    return read_text(f"bundled:{name}")


def interface() -> Interface:
    return Interface(text("log"))


def compose(log: Interface, name: str) -> list[Composition]:
    if name in STRUCTURES:
        return log.implemented_by(text(name))
    if name in _ALONE:
        return [Composition(text(name).name, (text(name),))]
    return [log.used_by(text(name), [text(library) for library in PROTOCOLS[name]])]


def select(names: Sequence[str]) -> list[str]:
    """Those named, or all. A protocol brings the structures, which discharge its axioms."""
    for name in names:
        if name not in NAMES:
            message = f"no bundled model is called `{name}`"
            raise ModelError(message, hint=f"there are {', '.join(NAMES)}")
    needs_log = any(name in PROTOCOLS and name not in _ALONE for name in names)
    return [n for n in NAMES if n in names or not names or (needs_log and n in STRUCTURES)]


def check(
    names: Sequence[str] = (),
    *,
    timeout: float | None = None,
    workers: int | None = None,
    on_progress: Listener | None = None,
    certificate: File | None = None,
) -> Iterator[Report]:
    log, chosen = interface(), select(names)
    structures = [compose(log, name) for name in chosen if name in STRUCTURES]
    protocols = [compose(log, name)[0] for name in chosen if name in PROTOCOLS]
    return interfaces.run(
        log,
        structures,
        protocols,
        timeout=timeout,
        workers=workers,
        on_progress=on_progress,
        certify=True,
        certificate=certificate,
    )


def compositions(names: Sequence[str] = ()) -> list[Composition]:
    log = interface()
    return [each for name in select(names) for each in compose(log, name)]


def rests_on(results: Sequence[Result]) -> str:
    names = {name.split(" of ")[0] for result in results for name in result.discharged}
    return ", ".join(sorted(names)) or "nothing"


def _rows(checked: Report) -> Iterator[tuple[str, str, str]]:
    queries = [result for result in checked.results if result.kind == "query"]
    if checked.file.endswith(".pvl") and checked.proved:
        yield " ".join(result.label for result in queries), "proved", rests_on(queries)
        return
    for result in checked.results:
        if result.verdict is not Verdict.TRUE:
            yield result.label or result.text, result.verdict.value.upper(), result.reason
        elif result.kind == "query":
            yield result.label or result.text, "proved", rests_on([result])


def table(reports: Sequence[Report]) -> str:
    rows = [("model", "claim", "result", "rests on")]
    for checked in reports:
        name = checked.file.rpartition(".")[0]
        rows += [("" if at else name, *row) for at, row in enumerate(_rows(checked))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    results = [result for checked in reports for result in checked.results]
    lines.append("")
    if any(result.discharged for result in results) and all(each.proved for each in reports):
        lines.append("P1-P7 are proved above. A memory cell's axioms are derived from the process.")
    assumed = sorted({name for result in results for name in result.assumptions})
    lines.append(f"Axioms still assumed: {'; '.join(assumed) or 'none'}. Cryptography is ideal.")
    return "\n".join(lines)
