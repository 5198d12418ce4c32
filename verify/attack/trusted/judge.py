"""Replay a trace, and decide whether it shows that a statement is false."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from verify import model as m
from verify.attack.trusted.clauses import Program, assignments
from verify.attack.trusted.formulas import Answer, History, leaves
from verify.attack.trusted.machine import PLAIN, Machine, World
from verify.attack.trusted.terms import Scope, Term, Undecided, holes
from verify.attack.trusted.trace import Advance, Invalid, Trace

INSTANCES = 200
MATCHINGS = 20_000

Uses = tuple[tuple[m.Fact, int], ...]


class AxiomViolated(Invalid):
    """The trace breaks the statement, but the model's author has ruled such traces out."""


class Violation(NamedTuple):
    """The values of the premises' variables (or of the secret), once for each guilty instance."""

    machine: Machine
    instances: tuple[Scope, ...]
    injectivity: bool = False


def start(
    model: m.Model, program: Program, statement: m.Statement, world: World = PLAIN
) -> Machine:
    if model.settings.get("keyCompromise", "none") != "none":
        raise Undecided("key compromise is not part of the semantics")
    own = statement.claim.public if isinstance(statement.claim, m.Secret) else ()
    return Machine(model, program, {*own, *public_variables(model, statement)}, world)


def public_variables(model: m.Model, statement: m.Statement) -> tuple[m.Var, ...]:
    return next((group.public for group in model.groups if statement in group.statements), ())


def replay(model: m.Model, program: Program, statement: m.Statement, trace: Trace) -> Violation:
    """Raises Invalid or Undecided unless the trace is an attack on the statement."""
    machine = start(model, program, statement)
    for move in trace.moves:
        machine.play(move)
    if (phase := _phase_of_premises(model, statement)) > machine.phase and _restricted(model):
        machine.play(Advance(phase))  # the restrictions must allow the run to get there
    violation = violated(machine, statement, trace.witnesses)
    if violation is None:
        raise Invalid("the statement holds on this trace, or may hold")
    public = public_variables(model, statement)
    for group in model.groups:
        if group.kind == "restriction" and group.public == public:
            for other in group.statements:
                if not _satisfied(machine, other):
                    raise Invalid(f"the trace may not satisfy the restriction {other.text}")
    for group in model.groups:
        if group.kind == "axiom" and group.public == public and not group.derived:
            for other in group.statements:
                if _breaks(machine, other):
                    raise AxiomViolated(
                        f"an execution breaks this statement, but also the axiom {other.text} "
                        f"(line {other.place.line}), so that axiom is wrong"
                    )
    return violation


def _restricted(model: m.Model) -> bool:
    return any(group.kind == "restriction" for group in model.groups)


def _phase_of_premises(model: m.Model, statement: m.Statement) -> int:
    """The phase that must have begun for the statement to be violated."""
    if not isinstance(statement.claim, m.Correspondence):
        return model.last_phase
    facts = [p for p in statement.claim.premises if isinstance(p, m.Fact)]
    phases = [fact.phase for fact in facts if fact.kind in ("attacker", "mess", "table")]
    return max((model.last_phase if phase is None else phase for phase in phases), default=0)


def violated(
    machine: Machine, statement: m.Statement, witnesses: Sequence[Mapping[m.Node, Term]] = ()
) -> Violation | None:
    claim, history = statement.claim, History(machine)
    if isinstance(claim, m.Secret):
        knowledge = history.knowledge(history.end)
        for var, value in machine.bound:
            if var in claim.variables and history.deduces(value, knowledge):
                return Violation(machine, ({var: value},))
    if not isinstance(claim, m.Correspondence):
        return None
    history.declare(m.All(claim.premises))
    universal = dict(history.scope)
    history.declare(claim.conclusion)
    duties: list[tuple[Uses, list[Uses]]] = []
    instances: list[Scope] = []
    for answer in _instances(history, claim, universal, witnesses):
        values = machine.theory.resolve_all(universal.values(), answer.known)
        instance = dict(zip(universal, values, strict=True))
        ways = _ways(history.solve(claim.conclusion, answer.known, history.end, sure=False))
        if not ways:
            return Violation(machine, (instance,))
        if () not in ways and not any(answer.uses == k and ways == w for k, w in duties):
            duties.append((answer.uses, ways))
            instances.append(instance)
    if _injective(duties):
        return None
    for index in reversed(range(len(duties))):  # keep only the instances that are to blame
        if not _injective(duties[:index] + duties[index + 1 :]):
            del duties[index], instances[index]
    return Violation(machine, tuple(instances), injectivity=True)


def _instances(
    history: History,
    claim: m.Correspondence,
    universal: Scope,
    witnesses: Sequence[Mapping[m.Node, Term]],
) -> Iterator[Answer]:
    """Ground instances of the premises that certainly hold."""
    theory, premises = history.theory, m.All(claim.premises)
    for witness in [*witnesses, {}]:
        pairs = [(universal[v], value) for v, value in witness.items() if v in universal]
        for known in theory.unify([pair for pair in pairs if pair[1].ground], {}):
            for answer in islice(history.solve(premises, known, history.end, sure=True), INSTANCES):
                values = next(assignments(theory, holes(universal.values(), answer.known), ()))
                yield answer._replace(known={**answer.known, **values})


def _ways(answers: Iterator[Answer]) -> list[Uses]:
    """The different sets of injective events with which a conclusion holds."""
    ways: dict[Uses, None] = {}
    for answer in answers:
        if not answer.uses:
            return [()]
        ways[answer.uses] = None
    return list(ways)


def _injective(duties: list[tuple[Uses, list[Uses]]]) -> bool:
    """Whether each run of the premises can take events that no other run takes."""
    tries = MATCHINGS

    def assign(index: int, owners: dict[tuple[m.Fact, int], Uses]) -> bool:
        nonlocal tries
        tries -= 1
        if tries < 0:
            raise Undecided("there are too many ways to pair the events")
        if index == len(duties):
            return True
        run, ways = duties[index]
        return any(
            all(owners.get(use, run) == run for use in uses)
            and assign(index + 1, owners | dict.fromkeys(uses, run))
            for uses in ways
        )

    return assign(0, {})


def _satisfied(machine: Machine, restriction: m.Statement) -> bool:
    """Whether it certainly holds, each conclusion by the time of its premises."""
    claim, history = restriction.claim, History(machine, finished=True)
    if not isinstance(claim, m.Correspondence):
        return False
    history.declare(m.All(claim.premises))
    universal = list(history.scope.values())
    concluded = History(machine)
    concluded.declare(claim.conclusion)
    history.declare(claim.conclusion)
    shared = [history.scope[v] for v in concluded.scope if history.scope[v] in universal]
    facts = [leaf for leaf in leaves(claim.conclusion) if isinstance(leaf, m.Fact)]
    timed = bool(facts) and all(fact.time or fact.kind == "predicate" for fact in facts)
    duties = []
    for answer in history.solve(m.All(claim.premises), {}, history.end, sure=False):
        if holes(shared, answer.known):
            return False
        horizon = history.end if timed else answer.latest
        ways = _ways(history.solve(claim.conclusion, answer.known, horizon, sure=True))
        if () not in ways:
            duties.append((answer.uses, ways))
    return _injective(duties)


def _breaks(machine: Machine, axiom: m.Statement) -> bool:
    """An axiom that cannot be decided here is taken at its word, as is one about clauses alone."""
    claim = axiom.claim
    if not isinstance(claim, m.Correspondence) or about_clauses(claim):
        return False
    try:
        return violated(machine, axiom) is not None
    except Undecided:
        return False


def about_clauses(claim: m.Correspondence) -> bool:
    return all(isinstance(p, m.Compare) or p.kind == "predicate" for p in claim.premises)
