"""Which statements share a saturation, and what each saturation must keep track of.

For event(B(x)) ==> event(A(x)), the clauses must conclude B and keep A as a hypothesis. Other
events are left out, since each one that is kept makes fewer clauses subsume each other. A query
joins the job of another whose clauses keep all the events that it needs. Each declaration of
lemmas is a job of its own, since the next may use it.
"""

from __future__ import annotations

from verify import model as m
from verify.engine.scopes import atoms
from verify.engine.signature import Signature
from verify.engine.translate import Events


class Task:
    """A lemma or query, with its place among the results."""

    def __init__(self, number: int, statement: m.Statement, group: m.Group) -> None:
        self.number = number
        self.statement = statement
        self.group = group


class Job:
    """Tasks that are proved from one saturation; if it is `inductive`, from each other too."""

    def __init__(self, tasks: list[Task], inductive: bool) -> None:
        self.tasks = tasks
        self.inductive = inductive
        self.group = tasks[0].group
        self.equivalence = isinstance(tasks[0].statement.claim, m.Equivalence)
        self.events = Events()
        self.overheard = True
        self.exact_knowledge = False  # whether attacker facts in clauses must hold in the run

    def absorbs(self, other: Job) -> bool:
        if self.inductive or other.inductive or self.group.public != other.group.public:
            return False
        mine, theirs = self.events, other.events
        covers = theirs.begins <= mine.begins and theirs.tracked <= mine.tracked
        alike = (self.overheard, self.exact_knowledge) == (other.overheard, other.exact_knowledge)
        return covers and alike

    def resumes(self, other: Job) -> bool:
        """Whether its clauses are the other's, but for which events they conclude."""
        claims = [task.statement.claim for task in self.tasks + other.tasks]
        if not all(isinstance(claim, m.Correspondence) for claim in claims):
            return False
        return self._choices() == other._choices()

    def _choices(self) -> list[object]:
        events = self.events
        kept: list[object] = [events.begins, events.tracked, events.examined]
        return [*kept, self.group.public, self.overheard, self.exact_knowledge]


def is_inductive(model: m.Model, group: m.Group) -> bool:
    setting = "inductionLemmas" if group.kind == "lemma" else "inductionQueries"
    if "noInduction" in group.options:
        return False
    return "induction" in group.options or model.settings.get(setting) == "true"


def _facts(found: list[m.Fact | m.Compare]) -> list[m.Fact]:
    return [atom for atom in found if isinstance(atom, m.Fact)]


def _is_secret(channel: m.Node) -> bool:
    if isinstance(channel, m.App):
        return channel.function.kind == "name" and channel.function.private
    return isinstance(channel, m.Created)


def _nested_events(formula: m.Formula) -> list[m.Fact]:
    if isinstance(formula, m.All | m.Either):
        return [event for part in formula.parts for event in _nested_events(part)]
    if isinstance(formula, m.Nested):
        return [formula.event, *_nested_events(formula.conclusion)]
    return []


class Plan:
    def __init__(self, signature: Signature) -> None:
        self.signature = signature
        model = signature.model
        self.lemmas: list[Job] = []  # in order, since each may use those before it
        queries: list[Job] = []
        count = 0
        for position, group in enumerate(model.groups):
            if group.kind not in ("lemma", "query") or not group.statements:
                continue
            tasks = [Task(count + i, each, group) for i, each in enumerate(group.statements)]
            count += len(tasks)
            job = Job(tasks, is_inductive(model, group))
            for task in tasks:
                self._needs_to_prove(job, task.statement)
            for place, other in enumerate(model.groups):
                earlier = other.kind == "lemma" and (group.kind == "query" or place < position)
                given = earlier or other.kind in ("axiom", "restriction")
                if (given and other.public == group.public) or (other is group and job.inductive):
                    for statement in other.statements:
                        self._needs_to_assume(job, statement, other)
            (self.lemmas if group.kind == "lemma" else queries).append(job)
        self.queries: list[Job] = []
        for job in sorted(
            queries, key=lambda job: -len(job.events.begins) - len(job.events.tracked)
        ):
            host = next((host for host in self.queries if host.absorbs(job)), None)
            if host is None:
                self.queries.append(job)
            else:
                host.tasks += job.tasks
                host.events.include(job.events)
        for job in self.queries:
            job.tasks.sort(key=lambda task: task.number)
        self.queries.sort(key=lambda job: job.tasks[0].number)
        self.events = Events()
        for job in self.lemmas + self.queries:
            self.events.include(job.events)

    def _note(
        self, job: Job, fact: m.Fact, end: bool, begin: bool, tracked: bool, examined: bool = False
    ) -> None:
        event = fact.args[0]
        if fact.kind == "event":
            if isinstance(event, m.App):
                functions = [event.function]
            else:
                functions = [f for f in self.signature.model.functions if f.kind == "event"]
            symbols = {self.signature.symbol(function) for function in functions}
            job.events.ends |= symbols if end else set()
            job.events.begins |= symbols if begin else set()
            job.events.tracked |= symbols if tracked else set()
            job.events.examined |= symbols if examined else set()

    def _needs_to_prove(self, job: Job, statement: m.Statement) -> None:
        claim = statement.claim
        if not isinstance(claim, m.Correspondence):
            return
        conclusion = _facts(atoms(claim.conclusion))
        premises = _facts(list(claim.premises))
        nested = _nested_events(claim.conclusion)
        timed = [fact for fact in conclusion if fact.time is not None]
        ordered = len([fact for fact in premises if fact.time is not None]) > 1
        for fact in premises:
            timely = fact.time is not None
            self._note(job, fact, True, timely and ordered, timely or fact.injective)
        for fact in conclusion:
            examined = fact in nested or (fact in timed and len(timed) > 1)
            self._note(job, fact, examined, True, fact.injective or fact in timed, examined)
        self._heed(job, conclusion)
        job.exact_knowledge |= any(fact.kind == "attacker" for fact in conclusion)

    def _needs_to_assume(self, job: Job, statement: m.Statement, group: m.Group) -> None:
        claim = statement.claim
        if isinstance(claim, m.Correspondence):
            premises = _facts(list(claim.premises))
            for fact in premises:
                self._note(job, fact, False, True, fact.time is not None)
            job.exact_knowledge |= any(fact.kind == "attacker" for fact in premises)
            if group.kind == "restriction":
                self._heed(job, premises)
            # Sent through the attacker, a message would come after the knowledge of it.
            added = _facts(atoms(claim.conclusion))
            self._heed(job, [f for f in added if f.kind == "mess" and not _is_secret(f.args[0])])

    def _heed(self, job: Job, facts: list[m.Fact]) -> None:
        """Where it matters what the attacker does *not* know, processes may talk past it."""
        private = self.signature.model.settings.get("privateCommOnPublicTerms") != "false"
        if any(fact.kind == "mess" or (private and fact.kind == "attacker") for fact in facts):
            job.overheard = False
