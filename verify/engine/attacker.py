"""The attacker's clauses.

Some of the paper's need no clause here. Hypotheses that the attacker can build from public
symbols are dropped and data is taken apart (verify.engine.simplify), which stands for RInit and
for Rf of data constructors. attacker(x) is never selected, which stands for RGen.
"""

from __future__ import annotations

from itertools import product

from verify import model as m
from verify.engine import theory
from verify.engine.evaluate import sees_failure
from verify.engine.signature import COMPROMISED, EXPOSED
from verify.engine.terms import FAIL, SUCCESSOR, Symbol, Term, fresh, make, make1, make2
from verify.engine.translate import Origin, Translator


def add_attacker(out: Translator) -> None:
    signature = out.signature
    model = signature.model
    types = model.types if model.typed else [""]
    earlier: int | None = None
    for phase in signature.phases:
        _project(out, phase, SUCCESSOR, "nat")
        for function in model.functions:
            if function.kind == "destructor" and not function.private:
                _destruct(out, phase, function)
            elif function.kind == "constructor" and function.data:
                _project(out, phase, signature.symbol(function), function.result)
            elif function.kind == "constructor" and not function.private:
                _construct(out, phase, function)
        x, y = fresh(), fresh()
        for name in types:
            channel = make1(signature.knows(phase, "channel"), x)
            known = make1(signature.knows(phase, name), y)
            sent = make2(signature.message(phase, name), x, y)
            _rule(out, [sent, channel], known, Origin("listen"), True)
            if model.settings.get("attacker") != "passive":
                _rule(out, [channel, known], sent, Origin("send"))
            if earlier is not None:
                _rule(out, [make1(signature.knows(earlier, name), y)], known, Origin("keep"))
        if earlier is not None:
            row = make1(signature.row(earlier), x)
            _rule(out, [row], make1(signature.row(phase), x), Origin("keep"))
        earlier = phase
    if signature.compromise != "none":
        _compromise(out)


def _rule(
    out: Translator, given: list[Term], conclusion: Term, origin: Origin, standard: bool = False
) -> None:
    out.hypotheses = given
    out.emit(conclusion, origin)
    out.hypotheses = []
    if standard:
        out.clauses[-1].standard = True


def _project(out: Translator, phase: int, symbol: Symbol, result: str) -> None:
    knows = out.signature.knows
    args = tuple(fresh() for _ in symbol.types)
    whole = make1(knows(phase, result), make(symbol, args))
    for i, name in enumerate(symbol.types):
        _rule(out, [whole], make1(knows(phase, name), args[i]), Origin("project", None, i), True)


def _applied(out: Translator, phase: int, function: m.Function, args: list[Term], to: Term) -> None:
    knows = out.signature.knows
    typed = zip(function.arguments, args, strict=True)
    given = [make1(knows(phase, name), arg) for name, arg in typed if arg is not FAIL]
    _rule(out, given, make1(knows(phase, function.result), to), Origin("apply", function))


def _construct(out: Translator, phase: int, function: m.Function) -> None:
    symbol = out.signature.symbol(function)
    args = [fresh() for _ in function.arguments]
    if symbol.variants:
        theory.apply(symbol, args, lambda value: _applied(out, phase, function, args, value))
    else:
        _applied(out, phase, function, args, make(symbol, tuple(args)))


def _destruct(out: Translator, phase: int, function: m.Function) -> None:
    def learn(args: list[Term]) -> None:
        out.destruct(function, args, True, lambda to: _applied(out, phase, function, args, to))

    positions = range(len(function.arguments))
    for args in product(*[[fresh(), FAIL][: 1 + sees_failure(function, i)] for i in positions]):
        learn(list(args))


def _compromise(out: Translator) -> None:
    """The attacker has the names of compromised sessions."""
    signature = out.signature
    for new in signature.scopes.restrictions:
        sessions = len(signature.scopes.sessions[new])
        if sessions:
            rest = [fresh() for _ in range(sessions - 1 + len(signature.scopes.inputs[new]))]
            name = make(signature.name(new), (make1(COMPROMISED, fresh()), *rest))
            # When they run side by side, only those that have heard nothing of the others.
            given = [make1(EXPOSED, arg) for arg in rest if signature.compromise == "approx"]
            _rule(out, given, make1(signature.knows(0, new.var.type), name), Origin("apply"))
