"""Compiles `sync` into private channels, so that no later stage needs to know of it.

A process at a barrier reports on a channel of its own and waits on another. A coordinator takes
the levels in order: it collects a report for every tag of a level, then releases them all.
"""

from verify import model as m
from verify.model import App, Function, Node, Place
from verify.syntax import limits
from verify.syntax.symbols import Symbols


class Barriers:
    def __init__(self, symbols: Symbols) -> None:
        self.met: list[tuple[int, str, Place]] = []
        self.first: Place | None = None
        self._symbols = symbols
        self._channels: dict[tuple[int, str], tuple[Function, Function, Place]] = {}

    def check_parallel(self, starts: list[int]) -> None:
        """`starts` says where each branch of a `|` begins in `met`."""
        seen: set[tuple[int, str]] = set()
        for start, end in zip(starts, [*starts[1:], len(self.met)], strict=True):
            for level, tag, place in self.met[start:end]:
                if (level, tag) in seen:
                    message = "a parallel process has a barrier with the same level and tag"
                    raise self._symbols.sources.error(place, message)
            seen.update((level, tag) for level, tag, _ in self.met[start:end])

    def wait(self, level: int, tag: str, body: Node, place: Place) -> Node:
        self.met.append((level, tag, place))
        self.first = self.first or place
        if len(self.met) > limits.BARRIERS:
            message = f"there are more barriers than the limit of {limits.BARRIERS}"
            raise self._symbols.sources.error(place, message)
        if (level, tag) not in self._channels:
            suffix = f"{level}_{len(self._channels) + 1}"
            arrive, leave = (
                Function(f"@{verb}{suffix}", "name", (), "channel", private=True, place=place)
                for verb in ("arrive", "leave")
            )
            self._symbols.model.functions += [arrive, leave]
            self._channels[level, tag] = arrive, leave, place
        arrive, leave, _ = self._channels[level, tag]
        return self._send(arrive, self._receive(leave, body, place), place)

    def beside(self, process: Node) -> Node:
        """The process with its coordinator, if it needs one."""
        if not self._channels:
            return process
        coordinator: Node = m.Nil()
        for level in sorted({level for level, _ in self._channels}, reverse=True):
            channels = [found for key, found in self._channels.items() if key[0] == level]
            for _, leave, place in channels:
                coordinator = self._send(leave, coordinator, place)
            for arrive, _, place in channels:
                coordinator = self._receive(arrive, coordinator, place)
        return m.Parallel((process, coordinator))

    def _send(self, channel: Function, body: Node, place: Place) -> Node:
        return m.Output(App(channel), App(self._symbols.model.true), body, place)

    def _receive(self, channel: Function, body: Node, place: Place) -> Node:
        return m.Input(App(channel), App(self._symbols.model.true), body, False, place)
