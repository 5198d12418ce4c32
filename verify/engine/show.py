"""Clauses as text, and what to tell a user whose saturation does not end.

Such a saturation has a line of clauses that descend from each other and grow, such as
attacker(h(k)), attacker(h(h(k))) and so on. `diagnose` shows a few of them, and suggests a `nounif`
against the fact that they were resolved on.
"""

from __future__ import annotations

from collections import Counter
from typing import Final

from verify import model as m
from verify.engine.clauses import GOAL, Clause
from verify.engine.numbers import AT_LEAST, DIFFER
from verify.engine.pairs import CHOICE
from verify.engine.terms import (
    DEFINED,
    EVENT,
    KNOWS,
    MESSAGE,
    OWN,
    ROW,
    ZERO,
    Term,
    size_of,
    split,
)

_WIDTH: Final = 400


def show(term: Term, depth: int = 8) -> str:
    symbol = term.symbol
    if term.is_variable:
        return f"x{term.variables.bit_length() - 2}" if term.variables >= OWN else "_"
    if symbol.offset != 0:
        base, offset = split(term)
        return str(offset) if base is ZERO else f"{show(base, depth - 1)} + {offset}"
    if depth == 0 and term.args:
        return "..."
    args = [show(arg, depth - 1) for arg in term.args[: 1 if symbol is GOAL else None]]
    if symbol is CHOICE:
        return args[0] if term.args[0] is term.args[1] else f"choice[{args[0]}, {args[1]}]"
    if symbol is DIFFER or symbol is AT_LEAST:
        return f" {symbol.name} ".join(args[:2])
    if symbol.kind == EVENT:
        args = [arg for arg in args if arg != "()"]
    name = (
        ("b-" if symbol.plain else "") + symbol.name + (f"_p{symbol.phase}" if symbol.phase else "")
    )
    inside = ", ".join(args)
    inside = inside if len(inside) < _WIDTH else inside[:_WIDTH] + "..."
    if isinstance(symbol.source, m.New):
        return f"{name}[{inside}]"
    return f"{name}({inside})" if args or not name else name


def show_clause(clause: Clause, depth: int = 8) -> str:
    body = " && ".join(show(term, depth) for term in clause.hypotheses + clause.constraints)
    head = show(clause.conclusion, depth)
    return f"{body} -> {head}" if body else head


def diagnose(recent: list[Clause]) -> tuple[tuple[str, ...], str]:
    """Some clauses that descend from each other, and a hint against what was resolved on most."""
    selected: Counter[str] = Counter()
    line: list[Clause] = []
    for clause in recent[::-20]:
        ancestors: list[Clause] = []
        current: Clause | None = clause
        while current is not None and len(ancestors) < 10_000:
            ancestors.append(current)
            parent, solved = current.parent, current.solved_parent
            if parent is not None and current.position >= 0 and len(ancestors) < 30:
                selected[_hint(parent.hypotheses[current.position])] += 1
            newer = solved is not None and (parent is None or solved.serial > parent.serial)
            current = solved if newer and solved is not None and solved.parent else parent
        line = ancestors if len(ancestors) >= len(line) else line
    # The newest are too large to read, and all look alike once they are cut short.
    readable = [clause for clause in line if _size(clause) < 10] or line[-4:]
    texts = list(dict.fromkeys(show_clause(clause, 12) for clause in readable[:4][::-1]))[-3:]
    hints = [hint for hint, _ in selected.most_common() if hint]
    shortened = tuple(text if len(text) < _WIDTH else text[:_WIDTH] + "..." for text in texts)
    return shortened, hints[0] if hints else ""


def _size(clause: Clause) -> int:
    return max(_depth(term, 20) for term in [clause.conclusion, *clause.hypotheses])


def _depth(term: Term, most: int) -> int:
    """Along the largest arguments."""
    return 1 + _depth(max(term.args, key=size_of), most - 1) if term.args and most else 0


def _hint(fact: Term) -> str:
    symbol = fact.symbol
    variables: list[str] = []
    if symbol.kind == DEFINED:
        text = _general(fact, "", 3, variables)
    elif symbol.kind in (KNOWS, MESSAGE, ROW) and not fact.args[0].is_variable:
        types = ["channel", "bitstring"][-len(fact.args) :]
        args = [_general(arg, types[i], 2, variables) for i, arg in enumerate(fact.args)]
        text = f"{symbol.name}( {', '.join(args)})"
        text += f" phase {symbol.phase}" if symbol.phase else ""
    else:
        return ""
    return f"nounif {', '.join(variables)}; {text}." if variables else f"nounif {text}."


def _general(term: Term, type_name: str, depth: int, variables: list[str]) -> str:
    """The top of the term in the model's syntax, with starred variables below."""
    source = term.symbol.source
    if isinstance(source, m.New) and source.var.type == type_name:
        return f"new {source.var.name}"
    if isinstance(source, m.Function) and depth > 0:
        if depth > 1 or source.result == type_name or type_name == "bitstring":
            typed = zip(term.args, source.arguments, strict=True)
            args = [_general(arg, name, depth - 1, variables) for arg, name in typed]
            return f"{source.name}( {', '.join(args)})" if args else source.name
    type_name = "bitstring" if type_name in ("", "any_type") else type_name
    variables.append(f"x{len(variables) + 1}: {type_name}")
    return f"*x{len(variables)}"
