"""Whether a TPM can be a trustee: the report of `trustee check tpm:TCTI`, and `init`'s first look.

Nothing here stores anything. What only a real key can show is left to the trials in `install`.
"""

import os
from collections.abc import Iterator
from pathlib import Path

from trustee.kinds import Fitness
from trustee.options import Options
from trustee.tpm import settings
from trustee.tpm.chip import activation, nv
from trustee.tpm.chip.advice import DISABLED, NO_SLOT, NV_FULL
from trustee.tpm.chip.commands import NV_CHUNK, Chip
from trustee.tpm.errors import EvidenceError, TpmError
from trustee.tpm.evidence import certificates
from trustee.tpm.evidence import structures as tpm
from trustee.tpm.host import holdings

# TPM_PT, in Part 2 of the specification.
_REVISION, _MAKER, _VENDOR_STRINGS, _FIRMWARE = 0x102, 0x105, range(0x106, 0x10A), 0x10B
_NV_INDEX_MAX, _NV_BUFFER_MAX = 0x117, 0x12C
_STARTUP_CLEAR, _TRANSIENT_FREE, _PERSISTENT_FREE = 0x201, 0x207, 0x209
_STORAGE_AND_ENDORSEMENT = 0b110

_COMMANDS = {
    0x120: "EvictControl",
    0x122: "NV_UndefineSpace",
    0x12A: "NV_DefineSpace",
    0x131: "CreatePrimary",
    0x137: "NV_Write",
    0x148: "Certify",
    0x14E: "NV_Read",
    0x153: "Create",
    0x157: "Load",
    0x159: "RSA_Decrypt",
    0x15D: "Sign",
    0x17D: "Hash",
}
_CHALLENGE_COMMANDS = {0x147: "ActivateCredential", 0x151: "PolicySecret"}
_KEYS = {
    "RSA-2048 with OAEP and SHA-256": tpm.wrap_public(),
    "ECDSA on P-256 with SHA-256": tpm.sign_public(),
    "P-256 storage keys with AES-128": tpm.parent_public(),
}
_WEAKER = (
    "so its host could decrypt unseen. `--allow-unaudited` accepts that, and the card and every "
    "audit will then say so"
)


def shortcoming(chip: Chip, *, certified: bool) -> str:
    """What this model of TPM lacks, command audit aside, or nothing."""
    listed, limits = set(chip.commands()), chip.properties()
    needed = _COMMANDS | (_CHALLENGE_COMMANDS if certified else {})
    lacks = [f"TPM2_{name}" for code, name in needed.items() if code not in listed]
    if tpm.CC_TEST_PARMS in listed:
        lacks += [kind for kind, template in _KEYS.items() if not chip.supports(template)]
    # Early chips report no limit, or zero.
    if 0 < limits.get(_NV_INDEX_MAX, 0) < nv.SIZE or 0 < limits.get(_NV_BUFFER_MAX, 0) < NV_CHUNK:
        lacks.append(f"NV indices of {nv.SIZE} bytes that one command can write")
    return f"it lacks {', '.join(lacks)}" if lacks else ""


def audit_obstacle(chip: Chip, root: Path) -> str:
    """Why a new trustee could not have command audit, or nothing."""
    if not _has_audit(chip):
        return f"this TPM has no command audit, {_WEAKER}"
    others = [code for code in chip.audited_commands() if code != tpm.CC_SET_AUDIT]
    if tpm.CC_RSA_DECRYPT in others:
        if strays := holdings.stray_keys(chip, root):
            return f"command audit is in use, and {strays}"
        if any(each.start for each in holdings.cleared(chip, root)):
            others.remove(tpm.CC_RSA_DECRYPT)  # `init` switches its own leftover off
    if not others:
        return ""
    return (
        "command audit is TPM-wide, and something else is using it (for "
        f"{', '.join(map(hex, others[:4]))}). If that is a leftover, switch it off with "
        f"`tpm2_setcommandauditstatus -c CODE`. Otherwise the trustee goes without, {_WEAKER}"
    )


def _has_audit(chip: Chip) -> bool:
    return {tpm.CC_SET_AUDIT, tpm.CC_GET_AUDIT} <= set(chip.commands())


def assess(chip: Chip, root: Path, options: Options, occupied: str) -> Fitness:
    """`occupied` says what trustee the TPM has already, if any."""
    properties = chip.properties()
    facts = [_identity(properties), f"it has {'' if _has_audit(chip) else 'no '}command audit"]
    if occupied:
        return Fitness(tuple(facts), (occupied,))
    if ~properties.get(_STARTUP_CLEAR, -1) & _STORAGE_AND_ENDORSEMENT:
        return Fitness(tuple(facts), (DISABLED,))

    chain = activation.certificates(chip)
    facts += _endorsement_facts(chip, chain)
    obstacles = [lacks := shortcoming(chip, certified=bool(chain))]
    if (unaudited := audit_obstacle(chip, root)) and options.allow_unaudited:
        facts.append("it would run WITHOUT command audit, so its host could decrypt unseen")
    else:
        obstacles.append(unaudited)
    if options.tpm_roots:
        try:
            certificates.verify_chain(chain, certificates.load_bundles(options.tpm_roots))
            facts.append("its endorsement certificate leads to a given root")
        except EvidenceError as error:
            obstacles.append(str(error) if chain else "it has no certificate for --tpm-root")
    if properties.get(_PERSISTENT_FREE, 2) < 2:
        obstacles.append(f"by its own estimate, {NV_FULL}")
    if properties.get(_TRANSIENT_FREE, 3) < 3:
        obstacles.append(NO_SLOT)
    elif not lacks:
        obstacles += _password_obstacles(chip, endorsement=bool(chain) or not unaudited)
    obstacles.append(_folder_obstacle(root))
    if not any(obstacles):
        facts.append("`trustee init` will also see that NV has room, and make trial decryptions")
    return Fitness(tuple(facts), tuple(filter(None, obstacles)))


def _identity(properties: dict[int, int]) -> str:
    def text(*tags: int) -> str:
        packed = b"".join(properties.get(tag, 0).to_bytes(4) for tag in tags)
        return packed.replace(b"\0", b"").decode("ascii", errors="replace").strip()

    major, minor = divmod(properties.get(_FIRMWARE, 0), 1 << 16)
    return (
        f"maker {text(_MAKER)!r}, model {text(*_VENDOR_STRINGS)!r}, firmware {major}.{minor}, "
        f"specification {properties.get(_REVISION, 0) / 100:.2f}"
    )


def _endorsement_facts(chip: Chip, chain: tuple[bytes, ...]) -> Iterator[str]:
    if not chain:
        yield (
            "it shows no endorsement certificate that can be used, so nothing would prove that it "
            f"is a TPM. If its maker publishes one, name that in {settings.CERTIFICATES_VARIABLE}"
        )
        return
    yield f"its endorsement certificate is from {certificates.issuer(chain[0])!r}"
    if certificates.model(chain[0]) == "swtpm":
        yield "this is swtpm, a software TPM for tests: its host can read its keys"
    if activation.stored_key(chip, chain[0]) is None:
        yield "its endorsement key is not stored, so each challenge derives it, which can be slow"


def _password_obstacles(chip: Chip, *, endorsement: bool) -> Iterator[str]:
    """A wrong guess at these two passwords does not count towards a lockout."""
    for hierarchy in ["owner", "endorsement"] if endorsement else ["owner"]:
        try:
            chip.try_password(hierarchy)
        except TpmError as error:
            yield str(error)


def _folder_obstacle(root: Path) -> str:
    nearest = next(path for path in (root, *root.parents) if os.path.lexists(path))
    if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
        return ""
    return f"the host cannot write to {root} ({settings.STATE_VARIABLE} says where its files go)"
