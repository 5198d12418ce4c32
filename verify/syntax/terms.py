"""Checks the terms of rules, clauses, statements and hints, which run no steps."""

from typing import Literal, cast

from verify import model as m
from verify.model import App, Function, Node, Var, nodes
from verify.syntax import limits
from verify.syntax.expansion import Restriction
from verify.syntax.processes import Sign
from verify.syntax.symbols import Symbols, Typed
from verify.syntax.tree import ABSENT, Tree

Context = Literal["a rule", "a clause", "a statement", "a hint"]
Relation = Literal["=", "<>", "<", "<=", ">", ">=", "is_nat"]
_RELATIONS = ("=", "<>", "<", "<=", ">", ">=")


class Bound:
    """A variable or a `let`. Written out, the term has this size and depth."""

    def __init__(self, term: Typed, size: int = 1, depth: int = 0) -> None:
        self.term = term
        self.size = size
        self.depth = depth


Scope = dict[str, Bound]


class Terms:
    """One instance checks one rule, clause, statement or hint."""

    def __init__(self, symbols: Symbols, context: Context, variables: dict[str, Var]) -> None:
        self.symbols = symbols
        self.context = context
        self.scope = {name: Bound((var, var.type)) for name, var in variables.items()}
        self.restrictions: dict[str, list[Restriction]] = {}
        self.allows_choice = False
        self.starred: set[Var] = set()
        self._size = self._depth = self._deepest = 0

    def unlet(self, tree: Tree, scope: Scope) -> tuple[Tree, Scope]:
        """Takes in the `let x = M in` that stand before a term or a formula."""
        while tree.kind == "let":
            pattern, value, body, otherwise = tree.parts
            if pattern.kind != "variable" or otherwise is not ABSENT:
                raise self.symbols.error(tree, f"{self.context} allows only `let x = M in`")
            name, type_ = pattern.parts
            if name.text in scope:
                raise self.symbols.error(name, f"the variable `{name.text}` is declared twice")
            size, deepest, self._deepest = self._size, self._deepest, self._depth
            term = self.term(value, scope)
            if type_ is not ABSENT:
                self.symbols.expect(value, term, self.symbols.type(type_))
            bound = Bound(term, self._size - size, self._deepest - self._depth)
            self._deepest = deepest
            tree, scope = body, {**scope, name.text: bound}
        return tree, scope

    def _grow(self, tree: Tree, size: int, depth: int) -> None:
        self._size += size
        self._deepest = max(self._deepest, self._depth + depth)
        if self._size > limits.STATEMENT_NODES:
            message = f"this expands past the limit of {limits.STATEMENT_NODES:,} nodes"
            raise self.symbols.error(tree, message)
        if self._deepest > limits.NESTING:
            message = f"this expands past the limit of {limits.NESTING:,} levels"
            raise self.symbols.error(tree, message)

    def term(self, tree: Tree, scope: Scope, may_fail: bool = False) -> Typed:
        tree, scope = self.unlet(tree, scope)
        if tree.kind == "name" and (bound := scope.get(tree.text)):
            node, type_ = bound.term
            if type_ == "time":
                raise self.symbols.error(tree, "a time can only follow `@` or be compared")
            if isinstance(node, Var) and node.or_fail and not may_fail and self.context == "a rule":
                message = f"`{tree.text}` may fail, so it can only be a whole argument or result"
                raise self.symbols.error(tree, message)
            self._grow(tree, bound.size, bound.depth)
            return bound.term
        self._depth += 1
        self._grow(tree, 1, 0)
        term = self._compound(tree, scope)
        self._depth -= 1
        return term

    def _compound(self, tree: Tree, scope: Scope) -> Typed:
        symbols, kind, computes = self.symbols, tree.kind, self.context == "a clause"
        is_test = kind == "operator" or (kind == "call" and tree.text == "is_nat")
        if is_test and computes and tree.text != "==>":
            terms = self.terms(tree, scope)
            return m.Op(cast(Sign, tree.text), symbols.operands(tree, terms)), "bool"
        if kind in ("name", "call"):
            function = self._function(tree, scope)
            return symbols.apply(function, self.arguments(tree, function, scope))
        if kind == "tuple":
            return symbols.tuple_of(self.terms(tree, scope))
        if kind in ("number", "+") or (kind == "-" and computes):
            return symbols.number(tree, self.term(tree.parts[0], scope) if tree.parts else None)
        if kind == "choice" and self.allows_choice:
            (left, type_), right = self.terms(tree, scope)
            return m.Choice(left, symbols.expect(tree.parts[1], right, type_)), type_
        if kind == "created":
            return self._created(tree, scope)
        if kind == "*" and self.context == "a hint":
            node, type_ = self.term(tree.parts[0], scope)
            if not isinstance(node, Var):
                raise symbols.error(tree, "only a variable can be starred")
            self.starred.add(node)
            return node, type_
        if kind in ("when", "action"):
            raise symbols.error(tree, "expected a term, found a fact")
        what = tree.text if kind == "operator" else kind
        raise symbols.error(tree, f"`{what}` is not allowed here in {self.context}")

    def _function(self, tree: Tree, scope: Scope) -> Function:
        symbols = self.symbols
        found = None if tree.text in scope else symbols.declared.get(tree.text)
        if isinstance(found, Function):
            if found.kind == "constructor":
                return found
            if found.kind == "destructor" and self.context == "a clause":
                return found
            if found.kind == "name" and tree.kind == "name":
                if self.context in ("a statement", "a hint"):
                    return found
                message = f"the free name `{tree.text}` cannot be used in {self.context}"
                raise symbols.error(tree, message, "declare it with `const`")
        error = symbols.not_a(tree, f"a constructor, as this is {self.context}", scope)
        if found is None and tree.text in self.restrictions:
            error.hint = f"a name that the process creates is written `new {tree.text}`"
        raise error

    def terms(self, tree: Tree, scope: Scope) -> list[Typed]:
        return [self.term(part, scope) for part in tree.parts]

    def arguments(self, call: Tree, function: Function, scope: Scope) -> tuple[Node, ...]:
        return self.symbols.arguments(call, self.terms(call, scope), function.arguments)

    def record(self, tree: Tree, kind: str, scope: Scope) -> App:
        """An event, a row or a predicate, with its arguments."""
        tree, scope = self.unlet(tree, scope)
        function = self.symbols.symbol(tree, kind, scope)
        return App(function, self.arguments(tree, function, scope))

    def comparison(self, tree: Tree, scope: Scope) -> m.Compare | None:
        is_relation = tree.kind == "operator" and tree.text in _RELATIONS
        if not is_relation and (tree.kind, tree.text) != ("call", "is_nat"):
            return None
        operands = self.symbols.operands(tree, self.terms(tree, scope))
        if any(isinstance(node, m.Choice) for node in nodes.within(operands)):
            hint = "name each side in a fact, as in `event(e(choice[x, y])) ==> x = y`"
            raise self.symbols.error(tree, "a comparison cannot hold `choice`", hint)
        return m.Compare(cast(Relation, tree.text), operands)

    def _created(self, tree: Tree, scope: Scope) -> Typed:
        symbols, name = self.symbols, tree.parts[0]
        found = self.restrictions.get(name.text)
        if not found:
            raise symbols.error(name, f"the process has no `new {name.text}`")
        type_ = found[0].node.var.type
        if any(restriction.node.var.type != type_ for restriction in found):
            raise symbols.error(name, f"the process has `new {name.text}` with different types")
        bindings: dict[str | int, Node] = {}
        for key, value in (binding.parts for binding in tree.parts[1:]):
            term = self.term(value, scope)
            index = int(key.text) if key.kind == "number" else key.text
            if index in bindings:
                raise symbols.error(key, "this is given a value twice")
            for restriction in found:
                if isinstance(index, int) and 0 < index <= restriction.replications:
                    wanted = "sid"
                elif isinstance(index, str) and (variable := restriction.frame.find(index)):
                    wanted = variable.type
                else:
                    shown = f"!{index}" if isinstance(index, int) else index
                    raise symbols.error(key, f"`{shown}` is not in scope at `new {name.text}`")
                bindings[index] = symbols.expect(value, term, wanted)
        return m.Created(tuple([r.node for r in found]), tuple(bindings.items())), type_
