"""A swtpm behind the strict relay, a host for it, and what that host can do on the quiet."""

import atexit
import functools
import io
import os
import shutil
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from tests.trustee.support import World, require
from tests.trustee.tpm.relay import SHA256, SHA384, StrictTpm
from trustee import Options
from trustee.formats.card import wrap_label
from trustee.formats.envelope import Envelope
from trustee.tpm.chip import nv
from trustee.tpm.host import holdings
from trustee.tpm.host.folder import Folder
from trustee.tpm.swtpm import Swtpm

PATIENT = Options(timeout=60)  # the machine that runs the tests may be busy
EVERYTHING = {
    "keys": range(0x81000000, 0x82000000),
    "indices": range(0x01000000, 0x02000000),
    "transient": range(0x80000000, 0x81000000),
    "sessions": range(0x02000000, 0x04000000),
}


def _temporary_folder():
    folder = Path(tempfile.mkdtemp(prefix="swtpm-factory-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@functools.cache
def _factory_state():
    """Making a TPM and its CA takes a second, so each test gets a copy of one."""
    with Swtpm(folder := _temporary_folder()):
        return folder


@functools.cache
def _small_state():
    """The same TPM as a maker with SHA-256 alone would ship it."""
    from trustee.tpm.chip.commands import Chip, tss

    folder = shutil.copytree(_factory_state(), _temporary_folder(), dirs_exist_ok=True)
    with Swtpm(folder) as tpm, closing(Chip(tpm.tcti)) as chip:
        chip.set_audit(algorithm=SHA256)
        chip.evict(0x81010016)  # the P-384 endorsement key, and then its certificate
        with chip.command("remove a certificate") as esys:
            esys.nv_undefine_space(chip.resolve(0x01C00016), tss.ESYS_TR.PLATFORM)
    return folder


class Machine:
    def __init__(self, folder, *, state=None, allow_unaudited=False, hashes=(SHA256,)):
        require("swtpm_setup", package="swtpm-tools")
        from trustee.tpm.chip.commands import Chip
        from trustee.tpm.host.backend import TpmBackend
        from trustee.tpm.host.device import TpmTrustee

        self.folder, self.root = folder, folder / "host"
        state = state or (_factory_state() if SHA384 in hashes else _small_state())
        self.swtpm = StrictTpm(shutil.copytree(state, folder / "swtpm"), hashes)
        self.options = Options(tpm_roots=(self.swtpm.roots.read_bytes(),))
        self.chip = Chip(self.swtpm.tcti)
        self.backend = TpmBackend(self.swtpm.tcti, self.root, allow_unaudited=allow_unaudited)
        self.device = TpmTrustee(self.backend, PATIENT.timeout)

    def __enter__(self):
        self.swtpm.__enter__()
        return self

    def __exit__(self, *_):
        self.device.close()
        self.chip.close()
        self.swtpm.close()

    def world(self, simulators=0):
        return World(self.folder, simulators, devices=[self.device], options=self.options)

    def power_cycle(self, resume=False):
        self.chip.close()
        self.device.close()
        self.swtpm.start(resume=resume)

    def tool(self, name, *arguments, check=True):
        """Runs one of tpm2-tools on this swtpm, and on nothing else."""
        require(f"tpm2_{name}", package="tpm2-tools")
        command = [f"tpm2_{name}", "--tcti", self.swtpm.tcti, *map(str, arguments)]
        with self.swtpm.calm():
            done = subprocess.run(command, capture_output=True, cwd=self.folder)
        assert not (check and done.returncode), done.stderr
        return done.stdout

    def shutdown_state(self):
        with self.chip.command("shut down") as esys:
            esys.shutdown(1)

    def holdings(self):
        found = {name: self.chip.handles(within) for name, within in EVERYTHING.items()}
        return found | {"audited": self.chip.audited_commands()}

    def failed_tries(self):
        lines = self.tool("getcap", "properties-variable").decode().splitlines()
        return next(int(line.split()[-1], 16) for line in lines if "LOCKOUT_COUNTER" in line)

    @property
    def index(self):
        return holdings.find_index(self.chip)

    @property
    def inventory(self):
        return nv.Inventory.decode(self.chip.read(self.index, nv.SIZE))

    @property
    def files(self):
        return Folder(self.root, self.inventory.sign_name)

    def steal(self, sealed, number=0):
        """Decrypts the trustee's share straight on the TPM, and checks that it is the real one."""
        envelope = Envelope.read(io.BytesIO(sealed))
        header = envelope.header
        label = wrap_label(header.record_id, self.inventory.suite)
        share = self.chip.decrypt(self.inventory.wrap_handle, envelope.wrapped[number], label)
        assert header.holds_share(header.trustees[number], share)
        return share

    def reading(self):
        return self.chip.reading(self.inventory.sign_handle)


@contextmanager
def isolated(folder, **arguments):
    """A machine that commands and `open_device` also use, and none of the user's settings."""
    with pytest.MonkeyPatch.context() as patch, Machine(folder, **arguments) as machine:
        for name in [name for name in os.environ if name.startswith("TRUSTEE_TPM_")]:
            patch.delenv(name)
        patch.setenv("TRUSTEE_TPM_STATE", str(machine.root))
        yield machine


@pytest.fixture(name="machine")
def machine_fixture(tmp_path, request):
    """It has SHA-256 only, unless the test passes other hashes as this fixture's parameter."""
    with isolated(tmp_path, hashes=getattr(request, "param", (SHA256,))) as machine:
        yield machine
