"""The TPM trustee, on a swtpm of its own behind the strict relay, with SHA-256 only."""

from contextlib import contextmanager

from tests.trustee.tpm.machine import Machine


@contextmanager
def rig(folder):
    with Machine(folder) as machine:
        device = machine.device
        forget = device.restart

        def restart():
            forget()
            machine.power_cycle()

        device.restart, device.options = restart, machine.options
        yield device
