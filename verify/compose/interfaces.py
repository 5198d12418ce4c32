"""The paper's method: prove a protocol from an interface, and the interface of each implementation.

An interface is a library whose axioms speak of blocking predicates. An implementation is a library
that defines those predicates by clauses. Models are composed as text, so an export is what was
proved.
"""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from verify import model as m
from verify.cells.discipline import everything
from verify.compose.composition import (
    Composition,
    Declaration,
    Text,
    declarations,
    edit,
    predicates,
)
from verify.model.errors import ModelError
from verify.model.results import Report, Result, Verdict
from verify.run.api import Job, Listener, check_limits
from verify.syntax import File, load_texts
from verify.syntax.source import Sources, excerpt, suggest

_ALLOWED = ("type", "const", "fun", "free", "pred", "clauses", "axiom", "nounif", "noselect")
_NO_PROCESS = "process 0\n"
_SECTION = "for "  # (* for P3 *) starts the lemmas that serve only that axiom
_ANY_CONSTRUCTOR = """(* Stands for an implementation's symbols, which may be taken apart. *)
fun {}(bitstring, bitstring): bitstring [data].
"""


def _error(text: Text, at: int | m.Place, message: str, hint: str = "") -> ModelError:
    sources = Sources()
    sources.add(*text)
    return sources.error(at, message, hint)


def _about_predicates(formula: m.Formula) -> bool:
    if isinstance(formula, m.All | m.Either):
        return all(map(_about_predicates, formula.parts))
    return isinstance(formula, m.Compare) or getattr(formula, "kind", "") == "predicate"


def _symbols(terms: Iterable[m.Node]) -> list[m.Function]:
    return [node.function for node in everything(*terms) if isinstance(node, m.App)]


class Interface:
    def __init__(self, text: Text) -> None:
        self.text = text
        self.name = os.path.basename(text.name)
        model = load_texts([text, Text(self.name, _NO_PROCESS)])
        self._abstract = {f.name for f in model.functions if "block" in f.options}
        self._declarations = declarations(text)
        for each in self._declarations:
            if each.keyword not in _ALLOWED:
                hint = "it holds types, symbols, predicates, clauses and axioms"
                raise _error(text, each.start, f"an interface cannot hold `{each.keyword}`", hint)
        self._axioms = [each for group in model.groups for each in group.statements]
        if not self._axioms:
            raise ModelError("an interface needs at least one axiom", m.Place(text.name, 0, 0))
        for axiom in self._axioms:
            claim = axiom.claim
            assert isinstance(claim, m.Correspondence)
            if not all(map(_about_predicates, (*claim.premises, claim.conclusion))):
                message = "an interface's axiom may speak only of predicates"
                raise _error(text, axiom.place, message, "no process runs while it is checked")

    def _opened(self, queries: Sequence[Declaration]) -> Text:
        """With ordinary predicates, these axioms turned into queries, and the others left out."""
        changes = []
        for each in self._declarations:
            if each.keyword == "pred" and each.subject in self._abstract:
                changes.append((each.options, each.end, "."))
            elif each in queries:
                changes.append((each.start, each.start + len("axiom"), "query"))
                changes.append((each.options, each.end, " [induction]."))
            elif each.keyword == "axiom":
                changes.append((each.start, each.end, ""))
        return edit(self.text, changes)

    def implemented_by(self, implementation: Text) -> list[Composition]:
        """Models whose queries are the axioms: one for each that has lemmas of its own."""
        self._check_names([implementation])
        axioms = [each for each in self._declarations if each.keyword == "axiom"]
        labels, section = [each.label for each in axioms if each.label], ""
        sections: dict[Declaration, str] = {}
        for each in declarations(implementation):
            if each.keyword == "lemma":
                if each.label.startswith(_SECTION):
                    section = each.label.removeprefix(_SECTION)
                if section and section not in labels:
                    message = f"{self.name} has no axiom labelled `{section}`"
                    raise _error(implementation, each.start, message, suggest(section, labels))
                sections[each] = section
        parts: dict[str, list[Declaration]] = {}
        for each in axioms:
            parts.setdefault(each.label if each.label in sections.values() else "", []).append(each)
        found = []
        for label, queries in parts.items():
            unused = [(d.start, d.end, "") for d in sections if sections[d] not in ("", label)]
            main = Text(implementation.name, _NO_PROCESS)
            texts = self._opened(queries), edit(implementation, unused), main
            found.append(Composition(implementation.name, texts, label))
        self._check_implementation(found[0].load(), m.Place(implementation.name, 0, 0))
        return found

    def _check_implementation(self, model: m.Model, place: m.Place) -> None:
        self._check_meaning(model, self._abstract, place)
        defined = {f.name for f in predicates(clause.head for clause in model.definitions)}
        if missing := sorted(self._abstract - defined):
            raise ModelError(f"no clause defines `{missing[0]}` of {self.name}", place)
        # The protocol's attacker must lack nothing that the implementation would give it.
        for function in model.functions:
            rules = [rule for group in function.rules for rule in group]
            used = _symbols(term for rule in rules for term in (*rule.arguments, rule.result))
            self._refuse([f for f in used if not f.data], function.place, set())

    def used_by(self, protocol: Text, libraries: Sequence[Text] = ()) -> Composition:
        """The protocol over blocking predicates and the axioms."""
        self._check_names([*libraries, protocol])
        texts = [self.text, *libraries, protocol]
        model = load_texts(texts)
        self._check_meaning(model, set(), m.Place(protocol.name, 0, 0))
        # Otherwise only the attacker builds an implementation's terms, and learns nothing by it.
        if any(isinstance(n, m.SuchThat) and n.variables for n in everything(model.process)):
            name = "implemented'"
            while any(name in each.text for each in texts):
                name += "'"
            texts.insert(1, Text("<implementation>", _ANY_CONSTRUCTOR.format(name)))
        return Composition(protocol.name, tuple(texts))

    def concrete(
        self, protocol: Text, implementation: Text, libraries: Sequence[Text] = ()
    ) -> Composition:
        """The protocol run on one implementation, with no axiom: the place to find attacks."""
        lemmas = [each for each in declarations(implementation) if each.keyword == "lemma"]
        bare = edit(implementation, [(each.start, each.end, "") for each in lemmas])
        stem = os.path.splitext(os.path.basename(implementation.name))[0]
        return Composition(protocol.name, (self._opened(()), bare, *libraries, protocol), stem)

    def _check_names(self, texts: Iterable[Text]) -> None:
        """What belongs to the interface is told by the name of its file."""
        for name, _ in texts:
            if name == self.text.name:
                message = "this file has the interface's name"
                raise ModelError(message, m.Place(name, 0, 0), hint="rename it, or give its folder")

    def _check_meaning(self, model: m.Model, open_names: set[str], place: m.Place) -> None:
        """Both halves of the proof must mean the same by the interface's symbols."""
        if model.typed:  # type converters and tuples would differ
            raise ModelError("both sides of an interface must be proved with types ignored", place)
        for clause in model.definitions:
            # An equivalence also says that its hypotheses follow from its head.
            atoms = [clause.head, *(clause.hypotheses if clause.arrow != "->" else ())]
            self._refuse(predicates(atoms), clause.place, open_names)
        self._refuse(predicates(model.elimtrue), m.NOWHERE, open_names)
        for equations in model.equations:
            used = _symbols(side for pair in equations.pairs for side in pair)
            self._refuse(used, equations.place, open_names)

    def _refuse(self, changed: list[m.Function], place: m.Place, open_names: set[str]) -> None:
        for symbol in changed if place.file != self.text.name else ():
            if symbol.place.file == self.text.name and symbol.name not in open_names:
                message = f"this changes the meaning of `{symbol.name}`, which {self.name} fixes"
                raise ModelError(message, place, excerpt=excerpt(place))

    def _title(self, axiom: m.Statement) -> str:
        """A name that no other axiom can have."""
        return f"{axiom.label or axiom.text} [{self.name}:{axiom.place.line}]"

    def mark(self, model: m.Model) -> m.Model:
        for axiom in self._own(model, "axiom"):
            axiom.label = self._title(axiom)
        return model

    def unfit(self, protocol: m.Model, implementations: Iterable[Sequence[m.Model]]) -> set[str]:
        """The axioms that the checker does not let every implementation's proof stand in for."""
        from verify.checker import Refusal, discharges

        axioms, refused = self._own(protocol, "axiom"), set()
        for parts in implementations if axioms else ():  # some bundled models use no interface
            # Turning axioms into queries keeps their lines and their order.
            proved = [(part, each) for part in parts for each in self._own(part, "query")]
            proved.sort(key=lambda pair: pair[1].place.line)
            for axiom, pair in zip(axioms, proved, strict=True):
                try:
                    discharges(protocol, axiom, *pair)
                except Refusal:
                    refused.add(f"axiom {axiom.label}")  # which `mark` has made its title
        return refused

    def _own(self, model: m.Model, kind: str) -> list[m.Statement]:
        every = [each for group in model.groups if group.kind == kind for each in group.statements]
        return [each for each in every if each.place.file == self.text.name]

    def discharge(
        self, report: Report, implementations: Sequence[Report], unfit: Collection[str] = ()
    ) -> Report:
        """Moves each axiom that every implementation satisfies out of the assumptions."""
        short = {f"axiom {self._title(a)}": a.label or a.text for a in self._axioms}
        rests_on: dict[str, set[str]] = {name: set() for name in short if implementations}
        for axiom in self._axioms:
            name = f"axiom {self._title(axiom)}"
            # Turning axioms into queries keeps their lines but not their columns.
            line = axiom.place[:2]
            wanted = [Verdict.TRUE for each in self._axioms if each.place[:2] == line]
            for checked in implementations:
                proofs = [result for result in checked.results if result.place[:2] == line]
                if name in unfit or [proof.verdict for proof in proofs] != wanted:
                    rests_on.pop(name, None)
                elif name in rests_on:
                    rests_on[name].update(each for proof in proofs for each in proof.assumptions)

        def settle(result: Result) -> Result:
            left = {each for name in result.assumptions for each in rests_on.get(name, [name])}
            gone = {short[name] for name in result.assumptions if name in rests_on}
            discharged = (*sorted(gone), *result.discharged)
            return replace(result, assumptions=tuple(sorted(left)), discharged=discharged)

        return replace(report, results=tuple(map(settle, report.results)))


class _Composed(Job):
    """Its "paths" are the compositions' titles."""

    def __init__(
        self,
        interface: Interface,
        compositions: Sequence[Composition],
        timeout: float | None,
        certify: bool,
        certificate: File | None,
    ) -> None:
        super().__init__([], None, timeout, certify, certificate)
        self.interface = interface
        self.compositions = {composition.title: composition for composition in compositions}
        if len(self.compositions) < len(compositions):
            raise ModelError("a file is named twice")

    def load(self, path: str) -> m.Model:
        return self.interface.mark(self.compositions[path].load(self.saved is not None))


def _merged(name: str, parts: list[Report]) -> Report:
    """A lemma that every part proves is listed once, and the queries come in their own order."""
    results = dict.fromkeys(result for part in parts for result in part.results)
    ordered = sorted(results, key=lambda result: (result.kind == "query", result.place))
    error = next((part.error for part in parts if part.error), None)
    return Report(name, tuple(ordered), error, b"".join(part.certificate for part in parts))


def run(
    interface: Interface,
    implementations: Sequence[Sequence[Composition]],
    protocols: Sequence[Composition],
    *,
    timeout: float | None = None,
    workers: int | None = None,
    on_progress: Listener | None = None,
    certify: bool = False,
    certificate: File | None = None,
) -> Iterator[Report]:
    """A Report for each implementation, and then for each protocol."""
    from verify.run import batch

    check_limits(timeout, workers)
    every = [part for parts in (*implementations, protocols) for part in parts]
    job = _Composed(interface, every, timeout, certify, certificate)
    reports = batch.run(job, [*job.compositions], workers, on_progress)
    checked: list[Report] = []
    for parts in implementations:
        checked.append(_merged(parts[0].name, [*islice(reports, len(parts))]))
        yield checked[-1]
    strict = protocols and (certify or certificate is not None)
    models = [[job.load(part.title) for part in parts] for parts in implementations if strict]
    for report in reports:
        unfit = (
            interface.unfit(job.load(report.file), models) if models and not report.error else ()
        )
        yield interface.discharge(report, checked, unfit)
