"""Where a message, row or event can come from: the strands, and the parts of their outputs."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from verify import model as m
from verify.attack.case import Case
from verify.attack.search.strands import Explorer, Strand
from verify.attack.trusted.judge import public_variables
from verify.attack.trusted.knowledge import Knowledge
from verify.attack.trusted.machine import usable
from verify.attack.trusted.terms import (
    FAIL,
    Head,
    Hole,
    Scope,
    Substitution,
    Term,
    holes,
    symbols,
    type_of,
    walk,
)

LAYERS = 4  # of encryption that the attacker takes off one message
# The doubt in a guess: a value that an honest message would put there, any other value of the
# variable's type, and one of another type.
LIKELY, WILD, CONFUSED = 0.5, 3.0, 6.0


class Part(NamedTuple):
    """A term that the attacker gets out of a message, if it knows the `keys`."""

    term: Term
    known: Substitution
    keys: tuple[Term, ...] = ()
    hints: tuple[tuple[m.Function, tuple[Term, ...]], ...] = ()


class Source(NamedTuple):
    strand: Strand
    terms: tuple[Term, ...]  # what it offers
    part: Part | None
    holes: list[Hole]
    free: bool  # the attacker gets it without doing anything
    role: m.Node | None  # the innermost replication


class Offer(NamedTuple):
    """An output that is a variable could be anything, so using it is a guess."""

    source: Source
    doubt: float = 0
    inside: bool = False  # the wanted term is to be a part of the variable's value


class Sources:
    def __init__(self, case: Case, budget: int) -> None:
        claim = case.statement.claim
        secret = claim if isinstance(claim, m.Secret) else m.Secret(())
        public = {*secret.public, *public_variables(case.model, case.statement)}
        explorer = Explorer(case, {*secret.variables, *public}, budget)
        self.theory = case.theory
        self.sessions = explorer.sessions
        self.work = explorer.nodes
        self._limit = 3 * budget
        self.public = Knowledge(case.model, case.theory)  # what is known from the start
        self._openers: dict[Head, list[tuple[m.Function, m.Rule, int]]] = {}
        self._open: set[tuple[Head, int]] = set()  # the arguments that some rule gives away
        for function, rule in self.public.rules:
            self._study(function, rule)
        self.kinds: dict[str, list[Source]] = {}
        self._exposed: set[Head] = set()
        self._seen: set[tuple[Term, bool]] = set()
        self._cache: dict[tuple[str, tuple[Term, ...]], list[Offer]] = {}
        self._values: dict[int, list[tuple[Term, bool]]] = {}
        for _, rule in self.public.rules:
            self._exposed |= {s for s in symbols([rule.result]) if isinstance(s, m.Function)}
        for definition in case.model.definitions:
            self._exposed |= {s for s in symbols(definition.head.args) if isinstance(s, m.Function)}
        for strand in explorer.strands:
            node, values = strand.steps[-1][:2]
            for step in strand.steps:
                if isinstance(step.node, m.SuchThat) and step.node.variables and step.values:
                    self._expose(step.values[0], wholly=True)  # the clauses may take it apart
            if isinstance(node, m.Insert):
                for value in values[0].args:
                    self._expose(value)
            elif not isinstance(node, m.Event):
                self._expose(values[-1])
        kinds: dict[type, str] = {m.Output: "mess", m.Insert: "table", m.Event: "event"}
        kinds[m.Barrier] = "table"
        for strand in explorer.strands:
            node, values = strand.steps[-1][:2]
            if isinstance(node, m.Output) or node in public:
                self._add_parts(strand)
            if node in secret.variables or type(node) in kinds:
                self._add(kinds.get(type(node), "bound"), strand, values, None)

    def _study(self, function: m.Function, rule: m.Rule) -> None:
        revealed = {s for s in symbols([rule.result]) if isinstance(s, m.Var)}
        secretive = any(isinstance(s, m.Function) and s.private for s in symbols([rule.result]))
        for position, argument in enumerate(rule.arguments):
            if isinstance(argument, m.App) and (secretive or revealed & set(symbols([argument]))):
                self._openers.setdefault(argument.function, []).append((function, rule, position))
        work = list(rule.arguments)
        for node in work:
            if isinstance(node, m.App):
                for position, argument in enumerate(node.args):
                    if revealed & set(symbols([argument])):
                        self._open.add((node.function, position))
                        work.append(argument)

    def _expose(self, term: Term, wholly: bool = False) -> None:
        if (term, wholly) in self._seen:
            return
        self._seen.add((term, wholly))
        self._exposed.add(term.head)
        for position, arg in enumerate(term.args):
            if wholly or transparent(term) or (term.head, position) in self._open:
                self._expose(arg, wholly)

    def sealed(self, term: Term) -> bool:
        """Whether it is a name that no message carries where it could be taken out."""
        head = term.head
        private = isinstance(head, m.New) or (isinstance(head, m.Function) and head.private)
        return private and head not in self._exposed

    def _add(self, kind: str, strand: Strand, terms: tuple[Term, ...], part: Part | None) -> None:
        every = [*(value for step in strand.steps for value in step.values), *strand.tests, *terms]
        if part is not None:
            every += [*part.keys, *(arg for _, args in part.hints for arg in args)]
        unknown = holes(every, part.known if part else None)
        reads = any(
            isinstance(s.node, m.Input | m.Get | m.SuchThat) or s.phase for s in strand.steps
        )
        free = part is not None and not reads and self.public.recipes(part.keys) is not None
        roles = [None, *(s.node for s in strand.steps if isinstance(s.node, m.Replicate))]
        source = Source(strand, terms, part, unknown, free, roles[-1])
        self.kinds.setdefault(kind, []).append(source)
        self.work += len(strand.steps) // 4

    def _add_parts(self, strand: Strand) -> None:
        given: set[Term] = set()  # what the attacker sent is of no use when it comes back
        for step in strand.steps:
            if isinstance(step.node, m.Input) and self.public.recipe(step.values[0]):
                given.update(_fields(step.values[1]))
        *channel, message = strand.steps[-1].values
        for part in self.parts(Part(message, {}, tuple(channel)), given):
            if not any(map(self.sealed, self.theory.resolve_all(part.keys, part.known))):
                self._add("attacker", strand, (self.theory.resolve(part.term, part.known),), part)

    def parts(self, whole: Part, useless: set[Term], layers: int = LAYERS) -> Iterator[Part]:
        theory, term = self.theory, walk(whole.term, whole.known)
        self.work += 1
        if self.work > self._limit or term in useless or (term.ground and self.public.recipe(term)):
            return
        if transparent(term):
            for arg in term.args:
                yield from self.parts(whole._replace(term=arg), useless, layers)
            return
        yield whole
        for function, rule, position in self._openers.get(term.head, ()) if layers else ():
            scope: Scope = {}
            args, result = theory.build_all(rule.arguments, scope), theory.build(rule.result, scope)
            if result is FAIL:
                continue
            for known in theory.unify([(args[position], term)], whole.known, fuel=0):
                keys = tuple(a for n, a in enumerate(args) if n != position and a is not FAIL)
                if not any(self._certain(key, result, known) for key in keys):
                    part = Part(result, known, whole.keys + keys, (*whole.hints, (function, args)))
                    yield from self.parts(part, useless, layers - 1)

    def _certain(self, key: Term, result: Term, known: Substitution) -> bool:
        """Whether the rule gives back only what it needs."""
        return self.theory.resolve(key, known) is self.theory.resolve(result, known)

    def constructions(
        self, term: Term, known: Substitution
    ) -> Iterator[tuple[Substitution, tuple[Term, ...]]]:
        """The arguments from which the attacker could build the term, or an instance of it."""
        theory = self.theory
        yield from ((known, args) for head, args in term.forms if usable(head))
        for left, right, linear in theory.rules.get(term.head, ()):
            if linear and isinstance(right, m.App) and usable(right.function):
                if not theory.match(left.args, term.args, {}):
                    scope: Scope = {}
                    pairs = zip(theory.build_all(left.args, scope), term.args, strict=True)
                    for found in theory.unify(pairs, known, fuel=0):
                        yield found, theory.build_all(right.args, scope)

    def offers(self, kind: str, terms: tuple[Term, ...]) -> list[Offer]:
        """The sources that could give these terms."""
        if (kind, terms) not in self._cache:
            found = [Offer(source) for source in self._plain(kind, terms)]
            free = [offer for offer in found if offer.source.free and terms[-1].ground]
            for source in self.kinds.get(kind, ()) if kind == "attacker" and not free else ():
                if isinstance(source.terms[0], Hole):
                    found += self._guesses(source, source.terms[0], terms[0])
            self._cache[kind, terms] = free[:1] or found
        return self._cache[kind, terms]

    def _plain(self, kind: str, terms: tuple[Term, ...]) -> Iterator[Source]:
        for source in self.kinds.get(kind, ()):
            guess = kind == "attacker" and isinstance(source.terms[0], Hole)
            if not guess and self._fits(source.terms, terms):
                yield source

    def _fits(self, offered: tuple[Term, ...], wanted: tuple[Term, ...]) -> bool:
        a, b, rules = offered[-1], wanted[-1], self.theory.rules
        if a.head != b.head and not any(
            isinstance(t, Hole) or t.head in rules or isinstance(t.head, int) for t in (a, b)
        ):
            return False
        self.work += 1
        return next(self.theory.unify(zip(offered, wanted, strict=True), {}, 1), None) is not None

    def _guesses(self, source: Source, hole: Hole, wanted: Term) -> Iterator[Offer]:
        if id(source) not in self._values:
            values = dict.fromkeys(self._flows(source, hole))
            parts = [(v, part) for v in values for part in self.parts(Part(v, {}), set())]
            found = [(self.theory.resolve(p.term, p.known), p.term is not v) for v, p in parts]
            self._values[id(source)] = [f for f in found if not isinstance(f[0], Hole)]
        likely = {inside for v, inside in self._values[id(source)] if self._fits((v,), (wanted,))}
        wild = WILD if hole.type in ("", type_of(wanted)) else CONFUSED
        yield Offer(source, LIKELY if False in likely else wild)
        if True in likely or hole.type in ("", "bitstring"):
            yield Offer(source, LIKELY if True in likely else CONFUSED, inside=True)

    def _flows(self, source: Source, hole: Hole) -> Iterator[Term]:
        """What the hole becomes when the strand reads what another strand gave."""
        assert source.part is not None
        theory = self.theory
        reads: list[tuple[str, tuple[Term, ...]]] = []
        for node, values, _, _ in source.strand.steps:
            if isinstance(node, m.Input | m.Get) and values:
                values = theory.resolve_all(values, source.part.known)
                if isinstance(node, m.Get) or not self.public.recipe(values[0]):
                    reads.append(("table" if isinstance(node, m.Get) else "mess", values))
                else:
                    reads += [("attacker", (field,)) for field in _fields(values[1])]
        return self._read_all(hole, reads)

    def _read_all(self, hole: Hole, reads: list[tuple[str, tuple[Term, ...]]]) -> Iterator[Term]:
        each = [list(self._read(hole, *read)) for read in reads if hole in holes(read[1])]
        for value in each[0] if each else ():
            if all(any(self._fits((v,), (value,)) for v in others) for others in each[1:]):
                yield value

    def _read(self, hole: Hole, kind: str, terms: tuple[Term, ...]) -> Iterator[Term]:
        self.work += 1
        if self.work > self._limit or terms == (hole,):
            return
        value, *wanted = self.theory.rename((hole, *terms))
        for other in self._plain(kind, tuple(wanted)):
            for known in islice(self.theory.unify(zip(other.terms, wanted, strict=True), {}, 1), 2):
                yield self.theory.resolve(value, known)
        if kind == "attacker" and (usable(terms[0].head) or transparent(terms[0])):
            yield from self._read_all(hole, [(kind, (a,)) for a in dict.fromkeys(terms[0].args)])


def _fields(message: Term) -> list[Term]:
    """The largest parts that are not data."""
    seen, work = {message}, [message]
    for term in work:
        for arg in term.args if transparent(term) else ():
            if arg not in seen:
                seen.add(arg)
                work.append(arg)
    return [term for term in work if not transparent(term)]


def transparent(term: Term) -> bool:
    """Whether knowing the term is the same as knowing its arguments."""
    head = term.head
    return isinstance(head, int) or (isinstance(head, m.Function) and head.data and usable(head))
