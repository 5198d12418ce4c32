"""Checks the tags of `sync`, and works out whom each barrier waits for."""

from verify import model as m
from verify.model import App, Function, Place
from verify.syntax import limits
from verify.syntax.symbols import Symbols


class Barriers:
    def __init__(self, symbols: Symbols) -> None:
        self.met: list[m.Barrier] = []
        self._symbols = symbols
        self._rows: dict[tuple[int, str], App] = {}
        self._previous: list[int] = []  # for each in `met`, the level that its process has passed

    def check_parallel(self, starts: list[int]) -> None:
        """`starts` says where each branch of a `|` begins in `met`."""
        seen: set[App] = set()
        for start, end in zip(starts, [*starts[1:], len(self.met)], strict=True):
            for barrier in self.met[start:end]:
                if barrier.arrival in seen:
                    message = "a parallel process has a barrier with the same level and tag"
                    raise self._symbols.sources.error(barrier.place, message)
            seen.update(barrier.arrival for barrier in self.met[start:end])

    def add(self, level: int, tag: str, previous: int, body: m.Node, place: Place) -> m.Barrier:
        if len(self.met) >= limits.BARRIERS:
            message = f"there are more barriers than the limit of {limits.BARRIERS}"
            raise self._symbols.sources.error(place, message)
        if (level, tag) not in self._rows:
            functions = self._symbols.model.functions
            functions.append(Function(f"@sync{level}_{len(functions)}", "table", place=place))
            self._rows[level, tag] = App(functions[-1])
        self.met.append(m.Barrier(level, self._rows[level, tag], (), body, place))
        self._previous.append(previous)
        return self.met[-1]

    def close(self) -> None:
        """Fills in what the barriers wait for, now that all are known."""
        for barrier, previous in zip(self.met, self._previous, strict=True):
            due = [row for (n, _), row in self._rows.items() if previous < n <= barrier.level]
            barrier.awaited = tuple([row for row in due if row is not barrier.arrival])
