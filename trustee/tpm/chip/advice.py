"""Turns a TSS response code into what the user should do."""

from trustee.tpm.errors import TpmError
from trustee.tpm.settings import password_variable

_LAYER = 0xFF0000
_TCTI_LAYER = 0x0A0000
_TPM_LAYERS = (0, 0x0B0000, 0x0C0000)  # a resource manager's codes are the TPM's
_FORMAT_ONE = 0x080
_SESSION_BITS, _OF_A_SESSION = 0x8C0, 0x880  # a format-one code that names a session
_SIZE = 0x095

# VALUE, SIZE, INSUFFICIENT, INTEGRITY, ECC_POINT and, for bad padding in some versions of libtpms,
# FAILURE. A TPM that has really failed also refuses whatever comes next.
BAD_CIPHERTEXT = (0x084, 0x095, 0x09A, 0x09F, 0x0A7, 0x101)
_WRONG_PASSWORD = (0x08E, 0x0A2)

DISABLED = "a hierarchy of the TPM is disabled. Enable storage and endorsement in the firmware"
NO_SLOT = (
    "another program has filled the TPM's working memory. Use the resource manager, "
    "tpm:device:/dev/tpmrm0, or reboot"
)
NV_FULL = (
    "the TPM's NV storage is full, and a trustee needs two persistent keys and one index. "
    "See what it holds with `tpm2_getcap handles-persistent` and `tpm2_getcap "
    "handles-nv-index`, and remove what you no longer need"
)
# The command had no effect, and the same one may succeed later.
_BUSY = {
    0x908: "the TPM keeps putting the command off. Try again",
    0x909: "the command keeps being cancelled. Try again",
    0x90A: "the TPM is still testing itself. Try again",
    0x920: "the TPM is slowing writes to spare its NV storage. Wait a little and try again",
    0x922: "the TPM stays busy. Try again",
    0x923: "the TPM's NV storage is unavailable for now. Try again, or reboot",
}
_ADVICE = _BUSY | {
    0x01E: "this is not a TPM 2.0. Some firmware can switch a TPM from 1.2 to 2.0",
    0x085: DISABLED,
    0x08B: f"a key or an index has just been removed, or {DISABLED}",
    0x100: "the TPM has not been started. Run `tpm2_startup -c`, or reboot",
    0x101: "the TPM reports an internal failure. Power the machine off and on",
    0x120: DISABLED,
    0x14B: NV_FULL,
    0x14C: "another program took the same handle at the same moment. Try again",
    0x902: NO_SLOT,
    0x903: NO_SLOT,
    0x905: NO_SLOT,
    0x921: (
        "the TPM is in dictionary-attack lockout. Leave it powered on until its recovery time has "
        "passed, or run `tpm2_dictionarylockout --clear-lockout`. Do not clear the TPM: that "
        "destroys the trustee's keys"
    ),
}


class Refused(TpmError):
    """The TPM answered with an error, so the command had no effect."""

    def __init__(self, message: str, code: int, whole: int) -> None:
        super().__init__(message)
        self.code = code
        self.whole = whole  # with the number of the parameter, handle or session that it blames


def busy(rc: int) -> str:
    """Why the TPM wants the command again later, or nothing if that is not what the code says."""
    return _BUSY.get(rc & ~_LAYER, "") if rc & _LAYER in _TPM_LAYERS else ""


def unreachable(tcti: str) -> TpmError:
    if tcti.startswith("device:"):
        hint = "If another program has it open, use /dev/tpmrm0, which can be shared"
    else:
        hint = "Start it, and check the address and that its TCTI library is installed"
    return TpmError(f"no TPM answers at {tcti!r}. {hint}")


def explain(rc: int, text: str, *, tcti: str, doing: str, hierarchy: str | None) -> TpmError:
    if rc & _LAYER == _TCTI_LAYER:
        return unreachable(tcti)
    if rc & _LAYER not in _TPM_LAYERS:
        return TpmError(f"cannot {doing}: {text}. Check that {tcti!r} is a running TPM 2.0")
    code = rc & (_FORMAT_ONE | 0x3F if rc & _FORMAT_ONE else 0xFFF)
    if code == _SIZE and rc & _SESSION_BITS == _OF_A_SESSION:
        code = _WRONG_PASSWORD[0]  # longer than the chip's longest hash, so it cannot be right
    if code in _WRONG_PASSWORD and hierarchy:
        variable = password_variable(hierarchy)
        advice = (
            f"the TPM's {hierarchy} password is missing or wrong. Put it in a file and name that "
            f"in {variable}_FILE, or set {variable}"
        )
    else:
        advice = _ADVICE.get(code, f"the TPM answered {rc:#x} ({text})")
    return Refused(f"cannot {doing}: {advice}", code, rc)
