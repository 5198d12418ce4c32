"""A writer in a process of its own, and a race between several."""

import json
import random
import subprocess
import sys
from pathlib import Path

from translog import DurableLog, Head


def race(folders, rounds, seed):
    """Returns what the writers had acknowledged, and every head that any of them signed."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": Path(__file__).parents[2]}
    writers = [
        subprocess.Popen(
            [sys.executable, "-m", __name__, folder, f"{seed}-{n}", str(rounds)], **pipes
        )
        for n, folder in enumerate(folders)
    ]
    try:
        for writer in writers:
            assert writer.stdout.readline() == b"ready\n"
        for writer in writers:
            writer.stdin.close()
        results = [json.load(writer.stdout) for writer in writers]
    finally:
        for writer in writers:
            writer.kill()
            writer.wait()
            writer.stdout.close()
    acknowledged = [(i, entry.encode()) for result in results for i, entry in result["entries"]]
    heads = [
        Head(size, bytes.fromhex(root)) for result in results for size, root in result["heads"]
    ]
    return acknowledged, heads


def write(folder, name, rounds):
    from translog.write import sequencer

    rng, entries, heads, sign = random.Random(name), [], [], sequencer.sign_checkpoint

    def recording(origin, head, key):
        heads.append((head.size, head.root.hex()))
        return sign(origin, head, key)

    sequencer.sign_checkpoint = recording
    with DurableLog(folder) as log:
        print("ready", flush=True)
        sys.stdin.read()
        for number in range(int(rounds)):
            batch = [f"{name} {number} {n}" for n in range(rng.choice([1, 2, 30, 300]))]
            entries += zip(log.extend(map(str.encode, batch)), batch, strict=True)
    json.dump({"entries": entries, "heads": heads}, sys.stdout)


if __name__ == "__main__":
    write(*sys.argv[1:])
