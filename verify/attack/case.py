"""One statement under attack, and the only way from a trace to an `Attack`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

from verify import model as m
from verify.attack import saved
from verify.attack.trusted import judge
from verify.attack.trusted.clauses import Program, compare, condition, decide
from verify.attack.trusted.equations import theory_of
from verify.attack.trusted.evaluate import nodes
from verify.attack.trusted.formulas import leaves
from verify.attack.trusted.machine import PLAIN
from verify.attack.trusted.terms import Scope, Term, Undecided, holes, symbols
from verify.attack.trusted.trace import Invalid, Trace
from verify.model.results import Attack

OPPOSITE = {"=": "<>", "<>": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<", "is_nat": "not_nat"}


class Case:
    def __init__(self, model: m.Model, statement: m.Statement, notes: list[str]) -> None:
        self.model = model
        self.statement = statement
        self.notes = notes
        self.world = PLAIN  # the side of a biprocess that runs
        self.theory = theory_of(model)
        self.program = Program(model, self.theory)
        self.work = 0  # moves played and threads looked at, in all attempts
        self.finished = 0  # attempts that reached the premises
        claim = statement.claim
        correspondence = claim if isinstance(claim, m.Correspondence) else None
        self.premises = correspondence.premises if correspondence else ()
        self.conclusion = correspondence.conclusion if correspondence else m.Either(())
        self.facts = [part for part in self.premises if isinstance(part, m.Fact)]
        self.leaves = list(leaves(self.conclusion))
        self.injective = any(isinstance(f, m.Fact) and f.injective for f in self.leaves)
        self._skolems: dict[Term, Term] = {}

    @cached_property
    def ordered(self) -> bool:
        """Whether the verdict can depend on the order of independent steps."""

        def nested(formula: m.Formula) -> bool:
            parts = formula.parts if isinstance(formula, m.All | m.Either) else ()
            return isinstance(formula, m.Nested) or any(map(nested, parts))

        facts = [leaf for leaf in (*self.premises, *self.leaves) if isinstance(leaf, m.Fact)]
        restricted = any(group.kind == "restriction" for group in self.model.groups)
        return restricted or nested(self.conclusion) or any(fact.time for fact in facts)

    @cached_property
    def catches_failures(self) -> bool:
        """Whether the attacker may gain by sending a name where a number is expected."""
        lets = [node for node in nodes(self.model.process) if isinstance(node, m.Let)]
        caught = any(not isinstance(let.otherwise, m.Nil | m.Fail) for let in lets)
        caught |= any(len(function.rules) > 1 for function in self.model.functions)
        caught |= any(isinstance(node, m.Get) for node in nodes(self.model.process))
        return caught and not self.model.typed

    def confirm(self, trace: Trace) -> Attack | None:
        from verify.attack.telling.narrate import narrate

        try:
            violation = judge.replay(self.model, self.program, self.statement, trace)
        except judge.AxiomViolated as error:
            if str(error) not in self.notes:
                self.notes.append(str(error))
            return None
        except (Invalid, Undecided):
            return None
        attack = narrate(self.statement, violation)
        return replace(attack, trace=saved.save(self.model, self.statement, trace))

    def constraints(self, scope: Scope) -> list[Term]:
        """The premises' tests on messages."""
        tests = [p for p in self.premises if isinstance(p, m.Compare) and not _temporal(p)]
        return [condition(self.theory, test, scope) for test in tests]

    def denials(self, scope: Scope) -> list[tuple[Term, ...]]:
        """Sets of tests that may help to falsify the conclusion, the most promising first."""
        tests = [
            compare(self.theory, OPPOSITE[leaf.name], self.theory.build_all(leaf.args, dict(scope)))
            for leaf in self.leaves
            if isinstance(leaf, m.Compare)
            and not _temporal(leaf)
            and all(s in scope for s in symbols(leaf.args) if isinstance(s, m.Var))
        ]
        return list(dict.fromkeys([tuple(tests), *((test,) for test in tests[:6]), ()]))

    def concluded(self, scope: Scope, events: Sequence[Term], alone: bool = False) -> bool:
        """A quick sign that the conclusion holds however the holes in `scope` are filled.

        Injectivity is no obstacle to a run of the premises that is `alone`.
        """
        return self._holds([self.conclusion], scope, events if alone or not self.injective else ())

    def _holds(self, goals: list[m.Formula], scope: Scope, events: Sequence[Term]) -> bool:
        if not goals:
            return True
        goal, *rest = sorted(goals, key=lambda g: isinstance(g, m.Compare) or _is_predicate(g))
        if isinstance(goal, m.All):
            return self._holds([*goal.parts, *rest], scope, events)
        if isinstance(goal, m.Either):
            return any(self._holds([part, *rest], scope, events) for part in goal.parts)
        if isinstance(goal, m.Fact) and goal.kind == "event":
            found = (s for event in events for s in self.theory.match(goal.args, [event], scope))
            return any(self._holds(rest, new, events) for new in found)
        if not (isinstance(goal, m.Compare) or _is_predicate(goal)):
            return False
        fixed, scope = holes(scope.values()), dict(scope)
        parts = [part for part in goals if isinstance(part, m.Fact | m.Compare)]
        terms = [condition(self.theory, part, scope) for part in parts]
        if not all(decide(term) for term in terms if isinstance(term.head, str)):
            return False
        for hole in fixed:
            if hole not in self._skolems:
                self._skolems[hole] = self.theory.name(hole.type)
        facts = [term for term in terms if not isinstance(term.head, str)]
        generic = self.theory.resolve_all(facts, self._skolems)
        if len(generic) == 1:
            return bool(self.program.holds(generic[0]))
        return not generic or next(self.program.solutions(generic), None) is not None


def _temporal(test: m.Compare) -> bool:
    return m.type_of(test.args[0]) == "time"


def _is_predicate(formula: m.Formula) -> bool:
    return isinstance(formula, m.Fact) and formula.kind == "predicate"


def investigate(
    model: m.Model,
    statement: m.Statement,
    notes: list[str] | None,
    method: Callable[[Case], Attack | None],
) -> Attack | None:
    if not isinstance(statement.claim, m.Correspondence | m.Secret):
        return None
    try:
        return method(Case(model, statement, [] if notes is None else notes))
    except (Invalid, Undecided, RecursionError):
        return None
