"""From a goal that resisted, back to the initial clauses: a `Lead` for the attack finder.

Clauses remember only their two parents, which keeps saturation fast. Here each resolution is made
again with the parents' variables as its payload, which shows what those variables became. If
attacker(s) came from the clause for dec(x, y), this finds that x was enc(s, k). The instances of
the initial clauses are then chained into a derivation.
"""

from __future__ import annotations

from typing import Final, Literal, cast

from verify import model as m
from verify.engine.clauses import Clause
from verify.engine.numbers import AT_LEAST, DIFFER, IS_NAT
from verify.engine.pairs import BAD, CHOICE, head, is_anything, is_public, known_arguments
from verify.engine.saturate import combine
from verify.engine.simplify import Simplifier
from verify.engine.terms import (
    EVENT,
    KNOWS,
    LISTENING,
    MARKER,
    MESSAGE,
    NOTHING,
    OWN,
    ROW,
    UNIVERSAL,
    UNKNOWN,
    ZERO,
    Term,
    fresh,
    pack,
    pair,
    split,
    variables_of,
)
from verify.engine.translate import Origin
from verify.engine.unify import mark, match, match_mark, renew, substitute, undo, unify, unmatch
from verify.model import derivation as d

MAX_INSTANCES: Final = 5_000

Kind = Literal["attacker", "mess", "table", "event", "predicate", "bound", "input", "bad"]
Rule = Literal["process", "apply", "project", "listen", "send", "keep", "clause", "open", "compare"]
_KINDS: Final[dict[int, Kind]] = {
    KNOWS: "attacker",
    MESSAGE: "mess",
    ROW: "table",
    EVENT: "event",
    MARKER: "bound",
    LISTENING: "input",
}


class _Lost(Exception):
    pass


class _Instance:
    def __init__(self, origin: Origin, payload: Term) -> None:
        self.origin = origin
        self.conclusion = payload.args[0]
        self.hypotheses = payload.args[1].args
        self.constraints = payload.args[2].args
        self.values = payload.args[3].args


def lead(goal: Clause) -> d.Lead | None:
    rebuilder = _Rebuilder()
    try:
        variables = goal.variables()
        values = renew(variables)
        rebuilder.visit(goal, values)
        constraints = _instantiate(pack(goal.constraints), variables, values)
        return rebuilder.assemble(list(constraints.args))
    except _Lost:
        return None


def _instantiate(term: Term, variables: Term, values: Term) -> Term:
    start = match_mark()
    match(variables, values)
    for variable in variables_of(term):
        if variable.bound is None and variable.variables >= OWN:
            match(variable, fresh())
    result = substitute(term)
    unmatch(start)
    return result


def _replay(clause: Clause, solved: Clause, target: Clause) -> Term:
    copy = solved.renamed_apart()
    payload = pair(copy.variables(), target.variables())
    start = mark()
    unify(copy.conclusion, target.hypotheses[clause.position])
    resolvent = combine(solved, target, clause.position, payload)
    undo(start)
    for again in cast(Simplifier, clause.origin).run(resolvent):
        if again.conclusion is clause.conclusion and again.hypotheses == clause.hypotheses:
            if again.constraints == clause.constraints:
                return again.payload
    raise _Lost


class _Rebuilder:
    def __init__(self) -> None:
        self.seen: set[tuple[Clause, Term]] = set()
        self.instances: list[_Instance] = []
        self.goals: list[_Instance] = []
        self.known: dict[Term, d.Derivation] = {}
        self.terms: dict[Term, d.Term] = {}

    def visit(self, clause: Clause, values: Term) -> None:
        if (clause, values) in self.seen and not clause.premises():
            return
        self.seen.add((clause, values))
        if len(self.seen) > MAX_INSTANCES:
            raise _Lost
        solved, parent, origin = clause.solved_parent, clause.parent, clause.origin
        if clause.payload is NOTHING and solved is not None and parent is not None:
            clause.payload = _replay(clause, solved, parent)
        payload = _instantiate(clause.payload, clause.variables(), values)
        if parent is not None:
            self.visit(parent, payload.args[1])
            if solved is not None:
                self.visit(solved, payload.args[0])
        elif isinstance(origin, Origin):
            found = self.goals if origin.rule == "goal" else self.instances
            found.append(_Instance(origin, payload))

    def assemble(self, constraints: list[Term]) -> d.Lead:
        """Chains the instances forwards, so that no derivation uses its own result."""
        concluded = {part for i in self.instances for part in _parts(i.conclusion)}
        waiting = self.instances
        while waiting:
            later: list[_Instance] = []
            for instance in waiting:
                needs = [part for fact in instance.hypotheses for part in _parts(fact)]
                if all(
                    part in self.known or _free(part) or part not in concluded for part in needs
                ):
                    self._fire(instance)
                else:
                    later.append(instance)
            if len(later) == len(waiting):
                self._fire(later.pop())
            waiting = later
        for instance in self.instances + self.goals:
            constraints += instance.constraints
        roots = [self._derive(fact) for goal in self.goals for fact in goal.hypotheses]
        found = d.Lead(tuple(roots), [self._constraint(c) for c in dict.fromkeys(constraints)])
        for fact in [fact for instance in self.instances for fact in instance.hypotheses]:
            if fact.symbol.kind == UNKNOWN:
                found.unknowns[cast(m.Var, fact.symbol.source)] = self._term(fact.args[0])
        return found

    def _fire(self, instance: _Instance) -> None:
        origin = instance.origin
        rule = "apply" if origin.rule == "build" else origin.rule
        result = d.Derivation(self._atom(instance.conclusion), cast(Rule, rule))
        subject = origin.subject
        if isinstance(subject, m.Node):
            result.node = subject
            actions: list[d.Action] = []
            for step, values in zip(origin.steps, instance.values, strict=True):
                if isinstance(step.node, m.New) and any(a.node is step.node for a in actions):
                    continue  # each side of a biprocess has evaluated the term that makes it
                source = (
                    self._derive(instance.hypotheses[step.source]) if step.source >= 0 else None
                )
                terms = tuple(self._term(value) for value in values.args)
                actions.append(d.Action(step.node, terms, step.branch, source))
            result.actions = tuple(actions)
        else:
            result.premises = tuple(self._derive(fact) for fact in instance.hypotheses)
            result.index = origin.index
            result.function = subject if isinstance(subject, m.Function) else None
            result.definition = subject if isinstance(subject, m.Definition) else None
        self._learn(instance.conclusion, result)

    def _learn(self, fact: Term, how: d.Derivation) -> None:
        if fact not in self.known:
            self.known[fact] = how
            for i, part in enumerate(_components(fact)):
                self._learn(part, d.Derivation(self._atom(part), "project", (how,), index=i))

    def _derive(self, fact: Term) -> d.Derivation:
        known = self.known.get(fact)
        if known is not None:
            return known
        atom = self._atom(fact)
        if fact.symbol.kind == KNOWS:
            term = fact.args[0]
            if head(term).data or is_public(term):
                source = head(term).source
                function = source if isinstance(source, m.Function) else None
                premises = tuple(self._derive(part) for part in known_arguments(fact))
                return d.Derivation(atom, "apply", premises, function=function)
        return d.Derivation(atom, "open")

    def _atom(self, fact: Term) -> d.Atom:
        kind: Kind | None = "bad" if fact is BAD else _KINDS.get(fact.symbol.kind)
        if kind is None:
            return d.Atom("predicate", (self._term(fact),))
        args = fact.args[:1] if kind == "event" else fact.args
        return d.Atom(kind, tuple(self._term(arg) for arg in args), fact.symbol.phase)

    def _term(self, term: Term) -> d.Term:
        known = self.terms.get(term)
        if known is None:
            source = term.symbol.source
            if term.is_variable:
                known = d.Unknown(len(self.terms))
            elif term is ZERO or term.symbol.offset != 0:
                base, offset = split(term)
                known = d.Number(None if base is ZERO else self._term(base), offset)
            elif term.symbol is CHOICE:
                left, right = [self._term(side) for side in term.args]
                known = left if left is right else d.Applied(d.CHOICE, (left, right))
            else:
                root = source if isinstance(source, m.Function | m.New) else None
                known = d.Applied(root, tuple(self._term(arg) for arg in term.args))
            self.terms[term] = known
        return known

    def _constraint(self, constraint: Term) -> d.Constraint:
        sides = [self._term(arg) for arg in constraint.args]
        if constraint.symbol is DIFFER:
            bound = [
                term for term in self.terms if term.is_variable and term.variables == UNIVERSAL
            ]
            universal = tuple(cast(d.Unknown, self.terms[term]) for term in bound)
            return d.Constraint("differ", sides[0], sides[1], universal)
        if constraint.symbol is AT_LEAST:
            return d.Constraint("at_least", sides[0], sides[1])
        return d.Constraint("is_nat" if constraint.symbol is IS_NAT else "not_nat", sides[0])


def _components(fact: Term) -> list[Term]:
    return known_arguments(fact) if fact.symbol.kind == KNOWS and head(fact.args[0]).data else []


def _parts(fact: Term) -> list[Term]:
    components = _components(fact)
    return [part for component in components for part in _parts(component)] or [fact]


def _free(fact: Term) -> bool:
    return fact.symbol.kind == KNOWS and (is_anything(fact.args[0]) or is_public(fact.args[0]))
