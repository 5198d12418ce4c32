"""The command's output streams, with a line of live progress when there is a terminal."""

import codecs
import io
import os
import sys
import time

from verify.model.results import Progress
from verify.output.report import printable

_ASCII = {"≠": "<>", "≥": ">=", "≤": "<=", "→": "->", "…": "..."}
_QUIET, _INTERVAL = 0.5, 0.1  # seconds before the first line of progress, and between two


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end]
    return "".join(_ASCII.get(c) or ascii(c)[1:-1] for c in text), error.end


class Terminal:
    def __init__(self) -> None:
        codecs.register_error("verify.spell", _spell)
        for name in ("stdout", "stderr"):
            if getattr(sys, name) is None:  # closed, as by `>&-`
                setattr(sys, name, open(os.devnull, "w"))
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="verify.spell")
        capable = os.environ.get("TERM") != "dumb"
        self.colour = capable and sys.stdout.isatty() and not os.environ.get("NO_COLOR")
        self.live = capable and sys.stderr.isatty()
        self._start = time.monotonic()
        self._next = self._start + _QUIET
        self._shown = False

    def say(self, text: str) -> None:
        self.clear()
        print(text, flush=True)

    def warn(self, text: str) -> None:
        self.clear()
        print(text, file=sys.stderr, flush=True)

    def progress(self, progress: Progress) -> None:
        now = time.monotonic()
        if now < self._next:
            return
        self._next = now + _INTERVAL
        counts = f"{progress.kept:,} clauses, {progress.waiting:,} waiting"
        line = f"{now - self._start:.0f} s, {counts}: {printable(progress.statement)}"
        columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        self._shown = True
        print(f"\r{line[: columns - 1]}\x1b[K", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._shown:
            self._shown = False
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
