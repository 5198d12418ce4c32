"""A private software TPM, for demonstrations and tests.

It protects nothing: its keys are in a file, and an old copy of that file undoes its audit.
"""

import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Self

from trustee.tpm.errors import TpmError

_START_SECONDS = 60


def _program(name: str) -> str:
    # Older packages keep the local CA out of PATH.
    path = shutil.which(name) or shutil.which(name.replace("_", "-"), path="/usr/share/swtpm")
    if path is None:
        raise TpmError(f"{name} is not installed. On Debian: apt-get install swtpm swtpm-tools")
    return path


class Swtpm:
    """Runs swtpm on Unix sockets that only this user can reach, with its state in `folder`.

    A new folder gets a TPM with endorsement certificates from a CA of its own.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).absolute()
        self._process: subprocess.Popen[bytes] | None = None
        self._sockets: Path | None = None

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def tcti(self) -> str:
        return f"swtpm:path={self._socket()}"

    @property
    def device(self) -> str:
        return f"tpm:{self.tcti}"

    @property
    def roots(self) -> Path:
        """A PEM file with the certificates of this TPM's CA."""
        return self.folder / "roots.pem"

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self, *, resume: bool = False) -> None:
        """Powers the TPM on. `resume` restores what TPM2_Shutdown(STATE) saved."""
        self.kill()
        if not self.roots.exists():
            self._manufacture()
        path = self._socket()
        control = path.with_suffix(".ctrl")
        path.unlink(missing_ok=True)
        control.unlink(missing_ok=True)
        startup = "startup-state" if resume else "startup-clear"
        with (self.folder / "swtpm.log").open("wb") as log:
            self._process = subprocess.Popen(
                [_program("swtpm"), "socket", "--tpm2", "--tpmstate", "dir=state"]
                + ["--server", f"type=unixio,path={path}", "--ctrl", f"type=unixio,path={control}"]
                + ["--flags", f"not-need-init,{startup}"],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        deadline = time.monotonic() + _START_SECONDS
        while not (_listening(path) and _listening(control)):
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                said = (self.folder / "swtpm.log").read_text(errors="replace").strip()
                raise TpmError(f"swtpm did not start: {said}")
            time.sleep(0.005)

    def kill(self) -> None:
        """Cuts the power."""
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.wait()

    def close(self) -> None:
        self.kill()
        if self._sockets is not None:
            shutil.rmtree(self._sockets, ignore_errors=True)
            self._sockets = None

    def _socket(self) -> Path:
        # A socket's path holds about 100 bytes, so it cannot live in a folder of the user's choice.
        if self._sockets is None:
            usable = re.fullmatch(r"[\w/.-]{1,70}", tempfile.gettempdir(), re.ASCII)
            self._sockets = Path(tempfile.mkdtemp(prefix="swtpm-", dir=None if usable else "/tmp"))
        return self._sockets / "tpm"

    def _manufacture(self) -> None:
        (self.folder / "state").mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="swtpm-ca-") as name:
            ca = Path(name)
            (ca / "options").write_text("")
            (ca / "ca.conf").write_text(
                f"statedir = {ca}\nsigningkey = {ca}/key.pem\n"
                f"issuercert = {ca}/issuer.pem\ncertserial = {ca}/serial\n"
            )
            (ca / "setup.conf").write_text(
                f"create_certs_tool = {_program('swtpm_localca')}\n"
                f"create_certs_tool_config = {ca}/ca.conf\n"
                f"create_certs_tool_options = {ca}/options\n"
            )
            done = subprocess.run(
                [_program("swtpm_setup"), "--tpm2", "--tpm-state", "state", "--create-ek-cert"]
                + ["--config", str(ca / "setup.conf")],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                check=False,
            )
            if done.returncode:
                said = (done.stderr or done.stdout).strip()
                raise TpmError(f"swtpm_setup could not make a TPM: {said}")
            root = ca / "swtpm-localca-rootca-cert.pem"
            self.roots.write_bytes(root.read_bytes() + (ca / "issuer.pem").read_bytes())


def _listening(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0
