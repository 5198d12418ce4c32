"""What a trustee's owner does: provision it, check its card, pin a new log key."""

from translog import KeyType, VerifierKey
from trustee.errors import Code, InputError, RefusedError
from trustee.formats.card import NO_OWNER, Card, KindId, parse_origin
from trustee.formats.keys import PrivateKey, PublicKey
from trustee.formats.wire import Condition, Status
from trustee.kinds import Fitness, all_kinds, kind_of, notices
from trustee.link.device import Device, attest_freshly
from trustee.options import DEFAULTS, Options


def parse_log_key(log_key: VerifierKey | str) -> VerifierKey:
    key = VerifierKey.parse(log_key.strip() if isinstance(log_key, str) else log_key)
    if key.type != KeyType.ED25519:
        raise InputError("a trustee's log must have an Ed25519 key")
    parse_origin(key.name.encode())
    return key


def require_ready(status: Status) -> None:
    if status.condition == Condition.DAMAGED:
        raise RefusedError(Code.DAMAGED, status.note)
    if status.condition == Condition.BLANK:
        raise RefusedError(Code.BLANK, status.note)


def init(device: Device, log_key: VerifierKey | str, *, owner: PublicKey | None = None) -> Card:
    """Have a blank device make its keys and pin the log's key. Returns its public card.

    `log_key` is the log's Ed25519 verifier key. Without `owner`, only local access can reset the
    trustee or pin another key; firmware insists on one.

    Raises InputError for a bad key, RefusedError if the device is not blank, and DeviceError.
    """
    key = parse_log_key(log_key)
    card = device.provision(key.name, key.public, owner.sign_key if owner else NO_OWNER)
    kind_of(card.kind).confirm(card, device)
    return card


def pin(device: Device, log_key: VerifierKey | str, *, owner: PrivateKey | None = None) -> None:
    """Make the trustee follow the same log under a new key. Its size and root stay.

    A device on a port needs its `owner`'s key. Raises InputError if `log_key` is of another
    origin, RefusedError if the trustee is not ready or the owner is wrong, and DeviceError.
    """
    key, status = parse_log_key(log_key), device.status()
    require_ready(status)
    if key.name != status.origin:
        raise InputError(f"the trustee follows {status.origin}, and this key is for {key.name}")
    device.pin(key.public, owner)


def repair(device: Device, log_key: VerifierKey | str) -> None:
    """Bring back a TPM trustee whose NV index is lost or damaged. Its keys and card stay.

    It then pins `log_key`, the log's current key, and has forgotten the last root. Raises
    DamagedError if a key is gone or it had no command audit, RefusedError if it is blank, and
    InputError if it is sound, is not a TPM on this host, or follows another log.
    """
    key = parse_log_key(log_key)
    kind_of(device.status().kind).repair(device, key.name, key.public)


def check_device(address: str, options: Options = DEFAULTS) -> Fitness:
    """Say whether `init` with these options would succeed on the TPM at `address`, `tpm:TCTI`.

    It stores nothing, in the TPM or on the host. Raises DeviceError if no TPM answers, and
    InputError if the address is not a TPM's.
    """
    for kind in all_kinds():
        if fitness := kind.check_device(address, options):
            return fitness
    raise InputError("only a TPM, tpm:TCTI, can be checked before `init`")


def check_card(card: Card, device: Device | None = None, options: Options = DEFAULTS) -> list[str]:
    """Check the card's evidence and, if given, that `device` is its trustee.

    Returns caveats to show to people. Raises TrusteeError if a check fails, which includes those
    that `options` asks for.
    """
    kind = kind_of(card.kind)
    if device is not None:
        attest_freshly(device, card)
    notes = [*notices(card, options), *kind.check_card(card, device, options)]
    if device is None and options.tpm_roots and card.kind == KindId.TPM:
        notes.append("it was not challenged, so nothing shows that its keys are in that TPM")
    return list(dict.fromkeys(notes))
