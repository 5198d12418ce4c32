"""One part of a certificate: a saturation's invariant, and the statements that it proved."""

from __future__ import annotations

from typing import Final, final

from verify.checker.logic import Refusal, Rejected, Uncovered
from verify.checker.logic.goals import ATTACKER, SIZE, Goal, components, measure, normal
from verify.checker.rules import Claim, Rules
from verify.checker.translation.signature import Outline
from verify.checker.translation.theory import Law, Theory
from verify.elaborator.agenda import Context
from verify.elaborator.closure import Closure
from verify.elaborator.conversion import Converter, setup_for
from verify.elaborator.lemmas import Usable
from verify.elaborator.outlook import Outlook
from verify.elaborator.selection import Selection
from verify.elaborator.showing import show
from verify.elaborator.solving import Solver
from verify.elaborator.store import Blooms, Search, Store
from verify.elaborator.trees import MAX_IGNORED, Node
from verify.elaborator.writing import Forest, Writer
from verify.engine import claims as engine
from verify.engine.lemmas import ALWAYS, DISCARD, NEVER, Lemma
from verify.engine.plan import Task
from verify.engine.session import Base, Outcome, Session
from verify.engine.signature import END
from verify.engine.terms import DEFINED, NOTHING
from verify.engine.watch import WATCH

_COMPLETIONS: Final = 8  # times that the invariant may be added to
_STEPS: Final = 100_000  # for one round, and more for each step that the engine took


@final
class Part:
    """`refusals` says, for each statement that got no round, why not."""

    def __init__(self, outline: Outline, session: Session, base: Base) -> None:
        self.session, self.base = session, base
        self.numbers = {statement: at for at, (_, statement) in enumerate(outline.statements)}
        self.theory = Theory(outline, setup_for(outline, session, base.job, base.saturation.prune))
        self.converter = Converter(self.theory, session)
        self.writer = Writer(self.theory)
        self.selection = self._selection()
        self.steps = _STEPS + 20 * WATCH.steps
        self.invariant: list[Goal] = []
        self.stated = self.theory.own  # the number of the next law of our own
        self.secrecy: list[int] = []  # the laws for `not`
        self.refusals: dict[Task, str] = {}
        self.gap: Uncovered | None = None  # why the checker cannot use one of the engine's lemmas

    def elaborate(self, proved: dict[Task, Outcome]) -> list[object]:
        """The part as plain data. Raises a Refusal if the invariant cannot be shown."""
        together = [task for task, outcome in proved.items() if outcome.inductive]
        self._invariant(together if self.base.assumed else [])
        rounds = [together] if together and not self.base.assumed else []
        for tasks in rounds + [[task] for task in proved if task not in together]:
            try:
                self._statements(tasks, proved[tasks[0]])
            except Refusal as refusal:
                self.refusals.update(dict.fromkeys(tasks, str(refusal)))
        return self.writer.part()

    def _selection(self) -> Selection:
        engine = self.base.saturation.selection
        hints = [
            self.converter.hint(pattern)
            for patterns in engine.patterns.values()
            for pattern in patterns
            if pattern.hypothesis
        ]
        selection = Selection(hints, self.theory.definitions, engine.by_size)
        selection.hinted = {self.converter.hint(p).atom.symbol for p in self.session.patterns}
        times = int(self.session.model.settings.get("nounifIgnoreNtimes", 1))
        selection.ways = Outlook(self.converter, self.base.saturation.prospects).ways
        selection.ignorable = max(0, min(times, MAX_IGNORED))
        return selection

    def _context(self, claims: dict[int, Claim]) -> Context:
        rules = Rules(self.theory, self.invariant)
        rules.claims = claims
        return Context(rules, self.selection, self.steps)

    def _usable(self, number: int, mode: int) -> list[Usable]:
        try:
            law = self.theory.law(number)
        except Uncovered as gap:  # the proof may not need it
            self.gap = gap
            return []
        cases = range(0 if mode == NEVER else len(law.premises))
        return [Usable(number, law, case, mode) for case in cases]

    def _lemmas(self, assumed: list[Lemma], saturating: bool) -> list[Usable]:
        modes = dict.fromkeys(self.secrecy, DISCARD)
        for lemma in self.base.lemmas + assumed:
            if lemma.statement is not None:
                number = self.numbers[lemma.statement]
                mode = lemma.saturating if saturating else lemma.solving
                modes[number] = max(mode, modes.get(number, NEVER))
        return [each for number, mode in modes.items() for each in self._usable(number, mode)]

    def _state(self, claim: engine.Claim) -> Law:
        law = self.theory.laws[self.stated] = self.converter.law(claim, self.stated)
        self.stated += 1
        return law

    def _clauses(self) -> list[Node]:
        """Sets the invariant to the engine's solved clauses, and returns the others."""
        unsolved: list[Node] = []
        standard = Store(Blooms())
        for each in self.theory.standard:
            standard.add(each, 0, None)
        for clause in self.base.saturation.agenda.queue:
            if not clause.alive or not (
                self.theory.setup.run or clause.conclusion.symbol.kind == DEFINED
            ):
                continue
            event = clause.conclusion.args[0].symbol if clause.conclusion.symbol is END else None
            if event is not None and event not in self.base.job.events.ends:
                continue  # an earlier job left it in the saturation
            for stated, selected in self.converter.clauses(clause):
                goal, head = normal(stated), stated.facts[0].atom
                if goal is None or (head.symbol is ATTACKER and bool(components(head.args[0]))):
                    continue
                places = [at for at, f in enumerate(goal.facts) if f.plain and f.atom is selected]
                if places:
                    unsolved.append(Node(goal))
                    unsolved[-1].selected = places[0]
                elif selected is None and standard.find(Search(goal, standard.blooms)) is None:
                    self.invariant.append(goal)
        return unsolved

    def _invariant(self, tasks: list[Task]) -> None:
        """The first round: the invariant, each `not`, and what was assumed while saturating."""
        laws: list[Law] = []
        for fact in self.base.rules.underivable if self.theory.setup.run else []:
            claim = engine.Claim(NOTHING, NOTHING, [])
            claim.premises = [fact]
            self.secrecy.append(self.stated)
            laws.append(self._state(claim))
        numbers = [*self.secrecy, *[self.numbers[task.statement] for task in tasks]]
        claims = {number: Claim(True, set()) for number in numbers}
        unsolved = self._clauses()
        for attempt in range(_COMPLETIONS + 1):
            context = self._context(claims)
            context.lemmas = self._lemmas(self.base.assumed, True)
            closure = Closure(context, unsolved)
            obligations = [Node(goal) for goal in context.rules.obligations()]
            closure.admit(obligations)
            finished = closure.run()
            if not closure.missing:
                break
            if not finished or attempt == _COMPLETIONS:
                raise self._failure("invariant", f"it does not give {show(closure.missing[0])}")
            # The checker's plainer clauses derive something that the engine's do not.
            self.invariant += closure.missing
            for node in unsolved:
                node.pinned = False
        context.lemmas = self._lemmas(self.base.assumed, False)
        self._round(context, laws, obligations, 4, True)

    def _statements(self, tasks: list[Task], outcome: Outcome) -> None:
        lemmas = self._lemmas(outcome.inductive, False)
        if outcome.guesses is not None:
            self._with_guesses(self.numbers[tasks[0].statement], outcome.guesses, lemmas)
            return
        reusable = bool(outcome.inductive) or tasks[0].group.kind == "lemma"
        context = self._context({self.numbers[t.statement]: Claim(reusable, set()) for t in tasks})
        context.lemmas = lemmas
        self._round(context, [], [], 4, False)

    def _with_guesses(self, number: int, guesses: list[Lemma], lemmas: list[Usable]) -> None:
        for guess in guesses:
            law = self._state(guess.claim)
            try:
                self._by_induction(self.stated - 1, [law], lemmas)
                lemmas = lemmas + self._usable(self.stated - 1, ALWAYS)
            except Refusal:  # the statement may not need it
                self.stated -= 1
        self._by_induction(number, [], lemmas)

    def _by_induction(self, number: int, laws: list[Law], lemmas: list[Usable]) -> None:
        """On one premise's derivation, whatever the others', or else on all of them."""
        facts = self.theory.law(number).premises[0].goal.facts
        sized = {at for at, fact in enumerate(facts) if measure(fact.atom) == SIZE}
        options = [sized - {at} for at in sorted(sized) if len(sized) > 1] + [set()]
        for ignored in options:
            context = self._context({number: Claim(True, ignored)})
            context.lemmas = lemmas + self._usable(number, ALWAYS)
            try:
                self._round(context, laws, [], 2, False)
                return
            except Refusal:
                if not ignored:
                    raise

    def _round(
        self, context: Context, laws: list[Law], first: list[Node], unfoldings: int, new: bool
    ) -> None:
        rules, forest, last = context.rules, Forest(), list[Node]()
        for number in rules.claims:
            roots, solver = [Node(goal) for goal in rules.premises(number)], Solver(context)
            solver.unfoldings = unfoldings
            if not solver.proves(roots):
                raise self._failure("conclude", f"nothing follows from {_resisting(solver)}")
            last += roots
        forest.add(first + last)
        rules.witnesses = forest.witnesses(last)
        collisions, solver = [Node(goal) for goal in rules.collisions()], Solver(context)
        rules.witnesses = []
        if not solver.proves(collisions):
            raise self._failure(
                "injectivity", f"one event may answer twice in {_resisting(solver)}"
            )
        forest.add(collisions)
        invariant = self.invariant if new else None
        self.writer.round(invariant, laws, rules.claims, forest, first, last + collisions)

    def _failure(self, rule: str, cause: str) -> Refusal:
        """The engine has a few shortcuts for which the checker has no rule."""
        predicates = self.session.predicates
        if predicates.equivalences or predicates.members:
            return Uncovered("a proof that rewrites by `<->` or `memberOptim`")
        return self.gap or Rejected(rule, cause)


def _resisting(solver: Solver) -> str:
    return "a case" if solver.resisting is None else show(solver.resisting)
