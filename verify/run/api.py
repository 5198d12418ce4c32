"""The library's calls. The engine is imported only when something is to be proved."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from verify.model import Model
from verify.model.errors import ModelError
from verify.model.results import INTERRUPTED, Progress, Report, Result, Verdict
from verify.syntax import File, Settings, load, load_text
from verify.syntax.source import excerpt

__all__ = ["check", "check_text", "is_compiled", "load", "load_text", "prove"]

Listener = Callable[[Progress], None]


def is_compiled() -> bool:
    """Whether the engine runs as machine code. Without a C compiler it runs as plain Python."""
    from verify.engine import terms

    return not terms.__file__.endswith(".py")


def check_limits(timeout: float | None, workers: int | None) -> None:
    if timeout is not None and not 0 < timeout <= 1e6:
        raise ValueError("the timeout must be more than 0 and at most 1,000,000 seconds")
    if workers is not None and workers < 1:
        raise ValueError("there must be at least one worker")


def prove(
    model: Model,
    *,
    timeout: float | None = None,
    workers: int | None = None,
    on_progress: Listener | None = None,
) -> Iterator[Result]:
    """Yields a Result for each lemma and query, in ProVerif's order, as soon as it is known.

    After `timeout` seconds or a KeyboardInterrupt, the rest cannot be proved.
    """
    from verify.run import prover

    check_limits(timeout, workers)
    return _explained(
        model, prover.prove(model, timeout=timeout, workers=workers, on_progress=on_progress)
    )


def _explained(model: Model, results: Iterator[Result]) -> Iterator[Result]:
    """A channel that just misses being a memory cell is a likely reason for a failed proof."""
    from verify import cells

    for result in results:
        if result.verdict is Verdict.UNKNOWN and (refusals := cells.derive(model).refusals):
            result = replace(result, reason="; ".join([result.reason, *refusals[:2]]))
        yield result


def unfinished(model: Model, results: list[Result], reason: str) -> list[Result]:
    """Results for the lemmas and queries after these, so that none is silently left out."""
    every = [
        Result(group.kind, claim.text, Verdict.UNKNOWN, claim.place, claim.label, reason)
        for group in model.groups
        if group.kind == "query" or group.kind == "lemma"
        for claim in group.statements
    ]
    return every[len(results) :]


def check(
    path: File,
    libs: Iterable[File] = (),
    *,
    settings: Settings | None = None,
    timeout: float | None = None,
    workers: int | None = None,
    on_progress: Listener | None = None,
) -> Report:
    """Loads a model and decides all its lemmas and queries. Raises ModelError for a bad model."""
    model = load(path, libs, settings=settings)
    results = prove(model, timeout=timeout, workers=workers, on_progress=on_progress)
    return Report(os.fspath(path), tuple(results))


def check_text(
    text: str,
    name: str = "<model>",
    libs: Iterable[File] = (),
    *,
    settings: Settings | None = None,
    timeout: float | None = None,
    workers: int | None = None,
    on_progress: Listener | None = None,
) -> Report:
    """Like `check`, for a model in a string."""
    model = load_text(text, name, libs, settings=settings)
    results = prove(model, timeout=timeout, workers=workers, on_progress=on_progress)
    return Report(name, tuple(results))


class Job:
    """What the files of one run share."""

    def __init__(self, libs: list[File], settings: Settings | None, timeout: float | None) -> None:
        self.libs = libs
        self.settings = dict(settings or {})
        self.timeout = timeout

    def load(self, path: str) -> Model:
        return load(path, self.libs, settings=self.settings)

    def skip(self, path: str, results: list[Result], reason: str) -> Report:
        """The Report of a file whose check stopped after these results."""
        try:
            return Report(path, (*results, *unfinished(self.load(path), results, reason)))
        except ModelError as error:
            return Report(path, tuple(results), error)

    def run(
        self,
        path: str,
        workers: int | None,
        on_result: Callable[[Result], None],
        on_progress: Listener | None,
    ) -> Report:
        """Checks one file. Whatever stops it, the results so far are kept."""
        results: list[Result] = []
        try:
            model = self.load(path)
            try:
                for result in prove(
                    model, timeout=self.timeout, workers=workers, on_progress=on_progress
                ):
                    results.append(result)
                    on_result(result)
            except KeyboardInterrupt:
                pass
        except ModelError as error:
            error.excerpt = error.excerpt or excerpt(error.place)
            return Report(path, tuple(results), error)
        for result in unfinished(model, results, INTERRUPTED):
            results.append(result)
            on_result(result)
        return Report(path, tuple(results))
