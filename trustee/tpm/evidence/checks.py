"""What a subject checks of a TPM trustee. It talks to any `Device`, and needs no TPM library."""

from collections.abc import Collection, Iterator

from trustee.errors import DeviceError, InputError, RefusedError, TrusteeError
from trustee.formats.binary import Cursor
from trustee.formats.card import Card
from trustee.kinds import Connect, Evidence
from trustee.link.device import Device, attest_freshly
from trustee.options import Options
from trustee.tpm.errors import EvidenceError
from trustee.tpm.evidence import certificates, endorsement, ledger
from trustee.tpm.evidence.certification import Certification, Keys, verify_certification
from trustee.tpm.evidence.structures import Reading, Signed

_BATCH = 64 * ledger.SLOT_SIZE
_MAX_OFFSET = 2**63


def notices(card: Card, options: Options) -> list[str]:
    try:
        certification = verify_certification(card)
    except TrusteeError:
        return []  # check_card and examine say what is wrong
    found = []
    if certification.start is None:
        found.append("this TPM runs WITHOUT command audit, so its host can decrypt unseen")
    if not certification.certificates:
        found.append("the card has no endorsement certificate: nothing shows that a TPM made it")
    elif certificates.model(certification.certificates[0]) == "swtpm":
        found.append("this is swtpm, a software TPM for tests: its host can read its keys")
    if certification.certificates and not options.tpm_roots:
        found.append("no --tpm-root was given, so the TPM's maker has not been checked")
    return found


def check_card(card: Card, device: Device | None, options: Options) -> list[str]:
    certification = verify_certification(card)
    notes = []
    if options.tpm_roots:
        _check_maker(certification, options)
    if device is not None and certification.certificates:
        _challenge(certification, device)
        if options.tpm_roots:
            notes.append("both keys are in a TPM that a given root vouches for, and cannot leave")
    if device is not None and device.local and certification.start:
        notes.append(
            "command audit is TPM-wide: if another program uses RSA_Decrypt on this TPM or reads "
            "its audit, envelopes sealed before then will audit as cannot tell"
        )
    return notes


def _check_maker(certification: Certification, options: Options) -> None:
    roots = certificates.load_bundles(options.tpm_roots)
    certificates.verify_chain(certification.certificates, roots)


def _challenge(certification: Certification, device: Device) -> None:
    name = certification.keys.sign_name
    challenge = endorsement.make_challenge(certification.certificates[0], name)
    try:
        answer = device.evidence(challenge.request)
    except (DeviceError, RefusedError) as error:
        raise EvidenceError(f"it did not answer the credential challenge: {error}") from None
    challenge.verify(answer)


def _prove_genuine(certification: Certification, device: Device, options: Options) -> None:
    if options.tpm_roots:
        _check_maker(certification, options)
        _challenge(certification, device)


def _reading(keys: Keys, encoded: bytes, what: str) -> Reading:
    fields = Cursor(encoded, what)
    signed = Signed.take(fields)
    fields.end()
    return keys.verify_reading(signed, what)


def anchor(card: Card, connect: Connect, options: Options) -> bytes:
    """A signed reading from now. Without one, audits start from the card's, which is also safe."""
    certification = verify_certification(card)
    if certification.start is None and not options.tpm_roots:
        return b""
    try:
        with connect(card) as device:
            _, attestation = attest_freshly(device, card)
            _prove_genuine(certification, device, options)
    except (DeviceError, RefusedError, InputError):
        if options.tpm_roots:
            raise  # proof was asked for
        return b""
    if certification.start is None:
        return b""
    _reading(certification.keys, attestation.evidence, "its audit reading")
    return attestation.evidence


def examine(
    card: Card, anchor: bytes, nonce: bytes, evidence: bytes, device: Device, options: Options
) -> Evidence:
    return examine_all(card, [anchor], nonce, evidence, device, options)[anchor]


def examine_all(
    card: Card,
    anchors: Collection[bytes],
    nonce: bytes,
    evidence: bytes,
    device: Device,
    options: Options,
) -> dict[bytes, Evidence]:
    """Accounts for every use of the key since each anchor, in one pass from the earliest.

    No doubt stops the search for uses, since one under the subject's label outranks a quorum.
    """
    certification = verify_certification(card)
    keys, doubts = certification.keys, []
    try:
        _prove_genuine(certification, device, options)
    except TrusteeError as error:
        doubts.append(str(error))
    if certification.start is None or not anchors:
        return {anchor: Evidence(doubts=[*doubts]) for anchor in anchors}

    first, last = keys.verify_reading(certification.start, "the card's starting reading"), None
    try:
        last = _reading(keys, evidence, "its audit reading")
    except TrusteeError as error:
        doubts.append(str(error))
    starts = {anchor: _start(keys, first, anchor) for anchor in anchors}
    earliest = min(start.counter for start, _ in starts.values())
    withheld: list[str] = []
    slots = _slots(device, (earliest - first.counter) * ledger.SLOT_SIZE, withheld)
    end = last.counter if last else earliest + ledger.MAX_USES
    account = ledger.account(keys, earliest, end, slots)

    found = {}
    for anchor, (start, faults) in starts.items():
        found[anchor] = shown = account.since(start.counter)
        shown.doubts += doubts + faults
        if last is None or start.counter < last.counter:
            shown.doubts += withheld
        if last is not None:
            shown.doubts += [*_stale(start, last, nonce), *account.doubts(start.counter, end)]
    return found


def _start(keys: Keys, first: Reading, anchor: bytes) -> tuple[Reading, list[str]]:
    """Where a record's audit starts, and what is wrong with its anchor.

    The record id covers the anchor, so no use under the record's label can come before it.
    """
    try:
        later = _reading(keys, anchor, "the anchor") if anchor else first
    except TrusteeError as error:
        return first, [str(error)]
    return later if later.counter >= first.counter else first, []


def _stale(start: Reading, last: Reading, nonce: bytes) -> Iterator[str]:
    if last.nonce != nonce:
        yield "its audit reading is not fresh"
    if last.firmware != start.firmware:
        yield "the TPM's firmware has changed"
    if last.digest:
        yield "the TPM's audit digest holds a command that nothing explains"


def _slots(device: Device, offset: int, doubts: list[str]) -> Iterator[bytes]:
    while offset < _MAX_OFFSET:
        try:
            batch = device.history(offset, _BATCH)
        except TrusteeError as error:
            doubts.append(f"it withheld its ledger: {error}")
            return
        for at in range(0, len(batch), ledger.SLOT_SIZE):
            yield batch[at : at + ledger.SLOT_SIZE]
        if len(batch) < _BATCH:
            return
        offset += _BATCH
    doubts.append("its audit counter is higher than any TPM could reach")
