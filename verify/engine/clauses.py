"""Horn clauses, and the ordered clauses of the paper's solving procedure.

A clause says that its conclusion holds wherever its hypotheses and constraints do:

    attacker(enc(x, y)) && attacker(y) -> attacker(x)

A *goal* is a clause that concludes `GOAL`, which holds the premises of the statement at hand.
Beside each of its hypotheses stands an *order*, the paper's ordering function. It says which
premises the hypothesis comes no later than, and which it comes strictly before. For a predicate
that clauses define, "before" means "by a smaller derivation". While saturating, every order is 0.

An order is one integer, and the functions below read and write its fields. From the lowest bit up:

    PREMISES bits   no later than premise i
    PREMISES bits   strictly before premise i
    INVERTED        the cases of this blocking fact have been listed
    the rest        its allowance: how often a `nounif` may still be ignored for it
"""

from __future__ import annotations

from typing import Final, final

from mypy_extensions import i64

from verify.engine.terms import (
    APART,
    MARKER,
    NOTHING,
    OWNED,
    REDUCIBLE,
    UNIVERSAL,
    Symbol,
    Term,
    pack,
    variables_of,
)
from verify.engine.unify import copy, start_copy

PREMISES: Final = 20
NO_LATER: Final = (1 << PREMISES) - 1
WHEN: Final = (1 << 2 * PREMISES) - 1
INVERTED: Final = 1 << 2 * PREMISES  # a blocking fact whose cases have been listed
IGNORE: Final = INVERTED << 1  # the unit of the count

GOAL: Final = Symbol("goal", MARKER)  # (the premises, the values of the statement's variables)


def of_premise(index: int, ignorable: int = 0) -> int:
    """The order of a premise itself: no later than that premise, with this allowance."""
    return 1 << index | ignorable * IGNORE


def no_later_than(order: int) -> int:
    """The premises that it comes no later than, as a set of bits."""
    return order & NO_LATER


def earlier_than(order: int) -> int:
    """The premises that it comes strictly before."""
    return (order & WHEN) >> PREMISES


def allowance(order: int) -> int:
    """The order without all that it says of time."""
    return order & -IGNORE


def strictly(order: int) -> int:
    """The order of a fact that comes strictly before one with this order."""
    return order | no_later_than(order) << PREMISES


def renumbered(order: int, shift: int) -> int:
    """What it says of time, once `shift` premises have been put in front of the others."""
    return (no_later_than(order) | earlier_than(order) << PREMISES) << shift


def merged(first: int, second: int) -> int:
    """For two copies of one fact: all that either says, and the larger allowance."""
    return allowance(max(first, second)) | (first | second) & (IGNORE - 1)


def includes(premises: int, index: int) -> bool:
    """Whether a set of bits has this member."""
    return premises >> index & 1 == 1


@final
class Clause:
    """Its variables are the OWNED ones. Once it is simplified, it no longer changes."""

    def __init__(
        self,
        conclusion: Term,
        hypotheses: list[Term],
        orders: list[int],
        constraints: list[Term],
        payload: Term = NOTHING,
    ) -> None:
        self.conclusion = conclusion
        self.hypotheses = hypotheses
        self.orders = orders
        self.constraints = constraints
        # How it came about, for verify.engine.rebuild. The payload only follows substitutions.
        self.payload = payload
        self.origin: object = None
        self.solved_parent: Clause | None = None
        self.parent: Clause | None = None
        self.position: i64 = -1
        # For saturation.
        self.standard = False  # one of the paper's C_std, which no rule may simplify
        self.exact = True  # of a definition: false if it may derive more than the user wrote
        self.alive = True
        self.serial: i64 = 0  # its place in the queue
        self.selected: i64 = -1
        self.ignoring = False  # it was selected against a `nounif`
        self.unfolded: i64 = 0  # how many facts of defined predicates led to it
        self.forced: i64 = 0  # how often a hint gave way, in it and its parents
        self.apart: Clause | None = None
        # For subsumption.
        self.probes: list[Term] = hypotheses
        self.probe_orders: list[int] = orders
        self.obstacle: i64 = 0  # the probe that last found no image
        self.needed: i64 = 0
        self.symbols: i64 = 0
        self.shape: i64 = 0

    def variables(self) -> Term:
        return pack(variables_of(pack([self.conclusion, *self.hypotheses, *self.constraints])))

    def premises(self) -> tuple[Term, ...]:
        return self.conclusion.args[0].args if self.conclusion.symbol is GOAL else ()

    def renamed_apart(self) -> Clause:
        """A copy in the APART variables, in the order of `variables`."""
        apart = self.apart
        if apart is None:
            start_copy(~UNIVERSAL, APART)
            apart = self.apart = Clause(
                copy(self.conclusion),
                [copy(fact) for fact in self.hypotheses],
                self.orders,
                [copy(constraint) for constraint in self.constraints],
            )
        return apart


def build(
    conclusion: Term,
    hypotheses: list[Term],
    orders: list[int],
    constraints: list[Term],
    payload: Term = NOTHING,
) -> Clause | None:
    """The clause under the present links, or None if it cannot be about representatives."""
    start_copy(~UNIVERSAL, OWNED)
    conclusion = copy(conclusion)
    if conclusion.flags & REDUCIBLE:
        return None
    facts = [copy(fact) for fact in hypotheses]
    for fact in facts:
        if fact.flags & REDUCIBLE:
            return None
    return Clause(conclusion, facts, orders, [copy(c) for c in constraints], copy(payload))


def rebuild(clause: Clause) -> Clause | None:
    return build(
        clause.conclusion, clause.hypotheses, clause.orders, clause.constraints, clause.payload
    )
