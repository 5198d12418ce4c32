"""Ground counterexamples to claims about the user's clauses."""

from collections.abc import Iterator, Sequence
from itertools import cycle, islice

from verify import model as m
from verify.attack.case import Case
from verify.attack.plan import answers, values
from verify.attack.trusted.clauses import GROWTH, Clause, condition, decide
from verify.attack.trusted.judge import about_clauses
from verify.attack.trusted.terms import Scope, Substitution, Term, holes
from verify.attack.trusted.trace import Trace
from verify.model.results import Attack

STEPS = 12_000
WORK = 16  # of the theory's, for each step
DEEP = 400  # how much terms may grow in the searches for large counterexamples
SPINES = (1, 2, 3, 5, 9, 17, 33, 65, 129)  # just past the limits that people write
ANSWERS = 3  # for each spine


class _Budget:
    def __init__(self, case: Case, steps: int) -> None:
        self.case = case
        self.steps = case.program.steps + steps
        self.work = case.theory.work + WORK * steps

    @property
    def is_spent(self) -> bool:
        return self.case.program.steps > self.steps or self.case.theory.work > self.work


def refute(case: Case, effort: float) -> Attack | None:
    """Try the premises' answers, smallest first, and then some large ones."""
    claim, theory, program = case.statement.claim, case.theory, case.program
    if not isinstance(claim, m.Correspondence) or not about_clauses(claim):
        return None
    scope: Scope = {}
    goals = [condition(theory, premise, scope) for premise in claim.premises]
    denials = case.denials(scope)
    for share, denial in enumerate(denials, 1):
        steps = int(STEPS * effort) // (share if len(denials) == 1 else 2 * share)
        wanted, before, doubts = [*goals, *denial], program.steps, theory.doubts
        attack = _among(case, scope, answers(case, wanted, {}, steps, GROWTH), steps)
        narrow = theory.doubts > doubts and program.steps - before < steps // 2
        if attack is None and narrow:  # it was stopped by depth alone
            attack = _among(case, scope, answers(case, wanted, {}, 2 * steps, DEEP), 2 * steps)
        if attack is not None:
            return attack
    steps = int(STEPS * effort)
    return _among(case, scope, _large(case, [*goals, *denials[0]], steps), steps)


def _among(
    case: Case, scope: Scope, candidates: Iterator[tuple[Substitution, Clause]], steps: int
) -> Attack | None:
    """Each candidate is tried with several values for its holes."""
    theory, budget = case.theory, _Budget(case, steps)
    for known, tests in candidates:
        terms = theory.resolve_all(scope.values(), known)
        for found in islice(values(case, holes(terms), tests), 24):
            witness = dict(zip(scope, theory.resolve_all(terms, found), strict=True))
            if not case.concluded(witness, ()):
                attack = case.confirm(Trace((), (witness,)))
                if attack is not None:
                    return attack
        if budget.is_spent:
            break
    return None


def _large(case: Case, goals: list[Term], steps: int) -> Iterator[tuple[Substitution, Clause]]:
    """Answers in which one premise has a long, thin derivation, and the rest are small.

    There are too many trees for the smallest-first search to reach a deep one.
    """
    budget = _Budget(case, steps)
    for length in SPINES:
        for at, goal in enumerate(goals):
            steps_down = [c for c in _clauses(case, goal) if _calls(c)]
            turns = [[clause] for clause in steps_down] + [steps_down] * (len(steps_down) > 1)
            for clauses in turns:
                if budget.is_spent:
                    return
                if spine := _spine(case, goal, islice(cycle(clauses), length)):
                    known, left = spine
                    rest = [*left, *goals[:at], *goals[at + 1 :]]
                    yield from islice(answers(case, rest, known, steps // 4, DEEP), ANSWERS)


def _clauses(case: Case, goal: Term) -> list[Clause]:
    return [case.program.clause(each) for each in case.program.definitions.get(goal.head, ())]


def _calls(clause: Sequence[Term]) -> list[Term]:
    return [part for part in clause[1:] if part.head is clause[0].head]


def _spine(
    case: Case, goal: Term, clauses: Iterator[Clause]
) -> tuple[Substitution, list[Term]] | None:
    """Unfolds the goal, then its first recursive call, and so on. Also gives what is left."""
    theory, left = case.theory, []
    known: Substitution = {}
    for clause in map(theory.rename, clauses):
        unifier = next(theory.unify([(clause[0], goal)], known), None)
        if unifier is None:
            return None
        known, goal = unifier, _calls(clause)[0]
        left += [part for part in clause[1:] if part is not goal]
    tests = [part for part in theory.resolve_all(left, known) if isinstance(part.head, str)]
    return None if False in map(decide, tests) else (known, [goal, *left])
