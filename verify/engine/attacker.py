"""The attacker's clauses: it applies public functions, listens, sends, and remembers across phases.

For a public function f of two arguments, the clause is

    attacker(x) && attacker(y) -> attacker(f(x, y))

Some of the paper's need no clause here. Hypotheses that the attacker can build from public
symbols are dropped and data is taken apart (`simplify`), which stands for RInit and for Rf of data
constructors. attacker(x) is never selected, which stands for RGen.

Against a biprocess the attacker does the same on both sides at once, and also makes tests.
"""

from __future__ import annotations

from itertools import product

from verify import model as m
from verify.engine import theory
from verify.engine.constraints import differ
from verify.engine.evaluate import sees_failure
from verify.engine.lockstep import LEFT, RIGHT, Lockstep
from verify.engine.pairs import BAD, both
from verify.engine.signature import COMPROMISED, EXPOSED
from verify.engine.terms import (
    FAIL,
    SECRET,
    SUCCESSOR,
    ZERO,
    Symbol,
    Term,
    fresh,
    make,
    make1,
    make2,
)
from verify.engine.translate import Origin, Translator


def add_attacker(out: Translator) -> None:
    signature = out.signature
    model = signature.model
    types = model.types if model.typed else [""]
    earlier: int | None = None
    for phase in signature.phases:
        out.phase = phase
        _project(out, phase, SUCCESSOR, "nat")
        for function in model.functions:
            if function.kind == "destructor" and not function.private:
                _destruct(out, phase, function)
            elif function.kind == "constructor" and function.data:
                _project(out, phase, signature.symbol(function), function.result)
            elif function.kind == "constructor" and not function.private:
                _construct(out, phase, function)
        x, y = out.anything(), out.anything()
        kept = fresh() if earlier is None else _anything_in(out, earlier)
        for name in types:
            channel = make1(signature.knows(phase, "channel"), x)
            known = make1(signature.knows(phase, name), y)
            sent = make2(signature.message(phase, name), x, y)
            _rule(out, [sent, channel], known, Origin("listen"), True)
            if model.settings.get("attacker") != "passive":
                _rule(out, [channel, known], sent, Origin("send"))
            if earlier is not None:
                before, now = signature.knows(earlier, name), signature.knows(phase, name)
                _rule(out, [make1(before, kept)], make1(now, kept), Origin("keep"))
        if earlier is not None:
            row = fresh()
            before, now = signature.row(earlier), signature.row(phase)
            _rule(out, [make1(before, row)], make1(now, row), Origin("keep"))
        if isinstance(out, Lockstep):
            _build_plainly(out, phase)
            if not out.alike():
                _distinguish(out, phase, types)
        earlier = phase
    out.phase = 0
    if signature.compromise != "none":
        _compromise(out)


def _anything_in(out: Translator, phase: int) -> Term:
    present, out.phase = out.phase, phase
    value = out.anything()
    out.phase = present
    return value


def _rule(
    out: Translator, given: list[Term], conclusion: Term, origin: Origin, standard: bool = False
) -> None:
    made = len(out.clauses)
    out.hypotheses = given
    out.emit(conclusion, origin)
    out.hypotheses = []
    for clause in out.clauses[made:]:
        clause.standard = standard


def _over(out: Translator, symbol: Symbol, args: list[Term]) -> Term:
    """The symbol applied to these values, in a biprocess on each side."""
    if not out.signature.paired:
        return make(symbol, tuple(args))
    left, right = [tuple([arg.args[side] for arg in args]) for side in (LEFT, RIGHT)]
    return both(make(symbol, left), make(symbol, right))


def _project(out: Translator, phase: int, symbol: Symbol, result: str) -> None:
    knows = out.signature.knows
    args = [out.anything() for _ in symbol.types]
    whole = make1(knows(phase, result), _over(out, symbol, args))
    for i, name in enumerate(symbol.types):
        _rule(out, [whole], make1(knows(phase, name), args[i]), Origin("project", None, i), True)


def _applied(out: Translator, phase: int, function: m.Function, args: list[Term], to: Term) -> None:
    knows = out.signature.knows
    typed = zip(function.arguments, args, strict=True)
    given = [make1(knows(phase, name), arg) for name, arg in typed if arg is not FAIL]
    conclusion = to if to is BAD else make1(knows(phase, function.result), to)
    _rule(out, given, conclusion, Origin("apply", function))


def _construct(out: Translator, phase: int, function: m.Function) -> None:
    symbol = out.signature.symbol(function)
    args = [out.anything() for _ in function.arguments]
    if not symbol.variants:
        _applied(out, phase, function, args, _over(out, symbol, args))
    elif isinstance(out, Lockstep):
        _apply_to_both(out, phase, function, args)
    else:
        theory.apply(symbol, args, lambda value: _applied(out, phase, function, args, value))


def _destruct(out: Translator, phase: int, function: m.Function) -> None:
    def learn(args: list[Term]) -> None:
        if isinstance(out, Lockstep):
            _apply_to_both(out, phase, function, args)
        else:
            out.destruct(function, args, True, lambda to: _applied(out, phase, function, args, to))

    positions = range(len(function.arguments))
    options = [[out.anything(), FAIL][: 1 + sees_failure(function, i)] for i in positions]
    for args in product(*options):
        learn(list(args))


def _apply_to_both(out: Lockstep, phase: int, function: m.Function, args: list[Term]) -> None:
    """A function that fails on one side alone tells the sides apart."""

    def learn(left: Term, right: Term) -> None:
        if left is not FAIL or right is not FAIL:
            value = BAD if left is FAIL or right is FAIL else both(left, right)
            _applied(out, phase, function, args, value)

    call = m.App(function, tuple([out.holding(arg) for arg in args]))
    out.separately(call, True, learn)


def _build_plainly(out: Lockstep, phase: int) -> None:
    """Public constants and data, for a hypothesis that has them on one side alone.

    The rule of verify.engine.agreement leaves no such hypothesis, but lemmas are proved without it.
    """
    signature = out.signature
    made = [(ZERO.symbol, "nat"), (SUCCESSOR, "nat")]
    for function in signature.model.functions:
        symbol = signature.symbol(function)
        if symbol.data or (not symbol.flags & SECRET and not function.arguments):
            made.append((symbol, function.result))
    for symbol, result in made:
        args = [out.anything() for _ in symbol.types]
        given = [
            make1(signature.knows(phase, name), args[i]) for i, name in enumerate(symbol.types)
        ]
        whole = make1(signature.knows(phase, result), _over(out, symbol, args))
        _rule(out, given, whole, Origin("build", symbol.source), True)


def _distinguish(out: Lockstep, phase: int, types: list[str]) -> None:
    """The attacker's tests: two messages are equal, one is data, or two channels meet.

    Each clause says that a test succeeds on one side, where it sees x, and fails on the other.
    """
    signature = out.signature
    data = [(SUCCESSOR, "nat")]
    data += [(signature.symbol(f), f.result) for f in signature.model.functions if f.data]
    x, y, z = fresh(), fresh(), fresh()
    channel = make1(signature.knows(phase, "channel"), both(x, y))
    _rule(out, [channel], make1(signature.listening(phase), both(x, y)), Origin("listen"))
    for side in (LEFT, RIGHT):
        first, second = _facing(side, x, y), _facing(side, x, z)
        out.constraints = [differ(y, z, [], out.modulo)]
        for name in types:
            knows = signature.knows(phase, name)
            _rule(out, [make1(knows, first), make1(knows, second)], BAD, Origin("compare"), True)
            waiting = make1(signature.listening(phase), first)
            sent = make2(signature.message(phase, name), second, out.anything())
            _rule(out, [waiting, sent], BAD, Origin("listen"))
        for symbol, result in data:
            if symbol.types or not symbol.data:  # comparing finds a public constant
                shape, other = [[fresh() for _ in symbol.types] for _ in (LEFT, RIGHT)]
                out.constraints = [differ(y, make(symbol, tuple(other)), other, out.modulo)]
                seen = _facing(side, make(symbol, tuple(shape)), y)
                known = make1(signature.knows(phase, result), seen)
                _rule(out, [known], BAD, Origin("project", symbol.source), True)
    out.constraints = []


def _facing(side: int, here: Term, there: Term) -> Term:
    return both(here, there) if side == LEFT else both(there, here)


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
