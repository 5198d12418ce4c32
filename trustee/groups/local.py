"""A whole group in one folder, to try things on."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from translog import DurableLog
from trustee import files
from trustee.errors import InputError
from trustee.formats.keys import PublicKey
from trustee.groups.group import Group
from trustee.kinds import open_device
from trustee.roles.owner import init

TRUSTEES = "abc"


def local_group(
    folder: files.Location,
    *,
    readers: Mapping[str, PublicKey] | None = None,
    anyone: bool = False,
    threshold: int = 2,
) -> Group:
    """Make a log and three simulated trustees in a new `folder`, and return their Group.

    `readers`, `anyone` and `threshold` are the Group's. Whoever can read the folder can decrypt
    unseen, so this is for trying things out. Raises InputError if the folder holds anything.
    """
    home = Path(os.path.abspath(folder))
    if home.exists() and any(home.iterdir()):
        raise InputError(f"{os.fspath(folder)} is not empty, and is not overwritten")
    if not 1 <= threshold <= len(TRUSTEES):
        raise InputError(f"the threshold must be from 1 to {len(TRUSTEES)}, the number of trustees")
    devices = {name: open_device(f"sim:{home / name}") for name in TRUSTEES}
    with DurableLog.create(home / "log", f"localhost/{os.urandom(4).hex()}") as log:
        cards = tuple(replace(init(device, log.key), name=name) for name, device in devices.items())
    for card in cards:
        card.save(home / f"{card.name}.trustee")
    return Group(
        log=str(home / "log"),
        trustees=cards,
        threshold=threshold,
        readers=dict(readers or {}),
        anyone=anyone,
    )
