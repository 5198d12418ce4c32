"""A goal as text, to say where a proof could not be rebuilt."""

from __future__ import annotations

from verify.checker.logic.constraints import FORM
from verify.checker.logic.goals import ATTACKER, EVENT, KEPT, Goal
from verify.checker.logic.terms import PLUS, ZERO, Term

_LENGTH = 400


def show(goal: Goal, length: int = _LENGTH, depth: int = 6) -> str:
    names: dict[Term, str] = {}
    facts = [_show(fact.atom, names, depth) for fact in goal.facts]
    tests = [_show(each, names, depth) for each in goal.constraints if each.symbol is not FORM]
    if goal.aim is KEPT:
        text = f"{facts[0]} from {' && '.join(facts[1:] + tests) or 'nothing'}"
    else:
        text = " && ".join([*dict.fromkeys(facts), *tests])
    return text if len(text) <= length else text[:length] + "..."


def _show(term: Term, names: dict[Term, str], depth: int) -> str:
    if term.variable:
        return names.setdefault(term, f"x{len(names) + 1}")
    if depth == 0 and term.args:
        return "..."
    symbol = term.symbol
    args = [_show(arg, names, depth - 1) for arg in term.args[: 1 if symbol is EVENT else 12]]
    if symbol is PLUS:
        return str(term.number) if term.args[0].symbol is ZERO else f"{args[0]} + {term.number}"
    inner = ", ".join(args)
    if symbol.kind == "name" and not symbol.public:
        return f"{symbol.name}[{inner}]"
    phase = f" phase {term.number}" if symbol is ATTACKER and term.number else ""
    return f"{symbol.name}({inner}){phase}" if args else symbol.name
