"""Parses declarations. Each becomes a Tree whose kind is its keyword."""

from verify.syntax.expressions import Expressions
from verify.syntax.lexer import END, NAME, NUMBER, STRING
from verify.syntax.source import suggest
from verify.syntax.tree import ABSENT, Tree

_DECLARATIONS = frozenset(
    """axiom channel clauses const def elimtrue equation event expand free fun implementation lemma
    let letfun letproba noninterf noselect not nounif param pred proba proof query reduc
    restriction select set table type weaksecret""".split()
)
# These mean something only to CryptoVerif.
_IGNORED = frozenset(("implementation", "letproba", "param", "proba", "proof"))


class Parser(Expressions):
    def library(self) -> list[Tree]:
        declarations = self._declarations()
        if self.peek() in ("process", "equivalence"):
            raise self.sources.error(self.at(), "a library holds declarations only, not a process")
        self._close(END, "a declaration")
        return declarations

    def model(self) -> tuple[list[Tree], Tree]:
        """The declarations, and a "process" or an "equivalence" of two processes."""
        declarations = self._declarations()
        kind, at, label = self.peek(), self.at(), self.labels.get(self.index, "")
        if kind == END:
            raise self.unexpected("`process`", "a model ends with its main process: `process 0`")
        if not self.accept("equivalence"):
            self._close("process", "a declaration or `process`")
        processes = [self.process() for _ in range(1 if kind == "process" else 2)]
        if self.peek() == ".":
            raise self.unexpected(END, "the main process comes last, and no `.` follows it")
        if self.peek() != END:
            raise self.unexpected(f"`;`, `|` or {END}", self.forgotten("`;` or `in`"))
        return declarations, Tree(kind, at, label, processes)

    def _close(self, kind: str, wanted: str) -> None:
        if not self.accept(kind):
            word = self.texts[self.index]
            raise self.unexpected(wanted, suggest(word, {*_DECLARATIONS, "process"}))

    def _declarations(self) -> list[Tree]:
        found = []
        while (kind := self.peek()) in _DECLARATIONS:
            at, label = self.at(), self.labels.get(self.index, "")
            self.index += 1
            if kind in _IGNORED:
                self._skip(kind)
            elif kind == "def":
                found.append(Tree(kind, at, "", self._macro()))
            else:
                found.append(Tree(kind, at, label, self._declaration(kind)))
                self.in_statement = False
                if not self.accept("."):
                    missing = "`;`, `in` or `.`" if kind in ("let", "letfun") else "`.`"
                    raise self.unexpected("`.`", self.forgotten(missing))
        return found

    def _skip(self, kind: str) -> None:
        last = "}" if kind == "proof" else "."
        while self.peek() != END and (self.peek() != last or self.peek(1) == NUMBER):
            if kind != "proof" and self.peek() in ("query", "lemma", "process", "set"):
                break  # a forgotten `.` must not swallow what follows
            self.index += 1
        self.expect(last)

    def _macro(self) -> list[Tree]:
        name, parameters = self.word(), self._list(self.enclosed(self.name))
        self.expect("{")
        self._descend()
        body = self._declarations()
        self._depth -= 1
        self._close("}", "a declaration or `}`")
        return [name, parameters, self._list(body)]

    def _list(self, parts: list[Tree]) -> Tree:
        return Tree("list", self.at(), "", parts)

    def _declaration(self, kind: str) -> list[Tree]:
        if kind == "type":
            return [self.name(), self.options()]
        if kind == "channel":
            return [self.several(self.name), Tree("name", self.at(), kind, []), self._list([])]
        if kind in ("free", "const"):
            names = self.several(self.name)
            self.expect(":")
            return [names, self.type(), self.options()]
        if kind == "fun":
            return self._function()
        if kind in ("event", "table", "pred"):
            name = self.name()
            types = self.enclosed(self.type) if kind == "table" or self.peek() == "(" else []
            return [name, self._list(types), self.options() if kind == "pred" else ABSENT]
        if kind in ("reduc", "equation"):
            return [self.several(self._rule, ";"), self.options()]
        if kind == "clauses":
            return self.several(self._clause, ";").parts
        if kind in ("let", "letfun"):
            return self._named(kind)
        if kind == "set":
            return self._setting()
        if kind == "expand":
            return [self.word(), self._list(self.enclosed(self.type))]
        if kind == "weaksecret":
            return [self.name()]
        return self._statement(kind)

    def _function(self) -> list[Tree]:
        name, types = self.name(), self._list(self.enclosed(self.type))
        self.expect(":")
        result, rules = self.type(), ABSENT
        if self.accept("reduc"):
            rules = self.several(lambda: self._rule(may_fail=True), "otherwise")
        return [name, types, result, rules, self.options()]

    def _rule(self, may_fail: bool = False) -> Tree:
        at, variables = self.at(), self._list([])
        if self.accept("forall"):
            variables = self.variables(may_fail)
            self.expect(";")
        return Tree("rule", at, "", [variables, self.term()])

    def _clause(self) -> Tree:
        clause = self._rule(may_fail=True)
        if self.peek() in ("->", "<->", "<=>"):
            clause.text = self.expect(self.peek())
            clause.parts.append(self.term())
        return clause

    def _named(self, kind: str) -> list[Tree]:
        name, parameters = self.name(), self._list([])
        if self.accept("(") and not self.accept(")"):
            parameters = self.variables(may_fail=True)
            self.expect(")")
        self.expect("=")
        return [name, parameters, self.process() if kind == "let" else self.term()]

    def _setting(self) -> list[Tree]:
        name = self.word()
        self.expect("=")
        at, sign = self.at(), "-" if self.accept("-") else ""
        kind = self.peek() if self.peek() in (NAME, STRING) and not sign else NUMBER
        if self.peek() != kind:
            raise self.unexpected("a value")
        return [
            name,
            Tree("word", at, sign + (self.number() if kind == NUMBER else self.expect(kind)), []),
        ]

    def _statement(self, kind: str) -> list[Tree]:
        """A declaration that may begin with its variables."""
        variables = self._list([])
        if self.peek() == NAME and self._declares_variables():
            variables = self.variables(may_fail=kind == "elimtrue")
            self.expect(";")
        self.in_statement = kind != "elimtrue"
        if kind in ("elimtrue", "not"):
            return [variables, self.term()]
        if kind == "noninterf":
            return [variables, self.several(self._interference)]
        if kind in ("select", "noselect", "nounif"):
            return [variables, *self._hint()]
        items = self.several(self._query if kind == "query" else self._lemma, ";")
        return [variables, items, self.options()]

    def _declares_variables(self) -> bool:
        ahead = 0
        while self.peek(ahead) == NAME and self.peek(ahead + 1) == ",":
            ahead += 2
        return self.peek(ahead + 1) == ":"

    def _interference(self) -> Tree:
        name = self.name()
        values = self.enclosed(self.term) if self.accept("among") else []
        return Tree("among", name.at, "", [name, *values])

    def _public(self) -> Tree:
        return self.several(self.name) if self.accept("public_vars") else self._list([])

    def _query(self) -> Tree:
        at, label = self.at(), self.labels.get(self.index, "")
        if self.accept("putbegin"):
            if not self.accept("inj-event"):
                self.expect("event")
            self.expect(":")
            return Tree("putbegin", at, "", self.several(self.name).parts)
        if self.accept("secret"):
            return Tree("secret", at, label, [self.name(), self._public(), self.options()])
        return Tree("claim", at, label, [self.term(), self._public(), ABSENT])

    def _lemma(self) -> Tree:
        at, label = self.at(), self.labels.get(self.index, "")
        term, public, secret = self.term(), self._list([]), ABSENT
        if self.accept("for"):
            self.expect("{")
            if self.accept("secret"):
                secret = self.name()
            elif self.peek() != "public_vars":
                raise self.unexpected("`public_vars` or `secret`")
            public = self._public()
            if secret is not ABSENT:
                words = [word.text.removeprefix("pv_") for word in self.options().parts]
                if words != ["real_or_random"]:
                    raise self.unexpected("`[real_or_random]`")
            self.expect("}")
        return Tree("claim", at, label, [term, public, secret])

    def _hint(self) -> list[Tree]:
        fact, weight = self.term(), ABSENT
        if self.accept("/"):
            at, sign = self.at(), "-" if self.accept("-") else ""
            weight = Tree("number", at, sign + self.number(), [])
        options = self.enclosed(self._hint_option, "[]") if self.peek() == "[" else []
        return [fact, weight, self._list(options)]

    def _hint_option(self) -> Tree:
        option = self.word()
        if self.accept("="):
            option.parts = self.enclosed(self.name, "{}") if self.peek() == "{" else [self.name()]
        return option
