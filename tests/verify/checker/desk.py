"""Goals and proofs written by hand, in pairs: one that is right, and its twin with one fault."""

from dataclasses import dataclass

from verify import model as m
from verify.checker import Ledger, Refusal
from verify.checker.checking import Part
from verify.checker.logic import constraints, equations, goals, terms
from verify.checker.logic.goals import EVENT, KEPT, LAW, UNSET, Fact, Goal, bit, normal
from verify.checker.logic.meeting import Meeting
from verify.checker.logic.terms import make, variable
from verify.checker.reading import Round
from verify.checker.rules import Claim, Rules, Step
from verify.checker.translation.signature import Setup
from verify.checker.translation.theory import Case, Law, Theory
from verify.syntax import load_text

PRELUDE = """
free c: channel. free d: channel [private]. const a, b: bitstring. free s, t: bitstring [private].
fun h(bitstring): bitstring. fun k(bitstring): bitstring [private].
fun two(bitstring, bitstring): bitstring [data].
event E(bitstring). event F(bitstring). table T(bitstring).
pred p(bitstring). pred q(bitstring) [block].
clauses p(a); forall x: bitstring; p(x) -> p(h(x)).
"""
DH = """const g: bitstring. fun exp(bitstring, bitstring): bitstring.
equation forall x, y: bitstring; exp(exp(g, x), y) = exp(exp(g, y), x)."""
DEC = """fun enc(bitstring, bitstring): bitstring. fun dec(bitstring, bitstring): bitstring.
equation forall x, y: bitstring; dec(enc(x, y), y) = x."""


class Desk:
    """A model, whose symbols and these methods are the names that a test's expression may use."""

    def __init__(self, declarations, process, setup):
        self.model = load_text(f"{PRELUDE}{declarations}\nprocess {process}")
        self.ledger = Ledger(self.model)
        self.outline = outline = self.ledger.outline
        things = {f.name.lstrip("@"): f for f in outline.functions}
        things |= {node.name: node for node in outline.nodes if isinstance(node, m.Var)}
        things["nodes"] = lambda kind: [n for n in outline.nodes if type(n).__name__ == kind]
        events = {f for f in outline.functions if f.kind == "event"}
        chosen = {"kept": events, "covered": events} | eval(f"dict({setup})", things)
        self.theory = Theory(outline, Setup(**chosen))
        self.names = vars(terms) | vars(constraints) | vars(equations) | vars(goals)
        self.names |= {name: getattr(self, name) for name in dir(self) if name[0] != "_"}
        self.names |= {name: variable(at) for at, name in enumerate("xyzuvw")}
        self.names |= {
            "Meeting": Meeting,
            "Claim": Claim,
            "Step": Step,
            "P0": bit(0),
            "P1": bit(1),
            "P2": bit(2),
        }
        for symbol in self.theory.signature.symbols.values():
            self.names[symbol.name] = symbol if symbol.sorts else symbol()

    def nest(self, function, times, term):
        for _ in range(times):
            term = function(term)
        return term

    def att(self, term, phase=0):
        return goals.attacker(term, phase)

    def mess(self, channel, message):
        return goals.MESSAGE(channel, message)

    def ev(self, event, place=UNSET, values=UNSET):
        return EVENT(event, place, values)

    def plain(self, atom, before=goals.LAST | 2):
        return Fact(atom, True, 0, before)

    def before(self, atom, marks=goals.LAST | 2):
        return Fact(atom, False, 0, marks)

    def by(self, atom, marks=goals.LAST | 2):
        return Fact(atom, False, marks)

    def ever(self, atom):
        return Fact(atom)

    def kept(self, head, *facts, where=(), fall=0):
        """An obligation, or a clause."""
        facts = [Fact(f.atom, f.plain, f.by & ~goals.LAST, f.before) for f in facts]
        goal = Goal(KEPT, [Fact(head, False, bit(0)), *facts], list(where), 1)
        goal.fall = fall
        return goal

    def root(self, *facts, law=0, where=()):
        """A statement's premises, and then these facts."""
        return Rules(self.theory, None).premises(law)[0].plus(list(facts), list(where))

    def inner(self):
        """The variable that the first law takes to be a subterm."""
        return self.theory.law(0).premises[0].goal.constraints[0].args[0]

    def rules(self, invariant=(), auxiliary=(), claims=None):
        rules = Rules(self.theory, None if invariant is None else list(invariant))
        rules.auxiliary = list(auxiliary)
        rules.claims = {0: Claim(True)} if claims is None else claims
        return rules

    def own(self, at=0):
        """The number of a clause that follows the standard ones."""
        return len(self.theory.standard) + at

    def step(self, goal, rule, facts=(), which=0, terms=(), case=0, against=(), **more):
        step = Step(rule, which, case, list(facts), list(terms), list(against))
        return self.rules(**more).apply(goal, step)

    def allows(self, *args, **more):
        return self.step(*args, **more) is not None

    def closes(self, *args, **more):
        return self.step(*args, **more) == []

    def closed(self, goal):
        return normal(goal) is None

    def heads(self):
        return [goal.facts[0].atom for goal in self.rules().obligations()]

    def gives(self, atom):
        """Whether an obligation could conclude this fact, other than by passing on a variable."""
        heads = [head for head in self.heads() if not head.args[0].variable]
        return any(terms.Substitution().match(head, atom) for head in heads)

    def lemma(self, premise, *conclusions, aim=None):
        aim = aim or make(LAW, (), self.theory.own)
        cases = [Case(Goal(aim, [Fact(f) for f in each], [], 0), [], {}) for each in conclusions]
        return Law([Case(Goal(aim, [Fact(each) for each in premise], [], 0), [], {})], cases)

    def round(self, claims, *trees, invariant=None, laws=(), auxiliary=()):
        """An invariant begins by saying that the attacker has everything, and gives the rest."""
        if invariant is not None:
            others = [g for g in self.rules().obligations() if g.facts[0].atom.symbol is EVENT]
            heads = [self.att(variable(0)), self.mess(variable(0), variable(1))]
            heads += [self.names["p"](variable(0)), *[goal.facts[0].atom for goal in others]]
            invariant = [self.kept(head) for head in heads]
            cites = [
                next(at for at, head in enumerate(heads) if not terms.clash(head, g.facts[0].atom))
                for g in self.rules(invariant).obligations()
            ]
            trees = *[[Step("keep", self.own(at))] for at in cites], *trees
        return Round(invariant, list(laws), claims, list(auxiliary), list(trees))

    def proves(self, *rounds, patience=1):
        part = Part(self.theory, patience)
        refusals = [self.ledger.admit(found) for each in rounds for found in part.check(each)]
        return not any(refusals)


@dataclass
class Twin:
    """`run` must be true with `good` in place of each §, and be false or refused with `bad`."""

    name: str
    good: str
    bad: str
    run: str
    declarations: str = ""
    process: str = "0"
    setup: str = ""
    names: dict | None = None

    def outcome(self, text):
        """If the text has several pieces, the places take them in turn."""
        pieces = "\0".join([self.declarations, self.process, self.setup, self.run]).split("§")
        fills = text.split(" ¦ ")
        whole = pieces[0] + "".join(fills[at % len(fills)] + p for at, p in enumerate(pieces[1:]))
        *model, run = whole.split("\0")
        return eval(f"({run})", Desk(*model).names | (self.names or {}))

    def check(self):
        assert self.outcome(self.good), "the right one is not accepted"
        try:
            assert not self.outcome(self.bad), "the wrong one is accepted"
        except Refusal as refusal:
            assert str(refusal).startswith(("gap in coverage: ", "rejected step, in `"))
