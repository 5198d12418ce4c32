"""Tell a replayed execution as steps, with short names for threads and messages."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from verify import model as m
from verify.attack.telling.naming import Names
from verify.attack.trusted import trace as t
from verify.attack.trusted.evaluate import nodes
from verify.attack.trusted.judge import Violation
from verify.attack.trusted.machine import Entry
from verify.attack.trusted.terms import Scope, Term
from verify.attack.trusted.trace import Path
from verify.model.results import Attack, Step

ATTACKER = "attacker"
REASONS = 40  # steps spent on how the clauses derive the premises


def narrate(statement: m.Statement, violation: Violation) -> Attack:
    return Narrator(violation).tell(statement)


class Narrator:
    def __init__(self, violation: Violation, labelled: bool = False) -> None:
        self.violation = violation
        self.machine = machine = violation.machine
        self.theory = machine.theory
        shown = [term for entry in machine.log if entry.move for term in entry.values]
        shown += [term for instance in violation.instances for term in instance.values()]
        self.names = Names(machine, shown, labelled)
        self.steps: list[Step] = []
        moving = [e for e in machine.log if e.move and not isinstance(e.move, t.Spawn)]
        paths = [e.thread for e in moving if e.thread is not None]
        paths += [e.move.receiver for e in moving if isinstance(e.move, t.Pass)]
        self.busy = {path[:n] for path in paths for n in range(len(path) + 1)}
        self._actors: dict[Path, str] = {}
        self._sessions: Counter[str] = Counter()
        self._numbers = {0: 0}  # the step that was taken at each time
        self._explained: set[Term] = set()

    def tell(self, statement: m.Statement) -> Attack:
        self.follow()
        violation = self._verdict(statement.claim)
        return Attack(tuple(self.steps), violation + self.names.definitions() + ".")

    def follow(self) -> None:
        """Adds the steps of the run."""
        learnt = {id(entry): number for number, entry in enumerate(self.machine.frame)}
        made: list[Entry] = []
        for entry in self.machine.log:
            if isinstance(entry.node, m.New):
                if entry.values[0] in self.names.used:
                    made.append(entry)
                continue
            if isinstance(entry.move, t.Spawn):
                continue
            self._create(made)
            made = []
            self._entry(entry, learnt.get(id(entry)))
            self._numbers.setdefault(entry.time, len(self.steps))
        self._create(made)

    def add(self, kind: str, actor: str, text: str, place: m.Place, recipient: str = "") -> None:
        self.steps.append(Step(kind, actor, text + self.names.definitions(), recipient, place))

    def _actor(self, path: Path) -> str:
        """A thread goes by its process macro, or else by the session that it is part of."""
        if path not in self._actors:
            machine = self.machine
            start = machine.starts[path]
            role = _role(start, machine.model.roles)
            spawned = any(e.move == t.Spawn(path[:-1], path[-1]) for e in machine.log if path)
            if not path or role is not None or spawned or self._actor(path[:-1]) == "main":
                lines = (place.line for n in nodes(start) if (place := _place(n)).line)
                role = role or (f"process at line {next(lines, 0)}" if path else "main")
                self._sessions[role] += 1
                count = self._sessions[role]
                self._actors[path] = role if count == 1 and role != ATTACKER else f"{role} #{count}"
            else:
                self._actors[path] = self._actor(path[:-1])
        return self._actors[path]

    def _create(self, entries: list[Entry]) -> None:
        threads: dict[Path, list[Entry]] = {}
        for entry in entries:
            threads.setdefault(entry.thread or (), []).append(entry)
        for path, made in threads.items():
            text = "new " + ", ".join(self.names.show(entry.values[0]) for entry in made)
            self.add("new", self._actor(path), text, _place(made[0].node))

    def _entry(self, entry: Entry, learnt: int | None) -> None:
        move, node, names = entry.move, entry.node, self.names
        if move is None and not isinstance(node, m.Var) and entry.thread not in self.busy:
            return
        actor = ATTACKER if entry.thread is None else self._actor(entry.thread)
        place = _place(node)
        table = (
            entry.values[0].head if isinstance(node, m.Get | m.Insert) and entry.values else None
        )
        if isinstance(table, m.Function) and table.name.startswith("@swap"):
            return  # no step of the model as it was written
        if isinstance(move, t.Receive | t.Pass | t.Send):
            channel, message = entry.values
            text = f"{self._message(message, learnt)} on {names.show(channel)}"
            if isinstance(move, t.Send):
                text += self._how(move.message, message)
                self.add("input", ATTACKER, text, place, actor)
            elif isinstance(move, t.Receive):
                self.add("output", actor, text, place, ATTACKER)
            else:
                text += "" if learnt is None else ", overheard"
                self.add("message", actor, text, place, self._actor(move.receiver))
        elif isinstance(move, t.Compute):
            text = f"knows {names.show(entry.values[0])}{self._how(move.message, entry.values[0])}"
            assert learnt is not None
            names.messages[learnt] = names.show(entry.values[0])
            self.add("knowledge", actor, text, place)
        elif isinstance(move, t.Advance):
            self.add("phase", "", f"phase {move.phase} begins", place)
        elif isinstance(node, m.Barrier):
            self.add("test", actor, f"passes sync {node.level}", place)
        elif isinstance(node, m.Var):
            text = f"{self._message(entry.values[0], learnt)}, the public variable {node.name}"
            self.add("output", actor, text, place, ATTACKER)
        elif isinstance(node, m.Get) and not entry.values:
            self.add("get", actor, f"finds no fitting row in {node.row.function.name}", place)
        elif isinstance(node, m.Event | m.Insert | m.Get):
            kind = type(node).__name__.lower()
            self.add(kind, actor, f"{kind} {names.show(entry.values[0])}", place)
        else:
            fact = entry.values[0]
            failed = fact.head == "not" or (isinstance(move, t.Choose) and move.value is None)
            text = names.show(fact.args[0] if fact.head == "not" else fact)
            self.add("test", actor, text + (" does not hold" if failed else " holds"), place)

    def _message(self, message: Term, learnt: int | None) -> str:
        return self.names.show(message) if learnt is None else self.names.label(message, learnt)

    def _how(self, recipe: t.Recipe, value: Term) -> str:
        text = self.names.recipe(recipe)
        return "" if text == self.names.show(value) else f", computed as {text}"

    def _verdict(self, claim: object) -> str:
        instances = self.violation.instances
        if not isinstance(claim, m.Correspondence):
            ((var, value),) = instances[0].items()
            assert isinstance(var, m.Var)
            return f"The attacker knows {self.names.show(value)}, a value of the secret {var.name}"
        scope = dict(instances[0])
        for premise in claim.premises:
            if isinstance(premise, m.Fact) and premise.kind == "predicate":
                self._explain(self.theory.build(premise.args[0], scope))
        premises = [self._formula(m.All(claim.premises), dict(each)) for each in instances]
        conclusion = self._formula(claim.conclusion, scope)
        if self.violation.injectivity:
            runs = " and ".join(dict.fromkeys(premises))
            return f"So {runs} holds {len(premises)} times, but not each has its own {conclusion}"
        if isinstance(claim.conclusion, m.Either) and not claim.conclusion.parts:
            return f"So {premises[0]} holds"
        times = [
            f"{var.name} {self._moment(value.head)}"
            for var, value in instances[0].items()
            if isinstance(var, m.Var) and var.type == "time" and isinstance(value.head, int)
        ]
        when = f" ({', '.join(times)})" if times else ""
        return f"So {premises[0]} holds{when}, but {conclusion} does not"

    def _moment(self, time: int) -> str:
        step = max(number for moment, number in self._numbers.items() if moment <= time)
        return (
            f"{'at' if time in self._numbers else 'after'} step {step}" if step else "at the start"
        )

    def _explain(self, fact: Term) -> None:
        """Steps that derive a fact, each after those that it rests on."""
        if fact in self._explained or len(self._explained) > REASONS:
            return
        self._explained.add(fact)
        program = self.machine.program
        for definition in program.definitions.get(fact.head, ()):
            head, *body = program.clause(definition)
            for known in self.theory.unify([(head, fact)], {}):
                goals = self.theory.resolve_all(body, known)
                for found in program.solutions(goals):
                    reasons = self.theory.resolve_all(goals, found)
                    if fact in reasons:
                        continue
                    for reason in reasons:
                        if isinstance(reason.head, m.Function):
                            self._explain(reason)
                    self.add("clause", "", self.names.show(fact) + " holds", definition.place)
                    return

    def _formula(self, formula: m.Formula, scope: Scope) -> str:
        if isinstance(formula, m.All | m.Either):
            texts = [
                f"({self._formula(part, scope)})"
                if isinstance(part, m.Either | m.Nested) and len(formula.parts) > 1
                else self._formula(part, scope)
                for part in formula.parts
            ]
            both = isinstance(formula, m.All)
            return (" && " if both else " || ").join(texts) or ("true" if both else "false")
        if isinstance(formula, m.Nested):
            parts = (formula.event, formula.conclusion)
            return " ==> ".join(self._formula(part, scope) for part in parts)
        args = list(self._terms(formula.args, scope))
        if isinstance(formula, m.Compare):
            return f"is_nat({args[0]})" if len(args) == 1 else f" {formula.name} ".join(args)
        if formula.kind == "predicate":
            return args[0]
        text = f"{'inj-' * formula.injective}{formula.kind}({', '.join(args)})"
        text += "" if formula.phase is None else f" phase {formula.phase}"
        return text + (f"@{formula.time.name}" if formula.time else "")

    def _terms(self, parts: Iterable[m.Node], scope: Scope) -> Iterable[str]:
        for part in parts:
            if isinstance(part, m.Var) and part.type == "time":
                yield part.name
                continue
            term = self.theory.build(part, scope)
            self.names.name_holes(scope)
            yield self.names.show(term)


def _place(node: m.Node | None) -> m.Place:
    return getattr(node, "place", m.NOWHERE)


def _role(node: m.Node, roles: dict[m.Node, str]) -> str | None:
    """The macro that the thread runs, perhaps after a few steps of its own."""
    while node not in roles:
        if not isinstance(node, m.New | m.Let | m.If | m.Input | m.Output | m.Get | m.Phase):
            return None
        node = node.body
    return roles[node]
