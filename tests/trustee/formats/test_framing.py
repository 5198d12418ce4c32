import random

import pytest

from trustee.formats.framing import Deframer, cobs_decode, cobs_encode, frame
from trustee.formats.wire import MAX_MESSAGE

RUN = bytes(range(1, 255))


@pytest.mark.parametrize(
    ("plain", "encoded"),
    [
        (b"", b"\1"),
        (b"\0\0", b"\1\1\1"),
        (b"\x11\x22\0\x33", b"\3\x11\x22\2\x33"),
        (b"\0" + RUN + b"\xff", b"\1\xff" + RUN + b"\2\xff"),
        (RUN + b"\0", b"\xff" + RUN + b"\1\1"),
    ],
)
def test_cobs(plain, encoded):
    assert (cobs_encode(plain), cobs_decode(encoded)) == (encoded, plain)


def test_both_endings_of_a_full_block_are_read():
    assert cobs_decode(b"\xff" + RUN) == cobs_decode(b"\xff" + RUN + b"\1") == RUN
    assert cobs_decode(b"\5ab") is None


def test_frames_survive_noise_and_any_chunking():
    rng = random.Random(1)
    lengths = [2, 245, 246, 247, 500, MAX_MESSAGE] * 2
    sent = [(rng.randbytes(4), rng.choice([rng.randbytes(n), b"x" * n])) for n in lengths]
    stream = b"".join(rng.randbytes(rng.randrange(300)) + frame(*pair) for pair in sent)
    deframer, got = Deframer(), []
    while stream:
        step = rng.randint(1, 900)
        got += deframer.feed(stream[:step])
        stream = stream[step:]
    assert got == sent


def test_damaged_short_and_long_frames_are_dropped():
    good = frame(b"tag!", b"\1\1 message")
    for bit in range(8, len(good) * 8 - 8):
        assert Deframer().feed((int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))) == []
    deframer = Deframer()
    assert deframer.feed(frame(b"tag!", b"\1") + frame(b"tag!", bytes(MAX_MESSAGE + 1))) == []
    for _ in range(100):
        assert deframer.feed(b"x" * 10_000) == []
    assert len(deframer._pending) < 2 * MAX_MESSAGE
    assert deframer.feed(good) == [(b"tag!", b"\1\1 message")]
