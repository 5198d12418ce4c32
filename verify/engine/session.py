"""The engine's entry point. Proves the jobs of one model, and keeps the lemmas that are proved.

    session = Session(model)
    for job in session.plan.lemmas + session.plan.queries:
        base = session.saturate(job, [])
        for task in job.tasks:
            outcome = session.prove(base, task, [], report)

`report` is shown the goals that resist. A proved lemma is handed to `assume`, and an inductive job
goes to `prove_together`. The symbols and the links are global, so a process does one thing at a
time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Final

from verify import model as m
from verify.engine import lemmas as rules_of
from verify.engine import theory
from verify.engine.attacker import add_attacker
from verify.engine.claims import Claim, idle_variables, to_assume, to_prove
from verify.engine.clauses import Clause, rebuild
from verify.engine.discover import Discovery
from verify.engine.entail import LEMMA, QUERY
from verify.engine.lemmas import Applier, Lemma
from verify.engine.lockstep import Lockstep
from verify.engine.pairs import BAD
from verify.engine.plan import Job, Plan, Task
from verify.engine.predicates import Predicates
from verify.engine.saturate import Saturation
from verify.engine.selection import Selection, stated_patterns
from verify.engine.signature import BEGIN, END, Reader, Signature, Unsupported
from verify.engine.simplify import Rules, Simplifier
from verify.engine.solve import FURTHER_STEPS, Solver
from verify.engine.terms import DEFINED, EVENT, LISTENING, MARKER, NOTHING, Term, make, pack
from verify.engine.translate import Events, Origin, Translator
from verify.engine.unify import reset
from verify.engine.watch import WATCH, Stopped

_MODES: Final = {
    "none": rules_of.NEVER,
    "discard": rules_of.DISCARD,
    "instantiate": rules_of.INSTANTIATE,
    "full": rules_of.ALWAYS,
}

DERIVED: Final = "derived "  # begins the name of an axiom that the verifier established itself

# Is shown a task's goals that resist; returns whether to stop looking for more of them.
Report = Callable[[Task, list[Clause]], bool]


class Outcome:
    def __init__(self, proved: bool, assumptions: set[str], reason: str = "") -> None:
        self.proved = proved
        self.assumptions = tuple(sorted(assumptions))
        self.reason = reason
        # What a certificate of the proof is made from.
        self.base: Base | None = None
        self.inductive: list[Lemma] = []
        self.guesses: list[Lemma] | None = None

    def resting_on(self, base: Base, inductive: list[Lemma]) -> Outcome:
        self.base, self.inductive = base, inductive
        return self


class Base:
    """A finished saturation, with what went into it."""

    def __init__(self, job: Job, saturation: Saturation, rules: Rules, used: set[str]) -> None:
        self.job = job
        self.saturation = saturation
        self.rules = rules
        self.used = used
        self.concluded = set(job.events.ends)  # the events that it has clauses for
        self.lemmas: list[Lemma] = []  # those known before it
        self.assumed: list[Lemma] = []  # by induction


class Session:
    def __init__(self, model: m.Model) -> None:
        self.model = model
        self.signature = Signature(model)
        self.plan = Plan(self.signature)
        self.patterns = stated_patterns(self.signature)
        definitions = Translator(self.signature, Events(), True)
        self.predicates = Predicates(definitions)
        self.definitions = definitions.clauses
        self._translations: dict[bool, list[Clause]] = {}
        self._known: dict[tuple[m.Var, ...], list[Lemma]] = {}
        self._last: Base | None = None
        self._underivable = self._secrecy_assumptions()
        for group in model.groups:
            if group.kind in ("axiom", "restriction"):
                for statement in group.statements:
                    name = f"{group.kind} {statement.label or statement.text}"
                    name = DERIVED + statement.label if group.derived else name
                    self.assume(statement, group, (name,))

    def assume(self, statement: m.Statement, group: m.Group, assumptions: tuple[str, ...]) -> None:
        """Makes an axiom, a restriction or a proved lemma available to later proofs."""
        for lemma in self._lemmas(statement, group, False):
            lemma.assumptions = assumptions
            self._known.setdefault(group.public, []).append(lemma)

    def _lemmas(self, statement: m.Statement, group: m.Group, inductive: bool) -> list[Lemma]:
        if not isinstance(statement.claim, m.Correspondence):
            return []
        if self.signature.compromise != "none" and group.kind in ("lemma", "query"):
            return []  # it is proved only of the sessions that are not compromised
        try:
            claims = to_assume(self.signature, statement.claim)
        except Unsupported:
            return []  # knowing less never proves more
        if inductive and self.predicates.equivalences:
            # Rewriting by `<->` does not keep the sizes of derivations.
            claims = [claim for claim in claims if not claim.defined]
        saturating = self._mode(group, "Sat", "saturationApplication", "instantiate")
        solving = self._mode(group, "Verif", "verificationApplication", "full")
        lemmas = [Lemma(claim, saturating, solving, inductive) for claim in claims]
        for lemma in lemmas:
            lemma.statement = statement
        return lemmas

    def _mode(self, group: m.Group, suffix: str, setting: str, default: str) -> int:
        stated = [name for name in _MODES if name + suffix in group.options]
        return _MODES[stated[0] if stated else self.model.settings.get(setting, default)]

    def _secrecy_assumptions(self) -> list[Term]:
        found: list[Term] = []
        for fact, _ in self.model.secrecy_assumptions:
            reader = Reader(self.signature, True)
            for phase in self.signature.phases:
                whole = pack([reader.fact(fact, phase), *reader.conditions.values()])
                found += [form.args[0] for form in theory.forms(whole)]
        return list(dict.fromkeys(found))

    def translation(self, job: Job) -> list[Clause]:
        overheard = job.overheard and self.model.settings.get("attacker") != "passive"
        if overheard not in self._translations:
            kind = Lockstep if self.signature.paired else Translator
            out = kind(self.signature, self.plan.events, overheard)
            add_attacker(out)
            out.process()
            self._translations[overheard] = out.clauses
        return self._translations[overheard]

    def remarks(self, task: Task) -> tuple[str, ...]:
        """What a user should know about a statement that has been proved."""
        claim = task.statement.claim
        if not isinstance(claim, m.Correspondence):
            return ()
        return tuple(
            f"if you meant every {name}, write its term in a premise. As it is, a disequality asks "
            f"only for some {name} that makes its sides differ, and there always is one"
            for name in idle_variables(to_prove(self.signature, claim))
        )

    def prove_together(self, job: Job, report: Report) -> dict[Task, Outcome]:
        """By induction: assumes them all, and tries again without any that fail."""
        outcomes: dict[Task, Outcome] = {}
        options = job.group.options
        all_or_none = len(job.tasks) == 1 or "proveAll" in options
        all_or_none = all_or_none or (job.group.kind == "lemma" and "maxSubset" not in options)
        base = None if all_or_none else self.saturate(job, [])
        tasks = job.tasks
        while tasks:
            assumed = [lemma for t in tasks for lemma in self._lemmas(t.statement, t.group, True)]
            current = base or self.saturate(job, assumed)
            tried = {task: self.prove(current, task, assumed, report) for task in tasks}
            outcomes.update(tried)
            proved = [task for task in tasks if tried[task].proved]
            if proved == tasks:
                shared = {name for outcome in tried.values() for name in outcome.assumptions}
                outcomes.update(
                    dict.fromkeys(tasks, Outcome(True, shared).resting_on(current, assumed))
                )
                break
            tasks = proved
        return outcomes

    def saturate(self, job: Job, assumed: list[Lemma]) -> Base:
        """A `not` is relied on only if the saturation itself bears it out."""
        last, self._last = self._last, None  # of no use again, should this be cut short
        base = None if last is None else self._reused(last, job, assumed)
        underivable = self._underivable
        while base is None:
            base = self._saturate(job, assumed, underivable)
            kept = [fact for fact in underivable if self._is_underivable(base, fact)]
            if len(kept) < len(underivable):
                base, underivable = None, kept
        if not assumed and not job.equivalence:
            self._last = base
        return base

    def _reused(self, last: Base, job: Job, assumed: list[Lemma]) -> Base | None:
        """The last saturation, with any further events concluded, unless a new lemma changes it.

        A model with twenty lemmas would otherwise saturate much the same clauses twenty times.
        """
        if not job.resumes(last.job):
            return None
        saturation, known = last.saturation, self._known.get(job.group.public, [])
        agenda = saturation.agenda
        applied = agenda.simplifier.applier
        applier = Applier(known + assumed, job.events, None)
        applier.lemmas = [lemma for lemma in applier.lemmas if lemma not in applied.lemmas]
        if _changes(applier, agenda.queue):
            return None
        old = len(agenda.queue)
        for clause in self.translation(job):
            head = clause.conclusion
            if head.symbol is END and head.args[0].symbol not in last.concluded:
                self._start(saturation, clause, job)
        _run(saturation)
        if _changes(applier, agenda.queue[old:]):
            return None
        base = Base(job, saturation, last.rules, _assumptions([applied]))
        base.lemmas, base.assumed = known[:], assumed
        base.concluded |= last.concluded
        return base

    def _saturate(self, job: Job, assumed: list[Lemma], underivable: list[Term]) -> Base:
        settings = self.model.settings
        rules = Rules(settings, self.predicates)
        rules.paired, rules.agreeing = self.signature.paired, job.equivalence
        rules.underivable = underivable
        rules.counting = [pattern for pattern in self.patterns if pattern.counters]
        lemmas = self._known.get(job.group.public, []) + assumed
        applier = Applier(lemmas, job.events, None)
        # Pruning may put facts into a derivation that the run itself never has.
        prune = settings.get("redundancyElim") != "no" and not job.exact_knowledge
        selection = Selection(settings, self.patterns, self.predicates)
        saturation = Saturation(Simplifier(rules, applier), selection, prune)
        for clause in self.definitions + self.translation(job):
            if not _is_test(clause):
                self._start(saturation, clause, job)
        _run(saturation)
        base = Base(job, saturation, rules, _assumptions([applier]))
        base.lemmas, base.assumed = self._known.get(job.group.public, [])[:], assumed
        return base

    def _start(self, saturation: Saturation, clause: Clause, job: Job) -> None:
        """A standard clause that builds is solved, and one that takes apart is not."""
        builds = isinstance(clause.origin, Origin) and clause.origin.rule == "build"
        if builds and job.equivalence:
            return
        initial = self._tailored(clause, job)
        if initial is not None:
            upward = clause.conclusion.symbol.kind == DEFINED
            upward = upward and not self.predicates.is_downward(clause)
            saturation.start(initial, -1 if upward or builds else 0)

    def _tailored(self, clause: Clause, job: Job) -> Clause | None:
        """A copy with only the events that the job needs."""
        events, origin, conclusion = job.events, clause.origin, clause.conclusion
        if isinstance(origin, Origin) and origin.published is not None:
            if origin.published not in job.group.public:
                return None
        if conclusion.symbol is END:
            if conclusion.args[0].symbol not in events.ends:
                return None
            if conclusion.args[0].symbol not in events.examined:
                conclusion = make(END, (conclusion.args[0], conclusion.args[1], NOTHING))
            conclusion = _untracked(conclusion, events)
        elif conclusion.symbol.kind == MARKER and conclusion is not BAD:
            if not self._asks_for(job, conclusion):
                return None
        facts = [
            _untracked(fact, events) if fact.symbol is BEGIN else fact
            for fact in clause.hypotheses
            if fact.symbol is not BEGIN or fact.args[0].symbol in events.begins
        ]
        orders = [0] * len(facts)
        payload = clause.payload
        if conclusion is not clause.conclusion:  # a lead finds an event by the goal's form of it
            payload = pack([conclusion, *payload.args[1:]])
        copy = rebuild(Clause(conclusion, facts, orders, clause.constraints, payload))
        if copy is not None:
            copy.origin, copy.standard = origin, clause.standard
        return copy

    def _asks_for(self, job: Job, binding: Term) -> bool:
        for task in job.tasks:
            claim = task.statement.claim
            if isinstance(claim, m.Secret):
                if any(self.signature.binding(v) is binding.symbol for v in claim.variables):
                    return True
        return False

    def prove_with_guesses(self, task: Task, job: Job) -> Outcome:
        """For a claim about defined predicates alone: looks for the lemmas that it needs."""
        claim = task.statement.claim
        if not isinstance(claim, m.Correspondence) or self.predicates.equivalences:
            return Outcome(False, set())
        try:
            claims = to_prove(self.signature, claim)
            hypotheses = to_assume(self.signature, claim)
        except Unsupported:
            return Outcome(False, set())
        if len(claims) != 1 or len(hypotheses) != 1 or claims[0].standard or not claims[0].defined:
            return Outcome(False, set())
        base = self.saturate(job, [])
        discovery = Discovery(
            lambda lemmas: self._solver(base, lemmas), self.predicates.definitions
        )
        proved = discovery.proves(claims[0], hypotheses[0])
        outcome = Outcome(proved, base.used | _assumptions(discovery.appliers))
        outcome.guesses = discovery.lemmas
        return outcome.resting_on(base, [])

    def _solver(self, base: Base, assumed: list[Lemma]) -> Solver:
        lemmas = self._known.get(base.job.group.public, []) + assumed
        solver = Solver(base.saturation, base.rules, lemmas, base.job.events)
        solver.ignorable = max(0, min(int(self.model.settings.get("nounifIgnoreNtimes", 1)), 1000))
        return solver

    def _is_underivable(self, base: Base, fact: Term) -> bool:
        claim = Claim(NOTHING, NOTHING, [])
        claim.add(fact, None)
        solver = Solver(base.saturation, base.rules, [], base.job.events)
        solver.assumes = False
        return solver.proves(claim)

    def prove(self, base: Base, task: Task, assumed: list[Lemma], report: Report) -> Outcome:
        claim = task.statement.claim
        assert not isinstance(claim, m.NonInterference | m.WeakSecret | m.RealOrRandom)
        if isinstance(claim, m.Unsupported):
            return Outcome(False, set(), f"{claim.feature} is not supported")
        WATCH.statement = task.statement.text
        solver = self._solver(base, assumed)
        solver.strength = LEMMA if task.group.kind == "lemma" or assumed else QUERY
        stopped: list[bool] = []

        def resisted(goals: list[Clause]) -> bool:
            stopped.append(report(task, goals))
            return stopped[-1]

        solver.report = resisted
        proved = True
        try:
            for each in to_prove(self.signature, claim):
                if isinstance(claim, m.Equivalence):
                    proved = self._never_parts(base, solver, each, stopped)
                elif not any(stopped):
                    proved = solver.proves(each) and proved
        except Unsupported as error:
            reset()
            return Outcome(False, set(), f"{error} is not supported")
        except Stopped as stop:
            agenda = base.saturation.agenda if base.job.equivalence else solver.agenda
            stop.recent = [] if agenda is None else agenda.recent()
            raise
        return Outcome(proved, base.used | _assumptions(solver.appliers)).resting_on(base, assumed)

    def _never_parts(self, base: Base, solver: Solver, claim: Claim, stopped: list[bool]) -> bool:
        """Resolves the tests of a biprocess, and refutes each solved clause for `BAD`.

        Nothing else depends on the tests. So they wait until the other clauses are saturated, and
        the first that succeeds on one side alone ends the proof.
        """
        saturation = base.saturation
        saturation.agenda.prospects = saturation.prospects
        tests = [clause for clause in self.translation(base.job) if _is_test(clause)]
        for clause in sorted(tests, key=lambda clause: not clause.standard):
            self._start(saturation, clause, base.job)
        proved = True
        deadline = -1
        while not any(stopped):
            parting = saturation.run(deadline)
            if parting is None:
                break
            if not solver.proves(claim, parting) and proved:
                proved, deadline = False, WATCH.steps + FURTHER_STEPS
        base.used |= _assumptions([saturation.agenda.simplifier.applier])
        return proved


def _run(saturation: Saturation) -> None:
    try:
        saturation.run()
    except Stopped as stop:
        stop.recent = saturation.agenda.recent()
        raise


def _changes(applier: Applier, clauses: list[Clause]) -> bool:
    """Whether one of the lemmas applies to one of the clauses."""
    for clause in clauses if applier.lemmas else []:
        if clause.alive and not clause.standard and applier.step(clause) is not None:
            return True
    return False


def _is_test(clause: Clause) -> bool:
    return clause.conclusion is BAD or clause.conclusion.symbol.kind == LISTENING


def _assumptions(appliers: list[Applier]) -> set[str]:
    return {name for applier in appliers for lemma in applier.used for name in lemma.assumptions}


def _untracked(fact: Term, events: Events) -> Term:
    if fact.symbol.kind != EVENT or fact.args[0].symbol in events.tracked:
        return fact
    return make(fact.symbol, (fact.args[0], NOTHING, NOTHING))
