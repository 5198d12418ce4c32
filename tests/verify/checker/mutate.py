"""Removes each of the checker's conditions in turn, and fails unless some test then fails.

A condition is what `require` or one of its kin is given, or one conjunct of that. `OTHERS` adds
those that decide what a goal holds, and so refuse nothing themselves. The checker's source is
loaded once with a switch on each, and a mutant runs only the tests that its switch can change.
"""

import ast
import importlib
import importlib.abc
import importlib.util
import signal
import sys
from pathlib import Path

ROOT = Path(__file__).parents[3]
GUARDS = {"require", "support", "need", "_need", "_check"}
TESTS = ["rules", "translation", "reading", "cells", "forgeries", "past_forgeries"]
# (file, an expression there, what it becomes)
OTHERS = [
    ("terms", "b.args and self._occurs(a, b)", "False"),
    ("terms", "not fits(b, a.sort)", "False"),
    ("terms", "fits(term, pattern.sort)", "True"),
    ("terms", "known is term", "True"),
    ("terms", "rest < 0", "False"),
    ("terms", "symbol is not PAIR or args[0] is args[1]", "True"),
    ("terms", "into_names or term.symbol.kind != 'name'", "True"),
    ("constraints", "all((var.quantified for var in equal.values))", "True"),
    (
        "constraints",
        "[NOT_NAT(a), NOT_NAT(b), AT_LEAST(b, plus(a, 1))]",
        "[AT_LEAST(b, plus(a, 1))]",
    ),
    ("constraints", "gap.get((y, x)) == -least", "True"),
    ("equations", "_terminates(rules)", "True"),
    ("equations", "right.count(x) <= left.count(x)", "True"),
    ("equations", "len(right) < len(left)", "True"),
    ("equations", "_confluent(rules)", "True"),
    ("equations", "not linear.intersection(rules)", "True"),
    ("equations", "term.symbol.convergent or _less(other, term)", "True"),
    ("equations", "0 if convergent else len(head.sorts)", "0"),
    ("equations", "left.size == right.size", "True"),
    ("equations", "len(places[0]) == len(places[1]) == len(set(places[0]))", "True"),
    ("goals", "each.before & bit(0) != 0", "True"),
    ("goals", "unique(each.atom)", "True"),
    ("goals", "fact.atom.symbol is EVENT or events & bit(at)", "True"),
    ("goals", "not Substitution().unify(fact.atom, point.atom)", "True"),
    ("goals", "a.symbol is b.symbol and a.symbol.data", "a.symbol is b.symbol"),
    ("goals", "plain if part.plain else blocking", "plain"),
    ("meeting", "measure(atom) == STEP and (not events)", "False"),
    ("meeting", "each in known or settled(each)", "True"),
    ("meeting", "self.forms([term])", "None"),
    ("meeting", "self.forms([each])", "None"),
    ("terms", "arg.symbol is not PAIR", "True"),
    ("constraints", "b.quantified", "True"),
    ("constraints", "is_number(a, kept)", "True"),
    ("constraints", "part.number == 1", "True"),
    ("signature", "f in recorded", "f in setup.recorded"),
    ("lockstep", "self.setup.gifts", "False"),
    ("rules", "head.number < point.number and (not cut)", "head.number < point.number"),
    ("rules", "meeting.forms([gift.atom])", "None"),
    ("rules", "meeting.forms([values])", "None"),
    ("rules", "meeting.forms([term, meeting.values.apply(right)])", "None"),
    ("meeting", "other.number < phase", "True"),
    ("meeting", "fact.plain or not spend", "True"),
    ("meeting", "self.builds", "True"),
    ("meeting", "term.symbol.public", "True"),
    ("meeting", "a in points and a not in events", "False"),
    ("meeting", "a.before if events else 0", "a.before"),
    ("meeting", "unique(a.atom)", "True"),
    ("meeting", "goal.aim is not KEPT", "False"),
    ("rules", "self.setup.agrees and atom.symbol is not EVENT and (not fact.before)", "False"),
    ("rules", "not sources or atom.number > max(phases or [atom.number])", "not sources"),
    ("rules", "not sources", "False"),
    ("rules", "kind == STEP and known.secret", "True"),
    ("rules", "plain and each.plain", "each.plain"),
    ("rules", "not self.claims[number].reusable", "True"),
    ("rules", "unique(x)", "True"),
    ("rules", "head.symbol is not ATTACKER or atomic(head.args[0])", "True"),
    ("rules", "slot is other_slot and (not clash(witness, other))", "False"),
    ("rules", "step.which in self.claims", "False"),
    ("checking", "group.kind in ('axiom', 'restriction')", "True"),
    ("checking", "not group.derived", "True"),
    ("checking", "finding.reusable", "True"),
    ("checking", "not finding.refusal", "True"),
    ("clauses", "n == len(path.sessions)", "True"),
    ("clauses", "path.now(args[0]).public", "True"),
    ("clauses", "self.compromised and path.sessions", "False"),
    ("theory", "each.facts[0].atom.symbol.kind != 'block'", "True"),
    ("lockstep", "idle", "True"),
    ("lockstep", "not isinstance(node, m.Get)", "True"),
    ("lockstep", "left != right", "False"),
    ("lockstep", "left is not right", "False"),
    ("lockstep", "place.number % 2 == 0", "True"),
    ("lockstep", "place.number >= first", "True"),
    ("lockstep", "name not in allowed", "True"),
]


class Switches:
    def __init__(self):
        self.names, self.off, self.felt = [], None, set()

    def __call__(self, number, written, changed):
        """The value of the expression that has this switch. Notes whether the switch matters."""
        if self.off == number:
            return changed()
        if self.names[number][1]:
            self.felt.add(number)
        value = written()
        if not value:
            self.felt.add(number)
        return value


SWITCHES = Switches()


def conditions(function):
    """The conjuncts of the guards' conditions, looking through the variables that they name."""
    values = {}
    for node in ast.walk(function):
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            values.setdefault(node.targets[0].id, []).append(node.value)
    calls = [
        n for n in ast.walk(function) if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)
    ]
    found = [call.args[0] for call in calls if call.func.id in GUARDS]
    single = []
    for node in found:
        wholes = values.pop(node.id, []) if isinstance(node, ast.Name) else [node]
        joined = [n for n in wholes if isinstance(n, ast.BoolOp) and isinstance(n.op, ast.And)]
        found += [part for whole in joined for part in whole.values]
        single += [] if joined else [node]
    return single


class Instrument(ast.NodeTransformer):
    def __init__(self, path, tree):
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        self.path = path
        self.guarded = {n for f in functions if f.name not in GUARDS for n in conditions(f)}
        self.guarded -= {n for f in functions if f.name in GUARDS for n in ast.walk(f)}
        self.others = {old: new for file, old, new in OTHERS if file == path.stem}

    def visit(self, node):
        text = ast.unparse(node) if isinstance(node, ast.expr) and self.others else ""
        stored = isinstance(getattr(node, "ctx", None), ast.Store)
        if stored or (node not in self.guarded and text not in self.others):
            return self.generic_visit(node)
        name = f"{self.path.name}:{node.lineno}: {ast.unparse(node)}"
        SWITCHES.names.append((name, text in self.others and (self.path.stem, text)))
        number, changed = len(SWITCHES.names) - 1, self.others.get(text, "True")
        call = ast.parse(f"_switch({number}, lambda: 0, lambda: {changed})", mode="eval").body
        call.args[1].body = self.generic_visit(node)
        return call


class Loader(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name, path, target=None):
        if name.split(".")[:2] == ["verify", "checker"]:
            place = ROOT.joinpath(*name.split("."))
            file = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
            inside = [str(place)] if place.is_dir() else None
            return importlib.util.spec_from_file_location(
                name, file, loader=self, submodule_search_locations=inside
            )

    def exec_module(self, module):
        path = Path(module.__spec__.origin)
        tree = ast.parse(path.read_text())
        tree = ast.fix_missing_locations(Instrument(path, tree).visit(tree))
        module._switch = SWITCHES
        exec(compile(tree, path, "exec"), vars(module))


def passes(twin):
    signal.setitimer(signal.ITIMER_VIRTUAL, 10)
    try:
        twin.check()
    except Exception:
        return False
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return True


def expire(*_):
    raise TimeoutError


def main():
    assert "verify.checker" not in sys.modules
    sys.meta_path.insert(0, Loader())
    signal.signal(signal.SIGVTALRM, expire)
    modules = [importlib.import_module(f"tests.verify.checker.test_{name}") for name in TESTS]
    sensitive = {}
    for twin in [twin for module in modules for twin in module.TWINS]:
        SWITCHES.felt = set()
        assert passes(twin), twin.name
        for number in SWITCHES.felt:
            sensitive.setdefault(number, []).append(twin)
    problems = [f"not in the source: {each}" for each in OTHERS]
    problems = [
        p
        for p, o in zip(problems, OTHERS, strict=True)
        if o[:2] not in dict(SWITCHES.names).values()
    ]
    for number, (name, _) in enumerate(SWITCHES.names):
        SWITCHES.off = number
        if all(map(passes, sensitive.get(number, []))):
            problems.append(f"no test needs {name}")
    print(*problems, f"{len(SWITCHES.names)} conditions, {len(problems)} problems", sep="\n")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
