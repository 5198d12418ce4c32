"""A model in the checker's terms: its equations, its obligations and its laws.

A *law* is a statement: at all values of its variables, if one case of its
premise holds, then so does one case of its conclusion. Each case is a `Goal` whose aim holds
those values. There is one for each disjunct, and for each form that its terms can take.
A statement has only constructors, so none of its terms can fail.
"""

from __future__ import annotations

from verify import model as m
from verify.checker.logic import Uncovered, equations, support
from verify.checker.logic.constraints import FORM, SUBTERM
from verify.checker.logic.goals import BAD, EVENT, LAW, MESSAGE, TABLE, UNSET, Fact, Goal, attacker
from verify.checker.logic.terms import ANY, LIST, Term, make
from verify.checker.translation.clauses import Translation, clause, standard
from verify.checker.translation.evaluation import FAIL, Evaluator, Path
from verify.checker.translation.lockstep import Lockstep
from verify.checker.translation.signature import Outline, Setup, Signature, below

Order = tuple[str, int, int]  # "<", "<=", "=" or "<>", between the steps of two facts
Atom = m.Fact | m.Compare | tuple[m.Fact, m.Fact]  # a pair: the first is no later than the second


class Case:
    """Its orders number the law's premises first. `slots` tells the injective events apart."""

    def __init__(self, goal: Goal, orders: list[Order], slots: dict[int, object]) -> None:
        self.goal, self.orders, self.slots = goal, orders, slots


class Law:
    def __init__(self, premises: list[Case], conclusions: list[Case]) -> None:
        self.premises, self.conclusions = premises, conclusions


def _disjuncts(formula: m.Formula) -> list[list[Atom]]:
    if isinstance(formula, m.Either):
        return [each for part in formula.parts for each in _disjuncts(part)]
    if isinstance(formula, m.Nested):
        outer, found = formula.event, _disjuncts(formula.conclusion)
        timed = [[a for a in d if isinstance(a, m.Fact) and a.kind != "predicate"] for d in found]
        return [[outer, *d, *[(a, outer) for a in t]] for d, t in zip(found, timed, strict=True)]
    if not isinstance(formula, m.All):
        return [[formula]]
    found = [[]]
    for part in map(_disjuncts, formula.parts):
        support(len(found) * len(part) <= 10_000, "a conclusion with so many cases")
        found = [a + b for a in found for b in part]
    return found


def _terms(atoms: list[Atom]) -> list[m.Node]:
    return [arg for atom in atoms if not isinstance(atom, tuple) for arg in atom.args]


def _on_times(atom: m.Compare) -> bool:
    return isinstance(atom.args[0], m.Var) and atom.args[0].type == "time"


class Theory:
    """Laws are numbered: the model's statements, and then a part's own."""

    def __init__(self, outline: Outline, setup: Setup) -> None:
        self.outline, self.setup, model = outline, setup, outline.model
        self.signature = Signature(outline, setup)
        paired = self.signature.paired
        self.evaluator = Lockstep(self.signature, 0) if paired else Evaluator(self.signature)
        self._install(model.equations)
        self.definitions = [goal for fact in model.elimtrue for goal in self._defined([fact])]
        for each in model.definitions:
            self.definitions += self._defined([each.head, *each.hypotheses])
            for part in each.hypotheses if each.arrow != "->" else ():
                self.definitions += self._defined([part, each.head])
        self.standard = standard(self.signature) if setup.run else []
        self.own = len(outline.statements)  # the first law of a part's own
        self.laws: dict[int, Law] = {}

    def _install(self, declarations: list[m.Equations]) -> None:
        pairs, linear = [], set()
        for declaration in declarations:
            for sides in declaration.pairs:
                [path] = self.evaluator.start(list(sides))
                [(args, _)] = self.evaluator.values(sides, path, True, False)
                pairs.append(make(LIST, args))
                linear.update(pairs[-1:] if "linear" in declaration.options else [])
        equations.install(pairs, linear)

    def _defined(self, atoms: list[Atom]) -> list[Goal]:
        """A user's clause in all its forms. Its head comes first."""
        ways = [w for p in self.evaluator.start(_terms(atoms)) for w in self._ways(atoms, p)]
        return [clause(path.facts[0], path.facts[1:], path.constraints) for path in ways]

    def obligations(self) -> list[Goal]:
        """What an invariant must account for. A `block` predicate may hold without any clause."""
        found = [each for each in self.definitions if each.facts[0].atom.symbol.kind != "block"]
        signature = self.signature
        translation = Lockstep(signature, -1) if signature.paired else Translation(signature)
        return found + (translation.obligations() if self.setup.run else [])

    def law(self, number: int) -> Law:
        if number not in self.laws:
            self.laws[number] = self.compile(self.outline.statements[number][1].claim, number)
        return self.laws[number]

    def compile(self, claim: object, number: int) -> Law:
        if isinstance(claim, m.Equivalence):
            return Law([Case(Goal(make(LAW, (), number), [Fact(BAD)], [], 0), [], {})], [])
        if isinstance(claim, m.Secret):
            x = m.Var("x", "any_type")
            taken = m.Fact("event", (m.App(self.outline.secrets[claim], (x,)),))
            claim = m.Correspondence((taken, m.Fact("attacker", (x,))), m.Either(()))
        if not isinstance(claim, m.Correspondence):
            raise Uncovered("this kind of statement")
        premises: list[Atom] = list(claim.premises)
        nodes = dict.fromkeys(below(*_terms(premises)))
        universal: list[m.Node] = [n for n in nodes if isinstance(n, m.Var | m.Created)]
        law = Law([], [])
        for path in self.evaluator.start(_terms(premises)):
            law.premises += self._cases(number, universal, [], premises, path)
        for atoms in _disjuncts(claim.conclusion):
            for path in self.evaluator.start([*universal, *_terms(atoms)]):
                for node in [each for each in universal if isinstance(each, m.Created)]:
                    path = path.bind(node, path.fresh(ANY))
                law.conclusions += self._cases(number, universal, premises, atoms, path)
        return law

    def _cases(
        self, number: int, universal: list[m.Node], outer: list[Atom], atoms: list[Atom], path: Path
    ) -> list[Case]:
        facts = [each for each in outer + atoms if isinstance(each, m.Fact)]
        # A proof may choose a name's arguments, and so make up one that no run has, unless the name
        # is in a fact of the run.
        real = below(*_terms([each for each in facts if each.kind != "predicate"]))
        tests = [a for a in outer + atoms if not isinstance(a, tuple)]
        if any((a.kind if isinstance(a, m.Fact) else a.name) in ("predicate", "<>") for a in tests):
            for node in [n for n in below(*_terms(outer + atoms)) if n not in real]:
                news = getattr(node, "restrictions", ())
                plain = len(news) < 2 and not any(self.signature.symbols[n].sorts for n in news)
                support(plain, "a test on a name that may never be made")
        orders: list[Order] = []
        times: dict[object, int] = {fact.time: at for at, fact in enumerate(facts)}
        for atom in atoms:
            if isinstance(atom, tuple):
                orders.append(("<=", facts.index(atom[0]), facts.index(atom[1])))
            elif isinstance(atom, m.Compare) and _on_times(atom):
                a, b = [times[arg] for arg in atom.args]
                turned = atom.name[0] == ">"
                orders.append((atom.name.replace(">", "<"), b, a) if turned else (atom.name, a, b))
        own = [each for each in atoms if isinstance(each, m.Fact)]
        slots: dict[int, object] = {at: fact for at, fact in enumerate(own) if fact.injective}
        found = []
        for after in self._ways(atoms, path):
            aim = after.now(make(LAW, tuple([after.env[each] for each in universal]), number))
            goal = Goal(aim, [Fact(atom) for atom in after.facts], after.constraints, 0)
            found.append(Case(goal, orders, slots))
        return found

    def _ways(self, atoms: list[Atom], path: Path) -> list[Path]:
        """Each way for all the atoms to hold. It says which terms it takes as representatives."""
        paths = [path]
        for atom in atoms:
            if isinstance(atom, m.Fact) or (isinstance(atom, m.Compare) and not _on_times(atom)):
                paths = [after for each in paths for after in self._hold(atom, each)]
        values = [equations.rewritable([p.now(each) for each in p.env.values()]) for p in paths]
        return [
            q for p, terms in zip(paths, values, strict=True) for q in p.assume(*map(FORM, terms))
        ]

    def _hold(self, atom: m.Fact | m.Compare, path: Path) -> list[Path]:
        evaluator = self.evaluator
        if isinstance(atom, m.Compare) or atom.kind == "predicate":
            support(not any(isinstance(n, m.Choice) for n in below(*atom.args)), "a choice here")
        if isinstance(atom, m.Compare) and atom.name != "subterm":
            outcomes = evaluator.value(m.Op(atom.name, atom.args), path, False)
            return [after for value, after in outcomes if value is evaluator.true]
        found = []
        shared = isinstance(atom, m.Compare) or atom.kind == "predicate"
        ways = (
            evaluator.values(atom.args, path, False, True)
            if shared
            else evaluator.facts(atom.args, path)
        )
        for args, after in ways:
            if FAIL not in args and isinstance(atom, m.Fact):
                found.append(after.fact(self._atom(atom, args, after)))
            elif FAIL not in args:
                found += after.assume(make(SUBTERM, args))
        return found

    def _atom(self, fact: m.Fact, args: tuple[Term, ...], path: Path) -> Term:
        phase = self.signature.last_phase if fact.phase is None else fact.phase
        support(phase in self.signature.phases, "a phase that the setup leaves out")
        if fact.kind == "event":
            if args[0].symbol.recorded:
                return EVENT(args[0], path.fresh(ANY), path.fresh(ANY))
            return EVENT(args[0], UNSET, UNSET)
        if fact.kind in ("predicate", "attacker"):
            return attacker(args[0], phase) if fact.kind == "attacker" else args[0]
        return make(MESSAGE if fact.kind == "mess" else TABLE, args, phase)
