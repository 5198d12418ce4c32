"""Whole proofs, each beside a forgery of it that must not certify its statement."""

import pytest

from tests.verify.checker.desk import Twin
from verify.checker import Finding

DIRECT = "direct=True"
SPLIT = "[Step('split', facts=[1])]"
QUERY = "round({0: Claim()}, [Step('conclude', facts=[0])])"
TRIVIAL = "query x: bitstring; event(E(x)) ==> event(E(x))."
LEMMA = "lemma x: bitstring; event(E(x)) ==> event(E(x))."
PROVE = "round({{{0}: Claim({1})}}, [Step('conclude', facts=[0])])"
RELY = "round({1: Claim()}, [Step('use', 0, facts=[0]), Step('conclude', facts=[0])])"
HEARS = "query attacker(s) ==> attacker(s)."
CHOICE = "out(c, choice[s, t])"


def without(symbol, proof):
    """The same trees, with an invariant that no longer gives such facts."""
    proof.invariant = [each for each in proof.invariant if each.facts[0].atom.symbol is not symbol]
    return proof


# fmt: off
TREES = [
    Twin("a tree for each root", "[Step('conclude', facts=[0])]", "",
         "proves(round({0: Claim()}, §))", TRIVIAL),
    Twin("no goal is left", "Step('conclude', facts=[0])", "", "proves(round({0: Claim()}, [§]))",
         TRIVIAL),
    Twin("no step is left", "1", "2",
         "proves(round({0: Claim()}, [Step('conclude', facts=[0])] * §))", TRIVIAL),
    Twin("in time", "1", "0", f"proves({QUERY}, patience=§)", TRIVIAL),
    Twin("one invariant", "None", "[]", "proves(round({}, invariant=[]), round({}, invariant=§))"),
    Twin("an event that is never raised", "F", "E",
         f"proves(round({{0: Claim()}}, {SPLIT}, invariant=[]))", "query event(E(a)).",
         "event §(a)"),
    Twin("an invariant that omits it", "0", "event E(a)",
         f"proves(without(EVENT, round({{0: Claim()}}, {SPLIT}, invariant=[])))",
         "query event(E(a)).", "§", names={"without": without}),
]
CLAIMS = [
    Twin("a statement", "0", "1", f"proves({PROVE.format('§', False)})", TRIVIAL),
    Twin("a lemma is proved as one", "True", "False", f"proves({PROVE.format(0, '§')})", LEMMA),
    *[Twin(f"a law's aim is {name}", "make(LAW, (), 0)", bad,
           "proves(round({0: Claim()}, [Step('split', facts=[1])], invariant=[],"
         " laws=[lemma([ev(E(a))], aim=§)]))")
      for name, bad in [("a law", "ABSURD"), ("its own", "make(LAW, (), 1)")]],
    Twin("with the same public variables", "public=(v,)", "", f"proves({QUERY})",
         TRIVIAL[:-1] + " public_vars v.", "let v = a in 0", "§"),
    Twin("about the same process", "()", "(None,)",
         f"(setattr(model.groups[0], 'random', §), proves({QUERY}))[1]", TRIVIAL),
    Twin("no restriction on what is overheard", "event(E(s))", "attacker(s)",
         f"proves({PROVE.format(1, False)})",
         "restriction § ==> false." + TRIVIAL, setup=DIRECT),
    Twin("unless it is for other public variables", "public=(v,)", "", "proves()",
         "restriction attacker(s) ==> false." + TRIVIAL, "let v = a in 0", DIRECT + ", §"),
    Twin("no conclusion on what is overheard", "", DIRECT, f"proves({QUERY})", HEARS, setup="§"),
    Twin("nor on gifts", "", "gifts=True", f"proves({QUERY})", HEARS, setup="§"),
    Twin("a lemma outlasts a conflict", "False", "True", f"proves({PROVE.format(0, True)})", LEMMA,
         CHOICE,
         "agrees=§"),
    Twin("an offer is no message", "attacker(x)", "mess(c, x)", f"proves({PROVE.format(0, True)})",
         "lemma x: bitstring; § ==> §.", CHOICE),
]
USES = [
    Twin("a lemma is certified first", f"{PROVE.format(0, True)},", "", f"proves(§ {RELY})",
         LEMMA + TRIVIAL),
    Twin("a query is no lemma", "True", "False",
         f"proves({PROVE.format(0, '§')}, {RELY})", TRIVIAL + TRIVIAL),
    Twin("a refused lemma is not certified", "''", "'no'",
         "(ledger.admit(Finding(0, True, refusal=§)), 0 in ledger.assumptions)[1]", LEMMA,
         names={"Finding": Finding}),
    Twin("a law of the part's own is proved first",
         "{1: Claim(True)}, [Step('conclude', facts=[0])]", "{}",
         "proves(round(§, laws=[lemma([ev(E(x))], [ev(E(x))])]),"
         " round({0: Claim()}, [Step('use', 1, facts=[0]), Step('conclude', facts=[0])]))",
         TRIVIAL),
    Twin("an axiom is listed", "frozenset({0})", "frozenset()",
         f"proves({RELY}) and ledger.assumptions[1] == §", LEMMA.replace("lemma",
         "axiom") + TRIVIAL),
    Twin("a derived axiom is not believed", "False", "True",
         f"(setattr(model.groups[0], 'derived', §), proves({RELY}))[1]", LEMMA.replace("lemma",
         "axiom") + TRIVIAL),
    Twin("no axiom on gifts", "False", "True",
         "proves(round({1: Claim()}, [Step('use', 0, facts=[0])]))",
         "axiom attacker(s) ==> false. query attacker(s).", setup="gifts=§"),
    Twin("no axiom with keyCompromise", "none", "approx", f"proves({RELY})",
         "set keyCompromise = §. axiom attacker(s) ==> q(a). query attacker(s) ==> attacker(s).",
         setup="kept=set()"),
    Twin("no axiom on offers", "attacker(x)", "mess(c, x)",
         "proves(round({1: Claim(True)}, [Step('use', 0, facts=[0])]))",
         "axiom x: bitstring; § ==> false. lemma x: bitstring; § ==> false.", CHOICE),
]
TYPED = "set ignoreTypes = false. type key. free o: key. fun wrap(key): bitstring."
# The step on which each of the engine's past false proofs rested.
PAST = [
    Twin("a blocking head of <-> still gives its hypothesis", "<->", "->", "gives(r(h(a)))",
         "pred r(bitstring). clauses forall x: bitstring; r(h(x)) § q(two(h(x), x))."),
    Twin("a lemma's public term waits for its phase", "0", "1",
         "closes(root(), 'conclude', [-1])", "lemma event(E(a)) ==> attacker(a) phase §.",
         "phase 1; 0"),
    Twin("a barrier sends no message", "out(d, a);", "sync 1;",
         "any(h.symbol is MESSAGE and not h.args[0].variable for h in heads())",
         process="(§ 0) | (§ 0)"),
    Twin("a subterm has its variable's type", "o", "wrap(o)",
         "allows(kept(att(s), before(ev(E(wrap(o))))), 'use', [1], 0, [inner(), §], claims={})",
         TYPED + "restriction x: key, y: bitstring; event(E(y)) && subterm(x, y) ==> false."),
    Twin("so has a witness", "bitstring", "nat", "closes(root(), 'conclude', [0])",
         TYPED + "query x: §, j: time; attacker(s) ==> attacker(x)@j."),
]
# fmt: on
TWINS = TREES + CLAIMS + USES + PAST


@pytest.mark.parametrize("twin", TWINS, ids=lambda twin: twin.name)
def test_forgery(twin):
    twin.check()
