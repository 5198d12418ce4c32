"""Writes statements as ProVerif does in its RESULT lines."""

from verify import model as m
from verify.model import Compare, Fact, Formula, Node


def term(node: Node) -> str:
    if isinstance(node, m.Var):
        return node.name
    if isinstance(node, m.Nat):
        return str(node.offset) if node.base is None else f"{term(node.base)} + {node.offset}"
    if isinstance(node, m.Choice):
        return f"choice[{term(node.left)},{term(node.right)}]"
    if isinstance(node, m.Created):
        values = [f"{'!' * isinstance(key, int)}{key} = {term(v)}" for key, v in node.bindings]
        return f"{node.restrictions[0].var.name}[{','.join(values)}]"
    assert isinstance(node, m.App)
    function = node.function
    if function.kind == "name":
        return f"{function.name}[]"
    if function.name and not node.args:
        return function.name
    return f"{function.name}({','.join([term(part) for part in node.args])})"


def _compare(atom: Compare) -> str:
    if atom.name in ("is_nat", "subterm"):
        return f"{atom.name}({','.join([term(part) for part in atom.args])})"
    left, right = atom.args
    if atom.name in ("=", "<>"):
        return f"{term(left)} {'=' if atom.name == '=' else '≠'} {term(right)}"
    if atom.name[0] == "<":
        left, right = right, left
    if len(atom.name) == 1:
        if isinstance(right, m.Var) and right.type == "time":
            return f"{term(left)} > {term(right)}"
        right = m.Nat(right.base, right.offset + 1) if isinstance(right, m.Nat) else m.Nat(right, 1)
    return f"{term(left)} ≥ {term(right)}"


def _rank(premise: Fact | Compare) -> int:
    if isinstance(premise, Compare):
        return 4
    return 0 if premise.injective else {"event": 1, "predicate": 3}.get(premise.kind, 2)


class Shower:
    """A fact without a phase is shown in the model's last one."""

    def __init__(self, typed: bool, last_phase: int) -> None:
        self._typed = typed
        self._last_phase = last_phase

    def correspondence(self, claim: m.Correspondence) -> str:
        premises = " && ".join(self._formula(atom) for atom in sorted(claim.premises, key=_rank))
        if isinstance(claim.conclusion, m.Either) and not claim.conclusion.parts:
            return f"not ({premises})" if len(claim.premises) > 1 else f"not {premises}"
        return f"{premises} ==> {self._formula(claim.conclusion)}"

    def _fact(self, fact: Fact) -> str:
        arguments = ",".join(term(part) for part in fact.args)
        if fact.kind == "predicate":
            return arguments
        name: str = "inj-event" if fact.injective else fact.kind
        if self._typed and fact.kind in ("attacker", "mess"):
            name += f"_{m.type_of(fact.args[-1])}"
        phase = self._last_phase if fact.phase is None else fact.phase
        if phase and fact.kind != "event":
            name += f"_p{phase}"
        return f"{name}({arguments})" + (f"@{fact.time.name}" if fact.time else "")

    def _formula(self, formula: Formula, inside: bool = False) -> str:
        if isinstance(formula, Fact):
            return self._fact(formula)
        if isinstance(formula, Compare):
            return _compare(formula)
        if isinstance(formula, m.Nested):
            return f"({self._fact(formula.event)} ==> {self._formula(formula.conclusion)})"
        sign, empty = (" && ", "true") if isinstance(formula, m.All) else (" || ", "false")
        text = sign.join([self._formula(part, True) for part in formula.parts])
        return f"({text})" if inside and text else text or empty
