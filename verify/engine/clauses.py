"""Horn clauses, and the ordered clauses of the paper's solving procedure.

Beside each hypothesis stands an *order*: the paper's ordering function, as bits. Bit i says that
the hypothesis holds no later than the goal's premise i, and bit i + PREMISES says strictly
earlier. For a clause-defined predicate, "earlier" means "by a smaller derivation". The bits above
count how often a `nounif` may still be ignored. While saturating, every order is 0.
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


def strictly(order: int) -> int:
    return order | (order & NO_LATER) << PREMISES


def earlier_than(order: int) -> int:
    return (order & WHEN) >> PREMISES


def merged(first: int, second: int) -> int:
    return max(first, second) & -IGNORE | (first | second) & (IGNORE - 1)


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
