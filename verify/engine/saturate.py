"""Resolution with selection, until nothing new follows.

Each clause has at most one *selected* hypothesis, and a clause with none is *solved*. The only
step is to unify a solved clause's conclusion with another clause's selected hypothesis, and to put
the first one's hypotheses in its place:

    solved      -> attacker(enc(s, k))
    selected    attacker(enc(x, y)) && attacker(y) -> attacker(x)
    resolvent   attacker(k) -> attacker(s)

Each resolvent is simplified, and waits its turn unless another clause subsumes it. When none
waits, the solved clauses alone derive every fact of every run.
"""

from __future__ import annotations

from typing import Final

from mypy_extensions import i64

from verify.engine.clauses import GOAL, IGNORE, WHEN, Clause, allowance, build, strictly
from verify.engine.index import Index
from verify.engine.pairs import BAD
from verify.engine.prospects import Prospects
from verify.engine.redundant import Consequence
from verify.engine.selection import Selection
from verify.engine.simplify import Simplifier
from verify.engine.subsume import Store
from verify.engine.terms import ABSTRACT, DEFINED, KNOWS, NOTHING, Term
from verify.engine.unify import mark, undo, unify
from verify.engine.watch import WATCH

_RECENT: Final = 200


def inherited_order(fact: Term, conclusion: Term, order: int) -> int:
    """The paper's delta_res: the order of a solved clause's hypothesis, from its conclusion's."""
    kind = fact.symbol.kind
    if kind == ABSTRACT or (kind == DEFINED and fact.symbol.blocking):
        return 0
    if kind == DEFINED and conclusion.symbol.kind != DEFINED:
        return allowance(order)  # sizes of derivations and steps of a trace do not compare
    return strictly(order & WHEN | allowance(order))


def combine(solved: Clause, target: Clause, at: i64, payload: Term = NOTHING) -> Clause | None:
    """The resolvent on hypothesis `at`, once it is unified with the solved clause's copy."""
    rule = solved.renamed_apart()
    facts, orders = target.hypotheses, target.orders
    facts = facts[:at] + rule.hypotheses + facts[at + 1 :]
    if target.conclusion.symbol is GOAL:
        order = orders[at] - (IGNORE if target.ignoring else 0)
        added = [inherited_order(fact, rule.conclusion, order) for fact in rule.hypotheses]
        orders = orders[:at] + added + orders[at + 1 :]
    else:
        orders = [0] * len(facts)
    return build(target.conclusion, facts, orders, target.constraints + rule.constraints, payload)


class Agenda:
    """Clauses that wait for their turn, none subsumed by any met so far."""

    def __init__(self, simplifier: Simplifier, prospects: Prospects | None = None) -> None:
        """There are `prospects` once the solved clauses give all knowledge, messages and rows."""
        self.simplifier = simplifier
        self.prospects = prospects
        self.store = Store()
        self.queue: list[Clause] = []
        self.done: i64 = 0

    def add(self, clause: Clause) -> None:
        if self.prospects is not None and self.prospects.hopeless(clause):
            return
        if self.store.admit(clause):
            clause.serial = len(self.queue)
            self.queue.append(clause)

    def next(self) -> Clause | None:
        while self.done < len(self.queue):
            clause = self.queue[self.done]
            self.done += 1
            if clause.alive:
                WATCH.kept, WATCH.waiting = self.store.size, len(self.queue) - self.done
                WATCH.tick()
                return clause
        return None

    def recent(self) -> list[Clause]:
        return self.queue[-_RECENT:]

    def resolve(self, solved: Clause, target: Clause) -> None:
        at = target.selected
        rule = solved.renamed_apart()
        start = mark()
        unified = unify(rule.conclusion, target.hypotheses[at])
        resolvent = combine(solved, target, at) if unified else None
        undo(start)
        if resolvent is not None:
            WATCH.tick()
            for clause in self.simplifier.run(resolvent):
                clause.solved_parent, clause.parent = solved, target
                clause.position, clause.origin = at, self.simplifier
                clause.unfolded = target.unfolded + (rule.conclusion.symbol.kind == DEFINED)
                clause.forced = target.forced
                self.add(clause)

    def resolve_all(self, solved: Index, target: Clause) -> None:
        for bucket in solved.unifiable(target.hypotheses[target.selected]):
            for rule in bucket.clauses:
                if rule.alive and target.alive:
                    self.resolve(rule, target)


class Saturation:
    def __init__(self, simplifier: Simplifier, selection: Selection, prune: bool) -> None:
        """With `prune`, solved clauses that follow from others are dropped."""
        self.agenda = Agenda(simplifier)
        self.selection = selection
        self.prune = prune
        self.solved = Index()
        self.unsolved = Index()
        self.prospects = Prospects(self.solved, simplifier, selection)

    def start(self, clause: Clause, selected: int = -1) -> None:
        if clause.standard:
            # Nothing derives a blocking fact, so a clause that waited for one would be lost.
            blocking = selected >= 0 and clause.hypotheses[selected].symbol.blocking
            clause.selected = -1 if blocking else selected
            self.agenda.add(clause)
            return
        for simple in self.agenda.simplifier.run(clause):
            simple.origin = clause.origin
            self.agenda.add(simple)

    def run(self, deadline: int = -1) -> Clause | None:
        """Goes on to the fixed point, but pauses to hand over each solved clause for `BAD`.

        A `deadline`, in steps, is for a proof that has failed already.
        """
        agenda = self.agenda
        while True:
            clause = agenda.next()
            if clause is None or 0 <= deadline < WATCH.steps:
                return None
            if not clause.standard:
                prospects = agenda.prospects
                forced = -1 if prospects is None else prospects.forced(clause)
                clause.selected = forced if forced >= 0 else self.selection.select(clause)
            if clause.selected >= 0:
                self.unsolved.add(clause.hypotheses[clause.selected], clause)
                agenda.resolve_all(self.solved, clause)
            elif self._follows(clause):
                agenda.store.remove(clause)
            else:
                self.solved.add(clause.conclusion, clause)
                for bucket in self.unsolved.unifiable(clause.conclusion):
                    for target in bucket.clauses:
                        if target.alive and clause.alive:
                            agenda.resolve(clause, target)
                if clause.conclusion is BAD:
                    return clause

    def _follows(self, clause: Clause) -> bool:
        if not self.prune or clause.conclusion.symbol.kind != KNOWS:
            return False
        return Consequence(self.solved, clause).derives(clause.conclusion)
