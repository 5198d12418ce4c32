"""Each rule's conditions: a step that is right, beside the same step with one thing wrong."""

import pytest

from tests.verify.checker.desk import DEC, DH, Twin

AGREE = "query x: bitstring; event(E(x)) ==> event(F(x))."
KNOWS = "query x: bitstring; attacker(h(x)) ==> event(F(x))."
BOTH = "query x, y: bitstring; event(E(x)) && event(E(y)) ==> event(F(x))."
SIZED = "query x: bitstring; p(x) ==> q(x)."
ORDER = "query i, j: time; event(E(a))@i && event(F(a))@j ==> i < j."
INJECTIVE = "query x: bitstring; inj-event(E(x)) ==> inj-event(F(x))."
SUBTERM = "restriction x, y: bitstring; event(E(x)) && subterm(y, x) ==> false."
LATER = "(phase 1; 0)"
COMPROMISE = "set keyCompromise = §."
CHOICE = "out(c, choice[s, t])"

# fmt: off
SPLIT = [
    Twin("a plain fact", "plain", "before", "allows(kept(att(s), §(att(h(x)))), 'split', [1])"),
    Twin("an invariant", "[]", "None",
         "allows(kept(att(s), plain(att(t))), 'split', [1], invariant=§)"),
    Twin("a fact that is there", "1", "-1", "allows(kept(att(s), plain(att(t))), 'split', [§])"),
    Twin("no variable", "h(x)", "x", "allows(kept(att(s), plain(att(§))), 'split', [1])"),
    Twin("a covered event", "E", "F", "allows(root(), 'split', [1])", AGREE, setup="covered={§}"),
    Twin("an invariant of the run", "True", "False",
         "allows(root(), 'split', [1])", AGREE, setup="run=§"),
    Twin("no block predicate", "p", "q", "allows(kept(att(s), plain(§(x), 0)), 'split', [1])"),
    Twin("the attacker's own constructors", "k", "h",
         "closes(kept(att(s), plain(att(§(x)))), 'split', [1])"),
    Twin("a plain hypothesis comes before", "P0", "0",
         "rules([kept(att(s), plain(att(t), §))])"),
    Twin("an event is never a plain hypothesis", "before", "plain",
         "rules([kept(att(s), §(ev(E(a))))])"),
    Twin("invert: a defined predicate", "p", "q",
         "allows(kept(att(s), ever(§(x))), 'invert', [1])"),
    Twin("invert: what it adds is blocking", "False", "True",
         "step(kept(att(s), ever(p(h(x)))), 'invert', [1])[0].facts[2].plain is §"),
    Twin("a rule of the calculus", "'weaken'", "'apply'", "allows(kept(att(s)), §)"),
]
CITE = "allows(kept(att(s), {}), 'keep', {}, own(), invariant=[kept(att(s), {})])"
KEEP = [
    Twin("an obligation", "kept(ev(E(x)))", "root()",
         "allows(§, 'keep', [], own(), invariant=[kept(ev(E(y)))])", AGREE),
    Twin("the conclusion matches", "s", "t",
         "closes(kept(att(§)), 'keep', [], own(), invariant=[kept(att(s))])"),
    Twin("matching does not unify", "t", "x", CITE.format("plain(att(§))", [1], "plain(att(t))")),
    Twin("a variable has one value", "s", "t",
         CITE.format("plain(mess(s, §))", [1], "plain(mess(x, x))")),
    Twin("a number is large enough", "3", "1",
         CITE.format("plain(mess(d, plus(y, §)))", [1], "plain(mess(d, plus(x, 2)))")),
    Twin("hypotheses come before", "before", "by", CITE.format("§(att(t))", [1], "plain(att(t))")),
    Twin("each hypothesis is named", "[1]", "[]", CITE.format("plain(att(t))", "§",
         "plain(att(t))")),
    Twin("a named fact is there", "1", "-2",
         CITE.format("plain(att(t)), plain(att(x))", "[§]", "plain(att(t))")),
    Twin("a fact that is looked up is there", "t", "k(a)",
         CITE.format("plain(att(t))", [-1], "plain(att(two(a, §)))")),
    Twin("only data is built", "two(t, t)", "h(t)",
         CITE.format("plain(att(t))", [-1], "plain(att(§))")),
    Twin("a public term is a representative", "enc(a, b)", "dec(enc(a, b), b)",
         CITE.format("plain(att(t))", [-1], "plain(att(§))"), DEC),
    Twin("it is the least form", "1 ¦ 2", "2 ¦ 1",
         CITE.format("plain(att(t))", [-1],
         "plain(att(exp(exp(g, plus(ZERO(), §)), plus(ZERO(), §))))"), DH),
    Twin("a public term waits for its phase", "1", "0",
         CITE.format("plain(att(t, §))", [-1], "ever(att(a, 1))"), process=LATER),
    Twin("data is not endless", "3", "18",
         "allows(kept(att(s), plain(att(t))), 'keep', [-1], own(), invariant=[kept(att(s),"
         " plain(att("
         "nest(lambda a: two(a, a), §, t))))])"),
    Twin("constraints follow", "[DIFFER(x, a)]", "[]",
         "closes(kept(att(k(x)), where=§), 'keep', [], own(),"
         " invariant=[kept(att(k(y)), where=[DIFFER(y, a)])])"),
    Twin("an ordering needs numbers", "[IS_NAT(x)]", "[]",
         "closes(kept(att(k(x)), where=§), 'keep', [], own(),"
         " invariant=[kept(att(k(y)), where=[AT_LEAST(y, ZERO())])])"),
    Twin("parts: of data", "two(s, t)", "h(s)", "allows(kept(att(§)), 'parts')"),
    Twin("parts: of knowledge", "att(two(s, t))", "mess(two(s, t), s)", "allows(kept(§), 'parts')"),
    Twin("parts: of an obligation", "KEPT", "ABSURD",
         "allows(Goal(§, [by(att(two(s, t)))], [], 1), 'parts')"),
    Twin("a concluded variable may be data", "k(x)", "x",
         "len(rules([kept(att(§), plain(mess(d, x)))]).obligations()) == len(heads())"),
]
GIFT = "allows({}, 'derive', [], own(), {}, invariant=[kept({})])"
DERIVE = [
    Twin("gifts", "True", "False", GIFT.format("kept(att(s))", [], "att(t)"), setup="gifts=§"),
    Twin("in an obligation", "kept(att(s))", "root()", GIFT.format("§", [], "att(t)"), KNOWS,
         setup="gifts=True"),
    Twin("knowledge", "att(t)", "mess(t, t)", GIFT.format("kept(att(s))", [], "§"),
         setup="gifts=True"),
    Twin("of this phase, before a conflict", "False", "True",
         GIFT.format("kept(att(PAIR(s, s), 1))", [], "att(PAIR(t, t))"),
         process=f"{CHOICE} | {LATER}",
         setup="gifts=True, agrees=§"),
    Twin("of no later phase", "0", "1", GIFT.format("kept(att(s))", [], "att(t, §)"), process=LATER,
         setup="gifts=True"),
    Twin("never data", "k(x)", "x", GIFT.format("kept(att(s))", [], "att(§)"), setup="gifts=True"),
    Twin("a representative", "enc", "dec", GIFT.format("kept(att(s))", [], "att(§(x, y))"), DEC,
         setup="gifts=True"),
    Twin("define: its hypotheses", "p", "q", "allows(kept(att(s), ever(§(x))), 'define', [1], 1)"),
]
AGAIN = "allows(kept(att(s), {}, fall={}), 'again', {}, auxiliary=[{}])"
ONE, TWO = "kept(att(s), plain(att(k(x))))", "kept(att(s), plain(att(k(x))), plain(att(k(y))))"
CYCLES = [
    Twin("after a split", "1", "0", AGAIN.format("plain(att(k(z)))", "§", [1], ONE)),
    Twin("a plain fact", "plain", "before", AGAIN.format("§(att(k(z)))", 1, [1], ONE)),
    Twin("a plain fact, looked up", "plain", "before", AGAIN.format("§(att(k(x)))", 1, [-1], ONE)),
    Twin("each fact once", "[1, 2]", "[1, 1]",
         AGAIN.format("plain(att(k(a))), plain(att(k(b)))", 2, "§", TWO)),
    Twin("each part of data once", "t", "k(a)",
         AGAIN.format("plain(att(k(a))), plain(att(t))", 2, [-1],
                      "kept(att(s), plain(att(two(k(a), §))))")),
    Twin("the same points", "1", "0",
         AGAIN.format("plain(att(t))", 1, [], "Goal(KEPT, [ever(att(s))], [], §)")),
    Twin("the same aim", "KEPT", "ABSURD",
         AGAIN.format("plain(att(t))", 1, [], "Goal(§, [ever(att(s))], [], 1)")),
    Twin("a public term only for one that is not", "k", "h",
         "allows(step(kept(att(s), plain(att(§(y)))), 'split', [1],"
         " invariant=[kept(att(k(x)))])[0],"
         " 'again', [-1], 0, [x, a], auxiliary=[kept(att(s), plain(att(h(x))))])"),
]
USE = "step({}, 'use', {}, claims={{}})"
ADDED = USE + "[0].facts[-1]"
LAWS = [
    Twin("a value is for a variable", "x", "a",
         "allows(kept(att(s)), 'use', [-1], 0, [§, a], claims={})", "axiom attacker(a) ==> q(a)."),
    Twin("a value is for no quantified variable", "y", "variable(-1)",
         "allows(kept(att(s)), 'define', [], 0, [§, a])"),
    Twin("a value has no quantified variable", "y", "variable(-1)",
         "allows(kept(att(s)), 'define', [], 0, [x, §])"),
    Twin("a value has its variable's type", "a", "c",
         "allows(kept(att(s)), 'define', [], 0, [variable(0, 'bitstring'), §])",
         "set ignoreTypes = false."),
    Twin("a value is a representative", "enc", "dec",
         "allows(kept(att(s)), 'define', [], 0, [x, §(y, z)])", DEC),
    Twin("a law's values are representatives", "enc", "dec",
         "allows(kept(att(s)), 'use', [], theory.laws.update("
         "{0: lemma([], aim=make(LAW, (§(x, y),)))}) or 0, claims={})", DEC),
    Twin("a match has its variable's type", "a", "c",
         "Substitution().match(variable(0, 'bitstring'), §)", "set ignoreTypes = false."),
    Twin("a subterm is inside", "t", "s",
         "closes(kept(att(s), before(ev(E(h(t))))), 'use', [1], 0, [inner(), §], claims={})",
         SUBTERM),
    Twin("what a name holds is no subterm of it", "h", "n",
         "closes(kept(att(s), before(ev(E(§(t))))), 'use', [1], 0, [inner(), t], claims={})",
         SUBTERM,
         "! new n: bitstring; 0"),
    Twin("what is added may share a step", "event(E(x)) ¦ ev(E(t))", "mess(c, x) ¦ mess(c, t)",
         USE.format("kept(att(t), before(§))", [1]) + " == []",
         "axiom x: bitstring; § ==> attacker(x)."),
    Twin("no fact of a later phase", "0", "1",
         ADDED.format("kept(att(s), plain(att(t)))", [1]) + ".atom.symbol is MESSAGE",
         "axiom x: bitstring; attacker(x) phase 0 ==> mess(d, x) phase §.", LATER),
    Twin("no fact of the run from predicates", "event(E(x)) ¦ ev(E(x))", "q(x) ¦ q(x)",
         ADDED.format("kept(att(s), before(§))", [1]) + ".atom is ev(F(x))",
         "axiom x: bitstring; § ==> event(F(x))."),
    Twin("one occurrence is not before itself", "recorded={E}", "",
         "closes(kept(att(s), ever(ev(E(a))), ever(ev(E(a)))), 'use', [1, 2], claims={})",
         "query i, j: time; event(E(a))@i && event(E(a))@j ==> i < j.", setup="§"),
    Twin("no lemma on events with keyCompromise", "none", "approx",
         "allows(kept(att(s), before(ev(E(a)))), 'use', [1], claims={})", COMPROMISE + AGREE,
         setup="kept=set()"),
]
INDUCT = "allows({}, 'use', {}, against={}, claims={})"
INDUCTION = [
    Twin("a claim that is proved as a lemma", "True", "False",
         INDUCT.format("root(before(ev(E(y))))", [2], [0], "{0: Claim(§)}"), AGREE),
    Twin("not on the premise itself", "2", "0",
         INDUCT.format("root(before(ev(E(y))))", "[§]", [0], "None"), AGREE),
    Twin("a fact has a bound", "[5, 1]", "[5, 6]",
         INDUCT.format("root(ever(q(a)), before(ev(E(z))), ever(ev(E(u))))", "§", [0, 1], "None"),
         BOTH),
    Twin("the bound is counted", "set()", "{1}",
         INDUCT.format("root(before(ev(E(z)), P1))", [4, 0], [1, 0], "{0: Claim(True, §)}"), BOTH),
    Twin("one premise bounds one equal fact", "[0, 1]", "[1, 1]",
         INDUCT.format("root(before(ev(E(z)), P0 | P1))", [4, 1], "§", "None"), BOTH),
    Twin("a step is no rank", "True", "False",
         INDUCT.format("root(before(att(h(z)), P0), Fact(att(h(u)), §, P1))", [4, 5], [0, 1],
         "None"),
         "query x, y: bitstring; attacker(h(x)) && attacker(h(y)) ==> event(F(x))."),
    Twin("a predicate is smaller", "before(p(y), P0)", "ever(p(y))",
         INDUCT.format("root(§)", [2], [0], "None"), SIZED),
    Twin("in an obligation, before its conclusion", "1", "0",
         INDUCT.format("kept(ev(E(x)), before(ev(E(y))))", "[§]", [], "None"), AGREE),
    Twin("in a predicate's obligation, on smaller ones", "before", "ever",
         INDUCT.format("kept(p(h(x)), §(p(x)))", [1], [], "None"), SIZED),
    Twin("in an obligation, with every premise counted", "set()", "{1}",
         INDUCT.format("kept(att(s), before(ev(E(y))))", [1, 1], [], "{0: Claim(True, §)}"), BOTH),
    Twin("a public term may be the premise", "kept(att(s))", "root()",
         INDUCT.format("§", [-1], [0], "None").replace("against", "terms=[x, a], against"), KNOWS),
]
QUERY = "{0: Claim(False)}"
CONCLUDE = [
    Twin("a claim of this round", "None", "{}",
         "closes(root(by(ev(F(x)))), 'conclude', [2], claims=§)", AGREE),
    Twin("about the same values", "x", "y", "closes(root(by(ev(F(§)))), 'conclude', [2])", AGREE),
    Twin("in time", "by", "ever", "closes(root(§(ev(F(x)))), 'conclude', [2])", AGREE),
    Twin("only a query's attacker builds", "False", "True",
         "closes(root(by(att(x))), 'conclude', [-1], claims={0: Claim(§)})",
         "query x: bitstring; event(E(x)) ==> attacker(h(x))."),
    Twin("only with public symbols", "h", "k",
         f"closes(root(by(att(x))), 'conclude', [-1], claims={QUERY})",
         "query x: bitstring; event(E(x)) ==> attacker(§(x))."),
    Twin("knowledge passes forwards only", "1 ¦ 0", "0 ¦ 1",
         f"closes(root(by(att(x, §))), 'conclude', [-1], claims={QUERY})",
         "query x: bitstring; event(E(x)) ==> attacker(x) phase §.", LATER),
    Twin("and only for a query", "False", "True",
         "closes(root(before(att(x))), 'conclude', [-1], claims={0: Claim(§)})",
         "query x: bitstring, i, j: time; event(E(x))@i ==> attacker(x)@j && j < i.", LATER),
    Twin("in order", "before", "by",
         "closes(root(§(ev(E(x)))), 'conclude', [2])",
         "query x: bitstring, i, j: time; event(F(x))@i ==> event(E(x))@j && j < i."),
    Twin("two raisings of an event are two steps", "recorded={E}", "",
         "closes(normal(root(where=[EQUAL(*[f.atom for f in root().facts[:2]])])), 'conclude')",
         "query i, j: time; event(E(a))@i && event(E(a))@j ==> i = j.", setup="§"),
    Twin("an earlier raising is not the premise", "recorded={E}", "",
         "closes(normal(root(before(root().facts[0].atom, P1))), 'conclude')", ORDER, setup="§"),
    Twin("the attacker may be meant later", "ev(F(a))", "att(s)",
         "Meeting('', (g := Goal(KEPT, [before(§, P1), by(ev(E(a)))], [], 2)), []).order('<',"
         " *g.facts)"),
    Twin("a rank is no step", "event(E(a))", "attacker(s)",
         "closes(root(before(att(t))), 'conclude', [2])",
         "query i, j: time; §@i ==> attacker(t)@j && j < i."),
    Twin("a disequality is modulo the equations", "enc", "dec",
         "closes(root(), 'conclude')", DEC + "query x: bitstring; event(E(x)) ==> §(x, a) <> b."),
    Twin("focus: on an event", "ev(F(x))", "att(x)", "allows(root(by(§)), 'focus', [2])", AGREE),
    Twin("focus: in time", "by", "ever", "allows(root(§(ev(F(x)))), 'focus', [2])", AGREE),
    Twin("focus: in a claim", "root().aim", "ABSURD",
         "allows(Goal(§, [by(ev(F(x)))], [], 0), 'focus', [0])", AGREE),
    Twin("focus: not for ever", "49", "50",
         "allows(Goal(root().aim, [by(ev(F(x)))] * 51, [], §), 'focus', [50])", AGREE),
    Twin("focus: not with keyCompromise", "none", "approx",
         "allows(root(by(ev(F(x)))), 'focus', [2])", COMPROMISE + AGREE,
         setup="kept=set()"),
    Twin("not too many premises", "40", "41", "rules().premises(theory.laws.update("
         "{0: lemma([q(a)] * §)}) or 0)"),
]
WITNESS = (
    "(lambda r, g: [r.apply(g, Step('conclude', facts=[2])) for _ in range({})] and {})"
    "(rules(), root(by(ev(F(x), {}, LIST()))))"
)
INJECTIVITY = [
    Twin("a witness is not shared", "y", "a", WITNESS.format(1, "r.collisions() == []", "§"),
         INJECTIVE, setup="recorded={E, F}"),
    Twin("the premise is recorded", "E, F", "F",
         WITNESS.format(1, "r.collisions() is not None", "a").replace("a, LIST", "UNSET, LIST"),
         INJECTIVE, setup="recorded={§}"),
    Twin("there is an injective premise", "0", "theory.law(0).premises[0].slots.clear()",
         WITNESS.format(1, "(§, r.collisions())", "y"), INJECTIVE, setup="recorded={E, F}"),
    Twin("not too many leaves", "3", "3001",
         "(r := rules(), r.witnesses.extend((root(), n + 0.5, x) for n in range(§)),"
         " r.collisions())",
         INJECTIVE, setup="recorded={E, F}"),
]
SAME = "allows(kept(att(s), before({}), before({})), 'same', [1, 2])"
EQUALITIES = [
    Twin("same: a recorded event", "recorded={E}", "",
         SAME.format("ev(E(x), z)", "ev(E(y), z)"), setup="§"),
    Twin("same: one occurrence", "z", "u", SAME.format("READ(x, z)", "READ(y, §)")),
    Twin("same: one kind", "READ(y, z)", "mess(y, z)", SAME.format("READ(x, z)", "§")),
    Twin("merge: both are representatives", "before(ev(F(exp(exp(g, y), x))))", "ever(q(a))",
         "allows(kept(att(exp(exp(g, x), y)), §), 'merge', [], 1, [exp(exp(g, x), y)])", DH),
    Twin("evaluate: a symbol with equations", "dec", "enc",
         "allows(kept(att(s)), 'evaluate', terms=[§(x, y)])", DEC),
    Twin("evaluate: of representatives", "x", "dec(x, z)",
         "allows(kept(att(s)), 'evaluate', terms=[dec(§, y)])", DEC),
    Twin("evaluate: no quantifier", "x", "variable(-1)",
         "allows(kept(att(s)), 'evaluate', terms=[dec(§, y)])", DEC),
    Twin("weaken: a constraint that can be negated", "IS_NAT", "CLEAN",
         "allows(kept(att(s)), 'weaken', terms=[§(x)])"),
    Twin("weaken: the constraints follow", "[IS_NAT(x)]", "[]",
         "len(step(kept(att(k(x)), where=§), 'weaken', terms=[IS_NAT(x)])) == 1"),
]
AUTOMATIC = [
    Twin("a conclusion that held before", "before", "by", "closed(kept(att(s), §(att(s))))"),
    Twin("all of it", "s", "t", "closed(kept(att(two(s, §)), before(att(s))))"),
    Twin("an event has its own step", "ev(E(a))", "mess(c, s)",
         "normal(kept(att(s), by(§))).facts[1].before"),
    Twin("unless it is that event", "F", "E",
         "normal(kept(ev(E(a)), by(ev(§(x))))).facts[1].before"),
    Twin("a plain fact takes no marks from a blocking one", "plain", "before",
         "normal(kept(att(s), plain(att(t), 0), §(att(t)))).facts[1].before"),
    Twin("a disequality that cannot hold", "variable(-1)", "y",
         "closed(kept(att(s), where=[DIFFER(h(x), h(§))]))"),
    Twin("bounds that meet", "AT_LEAST(y, x)", "IS_NAT(y)",
         "closed(kept(att(s), where=[AT_LEAST(x, y), §, DIFFER(x, y)]))"),
    *[Twin(f"a subtraction that cannot fail: {name}", good, bad,
         f"closed(kept(att(s), where=[{where}]))")
      for name, good, bad, where in [
        ("is large enough", "2", "1",
         "AT_LEAST(x, plus(ZERO(), §)), DIFFER(x, plus(variable(-1), 2))"),
        ("for any rest", "variable(-1)", "y",
         "AT_LEAST(x, plus(ZERO(), 2)), DIFFER(x, plus(§, 2))"),
        ("is a number", "IS_NAT", "NOT_NAT",
         "§(x), DIFFER(x, plus(variable(-1), 1)), DIFFER(x, ZERO())"),
    ]],
    Twin("bounds that cross", "1", "0",
         "closed(kept(att(s), where=[AT_LEAST(x, y), AT_LEAST(y, plus(x, §))]))"),
    Twin("not too many numbers", "3", "100",
         "normal(kept(att(s), where=[AT_LEAST(variable(n), ZERO()) for n in range(§)]))"),
    Twin("a form that is never the least", "exp(exp(g, b), a)", "exp(exp(g, x), a)",
         "closed(kept(ev(E(§))))", DH),
    Twin("no term is inside itself", "y", "x", "Substitution().unify(x, h(§))"),
    Twin("unification keeps to types", "a", "c",
         "Substitution().unify(variable(0, 'bitstring'), §)", "set ignoreTypes = false."),
    Twin("a variable of any type takes one of a type", "''", "'channel'",
         "Substitution().unify(variable(1, 'bitstring'), variable(0, §))"),
    Twin("a term is not too deep", "100", "2000",
         "nest(h, §, a)"),
    Twin("nor is an instance", "100", "21000",
         "(lambda u: all(u.unify(variable(n + 1), h(variable(n))) for n in range(§, -1, -1))"
         " and u.apply(variable(§)))(Substitution())"),
]
PAIRED = "allows(kept(BAD, {}), 'agree', {}, {})"
EQUIVALENCE = [
    Twin("agree: in a part that ends at a conflict", "True", "False",
         PAIRED.format("plain(att(PAIR(a, y)))", [1], 0), process=CHOICE, setup="agrees=§"),
    *[Twin(f"agree: {name}", good, bad, PAIRED.format(facts, places, side), process=CHOICE,
           setup="agrees=True")
      for name, good, bad, facts, places, side in [
        ("before the conflict", "before", "by", "§(att(PAIR(a, y)))", [1], 0),
        ("on knowledge", "att(PAIR(a, y))", "mess(PAIR(a, y), x)", "plain(§)", [1], 0),
        ("on facts that are there", "[1]", "[1, -1]", "plain(att(PAIR(a, y)))", "§", 0),
        ("on a side", "0", "2", "plain(att(PAIR(a, y)))", [1], "§"),
        ("public or data", "two(x, z)", "h(x)", "plain(att(PAIR(§, y)))", [1], 0),
        ("one side is equal", "x", "u", "plain(att(PAIR(x, y))), plain(att(PAIR(§, z)))", [1, 2],
         0),
    ]],
    Twin("a pair is public if its sides are one", "a", "b", "closed(kept(att(PAIR(a, §))))"),
    Twin("a pair is never a number", "", "IS_NAT(PAIR(ZERO(), ZERO()))",
         "normal(kept(att(s), where=[§]))"),
    Twin("a public pair is one pair deep", "a", "PAIR(a, a)", "closed(kept(att(PAIR(§, §))))"),
    Twin("a term with one side is not split", "PAIR(h(x), y)", "h(x)",
         "allows(kept(BAD, plain(att(§))), 'split', [1])", process=CHOICE),
    Twin("a gift comes from before the cut", "before", "by",
         "allows(kept(att(PAIR(s, s)), §(att(PAIR(t, s)))), 'derive', [1], own(),"
         " invariant=[kept(att(PAIR(t, t)), by(att(PAIR(t, s))))])", process=CHOICE,
         setup="gifts=True, agrees=True"),
    Twin("a law adds nothing past the cut", "False", "True",
         "len(step(kept(BAD, plain(att(PAIR(s, s)))), 'use', [1], claims={})[0].facts) == 3",
         "axiom attacker(s) ==> attacker(t).", CHOICE, "agrees=§"),
    Twin("a gift may conflict in any phase", "True", "False",
         "any(atom.number == 0 for atom, _ in theory.evaluator.conflicts())",
         process=f"phase 1; {CHOICE}", setup="agrees=True, gifts=§"),
    Twin("a pair is data if its sides are", "two", "lambda a, b: h(a)",
         "closed(kept(att(PAIR((§)(s, s), (§)(t, t))), before(att(PAIR(s, t)))))"),
    Twin("bad is split only where it has obligations", "True", "False",
         "allows(root(), 'split', [1])", process=CHOICE, setup="agrees=§"),
]
# fmt: on
TWINS = SPLIT + KEEP + DERIVE + CYCLES + LAWS + INDUCTION + CONCLUDE + INJECTIVITY
TWINS += EQUALITIES + AUTOMATIC + EQUIVALENCE


@pytest.mark.parametrize("twin", TWINS, ids=lambda twin: twin.name)
def test_rule(twin):
    twin.check()
