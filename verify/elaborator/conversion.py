"""The engine's choices, clauses and hints, in the checker's terms."""

from __future__ import annotations

from typing import final

from verify import model as m
from verify.checker.logic import constraints as tests
from verify.checker.logic import goals, terms
from verify.checker.logic.goals import Fact, Goal, bit, measure
from verify.checker.logic.terms import ANY, LIST, Term, make, plus, variable
from verify.checker.translation.signature import Outline, Setup, binders
from verify.checker.translation.theory import Case, Law, Theory
from verify.elaborator.lockstep import place_of
from verify.elaborator.selection import Hint
from verify.engine import numbers, pairs
from verify.engine import signature as names
from verify.engine import terms as engine
from verify.engine.claims import Claim
from verify.engine.clauses import Clause
from verify.engine.constraints import syntactic_forms
from verify.engine.plan import Job
from verify.engine.selection import Pattern
from verify.engine.session import Session
from verify.engine.unknowns import cases_of


def setup_for(outline: Outline, session: Session, job: Job, gifts: bool) -> Setup:
    """The choices that make the checker's clauses most like the engine's."""
    model, scopes, setup = session.model, session.signature.scopes, Setup()
    precise = model.settings.get("preciseActions", "false") != "false"
    for node in scopes.sessions:
        held = [var for var in scopes.inputs[node] if isinstance(var, m.Var)]
        if isinstance(node, m.New):
            setup.arguments[node] = held
        elif isinstance(node, m.Event):
            if session.signature.symbol(node.event.function) in job.events.tracked:
                setup.arguments[node] = held + [v for at in scopes.later[node] for v in binders(at)]
        elif isinstance(node, m.Input | m.Get | m.SuchThat) and (node.precise or precise):
            if not isinstance(node, m.SuchThat) or node.variables:
                setup.precise.add(node)
    setup.recorded = _functions(job.events.tracked)
    setup.kept = _functions(job.events.begins)
    setup.covered = _functions(job.events.ends)
    claims = [task.statement.claim for task in job.tasks]
    setup.covered.update([outline.secrets[each] for each in claims if isinstance(each, m.Secret)])
    setup.order = [*model.functions, *scopes.restrictions] if model.equations else []
    setup.public = job.group.public
    setup.run = not all(_about_predicates(claim) for claim in claims)
    setup.direct = job.overheard and model.settings.get("attacker") != "passive"
    setup.phases = set(session.signature.phases)
    setup.gifts = gifts
    setup.agrees = job.equivalence
    return setup


def _functions(symbols: set[engine.Symbol]) -> set[m.Function]:
    return {symbol.source for symbol in symbols if isinstance(symbol.source, m.Function)}


def _about_predicates(claim: object) -> bool:
    premises = claim.premises if isinstance(claim, m.Correspondence) else None
    return premises is not None and all(
        getattr(p, "kind", "predicate") == "predicate" for p in premises
    )


@final
class Converter:
    """The engine's variables have no type, so each gets that of the places where it stands."""

    def __init__(self, theory: Theory, session: Session) -> None:
        self.signature, self.typed = theory.signature, session.model.typed
        signature, outline = session.signature, theory.outline
        self.symbols: dict[engine.Symbol, terms.Symbol] = {}
        for thing, symbol in theory.signature.symbols.items():
            if isinstance(thing, m.New):
                self.symbols[signature.name(thing)] = symbol
            elif isinstance(thing, m.Function) and thing not in outline.secrets.values():
                self.symbols[signature.symbol(thing)] = symbol
        self.places = {signature.occurrence(node): node for node in signature.scopes.sessions}
        self.sessions, self.later = signature.scopes.sessions, signature.scopes.later
        self.secrets: dict[engine.Symbol, list[terms.Symbol]] = {}
        for claim, event in outline.secrets.items():
            for var in claim.variables if event in theory.setup.covered else ():
                symbol = theory.signature.symbols[event]
                self.secrets.setdefault(signature.binding(var), []).append(symbol)
        self.number = outline.number
        self.evaluator, self.engine = theory.evaluator, signature
        self.done: dict[engine.Term, Term] = {}
        self.sorts: dict[engine.Term, str] = {}
        self.numbers: dict[object, int] = {}
        self.count = 0

    def _begin(self, roots: list[engine.Term]) -> None:
        """Terms are shared between clauses, and so are their images unless types differ."""
        self.count = 0
        if self.typed:
            self.done, self.sorts = {}, {}
            seen: set[engine.Term] = set()
            for root in roots:
                self._infer(root, ANY, seen)

    def _infer(self, term: engine.Term, sort: str, seen: set[engine.Term]) -> None:
        if term.is_variable:
            if sort != ANY:
                self.sorts[term] = sort
            return
        if term.symbol is pairs.CHOICE:
            for side in term.args:
                self._infer(side, sort, seen)
            return
        if term in seen or term.ground:
            return
        seen.add(term)
        symbol = engine.unblocked(term.symbol)
        sorts = [ANY] * len(term.args)
        if symbol in self.symbols:
            sorts = list(self.symbols[symbol].sorts)
            if isinstance(symbol.source, m.New):  # a name holds its sessions first
                depth = len(self.sessions[symbol.source])
                sorts[:depth] = ["sid"] * depth
        elif symbol is names.COMPROMISED or symbol is names.UNCOMPROMISED:
            sorts = ["sid"]
        elif symbol.kind == engine.KNOWS or symbol.kind == engine.MESSAGE:
            sorts = ["channel", self.signature.sort(str(symbol.source))][-len(term.args) :]
        elif symbol.kind == engine.LISTENING:
            sorts = ["channel"]
        elif isinstance(symbol.source, m.Var):
            sorts = [self.signature.sort(symbol.source.type)]
        elif symbol.offset != 0:
            sorts = ["nat"]
        for at, arg in enumerate(term.args):
            self._infer(arg, sorts[at], seen)

    def _variable(self, key: object, sort: str, quantified: bool = False) -> Term:
        number = self.numbers.setdefault(key, len(self.numbers))
        return variable(-1 - number if quantified else number, sort)

    def _unknown(self) -> Term:
        self.count += 1
        return self._variable(self.count, ANY)

    def term(self, term: engine.Term) -> Term:
        known = self.done.get(term)
        if known is None:
            known = self.done[term] = self._term(term)
        return known

    def _term(self, term: engine.Term) -> Term:
        symbol = term.symbol
        if term.is_variable:
            quantified = term.variables == engine.UNIVERSAL
            return self._variable(term, self.sorts.get(term, ANY), quantified)
        if term is engine.NOTHING or term is engine.FAIL:
            return goals.UNSET
        if term is engine.ZERO:
            return terms.ZERO()
        args = tuple([self.term(arg) for arg in term.args])
        own = self.symbols.get(engine.unblocked(symbol))
        if own is not None:
            return make(own, args)
        if symbol is pairs.CHOICE:
            return make(terms.PAIR, args)
        if symbol.offset != 0:
            return plus(args[0], symbol.offset)
        if symbol is names.COMPROMISED or symbol is names.UNCOMPROMISED:
            return make(tests.SESSION, args, int(symbol is names.UNCOMPROMISED))
        if symbol in self.places:
            if args and args[0].args == (goals.UNSET,):  # outside all sessions, in one of two runs
                args = () if args[0].number else (goals.UNSET,)
            return make(goals.PLACE, args, self.number[self.places[symbol]])
        return make(LIST, args)

    def atom(self, fact: engine.Term) -> Term:
        symbol, args = fact.symbol, fact.args
        if symbol is names.PRECISE:
            return goals.READ(self.term(args[0]), self.term(args[1]))
        if fact is pairs.BAD:
            return goals.BAD
        if symbol.kind == engine.LISTENING:
            return make(goals.INPUT, (self.term(args[0]),), symbol.phase)
        if isinstance(symbol.source, m.Var):
            return goals.READ(self.term(args[0]), place_of(self.evaluator, symbol.source))
        if symbol.kind == engine.EVENT:
            return goals.EVENT(self.term(args[0]), self.term(args[1]), self._values(fact))
        if symbol.kind == engine.DEFINED or symbol.kind == engine.ABSTRACT:
            return self.term(fact)
        head = {engine.KNOWS: goals.ATTACKER, engine.MESSAGE: goals.MESSAGE}.get(symbol.kind)
        return make(head or goals.TABLE, tuple([self.term(arg) for arg in args]), symbol.phase)

    def _values(self, event: engine.Term) -> Term:
        """The engine packs what each later action reads, and the checker lists the variables."""
        _, where, values = event.args
        if values is engine.NOTHING:
            return goals.UNSET if where is engine.NOTHING else self._unknown()
        if values.is_variable or where.symbol not in self.places:
            return self.term(values) if values.is_variable else self._unknown()
        later = self.later[self.places[where.symbol]]
        earlier = len(values.args) - len(later)
        listed = [self.term(value) for value in values.args[:earlier]]
        for action, read in zip(later, values.args[earlier:], strict=True):
            if read.is_variable:
                listed += [self._variable((read, at), ANY) for at in range(len(binders(action)))]
            else:
                listed += [self.term(value) for value in read.args]
        return make(LIST, tuple(listed))

    def constraint(self, constraint: engine.Term) -> Term:
        symbol = constraint.symbol
        own = tests.DIFFER if symbol is numbers.DIFFER else tests.AT_LEAST
        if symbol is numbers.IS_NAT or symbol is numbers.NOT_NAT:
            own = tests.IS_NAT if symbol is numbers.IS_NAT else tests.NOT_NAT
        return make(own, tuple([self.term(arg) for arg in constraint.args[:2]]))

    def clauses(self, clause: Clause) -> list[tuple[Goal, Term | None]]:
        """Each with the fact that the engine selected. The checker takes `among` case by case."""
        if clause.standard and clause.conclusion is pairs.BAD:
            return []  # the checker has split these already
        cases = cases_of(clause)
        if cases is None:
            return self._clauses(clause)
        for case in cases:
            case.selected = clause.selected
        return [each for case in cases for each in self.clauses(case)]

    def _clauses(self, clause: Clause) -> list[tuple[Goal, Term | None]]:
        """A variable may be in several secrets."""
        conclusion = clause.conclusion
        stated = [form for each in clause.constraints for form in syntactic_forms(each)]
        self._begin([conclusion, *clause.hypotheses, *stated])
        if conclusion.symbol.kind == engine.MARKER and conclusion is not pairs.BAD:
            events = [f(self.term(conclusion.args[0])) for f in self.secrets[conclusion.symbol]]
            heads = [goals.EVENT(event, goals.UNSET, goals.UNSET) for event in events]
        else:
            heads = [self.atom(conclusion)]
        facts: list[Fact] = []
        selected: Term | None = None
        constraints = [self.constraint(each) for each in stated]
        for at, hypothesis in enumerate(clause.hypotheses):
            if hypothesis.symbol.kind == engine.UNCOMPROMISING:
                constraints.append(tests.CLEAN(self.term(hypothesis.args[0])))
            else:
                facts.append(
                    _hypothesis(self.atom(hypothesis), hypothesis.symbol.blocking, heads[0])
                )
                selected = facts[-1].atom if at == clause.selected else selected
        points = [Fact(head, False, bit(0)) for head in heads]
        return [(Goal(goals.KEPT, [point, *facts], constraints, 1), selected) for point in points]

    def hint(self, pattern: Pattern) -> Hint:
        self._begin([pattern.fact])
        plain = [self.term(var) for var in pattern.plain]
        hint = Hint(self.atom(pattern.fact), plain, pattern.weight, pattern.ignorable)
        hint.counters = [self.term(counter) for counter in pattern.counters]
        return hint

    def law(self, claim: Claim, number: int) -> Law:
        """A lemma that the engine guessed, or a `not`. Its cases hold facts and equalities."""
        stated = [fact for case in claim.cases for fact in case.facts]
        self._begin([*claim.premises, *stated])
        values = [self.term(var) for var in engine.variables_of(engine.pack(claim.premises))]
        aim = make(goals.LAW, tuple(values), number)
        law = Law(
            [Case(Goal(aim, [Fact(self.atom(p)) for p in claim.premises], [], 0), [], {})], []
        )
        for case in claim.cases:
            unifier = terms.Substitution()
            for both in case.equalities:
                unifier.unify(self.term(both.args[0]), self.term(both.args[1]))
            goal = Goal(aim, [Fact(self.atom(fact)) for fact in case.facts], [], 0)
            law.conclusions.append(Case(goal.instance(unifier), [], {}))
        return law


def _hypothesis(atom: Term, blocking: bool, head: Term) -> Fact:
    kind = measure(atom)
    if kind != measure(head) or (blocking and kind == goals.SIZE):
        return Fact(atom, not blocking and kind != 0)
    # What a lemma adds may share a step with the conclusion, unless one of the two is an event.
    earlier = not blocking or atom.symbol is goals.EVENT or head.symbol is goals.EVENT
    return Fact(atom, not blocking, bit(0), bit(0) if earlier else 0)
