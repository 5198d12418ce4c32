"""Decides a model's statements from a saved certificate. It runs neither engine nor elaborator."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from verify import cells
from verify import model as m
from verify.checker import Refusal
from verify.model.biprocess import biprocess, of_traces
from verify.model.errors import ModelError
from verify.model.results import Result, Verdict
from verify.run.certificates import Certificate, Proof, Section
from verify.run.findings import Findings
from verify.run.listening import MAX_MEMORY_BYTES, listen, statements, unknown, without
from verify.run.workers import Crew

_FRAMES = 500  # while JSON is read, whose parser uses the C stack
NO_PROOF = "the certificate holds no proof of it, and no attack on it"


def recheck(
    model: m.Model, saved: Certificate, timeout: float | None, workers: int | None
) -> Iterator[Result]:
    """Yields a Result for each lemma and query. Raises ModelError for a bad certificate."""
    work = partial(_work, model, saved.section(model), saved.path)
    return listen(model, work, timeout, workers, None, [], NO_PROOF)


class _Damaged(Exception):
    pass


def _work(model: m.Model, section: Section, path: str, deadline: float, crew: Crew) -> None:
    def guarded(work: Callable[[], None]) -> None:
        try:
            work()
        except ModelError as error:
            crew.send(error)
        except (_Damaged, Refusal) as error:
            crew.send(ModelError(f"this certificate is refused: {error}", m.Place(path, 0, 0)))
        except (MemoryError, RecursionError):
            crew.send(ModelError("this certificate is too large to check", m.Place(path, 0, 0)))
        except Exception:
            import traceback

            crew.send(RuntimeError(f"the checker has a bug:\n{traceback.format_exc()}"))

    def work() -> None:
        tasks = _Recheck(model, crew).tasks(section)
        crew.spread(len(tasks), lambda at: guarded(tasks[at]), lambda: None)

    _limit_memory()
    guarded(work)


def _limit_memory() -> None:
    """The checker does not stop to look at its memory, so the system must."""
    if sys.platform == "linux":
        import resource

        with open("/proc/self/statm") as sizes:
            most = int(sizes.read().split()[5]) * resource.getpagesize() + MAX_MEMORY_BYTES
        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if soft == resource.RLIM_INFINITY or most < soft:
            resource.setrlimit(resource.RLIMIT_DATA, (most, hard))


class _Recheck:
    def __init__(self, model: m.Model, crew: Crew) -> None:
        self.model, self.crew = model, crew
        self.every = statements(model)
        self.numbers = {statement: at for at, (statement, _) in enumerate(self.every)}

    def tasks(self, section: Section) -> list[Callable[[], None]]:
        """Checks the model's lemmas, and returns what can then be done in any order."""
        by_origin: dict[tuple[int, ...], list[Proof]] = {}
        for proof in section.proofs:
            by_origin.setdefault(proof.origin, []).append(proof)
        tasks: list[Callable[[], None]] = []
        if own := by_origin.pop((), []):
            # A statement that is proved through a counter is no part of what the others share.
            plain = of_traces(self.model)
            for each in [each for each in section.proofs if each.origin and not each.lemmas]:
                plain = without(plain, self._statement(each.origin[0])[0])
            findings = Findings(cells.strengthen(plain))
            for proof in own:
                if proof.lemmas:
                    self._own(findings, proof)
            queries = sorted((each for each in own if not each.lemmas), key=lambda p: -len(p.text))
            tasks += [partial(self._own, findings, proof) for proof in queries]
        tasks += [partial(self._derived, origin, proofs) for origin, proofs in by_origin.items()]
        return tasks + [partial(self._attack, *each) for each in section.attacks.items()]

    def _own(self, findings: Findings, proof: Proof) -> None:
        for statement, result in findings.check(_data(proof)).items():
            if statement in self.numbers:
                self.crew.send((self.numbers[statement], result))

    def _derived(self, origin: tuple[int, ...], proofs: list[Proof]) -> None:
        statement, _ = self._statement(origin[0])
        if isinstance(statement.claim, m.Privacy):
            self._biprocess(statement, origin, proofs)
        else:
            self._by_counter(statement, origin, proofs)

    def _by_counter(
        self, statement: m.Statement, origin: tuple[int, ...], proofs: list[Proof]
    ) -> None:
        """The proofs of a model whose last query, which is free of times, implies the statement."""
        from verify.cells.order import DISCHARGED, timeless

        variants = enumerate(timeless(of_traces(self.model), statement))
        variant = next((each for number, each in variants if (number,) == origin[1:]), None)
        if variant is None:
            raise _Damaged("it orders events by a counter that the model does not have")
        findings, query = Findings(cells.strengthen(variant)), statements(variant)[-1][0]
        for proof in proofs:
            if result := findings.check(_data(proof)).get(query):
                named = (DISCHARGED, *result.discharged) if result.certified else ()
                self.crew.send((origin[0], replace(result, discharged=named)))

    def _biprocess(
        self, statement: m.Statement, origin: tuple[int, ...], proofs: list[Proof]
    ) -> None:
        """The proofs of its lemmas, and then of its one query."""
        variant = biprocess(self.model, statement, origin[1:])
        findings, query = Findings(variant), statements(variant)[-1][0]
        plain = {each for each, _ in statements(of_traces(self.model))}
        lemmas = {(s.place, s.text): at for s, at in self.numbers.items() if s not in plain}
        for proof in proofs:
            for each, result in findings.check(_data(proof)).items():
                if each is query:
                    self.crew.send((origin[0], result))
                elif (
                    not origin[1:] and result.kind == "lemma" and (each.place, each.text) in lemmas
                ):
                    self.crew.send((lemmas[each.place, each.text], result))

    def _attack(self, number: int, trace: str) -> None:
        from verify.attack import replay_attack

        statement, group = self._statement(number)
        model = self.model if isinstance(statement.claim, m.Privacy) else of_traces(self.model)
        result = unknown(statement, group, "the certificate's attack on it does not replay")
        if attack := replay_attack(model, statement, trace):
            result = replace(result, verdict=Verdict.FALSE, attack=attack, reason="")
        self.crew.send((number, result))

    def _statement(self, number: int) -> tuple[m.Statement, m.Group]:
        if number >= len(self.every):
            raise _Damaged("it names a statement that the model does not have")
        return self.every[number]


def _data(proof: Proof) -> object:
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(_FRAMES)
    try:
        return json.loads(proof.text)
    except ValueError:
        raise _Damaged("a proof in it is not JSON") from None
    except RecursionError:
        raise _Damaged("a proof in it is nested too deeply") from None
    finally:
        sys.setrecursionlimit(limit)
