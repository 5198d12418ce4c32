"""Attacks: executions that break a statement.

Heuristics propose a trace, and `verify.attack.trusted` replays and judges it. Each search has a
fixed budget of steps, so it gives the same answer on every machine. None means only that nothing
was found. `notes`, if given, receives remarks for the user, such as an axiom that is wrong.

It uses only `model`, and so shares no code with the engine.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from verify.attack.text import format_attack

if TYPE_CHECKING:
    from verify.model import Model, Statement
    from verify.model.derivation import Lead
    from verify.model.results import Attack

__all__ = ["find_attack", "find_counterexample", "format_attack", "replay_attack", "search_attack"]


def find_attack(
    model: Model, statement: Statement, lead: Lead, notes: list[str] | None = None
) -> Attack | None:
    """Rebuild an execution from the derivations that stopped a proof."""
    from verify.attack.case import investigate
    from verify.attack.leads import follow

    return investigate(model, statement, notes, lambda case: follow(case, lead))


def find_counterexample(
    model: Model, statement: Statement, notes: list[str] | None = None, effort: float = 1.0
) -> Attack | None:
    """Refute a statement whose premises are all predicates or constraints.

    `effort` scales the budget.
    """
    from verify.attack.case import investigate
    from verify.attack.search.counterexample import refute

    return investigate(model, statement, notes, lambda case: refute(case, effort))


def search_attack(
    model: Model, statement: Statement, notes: list[str] | None = None, effort: float = 1.0
) -> Attack | None:
    """Look for an attack with few sessions, without any derivation to follow.

    `effort` scales the budget.
    """
    from verify.attack.case import investigate
    from verify.attack.search import search

    return investigate(model, statement, notes, lambda case: search(case, effort))


def replay_attack(model: Model, statement: Statement, trace: str) -> Attack | None:
    """Replay the `trace` of an Attack found earlier. None unless it breaks this statement."""
    from verify.attack.case import investigate
    from verify.attack.saved import restore
    from verify.model import Privacy

    if isinstance(statement.claim, Privacy):
        from verify.attack.privacy import replay

        return replay(model, statement, trace)
    return investigate(
        model,
        statement,
        None,
        lambda case: case.confirm(restore(model, statement, case.theory, trace)),
    )
