"""The build's last step, which puts a header before the code: pack.py CODE CHIP.h VERSION IMAGE.

It uses only Python's own library, so that the firmware builds before translog is installed.
"""

import hashlib
import re
import struct
import sys
from pathlib import Path

if __name__ == "__main__":
    code_file, chip, version, image_file = sys.argv[1:]
    code = Path(code_file).read_bytes()
    [board] = re.findall(r"#define BOARD_NUMBER (\d+)", Path(chip).read_text())
    fields = b"TLGI", 1, int(board), int(version), len(code), hashlib.sha256(code).digest()
    Path(image_file).write_bytes(struct.pack(">4sBB2xII32s80x", *fields) + code)
