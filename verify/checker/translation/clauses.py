"""The obligations: one clause for each way in which a fact of a run can come to hold.

Whenever a fact first holds, it is the conclusion of an instance of one of them, whose hypotheses
held before. An `else` that needs a row or a fact to be absent is always open.
"""

from __future__ import annotations

from verify import model as m
from verify.checker.logic import support
from verify.checker.logic.constraints import CLEAN, DIFFER, SESSION
from verify.checker.logic.goals import (
    EVENT,
    FREE,
    KEPT,
    MESSAGE,
    PLACE,
    READ,
    TABLE,
    UNSET,
    Fact,
    Goal,
    attacker,
    bit,
    measure,
)
from verify.checker.logic.terms import ANY, LIST, PAIR, ZERO, Term, make, plus, variable
from verify.checker.translation.evaluation import FAIL, Evaluator, Outcomes, Path, unlike
from verify.checker.translation.signature import Signature, binders, children

# The paths that take the body, those that take the `else`, and those that fail.
Branches = tuple[list[Path], list[Path], list[Path]]


def clause(head: Term, hypotheses: list[Term], constraints: list[Term]) -> Goal:
    facts = [Fact(head, False, bit(0))]
    for atom in hypotheses:
        before = bit(0) if measure(atom) == measure(head) != 0 else 0
        facts.append(Fact(atom, measure(atom) != 0 and atom.symbol is not EVENT, 0, before))
    return Goal(KEPT, facts, constraints, 1, FREE)


def standard(signature: Signature) -> list[Goal]:
    """The clauses that begin every invariant, and so need no proof."""
    found = []
    x = variable(0)
    for before, phase in zip([0, *signature.phases], signature.phases, strict=False):
        for f in signature.symbols.values():
            if f.public and not f.data and (f.sorts or signature.paired):
                args = [signature.anything(2 * at, sort, phase) for at, sort in enumerate(f.sorts)]
                parts = [attacker(arg, phase) for arg in args]
                found.append(clause(attacker(signature.apply(f, args), phase), parts, []))
        for name in signature.fresh:
            term = PAIR(name(x), name(x)) if signature.paired else name(x)
            found.append(clause(attacker(term, phase), [], []))
        if phase:
            found.append(clause(attacker(x, phase), [attacker(x, before)], []))
            found.append(clause(make(TABLE, (x,), phase), [make(TABLE, (x,), before)], []))
    return found


class Translation(Evaluator):
    def __init__(self, signature: Signature) -> None:
        super().__init__(signature)
        self.setup, self.outline = signature.setup, signature.outline
        self.found: dict[tuple[Term, ...], Goal] = {}
        self.compromised = False
        self.secrets: dict[m.Var, list[m.Function]] = {}
        for claim, event in self.outline.secrets.items():
            for var in claim.variables if event in self.setup.covered else ():
                self.secrets.setdefault(var, []).append(event)
        watched = {*self.secrets, *self.setup.public}
        for node in reversed(self.outline.nodes):
            acts = isinstance(node, m.Event | m.Insert) or node in self.acting
            if not acts and watched and hasattr(node, "body"):
                acts = not watched.isdisjoint(binders(node))
            if acts:
                self.acting.update([node, self.outline.parent.get(node, node)])

    def emit(self, head: Term, path: Path) -> None:
        head = path.now(head)
        key = (head, *path.facts, *path.constraints)
        self.found[key] = clause(head, path.facts, path.constraints)

    def obligations(self) -> list[Goal]:
        for phase in self.signature.phases:
            self._attacker(phase)
        # With `keyCompromise` the process runs twice, first for the compromised sessions.
        for compromised in [False] if not self.signature.compromised else [True, False]:
            path, self.compromised = Path(), compromised
            path.phase = int(self.signature.compromise == "strict" and not compromised)
            self.value(self.outline.model.process, path, False)
        return list(self.found.values())

    def _attacker(self, phase: int) -> None:
        """It listens, sends, and applies functions. `standard` has the rest, and data is free."""
        for sort in self.signature.sorts:
            c = self.signature.anything(0, self.signature.sort("channel"), phase)
            x = self.signature.anything(2, sort, phase)
            message, knows = make(MESSAGE, (c, x), phase), Path().fact(attacker(c, phase))
            self.emit(attacker(x, phase), knows.fact(message))
            if not self.signature.passive:
                self.emit(message, knows.fact(attacker(x, phase)))
        for f in [each for each in self.outline.functions if not each.private]:
            self.compute(f, phase)

    def compute(self, f: m.Function, phase: int) -> None:
        groups = self.rules(f) if f.kind == "destructor" else [self.symbols[f].variants[1:]]
        for at, group in enumerate(groups):
            earlier = [rule for rules in groups[:at] for rule in rules]
            for rule in group:
                args, result = rule.args[0].args, rule.args[1]
                for path in self.unmatched(earlier, args, Path()) if result is not FAIL else []:
                    path.facts = [attacker(arg, phase) for arg in args if arg is not FAIL]
                    self.emit(attacker(result, phase), path)

    def act(self, node: m.Node, path: Path, fails: bool) -> Outcomes:
        """Runs a process, or a term that is written like one."""
        if isinstance(node, m.Nil | m.Parallel):
            for part in children(node):
                self.value(part, path.copy(), False)
            return []
        if isinstance(node, m.If | m.Let | m.Get | m.SuchThat):
            needed = fails or not isinstance(node.otherwise, m.Nil | m.Fail)
            taken, refused, failed = self.branch(node, path, needed)
            found = [(FAIL, each) for each in failed]
            for each in taken:
                found += self.value(node.body, each, fails)
            for each in refused if needed else []:
                found += self.value(node.otherwise, each, fails)
            return found
        if not isinstance(node, m.Event | m.Insert | m.Input | m.Output):
            body = children(node)[-1]
            return [o for each in self._enter(node, path) for o in self.value(body, each, fails)]
        found = []
        operands = children(node)[: 2 if isinstance(node, m.Output) else 1]
        for args, after in self.values(tuple(operands), path, fails, True):
            if FAIL in args:
                found.append((FAIL, after))
            for each in self._perform(node, args, after) if FAIL not in args else []:
                found += self.value(node.body, each, fails)
        return found

    def _enter(self, node: m.Node, path: Path) -> list[Path]:
        path = path.copy()
        if isinstance(node, m.Replicate):
            session = path.fresh(self.signature.sort("sid"))
            if self.signature.compromised and not path.sessions:
                session = make(SESSION, (session,), int(not self.compromised))
            path.sessions = (*path.sessions, session)
        elif isinstance(node, m.Phase):
            path.phase = max(path.phase, node.number)
            path = path.fact(attacker(ZERO(), path.phase))
        elif isinstance(node, m.Barrier):
            self.emit(make(TABLE, (self.symbols[node.arrival.function](),), path.phase), path)
            for row in node.awaited:
                path = path.fact(make(TABLE, (self.symbols[row.function](),), path.phase))
        elif isinstance(node, m.New):
            # The sessions tell names apart. The other arguments only say more about each.
            held = [path.env.get(var, FAIL) for var in self.setup.arguments.get(node, [])]
            args = [*path.sessions, *[UNSET if each is FAIL else each for each in held]]
            name = make(self.symbols[node], tuple(args))
            if self.compromised and path.sessions:
                approx = self.signature.compromise == "approx"
                for each in path.assume(CLEAN(name)) if approx else [path]:
                    self.emit(attacker(name, path.phase), each)
            return self.passed(node, [path.bind(self.key(node.var), name)])
        else:
            super().act(node, path, False)
        return [path]

    def _perform(self, node: m.Node, args: tuple[Term, ...], path: Path) -> list[Path]:
        if isinstance(node, m.Event):
            return [self.event(node, args[0], path)]
        if isinstance(node, m.Insert):
            self.emit(make(TABLE, args, path.phase), path)
            return [path]
        message = args[-1]
        if isinstance(node, m.Input):
            message = self.anything(self.signature.sort(m.type_of(node.pattern)), path)
        direct = self.setup.direct and path.now(args[0]).public
        atom = (
            attacker(message, path.phase)
            if direct
            else make(MESSAGE, (args[0], message), path.phase)
        )
        if not isinstance(node, m.Input):
            self.emit(atom, path)
            return [path]
        if not direct:
            self.listen(args[0], path)
        return self.receive(node, message, self._read(node, message, path.fact(atom)))

    # An equivalence has more to say at these points.

    def key(self, var: m.Var) -> object:
        return var

    def anything(self, sort: str, path: Path) -> Term:
        return path.fresh(sort)

    def listen(self, channel: Term, path: Path) -> None:
        pass

    def receive(self, node: m.Input, message: Term, path: Path) -> list[Path]:
        return self.passed(node, self.match(node.pattern, message, path, False)[0])

    def fetch(self, node: m.Get, row: Term, path: Path) -> Path:
        return self._read(node, row, path.fact(make(TABLE, (row,), path.phase)))

    def event(self, node: m.Event, event: Term, path: Path) -> Path:
        """A recorded event carries its place and sessions, and the values of some variables.

        For one that is not yet bound, that is the value that these sessions will give it, if any.
        """
        atom, function = EVENT(event, UNSET, UNSET), node.event.function
        if event.symbol.recorded:
            path, values = path.copy(), []
            for var in self.setup.arguments.get(node, []):
                values.append(path.env[var] if var in path.env else path.fresh(ANY))
                if var not in path.env:
                    path.promises = path.promises + [(var, len(path.sessions), values[-1])]
            held = tuple([UNSET if each is FAIL else each for each in values])
            atom = EVENT(event, self._occurrence(node, path), make(LIST, held))
        if function in self.setup.covered and not self.compromised:
            self.emit(atom, path)
        return path.fact(atom) if function in self.setup.kept else path

    def _occurrence(self, node: m.Node, path: Path) -> Term:
        sessions = path.sessions or ((UNSET,) if self.compromised else ())
        return make(PLACE, sessions, self.outline.number[node])

    def _read(self, node: m.Node, term: Term, path: Path) -> Path:
        precise = node in self.setup.precise
        return path.fact(READ(term, self._occurrence(node, path))) if precise else path

    def passed(self, node: m.Node, paths: list[Path]) -> list[Path]:
        """The node's variables have taken their values."""
        for var in binders(node):
            kept = []
            for path in paths:
                value = path.env[var]
                if value is not FAIL and var in self.setup.public:
                    self.emit(attacker(value, path.phase), path)
                for event in self.secrets.get(var, []) if value is not FAIL else []:
                    if not self.compromised:
                        self.emit(EVENT(self.symbols[event](value), UNSET, UNSET), path)
                due = [t for v, n, t in path.promises if v is var and n == len(path.sessions)]
                values = make(LIST, (UNSET if value is FAIL else value,) * len(due))
                kept += path.unify(make(LIST, tuple(due)), values) if due else [path]
            paths = kept
        return paths

    def branch(self, node: m.If | m.Let | m.Get | m.SuchThat, path: Path, needed: bool) -> Branches:
        if isinstance(node, m.If):
            return self.holds(node.condition, path, needed)
        taken: list[Path] = []
        refused: list[Path] = []
        if isinstance(node, m.Let):
            catches = isinstance(node.pattern, m.Var) and node.pattern.or_fail
            for value, after in self.value(node.value, path, needed or catches):
                yes, no = self.match(node.pattern, value, after, needed)
                taken, refused = taken + yes, refused + no
            return self.passed(node, taken), refused, []
        # These may be tried many times in one session, so a place in them is no occurrence.
        tried = [node.row, node.condition] if isinstance(node, m.Get) else [node.predicate]
        support(self.acting.isdisjoint(tried), "an event or a secret inside a condition")
        inner = path.copy()
        if isinstance(node, m.Get):
            row = inner.fresh(ANY)
            for after in self.match(node.row, row, self.fetch(node, row, inner), False)[0]:
                taken += self.holds(node.condition, after, False)[0] if node.condition else [after]
        else:
            for var in node.variables:
                inner = inner.bind(var, inner.fresh(self.signature.sort(var.type)))
            for atom, after in self.value(node.predicate, inner, False):
                taken += [] if atom is FAIL else [self._read(node, atom, after.fact(atom))]
        return self.passed(node, taken), [path], [path] if isinstance(node, m.SuchThat) else []

    def holds(self, condition: m.Node, path: Path, fails: bool) -> Branches:
        yes: list[Path] = []
        no: list[Path] = []
        outcomes = self.value(condition, path, fails)
        for value, after in outcomes:
            if value is not FAIL:
                yes += after.unify(value, self.true)
                no += after.assume(DIFFER(value, self.true)) if fails else []
        return yes, no, [after for value, after in outcomes if value is FAIL]

    def match(
        self, pattern: m.Node, value: Term, path: Path, needed: bool
    ) -> tuple[list[Path], list[Path]]:
        """The paths on which the value matches, and if `needed` those on which it does not."""
        if isinstance(pattern, m.Var) and (pattern.or_fail or value is not FAIL):
            return [path.bind(self.key(pattern), value)], []
        if value is FAIL:
            return [], [path]
        if isinstance(pattern, m.Equals):
            tests: Outcomes = []
            for other, after in self.value(pattern.term, path, needed):
                failed = other is FAIL
                tests += [(FAIL, after)] if failed else self.test(value, other, after, UNSET, FAIL)
            return [p for v, p in tests if v is not FAIL], [p for v, p in tests if v is FAIL]
        if isinstance(pattern, m.App):
            symbol = self.symbols[pattern.function]
            parts = tuple([path.fresh(sort) for sort in symbol.sorts])
            shape = make(symbol, parts)
        else:
            support(isinstance(pattern, m.Nat), "this kind of pattern")
            assert isinstance(pattern, m.Nat)
            parts = (path.fresh(self.signature.sort("nat")),) if pattern.base else ()
            shape = plus(parts[0] if parts else ZERO(), pattern.offset)
        no = path.assume(unlike(value, shape)) if needed else []
        yes = path.unify(shape, value)
        for inner, part in zip(children(pattern), parts, strict=True):
            results = [self.match(inner, part, each, needed) for each in yes]
            yes = [each for result in results for each in result[0]]
            no += [each for result in results for each in result[1]]
        return yes, no
