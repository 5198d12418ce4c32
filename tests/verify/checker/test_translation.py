"""The checker's own reading of a model: no way for a fact to hold is lost, and gaps are named."""

import pytest

from tests.verify.checker.desk import DEC, DH, Twin
from verify import model as m
from verify.checker import discharges
from verify.checker.translation.clauses import Translation
from verify.checker.translation.signature import Outline
from verify.syntax import load_text

F1, F2 = "fun f(bitstring): bitstring.", "fun f(bitstring, bitstring): bitstring."
NO = "reduc forall x: bitstring; no(k(x)) = x."
LEAK = "gives(att(s))"
DIRECT = "direct=True"
PARTS = "not [g for g in theory.obligations() if g.facts[0].atom is BAD and len(g.facts) == 1]"
CHOICE = "out(c, choice[s, t])"


def worked(theory, amount):
    translation = Translation(theory.signature)
    translation._work = amount
    return translation.obligations()


def shared(model, times):
    return Outline(m.Model([], model.true, model.false, m.Parallel((model.process,) * times)))


def fits(protocol, implementation, axiom="p(x) ==> r(x)", proved="p(x) ==> r(x)", process="0"):
    common = "const a: bitstring. fun w(bitstring): bitstring. pred r(bitstring). clauses r(a)."
    declared = f"{common} pred p(bitstring) [block]. {protocol}"
    ours = load_text(f"{declared} axiom x: bitstring; {axiom}. process {process}")
    theirs = load_text(
        f"{common} pred p(bitstring). {implementation} query x: bitstring; {proved}. process 0"
    )
    discharges(ours, ours.groups[0].statements[0], theirs, theirs.groups[0].statements[0])
    return True


# fmt: off
EQUATIONS = [
    Twin("they terminate", "x", "f(x)", "f.convergent",
         f"{F1} fun m(bitstring): bitstring. equation forall x: bitstring; f(x) = m(x);"
         " forall x: bitstring; m(x) = § [convergent]."),
    Twin("a rule that shrinks copies no variable", "x, e", "x, x", "f.convergent",
         f"{F1} fun m(bitstring, bitstring): bitstring. const e: bitstring."
         " equation forall x: bitstring; f(h(h(x))) = m(§);"
         " forall x, y: bitstring; m(k(x), y) = f(e) [convergent]."),
    Twin("they are confluent", "a1", "a2", "True",
         f"{F2} const a1, a2: bitstring. equation forall x: bitstring; f(x, a1) = a1;"
         " forall x: bitstring; f(a2, x) = § [convergent]."),
    Twin("linear ones have one size", "k(x)", "k(h(x))", "True",
         f"{F1} equation forall x: bitstring; f(x) = § [linear]."),
    Twin("and each variable once", "f(x, y) = f(y, x)", "f(x, x) = m(x, x)", "True",
         f"{F2} fun m(bitstring, bitstring): bitstring. equation forall x, y: bitstring; §"
         f" [linear]."),
    Twin("what is declared linear is", "", "[linear]", "f.convergent",
         f"{F1} equation forall x: bitstring; f(x) = h(x) §."),
    Twin("data is never rewritten", "", "[linear]", "True",
         f"{F2} equation forall x, y: bitstring; f(x, y) = two(x, y) §."),
    Twin("no numbers", "0", "1", "True", "fun n(nat): bitstring."
         " const e: bitstring. equation n(§) = e."),
    Twin("not too large", "h(x)", "h(" * 200 + "x" + ")" * 200, "True",
         f"{F1} equation forall x: bitstring; f(§) = x."),
    Twin("finitely many variants", "h(x)", "f(x)", "True",
         f"{F1} equation forall x: bitstring; f(h(x)) = §."),
    Twin("variants are not too large", "10", "1000", "_places(nest(h, §, a))"),
    Twin("a variant for each form of the arguments", "m(e, h(a))", "m(a, h(a))",
         "any(Substitution().match(each.args[0], f(§, b)) for each in f.variants[1:])",
         f"{F2} fun m(bitstring, bitstring): bitstring. const e: bitstring."
         " equation forall x, y: bitstring; m(h(x), y) = m(y, h(x));"
         " forall x, y: bitstring; f(m(x, e), y) = f(y, m(x, e)) [linear]."),
    Twin("the attacker uses them", "", "[private]",
         "any(f.atom is att(k(x)) for goal in theory.obligations() for f in goal.facts[1:])",
         "fun f(bitstring): bitstring §. equation forall x: bitstring; f(k(x)) = x.", setup=DIRECT),
]
PROCESSES = [
    *[Twin(name, good, bad, LEAK, declarations, f"{process} out(c, s)", DIRECT + ", covered=set()")
      for name, good, bad, declarations, process in [
        ("a test passes", "a", "b", "", "if a = § then"),
        ("a test fails", "b", "a", "", "if a = § then 0 else"),
        ("a test is modulo the equations", "b", "a", DEC, "if dec(enc(a, b), §) = a then"),
        ("so is its failure", "a", "b", DH, "if exp(exp(g, a), b) = exp(exp(g, §), a) then 0 else"),
        ("a destructor fails", "a", "h(a)", "reduc forall x: bitstring; f(h(x)) = x.",
         "let x = f(§) in 0 else"),
        ("a failure is caught", "no(a)", "a", NO + "fun f(bitstring): bool reduc f(fail) = true"
         " otherwise forall x: bitstring; f(x) = false.", "if f(§) then"),
        ("a pattern fails", "b", "a", "", "let two(=a, x) = two(§, a) in 0 else"),
        ("a number is too small", "2", "1", "", "let x = 1 - § in 0 else"),
        ("an ordering fails", "in(c, n: nat);", "let n = 0 in", "", "§ let x = n < 1 in 0 else"),
        ("a false conjunct decides", "false", "true", NO, "let x = (§ && no(a) = a) in"),
        ("the else of a table is open", "else", "; if a = b then", "", "get T(x) in out(c, a) §"),
    ]],
    Twin("a compromised session's names leak", "!", "",
         "any(head.args[0].symbol.name == 'n' for head in heads() if head.args)",
         "set keyCompromise = approx.", "§ new n: bitstring; 0", "kept=set()"),
    Twin("unless they hold a sound session's", "0", "1",
         "normal(kept(att(s), where=[CLEAN(h(make(SESSION, (x,), §)))]))"),
    Twin("an event is raised beside an operand that fails", "event E(a);", "",
         "gives(ev(E(a)))", NO + "letfun f() = § a.", "out(c, (no(a), f()))"),
    Twin("a private channel is not the attacker's", "c", "d", LEAK, process="out(§, s)",
         setup=DIRECT),
    Twin("a value read under a replication is not the event's", "", "!",
         "[g for g in rules().obligations() if g.facts[0].atom is att(s)][0].facts[1].atom.args[2]"
         ".args[0].symbol is not VARIABLE",
         process="event E(a); § in(c, v: bitstring); if v = a then out(c, s)",
         setup=DIRECT + ", recorded={E}, arguments={nodes('Event')[0]: [v]}"),
    Twin("a block predicate has no obligation", "p", "q", "gives(§(two(a, a)))",
         "pred r(bitstring). clauses forall x: bitstring; p(two(x, a));"
         " forall x: bitstring; r(x) <-> q(two(x, a))."),
    Twin("no event in a condition", "", "event E(a);", "heads()", "letfun f() = § a.",
         "if p(f()) then 0"),
    *[Twin(f"a name holds no value that {name}", "v", bad, LEAK,
           "pred r(bitstring, bitstring). clauses forall x: bitstring; r(x, x)."
           " letfun f(x: bitstring) = let y = h(x) in new n: bitstring; n.",
           "in(c, v: bitstring); let w: bitstring suchthat r(w, f(v)) in out(c, s)",
           DIRECT + ", arguments={nodes('New')[0]: [§]}")
      for name, bad in [("suchthat chooses", "w"), ("is computed there", "y")]],
    Twin("an action has one place", "1", "2", "shared(model, §)", process="out(c, a)",
         names={"shared": shared}),
    Twin("not too many paths", "0", "5_000_000", "worked(theory, §)", names={"worked": worked}),
    Twin("not too many failures", "1", "13",
         "theory.evaluator.start([Var('x', 'bitstring', True) for _ in range(§)])",
         names={"Var": m.Var}),
    Twin("a passive attacker relays nothing", "active", "passive", "True", "set attacker = §.",
         setup=DIRECT),
    Twin("no phase after the last", "0", "1", "True", setup="phases={§}"),
    Twin("no phases with keyCompromise", "0", "1",
         "(setattr(model, 'last_phase', §), type(theory)(outline, theory.setup),"
         " setattr(model, 'last_phase', 0))", "set keyCompromise = strict.", setup="kept=set()"),
    Twin("a compromised event is told from a sound one", "recorded={E}", "", "True",
         "set keyCompromise = strict.", setup="kept={E}, §"),
    Twin("the event of a secret has no occurrence", "E", "secret",
         "any(each.recorded for each in theory.signature.symbols.values())", "query secret v.",
         "new v: bitstring; 0", "recorded={§}"),
]
STATEMENTS = [
    Twin("its phase is in the setup", "phases={1}", "", "theory.law(0)",
         "query attacker(s) phase 1.", "phase 2; 0", "§"),
    Twin("a name holds the variable", "[v]", "[]", "theory.law(0)", "query attacker(new n[v = a]).",
         "in(c, v: bitstring); new n: bitstring; 0", "arguments={nodes('New')[0]: §}"),
    Twin("a name differs from one restriction", "m", "n", "theory.law(0)",
         "query x: bitstring; event(E(x)) ==> x <> new n.",
         "new n: bitstring; new §: bitstring; 0"),
    Twin("a name in a test is one that a run makes", "[]", "[v]", "theory.law(0)",
         "query x: bitstring; event(E(x)) ==> x <> new n.",
         "in(c, v: bitstring); new n: bitstring; 0",
         "arguments={nodes('New')[0]: §}"),
    Twin("in a session that ran", "", "!", "theory.law(0)",
         "query x: bitstring; event(E(x)) ==> x <> new n.", "§ new n: bitstring; 0"),
    Twin("not too many cases", "2", "14",
         "theory.compile(Correspondence((), All((Either((All(()),) * 2),) * §)), 0)",
         names=vars(m) | {"Fact": None}),
]
EQUIVALENCE = [
    *[Twin(name, good, bad, PARTS, "reduc forall x: bitstring; f(h(x)) = x [private].",
           f"{CHOICE} | {process}", DIRECT + ", agrees=True")
      for name, good, bad, process in [
        ("a test parts the sides", "b", "a", "if choice[s, §] = a then out(c, a)"),
        ("a pattern does", "h(b)", "two(a, b)", "let two(x, y) = choice[a, §] in out(c, a)"),
        ("an operand does", "h(b)", "b", "out(c, f(choice[h(a), §]))"),
        ("a body that is not empty does", "0", "out(c, a)", "if choice[a, b] = a then §"),
        ("a predicate does", "a", "b", "if p(choice[a, §]) then out(c, a)"),
    ]],
    Twin("an empty body of a get is no stop", "a", "b",
         "not [g for g in rules().obligations() if g.facts[0].atom is BAD and g.facts[1:2]"
         " and g.facts[1].atom.symbol is TABLE and g.facts[1].atom.args[0] is T(PAIR(a, a))]",
         process=f"{CHOICE} | get T(x) suchthat x = a && choice[a, §] = a in 0 else out(c, a)",
         setup="agrees=True"),
    Twin("one side", CHOICE, "0", "True", process="§", setup="agrees=True"),
    Twin("no keyCompromise", "'none'", "'approx'",
         "(model.settings.update(keyCompromise=§), type(theory)(outline, theory.setup))",
         process=CHOICE,
         setup="kept=set()"),
    Twin("no action in a choice", "", "event E(a);", "heads()", "letfun f() = § a.",
         "out(c, choice[f(), b])"),
    Twin("no action in a predicate", "", "get T(y) in", "heads()", "letfun f() = § a.",
         f"{CHOICE} | if p(f()) then 0"),
    Twin("no choice in a pattern", "x: bitstring", "choice[x: bitstring, y: bitstring]", "heads()",
         "set allowDiffPatterns = true.", f"{CHOICE} | in(c, §); 0"),
    Twin("no variable of a name", "", "[v = a]", "theory.law(0)", "lemma attacker(new n§).",
         f"{CHOICE} | in(c, v: bitstring); new n: bitstring; 0",
         "arguments={nodes('New')[0]: [v]}"),
    Twin("no choice in a constraint", "a", "Choice(a, a)",
         "(lambda a: theory.compile(Correspondence((), Compare('=', (a, §))), 0))(App(model.true))",
         process=CHOICE, names=vars(m)),
    *[Twin(f"an unknown {name}", good, bad,
           f"closes(kept(BAD, ever(READ({value}, make(PLACE, (), 2 * len(outline.things) +"
         f" {place})))),"
           " 'unknown', [1])", process=CHOICE)
      for name, good, bad, value, place in [
        ("holds no private name", "s", "a", "h(§)", 0),
        ("may hold the attacker's", "s", "theory.signature.fresh[0](x)", "§", 0),
        ("may be among private names", "0", "1", "s", "§"),
        ("is no action's", "0", "-2", "s", "§"),
    ]],
]
INTERFACES = [
    Twin(name, good, bad, f"fits({arguments})", names={"fits": fits})
    for name, good, bad, arguments in [
        ("the same statement", "r(x)", "r(a)", "'', '', proved='p(x) ==> §'"),
        ("about predicates", "p(x)", "attacker(x)", "'', '', '§ ==> r(x)', '§ ==> r(x)'"),
        ("the protocol ignores types", "true", "false", "'set ignoreTypes = §.', ''"),
        ("the implementation does", "true", "false", "'', 'set ignoreTypes = §.'"),
        ("one meaning", "", "[data]", "'fun n(bool): bitstring.', 'fun n(bool): bitstring §.'"),
        ("no clause is lacking", "clauses r(w(a)).", "", "'clauses r(w(a)).', '§'"),
        ("no clause is added", "p", "r", "'', 'clauses §(w(a)).'"),
        ("no destructor", "[private]", "", "'', 'reduc forall x: bitstring; open(w(x)) = x §.'"),
        ("data for what is chosen", "[data]", "",
         "'fun n(bitstring, bitstring): bitstring §.', '', process='let y: bitstring suchthat"
         " p(y) in 0'"),
    ]
]
# fmt: on
TWINS = EQUATIONS + PROCESSES + STATEMENTS + EQUIVALENCE + INTERFACES


@pytest.mark.parametrize("twin", TWINS, ids=lambda twin: twin.name)
def test_translation(twin):
    twin.check()
