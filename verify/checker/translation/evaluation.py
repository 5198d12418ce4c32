"""The values of terms with variables. Whatever a run computes is an instance of one outcome."""

from __future__ import annotations

from typing import Final

from verify import model as m
from verify.checker.logic import Uncovered, equations, support
from verify.checker.logic.constraints import (
    AT_LEAST,
    DIFFER,
    FORM,
    IS_NAT,
    NOT_NAT,
    SESSION,
    simplify,
)
from verify.checker.logic.terms import (
    LIST,
    ZERO,
    Substitution,
    Symbol,
    Term,
    make,
    plus,
    renaming,
    variable,
    variables,
)
from verify.checker.translation.signature import Signature, below, binders

FAIL: Final = make(Symbol("fail"))  # no variable stands for it, and no fact holds it


class Path:
    """One way through a process or a term. Its methods give a new path, or none."""

    def __init__(self) -> None:
        self.env: dict[object, Term] = {}  # by variable; `now` brings a value up to date
        self.known = Substitution()
        self.facts: list[Term] = []
        self.constraints: list[Term] = []
        self.unused = self.phase = 0
        self.sessions: tuple[Term, ...] = ()
        self.promises: list[tuple[m.Var, int, Term]] = []  # see `Translation.event`

    def copy(self) -> Path:
        path = Path()
        path.env, path.known, path.facts = self.env, self.known, self.facts
        path.constraints, path.unused, path.phase = self.constraints, self.unused, self.phase
        path.sessions, path.promises = self.sessions, self.promises
        return path

    def now(self, term: Term) -> Term:
        return self.known.apply(term)

    def fresh(self, sort: str) -> Term:
        """This changes the path, which is harmless: it only skips a number."""
        self.unused += 1
        return variable(self.unused - 1, sort)

    def rename(self, term: Term) -> Term:
        self.unused += term.top
        return renaming(term, self.unused - term.top).apply(term)

    def bind(self, key: object, value: Term) -> Path:
        path = self.copy()
        path.env = self.env.copy()
        path.env[key] = value
        return path

    def fact(self, atom: Term) -> Path:
        path = self.copy()
        path.facts = self.facts + [self.now(atom)]
        return path

    def assume(self, *constraints: Term) -> list[Path]:
        path = self.copy()
        new = simplify([self.now(each) for each in constraints])
        path.constraints = self.constraints + (new or [])
        return [] if new is None else [path]

    def unify(self, a: Term, b: Term) -> list[Path]:
        step = Substitution()
        if not step.unify(self.now(a), self.now(b)):
            return []
        path = self.copy()
        if step.values:
            path.facts = [step.apply(each) for each in self.facts]
            constraints = simplify([step.apply(each) for each in self.constraints])
            if constraints is None or any(equations.stale(each) for each in path.facts):
                return []
            path.constraints, path.known = constraints, Substitution()
            path.known.values = self.known.values | step.values
            path.known.mask, path.known.chained = self.known.mask | step.mask, True
        return [path]


Outcomes = list[tuple[Term, Path]]
Tuples = list[tuple[tuple[Term, ...], Path]]


def unlike(term: Term, pattern: Term) -> Term:
    """The term is no instance of the pattern."""
    quantified = Substitution()
    for at, var in enumerate(variables(pattern)):
        quantified.bind(var, variable(-1 - at, var.sort))
    return DIFFER(term, quantified.apply(pattern))


def _failed(args: tuple[Term, ...]) -> list[bool]:
    return [arg is FAIL for arg in args]


class Evaluator:
    """Each method takes `fails`: whether its caller needs the outcomes that are `fail`."""

    def __init__(self, signature: Signature) -> None:
        self.signature, self.symbols, model = signature, signature.symbols, signature.model
        self.true, self.false = self.symbols[model.true](), self.symbols[model.false]()
        self.acting: set[m.Node] = set()  # the nodes that leave a trace, even if they then fail
        self._rules: dict[m.Function, list[list[Term]]] = {}
        self._work = 0

    def start(self, roots: list[m.Node]) -> list[Path]:
        """Paths on which the variables of these terms have every value."""
        paths = [Path()]
        for var in dict.fromkeys([n for n in below(*roots) if isinstance(n, m.Var)]):
            failed = [path.bind(var, FAIL) for path in paths if var.or_fail]
            paths = [p.bind(var, p.fresh(self.signature.sort(var.type))) for p in paths] + failed
            support(len(paths) <= 4096, "a rule with over 12 variables that may fail")
        return paths

    def values(self, nodes: tuple[m.Node, ...], path: Path, fails: bool, strict: bool) -> Tuples:
        """If `strict`, one failure fails them all, and what follows matters only if it acts."""
        found: Tuples = [((), path)]
        for at, node in enumerate(nodes):
            goes_on = not strict or bool(self.acting and self.acting.intersection(nodes[at:]))
            found = [
                ((*args, value), after)
                for args, before in found
                for value, after in (
                    self.value(node, before, fails or goes_on)
                    if goes_on or FAIL not in args
                    else [(FAIL, before)]
                )
            ]
        return found

    def value(self, node: m.Node, path: Path, fails: bool) -> Outcomes:
        self._work += 1
        support(self._work <= 5_000_000, "a process with so many paths")
        if isinstance(node, m.Var):
            return [(path.env[node], path)]
        if isinstance(node, m.Fail):
            return [(FAIL, path)]
        if isinstance(node, m.Created):
            return [(path.env[node], path)] if node in path.env else self._created(node, path)
        if not isinstance(node, m.App | m.Op | m.Nat):
            return self.act(node, path, fails)
        found: Outcomes = []
        if isinstance(node, m.App) and node.function.kind == "destructor":
            groups = self.rules(node.function)
            strict = not any(FAIL in rule.args[0].args for group in groups for rule in group)
            for args, after in self.values(node.args, path, fails, strict):
                found += self.destruct(groups, args, after, fails)
            return found
        if isinstance(node, m.Op) and node.name in ("&&", "||"):
            return self._connect(node, path, fails)
        operands = (node.base,) if isinstance(node, m.Nat) and node.base else ()
        for args, after in self.values(getattr(node, "args", operands), path, fails, True):
            if FAIL in args:
                found.append((FAIL, after))
            elif isinstance(node, m.App):
                found += self.construct(make(self.symbols[node.function], args), after)
            elif isinstance(node, m.Op):
                found += self._operate(node.name, args[0], args[-1], after)
            elif node.offset >= 0:
                found.append((plus(args[0] if args else ZERO(), node.offset), after))
            else:
                rest = after.fresh(self.signature.sort("nat"))
                whole = plus(rest, -node.offset)
                found += [(rest, each) for each in after.unify(args[0], whole)]
                found += [(FAIL, each) for each in after.assume(unlike(args[0], whole))]
        return found

    def facts(self, nodes: tuple[m.Node, ...], path: Path) -> Tuples:
        """The arguments of a statement's fact."""
        return self.values(nodes, path, False, True)

    def act(self, node: m.Node, path: Path, fails: bool) -> Outcomes:
        raise Uncovered(f"`{type(node).__name__}` in this place")

    def construct(self, term: Term, path: Path) -> Outcomes:
        """One outcome for each variant. A path that computes a term again gets the same form."""
        if not term.symbol.variants:
            return [(term, path)]
        term = path.now(term)
        if term in path.env:
            return [(path.env[term], path)]
        found = []
        for variant in term.symbol.variants:
            left, right = path.rename(variant).args
            for after in path.unify(left, term):
                found += [(right, p.bind(p.now(term), right)) for p in after.assume(FORM(right))]
        return found

    def test(self, a: Term, b: Term, path: Path, yes: Term, no: Term) -> Outcomes:
        equal = [(yes, each) for each in path.unify(a, b)]
        return equal + [(no, each) for each in path.assume(DIFFER(a, b))]

    def _connect(self, node: m.Op, path: Path, fails: bool) -> Outcomes:
        """`&&` and `||`. Where the first operand decides, the second matters only if it acts."""
        found: Outcomes = []
        acts, decisive = node.args[1] in self.acting, self.false if node.name == "&&" else self.true
        for a, after in self.value(node.args[0], path, fails or acts):
            tests = self.test(a, self.true, after, self.true, self.false)
            for first, each in [(FAIL, after)] if a is FAIL else tests:
                decided = first is FAIL or first is decisive
                if decided and not acts:
                    found.append((first, each))
                else:
                    second = self.value(node.args[1], each, fails or decided)
                    found += [(first if decided else b, last) for b, last in second]
        return found

    def _operate(self, name: str, a: Term, b: Term, path: Path) -> Outcomes:
        yes, no = (self.false, self.true) if name in ("<>", "not") else (self.true, self.false)
        if name in ("=", "<>", "not"):
            return self.test(a, self.true if name == "not" else b, path, yes, no)
        if name == "is_nat":
            cases = [(yes, [IS_NAT(a)]), (no, [NOT_NAT(a)])]
        else:
            a, b = (a, b) if name[0] == ">" else (b, a)
            b = b if name[-1] == "=" else plus(b, 1)
            cases = [(yes, [AT_LEAST(a, b)]), (no, [AT_LEAST(b, plus(a, 1))])]
            cases += [(FAIL, [NOT_NAT(a)]), (FAIL, [IS_NAT(a), NOT_NAT(b)])]
        return [(value, each) for value, tests in cases for each in path.assume(*tests)]

    def rules(self, function: m.Function) -> list[list[Term]]:
        """A destructor's rules in all their forms, each as LIST(LIST(arguments), result)."""
        if function not in self._rules:
            groups: list[list[Term]] = [[] for _ in function.rules]
            for group, written in zip(groups, function.rules, strict=True):
                for rule in written:
                    nodes = (*rule.arguments, rule.result)
                    for path in self.start(list(nodes)):
                        for args, after in self.values(nodes, path, True, False):
                            group.append(after.now(LIST(make(LIST, args[:-1]), args[-1])))
            self._rules[function] = groups
        return self._rules[function]

    def unmatched(self, rules: list[Term], args: tuple[Term, ...], path: Path) -> list[Path]:
        patterns = [r.args[0] for r in rules if _failed(r.args[0].args) == _failed(args)]
        return path.assume(*[unlike(make(LIST, args), each) for each in patterns])

    def destruct(
        self, groups: list[list[Term]], args: tuple[Term, ...], path: Path, fails: bool
    ) -> Outcomes:
        found: Outcomes = []
        for group in groups:
            for rule in group:
                if _failed(rule.args[0].args) == _failed(args):
                    left, right = path.rename(rule).args
                    forms = [FORM(right)] if equations.rewritable([right]) else []
                    for after in path.unify(left, make(LIST, args)):
                        found += [(right, each) for each in after.assume(*forms)]
            rest = self.unmatched(group, args, path) if fails or group is not groups[-1] else []
            if not rest:
                return found
            path = rest[0]
        return found + [(FAIL, path)]

    def _created(self, node: m.Created, path: Path) -> Outcomes:
        """`new n[x = M]` is any name of such a restriction, and the same wherever the node is."""
        found: Outcomes = []
        outline = self.signature.outline
        for new in node.restrictions:
            depth, listed = outline.depth(new), self.signature.setup.arguments.get(new, [])
            args = [path.fresh(self.signature.sort("sid")) for _ in range(depth)]
            args += [path.fresh("") for _ in listed]
            scope = [var for action in outline.above(new) for var in reversed(binders(action))]
            wanted = []
            for key, _ in node.bindings:
                var = next((each for each in scope if each.name == key), None)
                if var is not None and var in listed and not var.or_fail:
                    support(not self.signature.paired, "a name's variable in an equivalence")
                    wanted.append(args[depth + listed.index(var)])
                else:
                    support(key in range(1, depth + 1), f"a name that does not hold `{key}`")
                    wanted.append(args[int(key) - 1])
            if depth and self.signature.compromised:
                args[0] = make(SESSION, (args[0],), 1)
            name = make(self.symbols[new], tuple(args))
            for given, after in self.values(
                tuple([v for _, v in node.bindings]), path, False, True
            ):
                for each in after.unify(make(LIST, given), make(LIST, tuple(wanted))):
                    found.append((name, each.bind(node, name)))
        return found
