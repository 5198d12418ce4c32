"""The library's calls. The engine is imported only when something is to be proved."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from verify.model import Model
from verify.model.errors import ModelError
from verify.model.results import INTERRUPTED, Progress, Report, Result, Verdict
from verify.syntax import File, Settings, load, load_text
from verify.syntax.source import excerpt

__all__ = ["check", "check_certificate", "check_text", "is_compiled", "load", "load_text", "prove"]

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
    certify: bool = False,
) -> Iterator[Result]:
    """Yields a Result for each lemma and query, in ProVerif's order, as soon as it is known.

    After `timeout` seconds or a KeyboardInterrupt, the rest cannot be proved. With `certify`, a
    statement is true only if the checker accepts its proof. Raises ValueError for a bad limit.
    """
    check_limits(timeout, workers)
    return Job([], None, timeout, certify).decide(model, workers, on_progress, [])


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
    certify: bool = False,
) -> Report:
    """Reads the model at `path`, decides all its lemmas and queries, and returns a Report.

    - `libs` are files of declarations that come first, and `settings` act as `set` before those.
    - After `timeout` seconds, the statements that remain cannot be proved.
    - `workers` is the most processes to use: by default one for each core. With 1, nothing is
      forked, as a program with threads needs.
    - `on_progress` is called with a Progress a few times a second.
    - With `certify`, a statement is true only if the checker accepts its proof.
      `save_certificate` can then keep the Report's proofs.

    Raises ModelError for a bad model, and ValueError for a bad timeout or number of workers.
    """
    model = load(path, libs, settings=settings)
    return Job([], None, timeout, certify).report(os.fspath(path), model, workers, on_progress)


def check_text(
    text: str,
    name: str = "<model>",
    libs: Iterable[File] = (),
    *,
    settings: Settings | None = None,
    timeout: float | None = None,
    workers: int | None = None,
    on_progress: Listener | None = None,
    certify: bool = False,
) -> Report:
    """Like `check`, for a model in a string. Errors and results give `name` as its file.

    Returns a Report, and raises ModelError for a bad model.
    """
    model = load_text(text, name, libs, settings=settings)
    return Job([], None, timeout, certify).report(name, model, workers, on_progress)


def check_certificate(
    certificate: File,
    path: File,
    libs: Iterable[File] = (),
    *,
    settings: Settings | None = None,
    timeout: float | None = None,
    workers: int | None = None,
) -> Report:
    """Decides a model's statements from a file of `save_certificate`, without the engine.

    A statement is true if the checker accepts its saved proof, and false if its saved attack
    replays. Give the libraries and settings that the certificate was made with. Raises ModelError
    for a bad model, and for a certificate that is damaged, too large or made for other texts.
    """
    job = Job([], None, timeout, certificate=certificate)
    model = load(path, libs, settings=settings, grammar=True)
    return job.report(os.fspath(path), model, workers, None)


class Job:
    """What the files of one run share. With a `certificate`, they are checked and not proved."""

    def __init__(
        self,
        libs: list[File],
        settings: Settings | None,
        timeout: float | None,
        certify: bool = False,
        certificate: File | None = None,
    ) -> None:
        self.libs = libs
        self.settings = dict(settings or {})
        self.timeout = timeout
        self.certify = certify
        self.saved = None
        if certificate is not None:
            from verify.run.certificates import Certificate

            self.saved = Certificate(certificate)

    def load(self, path: str) -> Model:
        return load(path, self.libs, settings=self.settings, grammar=self.saved is not None)

    def prepare(self) -> None:
        """Imports what decides a model, so that forked children need not each do it."""
        if self.saved is None:
            import verify.run.prover
        else:
            import verify.run.recheck  # noqa: F401

    def decide(
        self, model: Model, workers: int | None, on_progress: Listener | None, proofs: list[bytes]
    ) -> Iterator[Result]:
        if self.saved is not None:
            from verify.run.recheck import recheck

            return recheck(model, self.saved, self.timeout, workers)
        from verify.run import prover

        kept = proofs if self.certify else None
        return _explained(model, prover.prove(model, self.timeout, workers, on_progress, kept))

    def report(
        self, name: str, model: Model, workers: int | None, on_progress: Listener | None
    ) -> Report:
        check_limits(self.timeout, workers)
        proofs: list[bytes] = []
        return self._reported(
            name, model, [*self.decide(model, workers, on_progress, proofs)], proofs
        )

    def _reported(
        self, name: str, model: Model, results: list[Result], proofs: list[bytes]
    ) -> Report:
        if not self.certify or self.saved is not None:
            return Report(name, tuple(results))
        from verify.run.certificates import section_text

        return Report(name, tuple(results), certificate=section_text(model, proofs, results))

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
        proofs: list[bytes] = []
        try:
            model = self.load(path)
            try:
                for result in self.decide(model, workers, on_progress, proofs):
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
        return self._reported(path, model, results, proofs)
