"""Checks the declarations of symbols, rewrite rules, equations and clauses."""

from collections import Counter
from itertools import combinations
from typing import Literal, cast

from verify import model as m
from verify.model import App, Function, Node, Var
from verify.syntax import limits
from verify.syntax.symbols import ANY, Symbols, Typed
from verify.syntax.terms import Scope, Terms
from verify.syntax.tree import ABSENT, Tree
from verify.syntax.unify import Bindings, equal, size, subterms, unify

# CryptoVerif's `projection` and `uniform` mean nothing here.
_FUNCTION_OPTIONS = ("data", "private", "typeConverter", "projection", "uniform")
_RECORDS: dict[str, Literal["event", "table", "predicate"]] = {
    "event": "event",
    "table": "table",
    "pred": "predicate",
}


def declare(symbols: Symbols, tree: Tree) -> None:
    kind, parts = tree.kind, tree.parts
    if kind == "type":
        symbols.declare(parts[0], "a type")
        symbols.model.types.append(parts[0].text)
    elif kind in ("free", "channel"):
        private = bool(symbols.options(parts[2], ("private",), "a free name"))
        type_ = symbols.open_type(parts[1])
        for name in parts[0].parts:
            symbols.declare(name, Function(name.text, "name", (), type_, private))
    elif kind == "const":
        for name in parts[0].parts:
            _constructor(symbols, name, ABSENT, parts[1], parts[2])
    elif kind == "fun" and parts[3] is ABSENT:
        _constructor(symbols, parts[0], parts[1], parts[2], parts[4])
    elif kind == "fun":
        types = tuple(symbols.type(part) for part in parts[1].parts)
        function = Function(parts[0].text, "destructor", types, symbols.type(parts[2]))
        function.private = bool(symbols.options(parts[4], ("private",), "a destructor"))
        function.rules = [[_rule(symbols, rule, function)[0]] for rule in parts[3].parts]
        symbols.declare(parts[0], function)
    elif kind == "reduc":
        _destructor(symbols, parts[0].parts, parts[1])
    elif kind in _RECORDS:
        _record(symbols, tree)
    elif kind == "equation":
        options = symbols.options(parts[1], ("convergent", "linear"), "an equation")
        if len(options) > 1:
            raise symbols.error(parts[1], "equations are either `convergent` or `linear`")
        pairs = tuple(pair for rule in parts[0].parts if (pair := _equation(symbols, rule)))
        if pairs:
            place = symbols.sources.place(tree.at)
            symbols.model.equations.append(m.Equations(pairs, options, place))
    elif kind == "clauses":
        for clause in parts:
            symbols.model.definitions.append(_clause(symbols, clause))
    else:
        terms = Terms(symbols, "a clause", symbols.variables(parts[0]))
        fact = m.Fact("predicate", (terms.record(parts[1], "predicate", terms.scope),))
        symbols.model.elimtrue.append(fact)


def _constructor(symbols: Symbols, name: Tree, types: Tree, result: Tree, words: Tree) -> None:
    options = symbols.options(words, _FUNCTION_OPTIONS, "a function")
    arguments = tuple(symbols.type(part) for part in types.parts)
    converts = "typeConverter" in options
    function = Function(name.text, "constructor", arguments, symbols.open_type(result))
    function.private, function.data = "private" in options, converts or "data" in options
    if function.private and function.data:
        raise symbols.error(words, "a `data` or `typeConverter` function cannot be `private`")
    if converts and len(arguments) != 1:
        raise symbols.error(words, "a `typeConverter` takes exactly one argument")
    if converts and not symbols.model.typed:
        symbols.erased.add(function)
    symbols.declare(name, function)


def _record(symbols: Symbols, tree: Tree) -> None:
    name, types, words = tree.parts
    kind = _RECORDS[tree.kind]
    also = (ANY,) if kind == "predicate" else ()
    function = Function(name.text, kind, tuple(symbols.type(part, also) for part in types.parts))
    if kind == "predicate":
        function.result = "bool"
        function.options = symbols.options(words, ("block", "memberOptim"), "a predicate")
        if "memberOptim" in function.options and len(function.arguments) != 2:
            raise symbols.error(words, "`memberOptim` needs a predicate of two arguments")
    symbols.declare(name, function)


def _destructor(symbols: Symbols, trees: list[Tree], words: Tree) -> None:
    """A `reduc`, whose first rule gives the destructor its name and its types."""
    if len(trees) > limits.ALTERNATIVES:
        message = f"a `reduc` has more rules than the limit of {limits.ALTERNATIVES}"
        raise symbols.error(trees[0], message)
    function = Function("", "destructor")
    function.private = bool(symbols.options(words, ("private",), "a destructor"))
    checked = [_rule(symbols, tree, function) for tree in trees]
    function.rules = [[rule for rule, _ in checked]]
    symbols.declare(checked[0][1], function)


def check_deterministic(symbols: Symbols) -> None:
    """Rules that overlap must agree. Under equations they may agree in ways not seen here."""
    if symbols.model.equations:
        return
    for function in symbols.model.functions:
        for first, second in combinations(function.rules[0] if function.rules else (), 2):
            bindings: Bindings = {}
            if unify(first.arguments, second.arguments, bindings):
                if not equal(first.result, second.result, bindings):
                    message = f"two rules of `{function.name}` overlap, with different results"
                    hint = "to try rules in order, use `fun ... reduc ... otherwise ...`"
                    raise symbols.sources.error(function.place, message, hint)


def _rule(symbols: Symbols, tree: Tree, function: Function) -> tuple[m.Rule, Tree]:
    """Returns the rule and its left side. A function without a name takes this rule's."""
    terms = Terms(symbols, "a rule", symbols.variables(tree.parts[0]))
    body, scope = terms.unlet(tree.parts[1], terms.scope)
    if (body.kind, body.text) != ("operator", "=") or body.parts[0].kind != "call":
        raise symbols.error(body, "a rewrite rule has the form `f(M1, ..., Mn) = M`")
    left, right = body.parts
    if not function.name:
        found = [terms.term(part, scope) for part in (*left.parts, right)]
        *types, function.result = (type_ for _, type_ in found)
        function.name, function.arguments = left.text, tuple(types)
    if left.text != function.name:
        raise symbols.error(left, f"every rule here must define `{function.name}`")
    symbols.count(left, function.arguments)
    nodes: list[Node] = []
    for part, type_ in zip(
        (*left.parts, right), (*function.arguments, function.result), strict=True
    ):
        term: Typed = (
            (m.Fail(type_), type_) if part.kind == "fail" else terms.term(part, scope, True)
        )
        nodes.append(symbols.expect(part, term, type_))
    known = {node for argument in nodes[:-1] for node in subterms(argument)}
    for node in subterms(nodes[-1]):
        if isinstance(node, Var) and node not in known:
            raise symbols.error(right, f"`{node.name}` must also occur on the left of the rule")
    return m.Rule(tuple(nodes[:-1]), nodes[-1]), left


def _equation(symbols: Symbols, tree: Tree) -> tuple[Node, Node] | None:
    """CryptoVerif's models also write `M`, for `M = true`, and `M <> N`, which adds nothing."""
    terms = Terms(symbols, "a rule", symbols.variables(tree.parts[0]))
    body, scope = terms.unlet(tree.parts[1], terms.scope)
    if body.kind == "operator" and body.text in ("=", "<>"):
        left, right = symbols.operands(body, terms.terms(body, scope))
    else:
        left, right = symbols.expect(body, terms.term(body, scope), "bool"), App(symbols.model.true)
    if body.text == "<>":
        if unify((left,), (right,), {}):
            raise symbols.error(body, "these terms can be equal")
        return None
    if isinstance(left, m.Nat) or (isinstance(left, App) and left.function.data):
        raise symbols.error(body, "an equation cannot rewrite a tuple, a number or [data]")
    return left, right


def _clause(symbols: Symbols, tree: Tree) -> m.Definition:
    terms = Terms(symbols, "a clause", symbols.variables(tree.parts[0]))
    hypotheses = _hypotheses(terms, tree.parts[1], terms.scope) if tree.text else []
    head = m.Fact("predicate", (terms.record(tree.parts[-1], "predicate", terms.scope),))
    arrow = cast(Literal["->", "<->", "<=>"], tree.text or "->")
    if arrow != "->":
        _check_equivalence(symbols, tree, hypotheses, head)
    return m.Definition(tuple(hypotheses), head, arrow, symbols.sources.place(tree.at))


def _hypotheses(terms: Terms, tree: Tree, scope: Scope) -> list[m.Fact | m.Compare]:
    if (tree.kind, tree.text) == ("operator", "&&"):
        return [fact for part in tree.parts for fact in _hypotheses(terms, part, scope)]
    comparison = terms.comparison(tree, scope)
    return [comparison or m.Fact("predicate", (terms.record(tree, "predicate", scope),))]


def _uses(fact: m.Fact) -> Counter[Var]:
    return Counter(node for node in subterms(fact.args[0]) if isinstance(node, Var))


def _check_equivalence(
    symbols: Symbols, tree: Tree, hypotheses: list[m.Fact | m.Compare], head: m.Fact
) -> None:
    """Rewriting the head into its hypotheses must end, and have one outcome."""
    others = [other for other in symbols.model.definitions if other.arrow != "->"]
    if len(others) >= limits.ALTERNATIVES:
        message = f"there are more equivalences than the limit of {limits.ALTERNATIVES}"
        raise symbols.error(tree, message)
    whole, uses = size(head.args[0]), _uses(head)
    for hypothesis in hypotheses:
        if isinstance(hypothesis, m.Compare):
            raise symbols.error(tree, f"`{tree.text}` relates predicates only")
        if size(hypothesis.args[0]) >= whole or _uses(hypothesis) - uses:
            message = f"each fact before `{tree.text}` must always be smaller than the one after it"
            raise symbols.error(tree, message)
    for other in others:
        if unify(other.head.args, head.args, {}):
            raise symbols.error(tree, f"this overlaps the equivalence on line {other.place.line}")
