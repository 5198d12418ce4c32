"""Statements in the engine's terms: premises, and a conclusion as a list of cases.

    event(A(x)) ==> x = a || (event(B(x, y)) && y <> a)

becomes a `Claim` with one premise and two `Case`s. The second case has a fact and a constraint,
and its y is existential. A term with equations has several forms, so there is one claim for each
form of the premises, and one case for each form of a conjunction.

A statement is read in two ways. `to_prove` gives claims that imply it. `to_assume` gives claims
that it implies, for use as a lemma.
"""

from __future__ import annotations

from typing import Final

from verify import model as m
from verify.engine import theory
from verify.engine.clauses import PREMISES
from verify.engine.constraints import holds_of_witnesses, opposites, witness
from verify.engine.numbers import AT_LEAST, DIFFER, IS_NAT, greater
from verify.engine.pairs import BAD, head, known_arguments
from verify.engine.scopes import parts
from verify.engine.signature import Reader, Signature, Unsupported
from verify.engine.terms import (
    ABSTRACT,
    DEFINED,
    EQUATIONAL,
    KNOWS,
    MESSAGE,
    ROW,
    WITNESSED,
    Term,
    fresh,
    make1,
    make2,
    pack,
    pair,
    variables_of,
)
from verify.engine.unify import link, mark, resolve, undo, unify

MAX_CASES: Final = 2_000

Atom = m.Fact | m.Compare | m.Nested

_MIRRORED: Final = {">": "<", ">=": "<="}
_NEGATED: Final = {"=": "<>", "<>": "=", "<": "<=", "<=": "<"}


class Timing:
    def __init__(self, name: str, first: object, second: object) -> None:
        self.name = _MIRRORED.get(name, name)  # =, <>, < or <=
        self.first = second if name in _MIRRORED else first
        self.second = first if name in _MIRRORED else second


class Case:
    """A conjunction. Its variables that the premises do not bind are existential."""

    def __init__(self) -> None:
        self.facts: list[Term] = []
        self.sources: list[m.Fact] = []
        self.equalities: list[Term] = []  # pairs
        self.constraints: list[Term] = []
        self.timings: list[Timing] = []
        self.nested: list[Nest] = []
        self.witnessed: list[str] = []  # the variables that a new name stands for


class Nest:
    """What must hold before a case's fact. `variables` are those that are known by then."""

    def __init__(self, position: int, variables: Term, cases: list[Case]) -> None:
        self.position = position
        self.variables = variables
        self.cases = cases


class Claim:
    """One form of a statement's premises. In it, the `variables` stand for the `values`."""

    def __init__(self, variables: Term, values: Term, cases: list[Case]) -> None:
        self.variables = variables
        self.values = values
        self.cases = cases
        self.premises: list[Term] = []
        self.constraints: list[Term] = []
        self.subterms: list[Term] = []  # pairs: the first is a part of the second
        self.subterm_types: list[tuple[str, str]] = []  # of each pair, where types are respected
        self.times: dict[object, int] = {}
        # Sets of premises, as bits.
        self.injective = 0
        self.standard = 0
        self.defined = 0

    def add(self, fact: Term, source: m.Fact | None) -> None:
        if fact.symbol.kind == KNOWS and head(fact.args[0]).data and known_arguments(fact):
            for part in known_arguments(fact):
                self.add(part, source)
            return
        if len(self.premises) == PREMISES:
            raise Unsupported(f"a statement with over {PREMISES} premises")
        bit = 1 << len(self.premises)
        if fact.symbol.kind == DEFINED:
            self.defined |= bit
        elif fact.symbol.kind != ABSTRACT:
            self.standard |= bit
        if source is not None and source.injective:
            self.injective |= bit
        if source is not None and source.time is not None:
            self.times.setdefault(source.time, len(self.premises))
        self.premises.append(fact)


def to_prove(
    signature: Signature, claim: m.Correspondence | m.Secret | m.Equivalence
) -> list[Claim]:
    """Claims that together imply the statement."""
    if isinstance(claim, m.Correspondence):
        return _Lowering(signature, False).claims(claim)
    found: list[Claim] = []
    if isinstance(claim, m.Equivalence):
        found.append(Claim(pack([]), pack([]), []))
        found[0].add(BAD, None)
        return found
    for variable in claim.variables:
        value = fresh()
        found.append(Claim(pack([]), pack([]), []))
        found[-1].add(make1(signature.binding(variable), value), None)
        found[-1].add(make1(signature.knows(signature.phases[-1], variable.type), value), None)
    return found


def idle_variables(claims: list[Claim]) -> list[str]:
    """The existential variables that make a disequality true whatever the run is."""
    found: dict[str, None] = {}
    for case in [case for claim in claims for case in claim.cases]:
        if any(each.flags & WITNESSED and holds_of_witnesses(each) for each in case.constraints):
            found.update(dict.fromkeys(case.witnessed))
    return list(found)


def to_assume(signature: Signature, claim: m.Correspondence) -> list[Claim]:
    """Claims that the statement implies, with no nesting and no constraints as premises."""
    claims = _Lowering(signature, True).claims(claim)
    for each in claims:
        each.cases = [_in_time(case, each) for case in each.cases]
    # A value that the premises do not show might not be a representative.
    return [each for each in claims if theory.represented_in(each.values, each.premises)]


def _in_time(case: Case, claim: Claim) -> Case:
    """The case without the facts that may come after the last premise, however true it is."""
    phases = [f.symbol.phase for f in claim.premises if f.symbol.kind in (KNOWS, MESSAGE, ROW)]
    kept = Case()
    kept.equalities, kept.constraints = case.equalities, case.constraints
    kept.timings = case.timings
    for fact, source in zip(case.facts, case.sources, strict=True):
        # Predicates have no step, so nothing of the run is known to come before them.
        timely = claim.standard != 0 and (not phases or fact.symbol.phase <= max(phases))
        if timely or fact.symbol.kind in (DEFINED, ABSTRACT):
            kept.facts.append(fact)
            kept.sources.append(source)
    return kept


def _timing(atom: Atom) -> Timing | None:
    if isinstance(atom, m.Compare) and m.type_of(atom.args[0]) == "time":
        return Timing(atom.name, atom.args[0], atom.args[1])
    return None


def _time_of(atom: Atom) -> object:
    if isinstance(atom, m.Compare):
        return None
    return atom.time if isinstance(atom, m.Fact) else atom.event.time


def _nest_by_time(atoms: list[Atom]) -> list[Atom]:
    """Turns `e@i && f@j && i < j` into `f@j ==> e@i && i < j`, which orders can decide."""
    owners = {_time_of(atom): atom for atom in atoms if _time_of(atom) is not None}
    links = [t for t in map(_timing, atoms) if t and t.first in owners and t.second in owners]
    links = [t for t in links if t.name in ("<", "<=")]
    for step in links:
        last = owners[step.second]
        event = last.event if isinstance(last, m.Nested) else last
        if any(other.first is step.second for other in links):
            continue
        if not isinstance(event, m.Fact) or event.kind != "event":
            continue
        earlier = {step.first}
        for _ in links:
            earlier.update([other.first for other in links if other.second in earlier])
        inner: list[m.Formula] = [last.conclusion] if isinstance(last, m.Nested) else []
        outer: list[Atom] = []
        for atom in atoms:
            timing = _timing(atom)
            times = {timing.first, timing.second} if timing else {_time_of(atom)}
            if times & earlier:
                inner.append(atom)
            elif atom is not last:
                outer.append(atom)
        return _nest_by_time([m.Nested(event, m.All(tuple(inner))), *outer])
    return atoms


class _Lowering:
    def __init__(self, signature: Signature, assumed: bool) -> None:
        self.reader = Reader(signature)
        self.assumed = assumed

    def claims(self, claim: m.Correspondence) -> list[Claim]:
        tests = [p for p in claim.premises if isinstance(p, m.Compare) and p.name == "subterm"]
        if tests and not self.assumed:
            raise Unsupported("subterm outside an axiom or a restriction")
        subterms = [pack([self.reader.term(arg) for arg in test.args]) for test in tests]
        given = self._literal([premise for premise in claim.premises if premise not in tests])
        times = [source.time for source in given.sources if source.time is not None]
        if len(set(times)) != len(times):
            raise Unsupported("one time variable for two premises")
        conditions = self._conditions(list(claim.premises))
        whole = [pack(given.facts), pack(given.equalities), conditions, pack(given.constraints)]
        variables = pack(variables_of(pack(whole + subterms)))
        cases = self._cases(claim.conclusion, set(variables.args))
        if not self.assumed:
            for case in cases:
                self._choose_witnesses(case, variables)
        for timing in given.timings:
            cases.append(Case())
            cases[-1].timings = [Timing(_NEGATED[timing.name], timing.second, timing.first)]
        if self.assumed:
            denied = [p for p in claim.premises if isinstance(p, m.Compare) and p.name == "<>"]
            self._check_names(list(denied), set(variables_of(pack(whole[:2]))))
            cases += [case for c in given.constraints for case in self._denials(c)]
        found: list[Claim] = []
        for form in self._forms([variables, *whole[:3]]):
            start = mark()
            pairs = [*form.args[2].args, pair(variables, form.args[0])]
            if all(unify(both.args[0], both.args[1]) for both in pairs):
                found.append(Claim(variables, resolve(variables), cases))
                for fact, source in zip(form.args[1].args, given.sources, strict=True):
                    found[-1].add(resolve(fact), source)
                found[-1].subterms = [resolve(both) for both in subterms]
                if self.reader.signature.model.typed:
                    types = [(m.type_of(test.args[0]), m.type_of(test.args[1])) for test in tests]
                    found[-1].subterm_types = types
                if not self.assumed:
                    found[-1].constraints = [resolve(c) for c in given.constraints]
            undo(start)
        return found

    def _choose_witnesses(self, case: Case, given: Term) -> None:
        """A variable that only disequalities hold is existential, and a new name is its best value.

        Where types are respected, there is no new name of type nat.
        """
        if case.nested:
            return
        tests = [each for each in case.constraints if each.symbol is not DIFFER]
        bound = set(variables_of(pack([given, *case.facts, *case.equalities, *tests])))
        free = [v for v in variables_of(pack(case.constraints)) if v not in bound]
        typed = self.reader.signature.model.typed
        start = mark()
        for node, term in self.reader.known.items():
            if term in free and isinstance(node, m.Var) and not (typed and node.type == "nat"):
                link(term, witness(free.index(term)))
                case.witnessed.append(node.name)
        case.constraints = [resolve(constraint) for constraint in case.constraints]
        undo(start)

    def _forms(self, terms: list[Term]) -> list[Term]:
        try:
            return theory.forms(pack(terms), MAX_CASES)
        except theory.TooManyForms:
            raise Unsupported(f"a statement with over {MAX_CASES} forms") from None

    def _denials(self, constraint: Term) -> list[Case]:
        if constraint.symbol is DIFFER:
            case = Case()
            case.equalities = [pair(constraint.args[0], constraint.args[1])]
            return self._in_all_forms(case, pack([]))
        found = [Case() for _ in opposites(constraint)]
        for case, opposite in zip(found, opposites(constraint), strict=True):
            case.constraints = [opposite]
        return found

    def _conjunctions(self, formula: m.Formula) -> list[list[Atom]]:
        if isinstance(formula, m.Either):
            return [atoms for part in formula.parts for atoms in self._conjunctions(part)]
        if isinstance(formula, m.Nested) and self.assumed:
            return self._conjunctions(m.All((formula.event, formula.conclusion)))
        if not isinstance(formula, m.All):
            return [[formula]]
        found: list[list[Atom]] = [[]]
        for part in formula.parts:
            more = self._conjunctions(part)
            if len(found) * len(more) > MAX_CASES:
                raise Unsupported(f"a conclusion with over {MAX_CASES} cases")
            found = [first + second for first in found for second in more]
        return found

    def _cases(self, formula: m.Formula, known: set[Term]) -> list[Case]:
        found: list[Case] = []
        for atoms in self._conjunctions(formula):
            if not self.assumed:
                atoms = _nest_by_time(atoms)
            case = self._literal(atoms)
            conditions = self._conditions(atoms)
            stated = known | set(variables_of(pack(case.facts + case.equalities)))
            self._check_names(atoms, stated)
            if self._nest(case, atoms, stated | set(variables_of(conditions))):
                found += self._in_all_forms(case, conditions)
        return found

    def _check_names(self, atoms: list[Atom], stated: set[Term]) -> None:
        """Refuses a `new n`, in what is concluded, that would stand for too few names."""
        if self.assumed and self.reader.signature.compromise != "none":
            if self._conditions(atoms).args:  # it is no name of a compromised session
                raise Unsupported("`new n` in an assumed conclusion with keyCompromise")
        # `x <> new n` reads as "none of them", but would be taken for one of them at a time.
        for node in parts([a for atom in atoms if isinstance(atom, m.Compare) for a in atom.args]):
            if isinstance(node, m.Created) and len(node.restrictions) > 1:
                if self.reader.term(node) not in stated:
                    raise Unsupported("a disequality with a `new n` of several restrictions")

    def _nest(self, case: Case, atoms: list[Atom], known: set[Term]) -> bool:
        """False if two nested parts share a variable that only they could choose."""
        chosen: set[Term] = set(variables_of(pack(case.constraints))) - known
        for atom in atoms:
            if isinstance(atom, m.Nested):
                if self.reader.signature.compromise != "none":
                    raise Unsupported("a nested correspondence with keyCompromise")
                cases = self._cases(atom.conclusion, known)
                used = variables_of(_terms_of(cases))
                if chosen.intersection(used):
                    return False
                chosen.update(variable for variable in used if variable not in known)
                passed = pack([variable for variable in used if variable in known])
                case.nested.append(Nest(case.sources.index(atom.event), passed, cases))
        return True

    def _literal(self, atoms: list[Atom]) -> Case:
        case = Case()
        for atom in atoms:
            timing = _timing(atom)
            if timing is not None:
                case.timings.append(timing)
            elif isinstance(atom, m.Compare):
                self._compare(case, atom)
            else:
                source = atom.event if isinstance(atom, m.Nested) else atom
                case.sources.append(source)
                case.facts.append(self.reader.fact(source))
        return case

    def _compare(self, case: Case, atom: m.Compare) -> None:
        args = [self.reader.term(arg) for arg in atom.args]
        if atom.name == "=":
            case.equalities.append(pair(args[0], args[1]))
        elif atom.name == "<>":
            case.constraints.append(make2(DIFFER, args[0], args[1]))
        elif pack(args).flags & EQUATIONAL:
            raise Unsupported("a test on numbers of a term that has equations")
        elif atom.name == "is_nat":
            case.constraints.append(make1(IS_NAT, args[0]))
        else:
            high, low = args if atom.name in (">", ">=") else args[::-1]
            strict = atom.name in ("<", ">")
            case.constraints.append(greater(high, low) if strict else make2(AT_LEAST, high, low))

    def _conditions(self, atoms: list[Atom]) -> Term:
        flat = [atom.event if isinstance(atom, m.Nested) else atom for atom in atoms]
        nodes = parts([arg for atom in flat for arg in atom.args])
        conditions = self.reader.conditions
        return pack([conditions[node] for node in nodes if node in conditions])

    def _in_all_forms(self, case: Case, conditions: Term) -> list[Case]:
        whole = [pack(case.facts), pack(case.equalities), conditions]
        variables = variables_of(pack(whole))
        found: list[Case] = []
        for form in self._forms([pack(variables), *whole]):
            each = Case()
            each.facts = list(form.args[1].args)
            changes = zip(variables, form.args[0].args, strict=True)
            each.equalities = [pair(old, new) for old, new in changes if old is not new]
            each.equalities += form.args[2].args
            each.sources, each.constraints = case.sources, case.constraints
            each.timings, each.nested = case.timings, case.nested
            found.append(each)
        return found


def _terms_of(cases: list[Case]) -> Term:
    terms: list[Term] = []
    for case in cases:
        terms += case.facts + case.equalities + case.constraints
        terms += [_terms_of(nest.cases) for nest in case.nested]
    return pack(terms)
