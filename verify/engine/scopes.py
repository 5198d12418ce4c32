"""One pass over a model, for what the translation must know beforehand.

Above all, it finds what tells one execution of a node from another. In

    ! in(c, x); new n; ...

the name n becomes the term n[i, x], where i is the session of the replication. So the names of
two sessions differ, and so do those that were made after different inputs.
"""

from __future__ import annotations

import sys

from verify import model as m


def children(node: m.Node) -> tuple[m.Node, ...]:
    """The parts of a term without binders, or of a pattern."""
    if isinstance(node, m.App | m.Op):
        return node.args
    if isinstance(node, m.Nat):
        return () if node.base is None else (node.base,)
    if isinstance(node, m.Equals):
        return (node.term,)
    if isinstance(node, m.Choice):
        return (node.left, node.right)
    if isinstance(node, m.Created):
        return tuple(value for _, value in node.bindings)
    return ()


def subnodes(node: m.Node) -> tuple[m.Node, ...]:
    """As `children`, for a term that may also bind or test."""
    if isinstance(node, m.Let):
        return (node.value, node.pattern, node.body, node.otherwise)
    if isinstance(node, m.If):
        return (node.condition, node.body, node.otherwise)
    return (node.body,) if isinstance(node, m.New) else children(node)


def tests_of(pattern: m.Node) -> list[m.Node]:
    """The terms of its `=M`, from left to right."""
    if isinstance(pattern, m.Equals):
        return [pattern.term]
    return [test for part in children(pattern) for test in tests_of(part)]


def variables_in(pattern: m.Node) -> list[m.Var]:
    if isinstance(pattern, m.Var):
        return [pattern]
    if isinstance(pattern, m.Equals):
        return []
    return [variable for part in children(pattern) for variable in variables_in(part)]


def atoms(formula: m.Formula) -> list[m.Fact | m.Compare]:
    if isinstance(formula, m.All | m.Either):
        return [atom for part in formula.parts for atom in atoms(part)]
    if isinstance(formula, m.Nested):
        return [formula.event, *atoms(formula.conclusion)]
    return [formula]


def parts(roots: list[m.Node]) -> list[m.Node]:
    """Every node of some terms without binders, once."""
    found = dict.fromkeys(roots)
    waiting = list(found)
    while waiting:
        for child in children(waiting.pop()):
            if child not in found:
                found[child] = None
                waiting.append(child)
    return list(found)


class Scopes:
    def __init__(self, model: m.Model) -> None:
        # The sessions that enclose a node, and the variables that inputs bound before it.
        self.sessions: dict[m.Node, list[m.Node]] = {}
        self.inputs: dict[m.Node, list[m.Node]] = {}
        # What a session may go on to read after an event.
        self.later: dict[m.Node, list[m.Node]] = {}
        self.restrictions: list[m.New] = []
        self.effects: set[m.Node] = set()  # nodes that give clauses when they are evaluated
        self.watched: set[m.Var] = set()  # the variables of `secret` and `public_vars`
        self.phases = {0}
        self.first_choice = sys.maxsize  # the first phase in which a choice may be evaluated
        self._phase = 0
        self._asked: dict[m.New, set[str]] = {}
        self._visible: list[m.Var] = []
        self._received: list[m.Node] = []
        self._open: list[m.Node] = []
        self._reads: list[m.Node] = []
        self._bare = model.settings.get("preciseActions") == "trueWithoutArgsInNames"
        self._read_statements(model)
        self._walk(model.process)

    def _read_statements(self, model: m.Model) -> None:
        found: list[m.Fact | m.Compare] = [hint.fact for hint in model.hints]
        stated: list[m.Fact | m.Compare] = [fact for fact, _ in model.secrecy_assumptions]
        for group in model.groups:
            self.watched.update(group.public)
            for statement in group.statements:
                claim = statement.claim
                if isinstance(claim, m.Secret):
                    self.watched.update(claim.variables)
                elif isinstance(claim, m.Correspondence):
                    stated += [*claim.premises, *atoms(claim.conclusion)]
        self.phases.update(atom.phase or 0 for atom in stated if isinstance(atom, m.Fact))
        for node in parts([arg for atom in found + stated for arg in atom.args]):
            if isinstance(node, m.Created):
                for new in node.restrictions:
                    names = self._asked.setdefault(new, set())
                    names.update(key for key, _ in node.bindings if isinstance(key, str))

    def _locate(self, node: m.Node) -> None:
        self.sessions[node] = list(self._open)
        self.inputs[node] = list(self._received)
        if isinstance(node, m.Input | m.Get | m.SuchThat):
            self._reads.append(node)

    def _bind(self, pattern: m.Node, received: bool) -> bool:
        # The tests are evaluated first, so a name that one creates depends on no variable here.
        effects = [self._walk(test) for test in tests_of(pattern)]
        variables = variables_in(pattern)
        self._visible += variables
        if received:
            self._received += variables
        return any(effects) or not self.watched.isdisjoint(variables)

    def _walk(self, node: m.Node) -> bool:
        kind = type(node)
        if kind is m.Var:
            return False
        effect = False
        if kind is m.Choice:
            self.first_choice = min(self.first_choice, self._phase)
        if kind is m.App or kind is m.Op or kind is m.Nat or kind is m.Choice:
            for part in children(node):
                effect = self._walk(part) or effect
        else:
            visible, received = len(self._visible), len(self._received)
            effect = self._walk_binder(node)
            del self._visible[visible:]
            del self._received[received:]
            if isinstance(node, m.Let | m.If | m.Get | m.SuchThat):
                effect = self._walk(node.otherwise) or effect
        if effect:
            self.effects.add(node)
        return effect

    def _walk_binder(self, node: m.Node) -> bool:
        """Everything but the else branch."""
        if isinstance(node, m.Let):
            found = [self._walk(node.value), self._bind(node.pattern, False), self._walk(node.body)]
        elif isinstance(node, m.If):
            found = [self._walk(node.condition), self._walk(node.body)]
        elif isinstance(node, m.Parallel):
            found = [self._walk(part) for part in node.parts]
        elif isinstance(node, m.Replicate):
            self._open.append(node)
            reads = len(self._reads)
            found = [self._walk(node.body)]
            del self._reads[reads:]
            self._open.pop()
        elif isinstance(node, m.New):
            self._name(node)
            found = [self._bind(node.var, False), self._walk(node.body)]
        elif isinstance(node, m.Input):
            self._locate(node)
            found = [self._walk(node.channel), self._bind(node.pattern, True)]
            found.append(self._walk(node.body))
        elif isinstance(node, m.Output):
            found = [self._walk(node.channel), self._walk(node.message), self._walk(node.body)]
        elif isinstance(node, m.Event):
            self._locate(node)
            reads = len(self._reads)
            found = [self._walk(node.event), self._walk(node.body), True]
            self.later[node] = self._reads[reads:]
        elif isinstance(node, m.Insert):
            found = [self._walk(node.row), self._walk(node.body), True]
        elif isinstance(node, m.Get):
            self._locate(node)
            found = [self._bind(node.row, True)]
            found += [node.condition is not None and self._walk(node.condition)]
            found.append(self._walk(node.body))
        elif isinstance(node, m.SuchThat):
            self._locate(node)
            # A name that the predicate creates may be a part of the variables' values.
            found = [self._walk(node.predicate)]
            found += [self._bind(variable, True) for variable in node.variables]
            found.append(self._walk(node.body))
        elif isinstance(node, m.Barrier):
            found = [self._walk(node.body), True]
        elif isinstance(node, m.Phase):
            self.phases.add(node.number)
            before, self._phase = self._phase, max(self._phase, node.number)
            found = [self._walk(node.body)]
            self._phase = before
        else:
            found = []
        return any(found)

    def _name(self, node: m.New) -> None:
        self._locate(node)
        self.restrictions.append(node)
        if node.depends is not None or self._bare:
            self.inputs[node] = list(node.depends or ())
        for name in sorted(self._asked.get(node, set())):
            named = [variable for variable in self._visible if variable.name == name]
            if named:  # last, so that the name finds the innermost variable
                self.inputs[node] = [v for v in self.inputs[node] if v is not named[-1]]
                self.inputs[node].append(named[-1])
