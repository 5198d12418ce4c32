"""Ground counterexamples to claims about the user's clauses."""

from itertools import islice

from verify import model as m
from verify.attack.case import Case
from verify.attack.plan import answers, values
from verify.attack.trusted.clauses import condition
from verify.attack.trusted.judge import about_clauses
from verify.attack.trusted.terms import Scope, holes
from verify.attack.trusted.trace import Trace
from verify.results import Attack

STEPS = 12_000


def refute(case: Case, effort: float) -> Attack | None:
    """Try the premises' answers, smallest first, each with several values for its holes."""
    claim, theory, program = case.statement.claim, case.theory, case.program
    if not isinstance(claim, m.Correspondence) or not about_clauses(claim):
        return None
    scope: Scope = {}
    goals = [condition(theory, premise, scope) for premise in claim.premises]
    denials = case.denials(scope)
    for share, denial in enumerate(denials, 1):
        steps = int(STEPS * effort) // (share if len(denials) == 1 else 2 * share)
        limit = program.steps + steps
        for known, tests in answers(case, [*goals, *denial], {}, steps):
            terms = theory.resolve_all(scope.values(), known)
            for found in islice(values(case, holes(terms), tests), 24):
                witness = dict(zip(scope, theory.resolve_all(terms, found), strict=True))
                if not case.concluded(witness, ()):
                    attack = case.confirm(Trace((), (witness,)))
                    if attack is not None:
                        return attack
            if program.steps > limit:
                break
    return None
