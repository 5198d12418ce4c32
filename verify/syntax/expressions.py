"""Parses terms, patterns and processes, by recursive descent.

One grammar covers the terms of processes, rules and queries, and the checker refuses what a
context does not allow. `new`, `if`, `let` and every other prefix reach as far right as they can,
across `|` too, and an `else` belongs to the nearest construct that can take one. Only `!` binds
tighter than `|`.
"""

from collections.abc import Callable

from verify.syntax import limits
from verify.syntax.lexer import NAME, NUMBER, Tokens
from verify.syntax.tree import ABSENT, Tree

# From loosest to tightest. `&&` and `||` group to the right, and the others do not group.
_LEVELS = {
    sign: level
    for level, sign in enumerate(("==>", "||", "&&", "=", "<>", "<=", ">=", "<", ">"), 1)
}
_STEPS = frozenset(("new", "if", "let", "get", "insert", "event"))
_BINDERS = frozenset(("<-", "<-R", ":"))


class Expressions(Tokens):
    in_statement = False  # whether facts, `new n` and `*x` are terms
    _depth = 0

    def _descend(self) -> None:
        self._depth += 1
        if self._depth > limits.NESTING:
            message = f"this is nested deeper than the limit of {limits.NESTING:,} levels"
            raise self.sources.error(self.at(), message)

    def name(self) -> Tree:
        return Tree("name", self.at(), self.expect(NAME), [])

    def word(self) -> Tree:
        """An identifier that `expand` leaves alone."""
        return Tree("word", self.at(), self.expect(NAME), [])

    def type(self) -> Tree:
        at = self.at()
        return Tree("name", at, "channel", []) if self.accept("channel") else self.name()

    def number(self) -> str:
        at, digits = self.at(), self.expect(NUMBER).lstrip("0") or "0"
        if len(digits) > 19:
            raise self.sources.error(at, "this number is too large")
        return digits

    def several(self, item: Callable[[], Tree], separator: str = ",") -> Tree:
        at, parts = self.at(), [item()]
        while self.accept(separator):
            parts.append(item())
        return Tree("list", at, "", parts)

    def enclosed(self, item: Callable[[], Tree], edges: str = "()") -> list[Tree]:
        self.expect(edges[0])
        if self.accept(edges[1]):
            return []
        parts = [item()]
        while self.accept(","):
            parts.append(item())
        if not self.accept(edges[1]):
            raise self.unexpected(f"`,` or `{edges[1]}`")
        return parts

    def options(self) -> Tree:
        at = self.at()
        if not self.accept("["):
            return Tree("list", at, "", [])
        words = self.several(self.word)
        self.expect("]")
        return words

    def variables(self, may_fail: bool = False) -> Tree:
        """`x, y: t, z: u`, as a list of variables that each hold a name and a type."""
        at, found = self.at(), []
        while True:
            names = self.several(self.name).parts
            self.expect(":")
            type_, mark = self.type(), ""
            if may_fail and self.accept("or"):
                mark = self.expect("fail")
            found += [Tree("variable", name.at, mark, [name, type_]) for name in names]
            if not self.accept(","):
                return Tree("list", at, "", found)

    def term(self, loosest: int = 1) -> Tree:
        depth = self._depth
        self._descend()
        left = self._sum(self._operand)
        tightest = len(_LEVELS)
        while loosest <= (level := _LEVELS.get(sign := self.kinds[self.index], 0)):
            if level > tightest:
                raise self.sources.error(self.at(), f"add parentheses: `{sign}` does not chain")
            self.index += 1
            right = self.term(level if sign in ("&&", "||") else level + 1)
            left = Tree("operator", left.at, sign, [left, right])
            tightest = level - 1
        self._depth = depth
        return left

    def _sum(self, operand: Callable[[], Tree]) -> Tree:
        left = operand()
        while (sign := self.kinds[self.index]) == "+" or sign == "-":
            self._descend()
            self.index += 1
            if self.peek() != NUMBER:
                raise self.unexpected(NUMBER, f"`{sign}` takes a number, as in `x {sign} 1`")
            left = Tree(sign, left.at, self.number(), [left])
        return left

    def _numeral(self, operand: Callable[[], Tree]) -> Tree:
        at, digits = self.at(), self.number()
        if not self.accept("+"):
            return Tree("number", at, digits, [])
        self._descend()
        return Tree("+", at, digits, [operand()])

    def _operand(self) -> Tree:
        index = self.index
        kind, at = self.kinds[index], self.offsets[index]
        if kind == NAME:
            after = self.kinds[index + 1]
            if after == "<-" or (after in _BINDERS and not self.in_statement):
                return self._assignment(True)
            self.index += 1
            if after != "(":
                return Tree("name", at, self.texts[index], [])
            call = Tree("call", at, self.texts[index], self.enclosed(self.term))
            return self._fact(call) if self.in_statement else call
        if kind == "(":
            parts = self.enclosed(self.term)
            return parts[0] if len(parts) == 1 else Tree("tuple", at, "", parts)
        if kind == NUMBER:
            return self._numeral(self._operand)
        if self.in_statement and kind in ("event", "inj-event", "table", "new", "*"):
            self.index += 1
            if kind == "new":
                return self._created(at)
            if kind == "*":
                return Tree("*", at, "", [self.name()])
            return self._fact(Tree("action", at, kind, self.enclosed(self.term)))
        if kind in _STEPS:
            return self._step(True)
        if kind == "_" and self.peek(1) in ("<-", ":"):
            return self._assignment(True)
        if self.accept("not"):
            return Tree("operator", at, "not", self.enclosed(self.term))
        if self.accept("fail"):
            return Tree("fail", at, "", [])
        if kind in ("choice", "diff"):
            return self._choice(self.term)
        raise self.unexpected("a term")

    def _choice(self, side: Callable[[], Tree]) -> Tree:
        at = self.at()
        self.index += 1
        sides = self.enclosed(side, "[]")
        if len(sides) != 2:
            raise self.sources.error(at, "`choice` takes two terms")
        return Tree("choice", at, "", sides)

    def _fact(self, call: Tree) -> Tree:
        phase = self.number() if self.accept("phase") else ""
        time = self.name() if self.accept("@") else ABSENT
        return Tree("when", call.at, phase, [call, time]) if phase or time is not ABSENT else call

    def _created(self, at: int) -> Tree:
        parts = [self.name()]
        if self.peek() == "[" and (self.peek(1) in ("]", "!") or self.peek(2) == "="):
            self.index += 1
            if self.peek() != "]":
                parts += self.several(self._binding, ";").parts
            self.expect("]")
        return Tree("created", at, "", parts)

    def _binding(self) -> Tree:
        at = self.at()
        key = Tree("number", at, self.number(), []) if self.accept("!") else self.name()
        self.expect("=")
        return Tree("binding", at, "", [key, self.term()])

    def pattern(self) -> Tree:
        depth = self._depth
        self._descend()
        pattern = self._sum(self._simple_pattern)
        self._depth = depth
        return pattern

    def _simple_pattern(self) -> Tree:
        kind, at = self.peek(), self.at()
        if kind == NAME and self.peek(1) == "(":
            return Tree("call", at, self.expect(NAME), self.enclosed(self.pattern))
        if kind == NAME or kind == "_":
            name = Tree("word", at, "_", []) if self.accept("_") else self.name()
            return Tree("variable", at, "", [name, self.type() if self.accept(":") else ABSENT])
        if kind == "(":
            parts = self.enclosed(self.pattern)
            return parts[0] if len(parts) == 1 else Tree("tuple", at, "", parts)
        if kind == NUMBER:
            return self._numeral(self._simple_pattern)
        if self.accept("="):
            return Tree("equals", at, "", [self.term()])
        if kind in ("choice", "diff"):
            choice = self._choice(self.pattern)
            choice.parts.append(self.type() if self.accept(":") else ABSENT)
            return choice
        raise self.unexpected("a pattern")

    def process(self) -> Tree:
        branches = self.several(self._sequence, "|")
        return (
            branches.parts[0]
            if len(branches.parts) == 1
            else Tree("|", branches.at, "", branches.parts)
        )

    def _sequence(self) -> Tree:
        self._descend()
        process = self._prefix()
        self._depth -= 1
        return process

    def _prefix(self) -> Tree:
        kind, at = self.peek(), self.at()
        if kind in _STEPS:
            return self._step(False)
        if kind == NAME:
            return self._assignment(False) if self.peek(1) in _BINDERS else self._run()
        if kind == "_":
            return self._assignment(False)
        if self.accept("("):
            process = self.process()
            if not self.accept(")"):
                raise self.unexpected("`)`", self.forgotten("`;`, `in` or `)`"))
            return process
        if kind == "yield" or (kind == NUMBER and not self.texts[self.index].strip("0")):
            self.index += 1
            return Tree("nil", at, "", [])
        if self.accept("!") or self.accept("foreach"):
            if kind == "foreach" or self.peek(1) == "<=":
                for part in (NAME, "<=", NAME, "do")[: 4 if kind == "foreach" else 3]:
                    self.expect(part)
            return Tree("!", at, "", [self._sequence()])
        if self.accept("in") or self.accept("out"):
            self.expect("(")
            channel = self.term()
            self.expect(",")
            message = self.pattern() if kind == "in" else self.term()
            self.expect(")")
            options = self.options() if kind == "in" else ABSENT
            return Tree(kind, at, "", [channel, message, options, self._rest(False)])
        if self.accept("phase") or self.accept("sync"):
            number, tag = self.number(), ABSENT
            if kind == "sync" and self.accept("["):
                tag = self.word()
                self.expect("]")
            return Tree(kind, at, number, [tag, self._rest(False)])
        if self.peek(-1) == ";":
            raise self.unexpected("a process", "a process does not end with `;`")
        raise self.unexpected("a process")

    def _application(self, item: Callable[[], Tree]) -> Tree:
        at, name = self.at(), self.expect(NAME)
        return Tree("call", at, name, self.enclosed(item) if self.peek() == "(" else [])

    def _run(self) -> Tree:
        """A named process. The second part says how its barriers' tags are prefixed."""
        call, prefix = self._application(self.term), ABSENT
        if self.accept("["):
            self.expect("sync")
            self.expect(":")
            words = [self.word(), self.word(), self.word()]
            texts = [word.text for word in words]
            if texts == ["no", "tag", "prefix"]:
                prefix = Tree("word", call.at, "", [])
            elif texts[:2] == ["tag", "prefix"]:
                # Unlike a tag, `expand` renames it.
                prefix = Tree("name", words[2].at, texts[2], [])
            else:
                raise self.sources.error(
                    words[0].at, "expected `tag prefix NAME` or `no tag prefix`"
                )
            self.expect("]")
        return Tree("run", call.at, "", [call, prefix])

    def _body(self, is_term: bool) -> Tree:
        return self.term() if is_term else self.process()

    def _rest(self, is_term: bool) -> Tree:
        if not is_term and self.peek() != ";":
            return ABSENT
        self.expect(";")
        return self._body(is_term)

    def _branches(self, kind: str, is_term: bool) -> list[Tree]:
        if is_term or kind == "if" or self.peek() in ("in", ";"):
            self.expect("then" if kind == "if" else "in")
            body = self._body(is_term)
        elif kind == "get":  # it takes an `else` even without `in`, and `let` does not
            body = ABSENT
        else:
            return [ABSENT, ABSENT]
        return [body, self._body(is_term) if self.accept("else") else ABSENT]

    def _assignment(self, is_term: bool) -> Tree:
        """CryptoVerif's `x <-R t` and `x <- M`."""
        if self.peek() == NAME and self.peek(1) == "<-R":
            name = self.name()
            self.index += 1
            return Tree("new", name.at, "", [name, self.type(), ABSENT, self._rest(is_term)])
        variable = self._simple_pattern()
        if self.peek() != "<-":
            raise self.unexpected("`<-`", "only a pattern or a declaration gives a name a type")
        self.index += 1
        return Tree("let", variable.at, "", [variable, self.term(), self._rest(is_term), ABSENT])

    def _depends(self) -> Tree:
        """The variables in `new n[x, y]` or `event e(M)[x, y]`."""
        if self.peek() != "[":
            return ABSENT
        return Tree("list", self.at(), "", self.enclosed(self.name, "[]"))

    def _step(self, is_term: bool) -> Tree:
        """The constructs that terms and processes share."""
        kind, at = self.peek(), self.at()
        self.index += 1
        if kind == "new":
            name, depends = self.name(), self._depends()
            self.expect(":")
            parts = [name, self.type(), depends, self._rest(is_term)]
        elif kind == "if":
            parts = [self.term(), *self._branches(kind, is_term)]
        elif kind == "get":
            row = self._application(self.pattern)
            condition = self.term() if self.accept("suchthat") else ABSENT
            parts = [row, condition, self.options(), *self._branches(kind, is_term)]
        elif kind != "let":
            record = self._application(self.term)
            parts = [record, self._depends() if kind == "event" else ABSENT, self._rest(is_term)]
        elif self.peek(1) == "," or (self.peek(1) == ":" and self.peek(3) in (",", "suchthat")):
            variables = self.variables()
            kind = self.expect("suchthat")
            parts = [variables, self.term(), self.options(), *self._branches(kind, is_term)]
        else:
            pattern = self.pattern()
            if pattern.kind == "equals" and pattern.parts[0].text == "=" and self.peek() != "=":
                raise self.sources.error(pattern.at, "put this pattern in parentheses: `(=M)`")
            self.expect("=")
            parts = [pattern, self.term(), *self._branches(kind, is_term)]
        return Tree(kind, at, "", parts)
