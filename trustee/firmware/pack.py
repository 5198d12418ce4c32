"""The build's last step: python -m trustee.firmware.pack CODE VERSION IMAGE."""

import sys
from pathlib import Path

from trustee.firmware.image import Image

if __name__ == "__main__":
    code, version, path = sys.argv[1:]
    Path(path).write_bytes(Image(Path(code).read_bytes(), int(version)).encode())
