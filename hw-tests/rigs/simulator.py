"""The simulator, in this process."""

import trustee


def rig(folder):
    return trustee.open_device(f"sim:{folder}")
