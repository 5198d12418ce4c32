"""The rule that proofs of equivalence add: what the attacker knows agrees with itself.

The attacker can compare two messages. If it has CHOICE(x, y) and CHOICE(x, z), then either y is z,
or the comparison succeeds on the left alone and `BAD` is derivable. It is enough to follow a run up
to the *first* fact that conflicts in this way. Every hypothesis comes before that fact, so among
hypotheses y and z may be unified.

Only the standard clauses that detect the conflict have that first fact as a hypothesis, and no
rule touches those. A blocking fact is left out too: a lemma added it, and it may be of the very
step at which the conflict arises.
"""

from __future__ import annotations

from verify.engine.clauses import Clause
from verify.engine.constraints import holds_of_witnesses, witness
from verify.engine.numbers import AT_LEAST, DIFFER, IS_NAT
from verify.engine.pairs import is_anything
from verify.engine.terms import KNOWS, SECRET, UNIVERSAL, UNKNOWN, Term, fresh, make, variables_of
from verify.engine.unify import link, mark, resolve, undo, unify


def agree(clause: Clause) -> bool:
    """Links the variables that agreement decides. False if the hypotheses cannot agree."""
    numbers = 0
    for constraint in clause.constraints:
        if constraint.symbol is AT_LEAST or constraint.symbol is IS_NAT:
            numbers |= constraint.variables
    known: list[Term] = []
    for fact in clause.hypotheses:
        if fact.symbol.kind == KNOWS and not fact.symbol.blocking:
            left, right = fact.args[0].args
            if not (_mirrors(left, right, numbers) and _mirrors(right, left, numbers)):
                return False
            for earlier in known:
                one, other = earlier.args
                if (one is left and not unify(other, right)) or (
                    other is right and not unify(one, left)
                ):
                    return False
            known.append(fact.args[0])
    return True


def _mirrors(side: Term, other: Term, numbers: int) -> bool:
    """The attacker recognises public terms, numbers, and the constructor of data."""
    if not side.flags & SECRET or (side.is_variable and side.variables & numbers != 0):
        return unify(side, other)
    if side.symbol.data and other.symbol is not side.symbol:
        return unify(other, make(side.symbol, tuple([fresh() for _ in side.args])))
    return True


def tied(clause: Clause, used: int) -> int:
    """The `used` variables of a biprocess's clause, and the others that are worth keeping.

    A variable that nothing else uses is forgotten, with all that is said of it. That is always
    sound, and it loses nothing where a new name, the same on both sides, would do as its value.
    """
    facts = clause.hypotheses
    pairs = [f.args[0] for f in facts if f.symbol.kind == KNOWS and is_anything(f.args[0])]
    constrained = 0
    for term in clause.constraints + pairs:
        constrained |= term.variables
    for fact in facts:
        if fact.symbol.kind == UNKNOWN:  # its value is not ours to choose
            used |= fact.variables & constrained
            constrained |= fact.variables
    used = _with_partners(pairs, used)
    for constraint in clause.constraints:
        if constraint.symbol is DIFFER and constraint.variables & ~(used | UNIVERSAL):
            if not _holds_of_new_names(constraint, pairs, used):
                used = _with_partners(pairs, used | constraint.variables)
    return used


def _with_partners(pairs: list[Term], used: int) -> int:
    for sides in pairs:
        if sides.variables & used:
            used |= sides.variables
    return used


def _holds_of_new_names(constraint: Term, pairs: list[Term], used: int) -> bool:
    start = mark()
    for sides in pairs:
        if not sides.variables & used:
            unify(sides.args[0], sides.args[1])
    unused = [v for v in variables_of(resolve(constraint)) if not v.variables & used]
    for i, variable in enumerate(unused):
        link(variable, witness(i))
    instance = resolve(constraint)
    undo(start)
    return holds_of_witnesses(instance)
