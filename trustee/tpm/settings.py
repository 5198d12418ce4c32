"""What the user says about a TPM: its TCTI, its passwords and where the host's files go."""

import codecs
import os
import re
import stat
from pathlib import Path

from trustee.tpm.errors import TpmError

STATE_VARIABLE = "TRUSTEE_TPM_STATE"
CERTIFICATES_VARIABLE = "TRUSTEE_TPM_CERTIFICATES"
_MAX_PASSWORD = 64
_MAX_FILE = 1 << 20
_TCTIS = ("device", "swtpm", "mssim", "tabrmd")


def checked_tcti(tcti: str) -> str:
    """The TCTI in full. An address can come from someone else's card, so it must not name a
    library to load, a program to run (`cmd:`) or a file to write commands into.
    """
    if tcti.startswith("/dev/"):
        tcti = f"device:{tcti}"
    name, _, configuration = tcti.partition(":")
    if name not in _TCTIS or not tcti.isprintable():
        raise TpmError(
            f"{tcti!r} is not a TCTI that a trustee may use. This machine's TPM is "
            f"tpm:device:/dev/tpmrm0; the kinds allowed are {', '.join(_TCTIS)}"
        )
    if name != "device":
        return tcti
    path = configuration or "/dev/tpmrm0"
    _check_device(path)
    return f"device:{path}"


def _check_device(path: str) -> None:
    try:
        mode = os.stat(path).st_mode
    except PermissionError:
        raise _no_permission(path) from None
    except OSError:
        raise TpmError(
            f"there is no TPM at {path!r}. Enable the TPM in the machine's firmware settings, or "
            "give a virtual machine one. `trustee demo --device tpm` needs no hardware"
        ) from None
    if not os.access(path, os.R_OK | os.W_OK):
        raise _no_permission(path)
    if not (stat.S_ISCHR(mode) and re.fullmatch(r"tpm(rm)?\d+", Path(path).resolve().name)):
        raise TpmError(f"{path!r} is not a TPM. Use a device such as /dev/tpmrm0")


def _no_permission(path: str) -> TpmError:
    return TpmError(
        f"no permission to use {path!r}. Join the group that owns it, usually by "
        "`sudo usermod -aG tss $USER`, and log in again"
    )


def password_variable(hierarchy: str) -> str:
    return f"TRUSTEE_TPM_{hierarchy.upper()}_PASSWORD"


def password(hierarchy: str) -> bytes:
    """The owner's or the endorsement password. Other users can read a command line."""
    variable = password_variable(hierarchy)
    if path := os.environ.get(f"{variable}_FILE"):
        text = read_file(path, f"{variable}_FILE")
        value = without_bom(text).removesuffix(b"\n").removesuffix(b"\r")
    else:
        value = os.fsencode(os.environ.get(variable, ""))
    if value.startswith(b"hex:"):
        try:
            value = bytes.fromhex(value[4:].decode())
        except ValueError:
            raise TpmError(f"the {hierarchy} password starts with hex: but is not hex") from None
    if len(value) > _MAX_PASSWORD:
        raise TpmError(f"the {hierarchy} password is over the {_MAX_PASSWORD} bytes a TPM takes")
    return value


def without_bom(data: bytes) -> bytes:
    """A file's text in plain UTF-8, if Windows has marked it. Other bytes pass unchanged."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def read_file(path: str, named_by: str) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_FILE + 1)
    except OSError as error:
        raise TpmError(f"cannot read {path!r}, named by {named_by}: {error.strerror}") from None
    if len(data) > _MAX_FILE:
        raise TpmError(f"{path!r}, named by {named_by}, is over 1 MiB")
    return data


def state_root() -> Path:
    if chosen := os.environ.get(STATE_VARIABLE):
        return Path(chosen).absolute()
    base = os.environ.get("XDG_STATE_HOME", "")
    return (Path(base) if os.path.isabs(base) else Path.home() / ".local/state") / "translog/tpm"
