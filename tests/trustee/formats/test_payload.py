"""A file is written while the next block is made, and gets the same bytes as any stream."""

import io
import random

import pytest

from trustee.formats.envelope import CHUNK, Plaintext, seal_payload

KEY = bytes(32)


@pytest.mark.parametrize("size", [0, CHUNK, 4 * CHUNK - 1, 4 * CHUNK, 8 * CHUNK, 21 * CHUNK + 5])
def test_every_length_comes_back(size, tmp_path):
    plain, stream = random.Random(size).randbytes(size), io.BytesIO()
    seal_payload(KEY, io.BytesIO(plain), stream)
    with open(tmp_path / "sealed", "wb") as file:
        seal_payload(KEY, io.BytesIO(plain), file)
    assert (tmp_path / "sealed").read_bytes() == stream.getvalue()
    opened = Plaintext(KEY, io.BytesIO(stream.getvalue()), False)
    with open(tmp_path / "opened", "wb") as file:
        file.write(opened.read(3))
        opened.copy_to(file)
    assert (tmp_path / "opened").read_bytes() == plain


def test_a_write_that_fails_late_is_reported():
    class Disk(io.BytesIO):
        def write(self, data):
            if self.tell() > 10 * CHUNK:
                raise OSError("it is full")
            return super().write(data)

    with pytest.raises(OSError, match="it is full"):
        seal_payload(KEY, io.BytesIO(bytes(15 * CHUNK)), io.BufferedWriter(Disk()))
