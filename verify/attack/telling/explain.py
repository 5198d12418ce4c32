"""Tells a derivation that stopped a proof, and guesses why no run follows it.

Clauses forget some things about a run. Each guess looks for one of those in the derivation.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from verify import model as m
from verify.model import derivation as d
from verify.model.results import Attack, Step

STEPS = 60  # the last ones are shown
LONG = 60  # characters; a longer part of a term is written once, under a name
ATTACKER = "attacker"


def explain(model: m.Model, lead: d.Lead) -> tuple[Attack, tuple[str, ...]]:
    """The derivation as steps, each after those that it rests on, and what to try."""
    order = _in_order(lead)
    teller = _Teller(model)
    shown = [each for each in order if each in lead.roots or not _is_plain(each)]
    if len(shown) > STEPS:
        teller.steps.append(
            Step("clause", "", f"({len(shown) - STEPS} earlier steps are left out)")
        )
    for derivation in shown[-STEPS:]:
        teller.tell(derivation)
    facts = " and ".join(dict.fromkeys(teller.fact(root.fact) for root in lead.roots))
    if any(root.fact.kind == "bad" for root in lead.roots):
        ending = "So the clauses let the two sides part"
    else:
        ending = f"So the clauses derive {facts}, which the statement does not allow as it stands"
    advice = [*dict.fromkeys(_advice(model, order, teller))][:4]
    advice.append(
        "if one of these steps cannot happen, raise an event there, and say why in a `lemma`, "
        "with `[induction]` if it depends on earlier steps"
    )
    return Attack(tuple(teller.steps), f"{ending}{teller.definitions()}."), tuple(advice)


def _rests_on(derivation: d.Derivation) -> list[d.Derivation]:
    return [*derivation.premises, *(a.source for a in derivation.actions if a.source)]


def _in_order(lead: d.Lead) -> list[d.Derivation]:
    order: dict[d.Derivation, None] = {}
    work = [(root, False) for root in reversed(lead.roots)]
    while work:
        derivation, ready = work.pop()
        if ready:
            order[derivation] = None
        elif derivation not in order:
            work += [(derivation, True), *((each, False) for each in _rests_on(derivation)[::-1])]
    return list(order)


def _is_plain(derivation: d.Derivation) -> bool:
    """Whether a reader takes the step for granted: the attacker builds or splits a message."""
    if derivation.fact.kind != "attacker":
        return False
    if derivation.rule == "open":
        return not any(isinstance(head, m.New | m.Function) for head in _heads(derivation.fact))
    opens = derivation.function is not None and derivation.function.kind == "destructor"
    return derivation.rule in ("apply", "project", "keep") and not opens


def _heads(fact: d.Atom) -> list[object]:
    sides = [s for t in fact.args for s in (t.args if _is_pair(t) else (t,))]  # type: ignore[union-attr]
    return [term.head for term in sides if isinstance(term, d.Applied)]


def _is_pair(term: d.Term) -> bool:
    return isinstance(term, d.Applied) and term.head is d.CHOICE


class _Teller:
    def __init__(self, model: m.Model) -> None:
        self.model = model
        self.steps: list[Step] = []
        self._numbers: dict[d.Derivation, int] = {}
        self._texts: dict[int, str] = {}  # by id, since hashing would walk shared parts again
        self._names: dict[object, str] = {}
        self._counts: Counter[str] = Counter()
        self._new: list[str] = []

    def _name(self, key: object, stem: str, bare: bool = False) -> str:
        if key not in self._names:
            self._counts[stem] += 1
            count = self._counts[stem]
            self._names[key] = stem if bare and count == 1 else f"{stem}{'_' * bare}{count}"
        return self._names[key]

    def term(self, term: d.Term) -> str:
        if id(term) not in self._texts:
            self._texts[id(term)] = self._spell(term)
        return self._texts[id(term)]

    def _spell(self, term: d.Term) -> str:
        if isinstance(term, d.Unknown):
            return self._name(("any", term.number), "any")
        if isinstance(term, d.Number):
            return f"{self.term(term.base)} + {term.offset}" if term.base else str(term.offset)
        if not isinstance(term.head, m.Function):
            stem = term.head.var.name if term.head else "a"
            return self._name((term.head, self._identity(term)), stem, bare=bool(term.head))
        args = [self._part(arg) for arg in term.args]
        if term.head is d.CHOICE:
            return args[0] if args[0] == args[1] else f"choice[{', '.join(args)}]"
        return f"{term.head.name}({', '.join(args)})" if args else term.head.name or "()"

    def _identity(self, term: d.Term) -> int:
        """A number for a term, without naming parts that are never shown."""
        key: object = term
        if isinstance(term, d.Applied):
            if (id(term), "identity") not in self._names:
                key = (term.head, *map(self._identity, term.args))
                self._names[id(term), "identity"] = self._name(("identity", key), "")
            return int(self._names[id(term), "identity"])
        return int(self._name(("identity", key), ""))

    def _part(self, term: d.Term) -> str:
        text = self.term(term)
        if len(text) > LONG and text not in self._names:
            self._new.append(f"{self._name(text, 'T')} = {text}")
        return self._names[text] if len(text) > LONG else text

    def definitions(self) -> str:
        text, self._new = "; ".join(self._new), []
        return text and f", where {text}"

    def fact(self, fact: d.Atom) -> str:
        args = ", ".join(map(self.term, fact.args))
        if fact.kind in ("predicate", "bound"):
            return args if fact.kind == "predicate" else f"the secret {args}"
        return f"{fact.kind}({args})" + f" phase {fact.phase}" * bool(fact.phase)

    def _by(self, *derivations: d.Derivation) -> str:
        """The numbers of the steps behind these, looking through the plain ones."""
        found, work = set(), list(derivations)
        for each in work:
            if each in self._numbers:
                found.add(self._numbers[each])
            else:
                work += [premise for premise in _rests_on(each) if premise not in work]
        return f" (by {', '.join(map(str, sorted(found)))})" if found else ""

    def tell(self, derivation: d.Derivation) -> None:
        fact, rule = derivation.fact, derivation.rule
        kind, actor, place = "knowledge", ATTACKER, m.NOWHERE
        terms = [self.term(arg) for arg in fact.args]
        if rule == "process":
            kind, place = "event" if fact.kind == "event" else "test", _place(derivation.node)
            actor = self._actor(derivation)
            text = "; then ".join([*self._choices(derivation), self._deed(derivation, terms)])
        elif rule == "open":
            kind, actor, text = "clause", "", f"{self.fact(fact)} is assumed, and not derived"
        elif fact.kind == "bad":
            known = " and ".join(self.fact(premise.fact) for premise in derivation.premises)
            text = f"tells the sides apart from {known}"
        elif fact.kind == "attacker":
            applied = derivation.function if derivation.function and derivation.premises else None
            text = f"gets {terms[0]}" + (f" with {applied.name or 'a tuple'}" if applied else "")
        elif rule == "send":
            text = f"sends {terms[1]} on {terms[0]}"
        else:
            kind, actor, text = "clause", "", f"{self.fact(fact)} holds"
            place = derivation.definition.place if derivation.definition else place
        text += self._by(*derivation.premises) + self.definitions()
        self.steps.append(Step(kind, actor, text, "", place))
        self._numbers[derivation] = len(self.steps)

    def _actor(self, derivation: d.Derivation) -> str:
        roles, name = self.model.roles, "main"
        for action in derivation.actions:
            node = action.node
            if isinstance(node, m.Parallel):
                node = node.parts[action.branch]
                name = f"process at line {_place(node).line}" if _place(node).line else name
            while node not in roles and isinstance(node, m.Replicate | m.Let | m.New):
                node = node.body
            name = roles.get(node, name)
        return name

    def _choices(self, derivation: d.Derivation) -> Iterator[str]:
        for action in derivation.actions:
            node, by = action.node, self._by(action.source) if action.source else ""
            line = f"at line {_place(node).line}"
            if isinstance(node, m.Input) and action.values:
                channel, message = map(self.term, action.values)
                yield f"reads {message} on {channel} {line}{by}"
            elif isinstance(node, m.Get | m.SuchThat) and action.values:
                yield f"finds {self.term(action.values[0])} {line}{by}"
            elif isinstance(node, m.Get | m.SuchThat):
                yield f"takes the `else` {line}"

    def _deed(self, derivation: d.Derivation, terms: list[str]) -> str:
        kind = derivation.fact.kind
        if isinstance(derivation.node, m.Barrier):
            return f"reaches sync {derivation.node.level}"
        if kind in ("attacker", "mess"):
            return f"sends {terms[-1]}" + (f" on {terms[0]}" if kind == "mess" else "")
        words = {"event": "event", "table": "insert", "bound": "binds", "input": "waits on"}
        return f"{words[kind]} {terms[-1]}" if kind in words else "goes on differently on each side"


def _place(node: m.Node | None) -> m.Place:
    return getattr(node, "place", m.NOWHERE)


def _advice(model: m.Model, order: list[d.Derivation], teller: _Teller) -> Iterator[str]:
    precise = model.settings.get("preciseActions", "false") != "false"
    read: dict[object, list[str]] = {}
    later: list[str] = []
    for derivation in order:
        sessions: list[str] = []
        if derivation.rule == "open" and not _is_plain(derivation):
            later.append(
                f"{teller.fact(derivation.fact)} was left open. If a `nounif` keeps it so, try "
                "`[ignoreAFewTimes]`. If it cannot hold, say so in a lemma or an axiom"
            )
        for action in derivation.actions:
            node, line = action.node, _place(action.node).line
            if isinstance(node, m.Replicate):
                sessions += map(teller.term, action.values)
            elif isinstance(node, m.Get | m.SuchThat) and not action.values:
                later.append(
                    f"the clauses always allow the `else` at line {line}. Raise an event in it, "
                    "and say in a `restriction` when that cannot happen"
                )
            elif isinstance(node, m.Input | m.Get | m.SuchThat):
                values = [teller.term(value) for value in action.values]
                twice = read.setdefault((node, *sessions), values) != values
                if twice and not node.precise and not precise:
                    yield f"add `[precise]` at line {line}: one session reads two messages there"
                if action.source and action.source.fact.kind == "mess":
                    later.append(
                        f"the clauses let a message on {values[0]} be read at line {line} any "
                        "number of times, and in any order. If that channel is a memory cell, "
                        "give it a counter, and name the counter in an event"
                    )
    yield from later
