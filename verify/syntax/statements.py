"""Checks queries, lemmas, assumptions and hints. They come last, since they name the process's
variables and may use symbols that are declared after them."""

from typing import Literal, cast

from verify import model as m
from verify.model import Statement, Unsupported, Var, nodes
from verify.syntax import limits, show
from verify.syntax.expansion import Expansion
from verify.syntax.formulas import Formulas
from verify.syntax.source import suggest
from verify.syntax.symbols import Symbols
from verify.syntax.terms import Context
from verify.syntax.tree import ABSENT, Tree, walk

Kind = Literal["query", "lemma", "axiom", "restriction"]
# A statement is about the process with these variables made public and, for real-or-random
# secrecy, with this secret. A lemma serves only the queries about the same process.
Variant = tuple[frozenset[str], str]
Claim = m.Correspondence | m.Secret | m.Privacy | Unsupported
_PLAIN: Variant = (frozenset(), "")

_STRENGTHS = ("none", "discard", "instantiate", "full")
_EXCLUSIVE = (
    tuple(f"{strength}Sat" for strength in _STRENGTHS),
    tuple(f"{strength}Verif" for strength in _STRENGTHS),
    ("induction", "noInduction"),
    ("removeEvents", "keepEvents"),
)
_COMMON = (*_EXCLUSIVE[0], *_EXCLUSIVE[1], *_EXCLUSIVE[2])
_OPTIONS = {
    "query": (*_COMMON, "proveAll"),
    "lemma": (*_COMMON, *_EXCLUSIVE[3], "maxSubset"),
    "axiom": (*_COMMON, *_EXCLUSIVE[3], "keep"),
    "restriction": (*_COMMON, *_EXCLUSIVE[3], "keep"),
}
_SECRET_OPTIONS = ("reachability", "pv_reachability", "real_or_random", "pv_real_or_random")
_HINTS = ("select", "noselect", "nounif")
_HINT_OPTIONS = ("hypothesis", "conclusion", "ignoreAFewTimes", "inductionOn")
KINDS = frozenset((*_OPTIONS, *_HINTS, "not", "noninterf", "weaksecret"))


def mentioned(declarations: list[Tree]) -> set[str]:
    """The names by which statements may refer to the process's variables."""
    names: set[str] = set()
    for tree in (node for declaration in declarations for node in walk(declaration)):
        if tree.kind in ("secret", "claim"):
            names.update(name.text for name in tree.parts[1].parts)
            names.add(tree.parts[0 if tree.kind == "secret" else 2].text)
        elif tree.kind in ("created", "binding"):
            names.add(tree.parts[0].text)
    return names


class Statements:
    def __init__(
        self, symbols: Symbols, expansion: Expansion, equivalence: Tree | None, splits: bool
    ) -> None:
        """`equivalence` makes the process a biprocess, which `splits` if a pattern has `choice`."""
        self._splits = splits
        self._symbols = symbols
        self._expansion = expansion
        self._equivalence = equivalence
        self._groups: list[tuple[Variant, m.Group]] = []
        self._shower = show.Shower(False, 0)

    def check(self, declarations: list[Tree]) -> None:
        model = self._symbols.model
        count = sum(len(t.parts[1].parts) if t.kind in _OPTIONS else 1 for t in declarations)
        if count > limits.STATEMENTS:
            message = f"there are more statements than the limit of {limits.STATEMENTS:,}"
            raise self._symbols.error(declarations[-1], message)
        facts = [node for tree in declarations if tree.kind not in _HINTS for node in walk(tree)]
        phases = [int(node.text) for node in facts if node.kind == "when" and node.text]
        model.last_phase = max([self._expansion.last_phase, *phases])
        self._shower = show.Shower(model.typed, model.last_phase)
        for tree in declarations:
            if tree.kind in _OPTIONS:
                self._group(tree)
            elif tree.kind in _HINTS:
                model.hints.append(self._hint(tree))
            elif tree.kind == "not":
                model.secrecy_assumptions.append((self._assumption(tree), self._place(tree)))
            else:
                self._interference(tree)
        if self._equivalence:
            # Where restrictions rule out pairs of runs, ProVerif too claims less.
            restricted = any(group.kind == "restriction" for _, group in self._groups)
            restricted &= self._equivalence.kind == "choice"
            text = "Diff-equivalence" if restricted else "Observational equivalence"
            self._privacy(self._equivalence, m.Equivalence(), text)
        self._arrange()

    def _arrange(self) -> None:
        """Puts the groups in the order of ProVerif's results."""
        asked = [variant for variant, group in self._groups if group.kind == "query"] or [_PLAIN]
        first = {variant: at for at, variant in reversed(list(enumerate(asked)))}
        for variant, group in self._groups:
            if variant not in first:
                message = f"no query can use this {group.kind}, since its `public_vars` differ"
                hint = f"write `for {{ public_vars ... }}` after the {group.kind}, as in the query"
                raise self._symbols.sources.error(group.statements[0].place, message, hint)
        # Each `real_or_random` comes first, in the order written. Lemmas precede their queries.
        queries = [group for _, group in self._groups if group.kind == "query"]
        written = {group: at for at, group in enumerate(queries)}

        def rank(variant: Variant, group: m.Group) -> tuple[bool, int, bool]:
            at = written.get(group, first[variant]) if variant[1] else first[variant]
            return not variant[1], at, group.kind == "query"

        self._symbols.model.groups = [g for _, g in sorted(self._groups, key=lambda p: rank(*p))]

    def _place(self, tree: Tree) -> m.Place:
        return self._symbols.sources.place(tree.at)

    def _formulas(self, variables: dict[str, Var], context: Context = "a statement") -> Formulas:
        formulas = Formulas(self._symbols, context, variables)
        formulas.restrictions = self._expansion.restrictions
        formulas.allows_choice = self._equivalence is not None
        return formulas

    def _variables(self, tree: Tree) -> dict[str, Var]:
        return self._symbols.variables(tree.parts[0], ("sid", "time"))

    def _bound(self, names: list[Tree]) -> tuple[Var, ...]:
        bound = self._expansion.bound
        for name in names:
            if name.text not in bound:
                hint = suggest(name.text, bound)
                if name.text in self._symbols.declared:
                    hint = f"for a free name, write `query attacker({name.text})`"
                raise self._symbols.error(name, f"the process binds no `{name.text}`", hint)
        return tuple(var for text in sorted({name.text for name in names}) for var in bound[text])

    def _options(self, tree: Tree) -> frozenset[str]:
        words, last = tree.parts[2], tree.parts[1].parts[-1]
        if last.kind == "secret":  # the brackets after a last `secret x` may be the group's
            own = last.parts[2].parts
            words.parts += [word for word in own if word.text in _OPTIONS["query"]]
            own[:] = [word for word in own if word.text not in _OPTIONS["query"]]
        options = self._symbols.options(words, _OPTIONS[tree.kind], f"`{tree.kind}`")
        for exclusive in _EXCLUSIVE:
            if len(given := sorted(options.intersection(exclusive))) > 1:
                raise self._symbols.error(
                    words, f"`{given[0]}` and `{given[1]}` exclude each other"
                )
        return options

    def _group(self, tree: Tree) -> None:
        options, variables = self._options(tree), self._variables(tree)
        putbegin: list[m.Function] = []
        statements: dict[Variant, list[Statement]] = {}
        public: dict[Variant, tuple[Var, ...]] = {}
        for item in tree.parts[1].parts:
            if item.kind == "putbegin":
                putbegin += [self._symbols.symbol(name, "event", ()) for name in item.parts]
                continue
            claim, text, secret = self._claim(item, variables, tree.kind)
            names = [name.text for name in item.parts[1].parts]
            if names:
                text += f" public_vars {','.join(names)}"
            if secret and isinstance(claim, m.Secret):
                claim = m.RealOrRandom(claim.variables, claim.public)
                text = f"Query {text} [real_or_random] encoded as equivalence"
            claim = self._refusal(claim, tree.kind == "query", bool(secret)) or claim
            variant = frozenset(names), secret
            public[variant] = self._bound(item.parts[1].parts)
            statement = Statement(claim, text, self._place(item), item.text or tree.text)
            statements.setdefault(variant, []).append(statement)
        for variant in statements:
            group = m.Group(cast(Kind, tree.kind), tuple(statements[variant]), options)
            group.putbegin, group.public = tuple(putbegin), public[variant]
            group.random = tuple(self._expansion.bound.get(variant[1], ()))
            self._groups.append((variant, group))

    def _claim(self, item: Tree, variables: dict[str, Var], kind: str) -> tuple[Claim, str, str]:
        """The claim, its text, and the secret if it concerns real-or-random secrecy."""
        subject, public, last = item.parts
        if item.kind == "secret":
            last.parts = [word for word in last.parts if not word.text.startswith("cv_")]
            options = self._symbols.options(last, _SECRET_OPTIONS, "`secret`")
            is_random = any(option.endswith("random") for option in options)
            secret = m.Secret(self._bound([subject]), self._bound(public.parts))
            return secret, f"secret {subject.text}", subject.text if is_random else ""
        formulas = self._formulas(variables)
        formulas.is_query, formulas.is_assumed = kind == "query", kind in ("axiom", "restriction")
        formulas.allows_choice |= last is not ABSENT
        claim = formulas.correspondence(subject)
        return claim, self._shower.correspondence(claim), last.text

    def _refusal(self, claim: Claim, is_query: bool, is_random: bool) -> Unsupported | None:
        model = self._symbols.model
        if not (self._equivalence or is_random or isinstance(claim, m.Privacy)):
            return None
        if self._splits:
            return Unsupported("`choice` in a pattern")
        if self._equivalence and is_query and not isinstance(claim, m.Equivalence):
            return Unsupported("a query about a biprocess")
        if model.settings.get("keyCompromise", "none") != "none":
            return Unsupported("equivalence with `keyCompromise`")
        if isinstance(claim, m.RealOrRandom):
            tests = [get.condition for get in nodes.within(model.process) if isinstance(get, m.Get)]
            if nodes.twins(*filter(None, tests)).keys() & {*claim.variables, *claim.public}:
                return Unsupported("`real_or_random` of a variable in the condition of a `get`")
        return None

    def _privacy(self, tree: Tree, claim: m.Privacy, text: str) -> None:
        refusal = self._refusal(claim, True, False)
        statement = Statement(refusal or claim, text, self._place(tree), tree.text)
        self._groups.append((_PLAIN, m.Group("query", (statement,))))

    def _private_name(self, tree: Tree) -> m.Function:
        name = self._symbols.symbol(tree, "name", ())
        if not name.private:
            raise self._symbols.error(tree, f"`{tree.text}` is public, so it cannot be secret")
        return name

    def _interference(self, tree: Tree) -> None:
        if tree.kind == "weaksecret":
            name = self._private_name(tree.parts[0])
            self._privacy(tree, m.WeakSecret(name), f"Weak secret {name.name}")
            return
        formulas, secrets = self._formulas(self._variables(tree)), []
        formulas.allows_choice = False
        choices: dict[m.Function, tuple[m.Node, ...]] = {}
        for secret, *values in (item.parts for item in tree.parts[1].parts):
            name = self._private_name(secret)
            if name in choices:
                raise self._symbols.error(secret, f"`{name.name}` is named twice")
            terms = [formulas.term(value, formulas.scope) for value in values]
            for value, term in zip(values, terms, strict=True):
                self._symbols.expect(value, term, name.result)
                if any(isinstance(node, m.Created) for node in nodes.within(term[0])):
                    raise self._symbols.error(value, "`among` cannot use a name from `new`")
            # Each secret's terms get their own variables, so its value is free of the others'.
            own = {v: m.Var(v.name, v.type) for v in nodes.within(terms) if isinstance(v, Var)}
            choices[name] = nodes.copy(tuple([node for node, _ in terms]), own)
            among = ", ".join(show.term(node) for node, _ in terms)
            secrets.append(f"{name.name} among ({among})" if among else name.name)
        claim = m.NonInterference(tuple(choices.items()))
        self._privacy(tree, claim, f"Non-interference {', '.join(secrets)}")

    def _assumption(self, tree: Tree) -> m.Fact:
        formulas = self._formulas(self._variables(tree))
        body, scope = formulas.unlet(tree.parts[1], formulas.scope)
        meaning = self._symbols.declared.get(body.text) if body.kind == "name" else None
        if body.kind == "created" or (isinstance(meaning, m.Function) and meaning.kind == "name"):
            return m.Fact("attacker", (formulas.term(body, scope)[0],))  # `not k`, for short
        fact = formulas.fact(body, scope)
        if fact.kind == "event" or fact.time:
            raise self._symbols.error(body, "`not` takes neither an event nor a time")
        return fact

    def _hint(self, tree: Tree) -> m.Hint:
        symbols, variables = self._symbols, self._variables(tree)
        _, body, written_weight, words = tree.parts
        formulas = self._formulas(variables, "a hint")
        fact = formulas.fact(body, formulas.scope)
        if fact.injective or fact.time:
            raise symbols.error(body, "a hint takes neither `inj-event` nor a time")
        options = symbols.options(words, _HINT_OPTIONS, f"`{tree.kind}`")
        select = tree.kind == "select"
        weight = None if written_weight is ABSENT else int(written_weight.text)
        induction = []
        for word in words.parts:
            if bool(word.parts) != (word.text == "inductionOn"):
                raise symbols.error(word, "`inductionOn`, and no other option, takes `= variable`")
            if word.text in _HINT_OPTIONS[2:] and select == (weight is None or weight > 0):
                raise symbols.error(word, f"`{word.text}` is for a fact that is to be avoided")
            for name in word.parts:
                variable = variables.get(name.text)
                if not variable or variable.type != "nat" or variable in formulas.starred:
                    raise symbols.error(
                        name, "`inductionOn` takes unstarred variables of type `nat`"
                    )
                induction.append(variable)
        if fact.kind == "event" and not options & {"conclusion", "inductionOn"}:
            raise symbols.error(body, "a hint on an event needs `conclusion` or `inductionOn`")
        starred = frozenset(formulas.starred)
        return m.Hint(fact, starred, select, weight, options - {"inductionOn"}, tuple(induction))
