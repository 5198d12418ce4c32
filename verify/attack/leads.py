"""From Horn derivations to a plan.

Clauses may be used any number of times, but one session reads each input once. So wherever two
derivations pass the same point of the same session, what they read there is unified.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from verify import model as m
from verify.attack.case import Case
from verify.attack.plan import Aim, Plan, Point, answers, ground
from verify.attack.schedule import attempt
from verify.attack.trusted.clauses import compare
from verify.attack.trusted.terms import Hole, Scope, Substitution, Term, holes
from verify.attack.trusted.trace import Path
from verify.model import derivation as d
from verify.model.results import Attack

UNIFIERS = 4  # modulo the equations there can be several
ANSWERS = 40  # to the predicates that the derivations left open
STEPS = 600  # among the clauses
ORDERS = (6, 2, 2, 1, 1, 1)  # tried for the first plan, the second, ...


class Choice(NamedTuple):
    action: d.Action
    values: tuple[Term, ...]


class Reading:
    """A lead in the interpreter's terms. Of a biprocess it has one `side`."""

    def __init__(self, case: Case, lead: d.Lead, side: int = 0) -> None:
        self.side = side
        self.case = case
        self.theory = case.theory
        self.runs: dict[d.Derivation, list[Choice]] = {}
        self.hints: list[tuple[m.Function, tuple[Term, ...]]] = []
        self.goals: list[Term] = []  # predicates and tests
        self._terms: dict[int, Term] = {}
        self._holes: dict[d.Term, Hole] = {}
        self.roots = [(root, self._all(root.fact.args)) for root in lead.roots]
        seen, work = set(lead.roots), list(dict.fromkeys(lead.roots))
        for derivation in work:
            sources = [action.source for action in derivation.actions if action.source]
            for premise in (*derivation.premises, *sources):
                if premise not in seen:
                    seen.add(premise)
                    work.append(premise)
        for derivation in reversed(work):
            self._read(derivation)
        for kind, left, right, universal in lead.constraints:
            sides = self._all((left,) if right is None else (left, right))
            # New names pass a test that has universal variables, if anything does.
            if not set(holes(sides)).intersection(self._all(universal)):
                name = {"differ": "<>", "at_least": ">="}.get(kind, kind)
                self.goals.append(compare(self.theory, name, sides))

    def term(self, term: d.Term, type: str = "") -> Term:
        if isinstance(term, d.Applied) and term.head is d.CHOICE:
            return self.term(term.args[self.side], type)
        if isinstance(term, d.Unknown) or (isinstance(term, d.Applied) and term.head is None):
            hole = self._holes.setdefault(term, Hole())
            hole.type = hole.type or type
            return hole
        if id(term) not in self._terms:  # hashing would walk shared subterms again and again
            if isinstance(term, d.Number):
                base = self.theory.make(0) if term.base is None else self.term(term.base, "nat")
                made = self.theory.add(base, term.offset)
            else:
                assert term.head is not None
                types = term.head.arguments if isinstance(term.head, m.Function) else ()
                made = self.theory.make(term.head, self._all(term.args, types))
            self._terms[id(term)] = made
        return self._terms[id(term)]

    def _all(self, terms: tuple[d.Term, ...], types: tuple[str, ...] = ()) -> tuple[Term, ...]:
        return tuple(map(self.term, terms, types + ("",) * len(terms)))

    def _read(self, derivation: d.Derivation) -> None:
        function = derivation.function
        if derivation.rule == "process":
            self.runs[derivation] = [self._choice(action) for action in derivation.actions]
        elif derivation.fact.kind == "predicate" and derivation.rule == "open":
            self.goals += self._all(derivation.fact.args)
        elif derivation.rule == "apply" and function is not None:
            opens = function.kind == "destructor" or function in self.theory.reducible
            if opens and len(derivation.premises) == len(function.arguments):
                args = tuple(premise.fact.args[0] for premise in derivation.premises)
                self.hints.append((function, self._all(args, function.arguments)))

    def _choice(self, action: d.Action) -> Choice:
        node = action.node
        types = ("channel", m.type_of(node.pattern)) if isinstance(node, m.Input) else ()
        values = self._all(action.values, types)
        if isinstance(node, m.SuchThat) and action.source is None:
            self.goals += values
        return Choice(action, values)

    def premises(self) -> tuple[list[Scope], list[tuple[Term, Term]]]:
        """The statement's variables in each run of its premises, and their ties to the roots."""
        facts = self.case.facts
        scopes: list[Scope] = []
        pairs: list[tuple[Term, Term]] = []
        for start in range(0, len(self.roots), len(facts)) if facts else ():
            scopes.append({})
            for fact, (_, terms) in zip(facts, self.roots[start:], strict=False):
                if len(terms) == len(fact.args):
                    pairs += zip(self.theory.build_all(fact.args, scopes[-1]), terms, strict=True)
            self.goals += self.case.constraints(scopes[-1])
        return scopes, pairs

    def merge(self, known: Substitution) -> Iterator[tuple[Substitution, Plan]]:
        """Unifying inputs can make two sessions one, so this repeats until nothing changes."""
        plan = Plan(hints=self.hints)
        ends: dict[d.Derivation, Path] = {}
        sources: dict[Point, d.Derivation] = {}
        copies: dict[tuple[Path, Term], int] = {}
        pairs: list[tuple[Term, Term]] = []
        done: dict[Term, Term] = {}
        for derivation, run in self.runs.items():
            path: Path = ()
            for action, terms in run:
                values = tuple([self.theory.resolve(term, known, done) for term in terms])
                if isinstance(action.node, m.Parallel):
                    path = (*path, action.branch)
                elif isinstance(action.node, m.Replicate):
                    path = (*path, copies.setdefault((path, values[0]), len(copies)))
                elif not isinstance(action.node, m.Barrier):
                    before = plan.choices.setdefault((path, action.node), values)
                    if len(before) != len(values):
                        return  # one session would take both branches
                    pairs += [(a, b) for a, b in zip(before, values, strict=True) if a is not b]
                    if action.source is not None:
                        sources[path, action.node] = action.source
            ends[derivation] = path
        if pairs:
            for extended in islice(self.theory.unify(pairs, known), UNIFIERS):
                yield from self.merge(extended)
            return
        points = {run: (path, run.node) for run, path in ends.items() if run.node is not None}
        plan.targets = list(points.values())
        plan.senders = {point: ends[source] for point, source in sources.items() if source in ends}
        for root, terms in self.roots:
            fact = root.fact
            while root.rule == "keep":
                root = root.premises[0]
            if fact.kind in ("attacker", "mess", "bound"):
                plan.aims.append(
                    Aim(fact.kind, terms[-1:] if fact.kind == "bound" else terms, fact.phase)
                )
            elif root in points:
                plan.roots.append(points[root])
        yield known, plan


def follow(case: Case, lead: d.Lead) -> Attack | None:
    for tried, (orders, plan) in enumerate(
        zip(ORDERS, _plans(case, Reading(case, lead)), strict=False)
    ):
        attack = attempt(case, plan, orders)
        # Other values seldom help a plan whose steps cannot be put in any order.
        if attack is not None or (tried and not case.finished):
            return attack
    return None


def _plans(case: Case, reading: Reading) -> Iterator[Plan]:
    scopes, pairs = reading.premises()
    known = next(case.theory.unify(pairs, {}), {})
    for merged, _ in islice(reading.merge(known), UNIFIERS):
        for denial in case.denials(scopes[0]) if scopes else [()]:
            for found, tests in islice(
                answers(case, [*reading.goals, *denial], merged, STEPS), ANSWERS
            ):
                for final, plan in islice(reading.merge(found), 1):
                    plan.witnesses = scopes
                    for ready in ground(case, plan, final, tests):
                        if not (scopes and all(case.concluded(w, ()) for w in ready.witnesses)):
                            yield ready
                if case.program.steps > STEPS:
                    break
