"""The front end. Every expectation about grouping and scope is ProVerif 2.05's behaviour."""

import csv
import dataclasses
import re
from pathlib import Path

import pytest

from verify import ModelError, load, load_text
from verify import model as m

PRELUDE = """free c: channel. free a, b: bitstring. free s: bitstring [private]. type key.
fun h(bitstring): bitstring. reduc forall x: bitstring; un(h(x)) = x. table t(bitstring).
fun tc(key): bitstring [typeConverter]. event e(bitstring). event f(bitstring). event g.
pred p(bitstring) [block].
"""


def model(text):
    return load_text(PRELUDE + text + ("" if "process" in text else " process 0"))


def shape(node, names=None):
    """A node as text. A variable that has an earlier one's name gets a prime."""
    names = {} if names is None else names
    if isinstance(node, m.Var):
        primes = sum(var.name == node.name for var in names)
        return names.setdefault(node, node.name + "'" * primes)
    if isinstance(node, m.Nil | m.Fail):
        return "0" if isinstance(node, m.Nil) else "fail"
    if isinstance(node, m.App):
        arguments = ",".join(shape(part, names) for part in node.args)
        return node.function.name + (f"({arguments})" if arguments else "")
    if isinstance(node, tuple):
        return " ".join(shape(part, names) for part in node)
    if not isinstance(node, m.Node):
        return str(node)
    values = [getattr(node, f.name) for f in dataclasses.fields(node) if f.name != "place"]
    parts = [
        shape(value, names) for value in values if value not in (None, ()) and value is not False
    ]
    return f"{type(node).__name__}[{' '.join(parts)}]"


def texts(text):
    return [claim.text for group in model(text).groups for claim in group.statements]


def process(text):
    return shape(model(f"process {text}").process)


@pytest.mark.parametrize(
    ("bare", "grouped"),
    [
        ("! out(c,a) | out(c,b)", "(! out(c,a)) | out(c,b)"),
        ("! new k: key; out(c,a) | out(c,b)", "! (new k: key; (out(c,a) | out(c,b)))"),
        ("out(c,a); out(c,b) | out(c,s)", "out(c,a); (out(c,b) | out(c,s))"),
        ("new k: key | out(c,a)", "(new k: key) | out(c,a)"),
        ("phase 1; event g | event g", "phase 1; (event g | event g)"),
        ("if a=b then event g | 0 else out(c,a)", "if a=b then (event g | 0) else out(c,a)"),
        ("if a=b then 0 else event g | out(c,a)", "if a=b then 0 else (event g | out(c,a))"),
        ("if a=b then let x=a in 0 else event g", "if a=b then (let x=a in 0 else event g)"),
        ("if a=b then let x=a else event g", "if a=b then (let x=a in 0) else event g"),
        ("if a=b then x <- a; 0 else event g", "if a=b then (let x=a in 0) else event g"),
        (
            "if a=b then ! if a=s then 0 else event g",
            "if a=b then (! (if a=s then 0 else event g))",
        ),
        ("if a=b then get t(x) else event g", "if a=b then (get t(x) in 0 else event g)"),
        ("_ <- a; out(c, _: bitstring <- b; s)", "let _ = a in out(c, let _ = b in s)"),
        (
            "in(c, x: key); event e(a)[x]; out(c, event g[]; a)",
            "in(c, x: key); event e(a); out(c, event g; a)",
        ),
        ("if false then phase 1; event g", "if false then event g"),
        ("foreach i <= N do event g | yield", "(! event g) | 0"),
        ("k <-R key; out(c,k)", "new k: key; out(c,k)"),
        ("out(c, a=b || a=s && b=s)", "out(c, (a=b) || ((a=s) && (b=s)))"),
        ("out(c, true && false && true)", "out(c, true && (false && true))"),
        ("out(c, true = a <> b)", "out(c, true = (a <> b))"),
        ("out(c, 1 < 2 = true)", "out(c, (1 < 2) = true)"),
        ("out(c, if a=b then true else a = s)", "out(c, if a=b then true else (a = s))"),
        ("out(c, let x = a in x = b || true)", "out(c, let x = a in ((x = b) || true))"),
        ("in(c, x: nat); out(c, 1 + 2 + x)", "in(c, x: nat); out(c, x + 3)"),
        ("in(c, x: nat); in(c, =x + 1)", "in(c, x: nat); in(c, =(x + 1))"),
    ],
)
def test_grouping(bare, grouped):
    assert process(bare) == process(grouped)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("process in(c, x: key); in(c, (x: key, =x))", "Input[c x Input[c (x',Equals[x]) 0]]"),
        (
            "process in(c, x: key); let x = a in out(c, x) else out(c, x)",
            "Input[c x Let[x' a Output[c x' 0] Output[c x 0]]]",
        ),
        ("let P = out(c, a). process new b: key; P", "New[b Output[c a 0]]"),
        ("let P = new k: key. process P | P", "Parallel[New[k 0] New[k' 0]]"),
        ("let P(x: bitstring) = event g. process P(un(a))", "Let[x un(a) Event[g 0] 0]"),
        ("letfun F(x: bitstring) = b. process out(c, F(un(a)))", "Output[c Let[x un(a) b fail] 0]"),
        (
            "let P(x: bitstring, y: bitstring) = 0. process P(un(a), (event g; b))",
            "Let[_ un(a) Let[_' Event[g b] Let[x _ Let[y _' 0 0] 0] 0] 0]",
        ),
        ("process new k: key; let tc(x) = tc(k) in 0", "New[k Let[x k 0 0]]"),
        ("set ignoreTypes = no. process in(c, tc(x))", "Input[c tc(x) 0]"),
        ("process if p(a) then event g", "SuchThat[p(a) Event[g 0] 0]"),
        ("process out(c, not(p(a)))", "Output[c Op[not SuchThat[p(a) true false]] 0]"),
        ("process in(c, x: nat); out(c, x - 1 + 1)", "Input[c x Output[c Nat[Nat[x -1] 1] 0]]"),
        ("process out(c, if a = b then a)", "Output[c If[Op[= a b] a fail] 0]"),
    ],
)
def test_meaning(text, expected):
    assert shape(model(text).process) == expected


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("attacker(s)", "not attacker(s[])"),
        ("attacker((x, a)) && event(e(x))", "not (event(e(x)) && attacker((x,a[])))"),
        ("event(e(x)) ==> false", "not event(e(x))"),
        ("event(e(x)) ==> inj-event(g)", "inj-event(e(x)) ==> inj-event(g)"),
        ("inj-event(e(x)) ==> event(g)", "event(e(x)) ==> event(g)"),
        (
            "event(e(x)) ==> event(g) || x = a && x <> b",
            "event(e(x)) ==> event(g) || (x = a[] && x ≠ b[])",
        ),
        ("event(g) ==> (event(e(x)) ==> p(x))", "event(g) ==> (event(e(x)) ==> p(x))"),
        ("attacker(n + 1) ==> n > 1 && n < 4", "attacker(n + 1) ==> n ≥ 2 && 4 ≥ n + 1"),
        ("event(g)@i ==> event(e(x))@j && j < i", "event(g)@i ==> event(e(x))@j && i > j"),
        ("event(e(x)) ==> y <- h(x); event(f(y))", "event(e(x)) ==> event(f(h(x)))"),
        ("let y = h(a) in mess(c, y) phase 2", "not mess_p2(c[],h(a[]))"),
    ],
)
def test_result_text(claim, expected):
    assert texts(f"query x: bitstring, n: nat, i, j: time; {claim}.") == [expected]


def test_a_query_may_come_before_what_it_names():
    assert texts("query attacker(late). free late: key.") == ["not attacker(late[])"]


def test_lemmas_come_first_and_serve_only_their_own_public_variables():
    loaded = model(
        """query attacker(s); attacker(a) public_vars k; attacker(b).
        lemma event(g) for { public_vars k }. lemma event(e(a)). process new k: key"""
    )
    found = [(g.kind, len(g.statements), [v.name for v in g.public]) for g in loaded.groups]
    assert found == [("lemma", 1, []), ("query", 2, []), ("lemma", 1, ["k"]), ("query", 1, ["k"])]


@pytest.mark.parametrize(
    ("use", "reached"),
    [
        ("P(x)", True),
        ("P(a)", True),
        ("out(c, F(a))", True),
        ("out(c, F(n))", True),
        ("out(c, F(same(a)))", True),
        ("out(c, F(x))", False),
        ("out(c, F(same(x)))", False),
        ("Q(a)", False),
    ],
)
def test_secret_skips_only_a_letfun_parameter_that_is_given_a_variable(use, reached):
    loaded = model(
        f"""query secret k. let P(k: bitstring) = 0. letfun F(k: bitstring) = a.
        letfun same(y: bitstring) = y. let Q(y: bitstring) = out(c, F(y)).
        process new k: key; new n: bitstring; in(c, x: bitstring); {use}"""
    )
    variables = loaded.groups[0].statements[0].claim.variables
    assert [variable.type for variable in variables] == ["key", "bitstring"][: 1 + reached]


@pytest.mark.parametrize(
    ("first", "second", "barriers"),
    [
        ("Plain", "Plain", 2),
        ("Plain [sync: tag prefix Z]", "Plain [sync: tag prefix Z]", 1),
        ("Plain [sync: no tag prefix]", "Plain [sync: no tag prefix]", 1),
        ("Outer [sync: tag prefix Z]", "Outer [sync: tag prefix Z]", 1),
        ("One [sync: no tag prefix]", "Two [sync: no tag prefix]", 2),
        ("Given [sync: no tag prefix]", "Plain [sync: tag prefix Y]", 1),
        ("Given [sync: no tag prefix]", "Plain [sync: tag prefix Z]", 2),
    ],
)
def test_which_branches_share_a_barrier(first, second, barriers):
    loaded = model(
        f"""let Plain = sync 1. let Outer = Plain.
        def Own(P) {{ let P = sync 1. }} expand Own(One). expand Own(Two).
        def Prefixed(P, Z) {{ let P = Plain [sync: tag prefix Z]. }} expand Prefixed(Given, Y).
        process if a = b then {first} else {second}"""
    )
    assert sum(f.name.startswith("@sync") for f in loaded.functions) == barriers


@pytest.mark.parametrize(
    ("declarations", "test", "fact"),
    [
        ("letfun leaks = false.", "leaks", "mess"),
        ("letfun leaks = true.", "leaks", "mess_p1"),
        ("", "a = b", "mess_p1"),
        ("set expandSimplifyIfCst = false.", "false", "mess_p1"),
    ],
)
def test_a_phase_that_is_switched_off_is_not_the_last(declarations, test, fact):
    text = f"{declarations} query mess(c, s). process if {test} then phase 1"
    assert texts(text) == [f"not {fact}(c[],s[])"]


def test_a_setting_may_be_quoted():
    settings = model('set attacker = "passive". set symbOrder = h.').settings
    assert settings == {"attacker": "passive", "symbOrder": '"h"'}


def test_a_def_that_is_never_expanded_may_be_wrong():
    wrong = "def M() { expand N(). } def S() { set attacker = passive. def D() {} }"
    assert model(wrong).settings == {}


def test_each_expansion_of_a_def_has_its_own_local_names():
    loaded = model("def M(f) { fun own(key): key. fun f(key): key. } expand M(f1). expand M(f2).")
    assert [f.name for f in loaded.functions[-4:]] == ["@1_own", "f1", "@2_own", "f2"]


def test_labels():
    loaded = model(
        """(* P3 *)
        query attacker(s).  (* trailing *)
        query attacker(a).
        (* This is a whole sentence about the next query. *)
        query
          attacker(b);
          (* key secrecy *)
          event(g)."""
    )
    labels = [claim.label for group in loaded.groups for claim in group.statements]
    assert labels == ["P3", "", "", "key secrecy"]


@pytest.mark.parametrize(
    ("text", "features"),
    [
        ("lemma event(g). process out(c, choice[a, b])", ["Correspondence", "Equivalence"]),
        ("equivalence out(c, a) out(c, b) (* process *)", ["Equivalence"]),
        (
            "weaksecret s. query event(g). noninterf s among (a, b).",
            ["WeakSecret", "Correspondence", "NonInterference"],
        ),
        ("query secret k [real_or_random]. process new k: key", ["RealOrRandom"]),
        ("query event(g). process out(c, choice[a, b])", ["Unsupported", "Equivalence"]),
        ("set allowDiffPatterns = true. process in(c, diff[x: key, y: key])", ["Unsupported"]),
        ("set keyCompromise = approx. weaksecret s.", ["Unsupported"]),
    ],
)
def test_claims_of_privacy_are_typed_or_refused(text, features):
    claims = [claim.claim for group in model(text).groups for claim in group.statements]
    assert [type(claim).__name__ for claim in claims] == features


# `^` marks where the error must point.
ERRORS = [
    ("process out(c, ^hh(a))", "`hh` is not declared", "did you mean `h`?"),
    ("free x: ^bitstrng.", "not declared", "did you mean `bitstring`?"),
    ("^querry attacker(s).", "expected a declaration", "did you mean `query`?"),
    ("set ^ignoretypes = true.", "no setting", "did you mean `ignoreTypes`?"),
    ("set attacker = ^lazy.", "one of: active, passive", ""),
    ("free x: key [^privat].", "no option `privat`", "did you mean `private`?"),
    ("query attacker(s) [^maxSubset].", "no option `maxSubset`", "proveAll"),
    ("lemma event(g) [^noneSat, fullSat].", "exclude each other", ""),
    ("nounif x: bitstring; attacker^(*x).", "never closed", "`( *x`"),
    ("nounif x: key; attacker(tc(*x)) (* a *) *) ^b.", "expected `,` or `)`", "`( *x`"),
    ("^(* (* *) process 0", "never closed", "comments nest"),
    ("free ^secret: key.", "expected a name", "reserved word"),
    ("free ^h: key.", "already declared: it is a constructor", ""),
    ("process out(c, a); ^| 0", "expected a process", "does not end with `;`"),
    ("process 0^.", "expected the end of the file", "no `.` follows"),
    ("process out(c, ^\u201ca)", "the character U+201C", ""),
    ("process out(^a, a)", "`bitstring`, but `channel` is expected", ""),
    ("process out(c, ^h(a, b))", "takes 1 argument (bitstring), not 2", ""),
    ("process out(c, a = b ^= true)", "does not chain", ""),
    ("process in(c, ^x)", "needs a type", "`x: TYPE`"),
    ("process in(c, (x: key, =^x))", "`x` is not declared", ""),
    ("process let ^h(x) = a in 0", "not [data]", ""),
    ("process let x = a in 0 else out(c, ^x)", "`x` is not declared", ""),
    ("process new n: ^nat", "can have the type `nat`", ""),
    ("process let x: bitstring suchthat p(un(^x)) in 0", "only under constructors", ""),
    ("process get t(x) suchthat (^event g; true) in 0", "condition of a `get`", ""),
    ("let P = ^phase 1. process phase 1; P", "phases must increase", ""),
    ("let P = ^P. process P", "`P` is not declared", ""),
    ("process ! ^sync 1", "cannot be replicated", ""),
    ("process (sync 1 [T]) | ^sync 1 [T]", "same level and tag", ""),
    ("process (phase 1) | ^sync 1", "cannot be used with `phase`", ""),
    ("reduc forall x, y: key; d(x) = ^y.", "must also occur on the left", ""),
    ("reduc d(^a) = true.", "free name `a`", "`const`"),
    ("reduc forall x: nat; ^d(x + 1) = x; d(2) = 0.", "overlap", "otherwise"),
    ("equation forall x: bitstring; (^(x, x) = x).", "cannot rewrite a tuple", ""),
    ("clauses ^forall x: bitstring; p(h(x)) <-> p(x).", "must always be smaller", ""),
    ("query attacker(^un(a)).", "`un` is a destructor", ""),
    ("query attacker(^k); secret k. process new k: key", "not declared", "`new k`"),
    ("query secret ^s.", "binds no `s`", "attacker(s)"),
    ("query attacker(new k[^x = a]). process new k: key", "not in scope", ""),
    ("query ^g.", "`g` is an event", "event(g(...))"),
    ("query ^event(g) && event(e(a)) ==> inj-event(g).", "needs an `inj-event` before", ""),
    ("query i, j: time; ^event(g)@i ==> event(g)@j || j < i.", "no fact has `@j`", ""),
    ("query i: time; ^event(g)@i ==> event(g)@i.", "two facts have the time", ""),
    ("query i, j: time; ^event(g)@i ==> attacker(a)@j && i < j.", "not an event", ""),
    ("lemma ^event(g) ==> inj-event(g).", "only a query", ""),
    (
        "axiom ^event(g). query secret k public_vars k. process new k: key",
        "no query can use",
        "for",
    ),
    ("lemma x: key; event(g) && ^subterm(x, a).", "an axiom or a restriction", ""),
    ("axiom x: key; ^event(g) && subterm(a, x).", "must also occur in a fact", ""),
    ("def M() { expand ^M(). } expand M().", "no macro `M`", ""),
    (
        "def M() { ^set attacker = passive. } def N() { expand M(). } expand N().",
        "inside `def`",
        "",
    ),
    ("process event e(a)[^a]", "expected a variable", ""),
    ('set maxDepth = ^"a number".', "takes one of", ""),
    ("def M() { type own. } expand M(). free x: ^own.", "not declared", ""),
]


@pytest.mark.parametrize(("text", "message", "hint"), ERRORS)
def test_errors_name_the_cause_and_the_place(text, message, hint):
    with pytest.raises(ModelError, match=re.escape(message)) as caught:
        model(text.replace("^", ""))
    assert caught.value.place == ("<model>", 5, text.index("^") + 1)
    assert hint in caught.value.hint


@pytest.mark.parametrize(
    ("name", "text", "hint"),
    [
        ("m.pv", "type a\n\ntype b. process 0", "is `.` missing at the end of line 1?"),
        (
            "m.pv",
            "process new a: channel\nout(a, a)",
            "is `;` or `in` missing at the end of line 1?",
        ),
        ("m.pvl", "type a.", "a `.pvl` file is a library: give it with -lib, before a model"),
        ("m.pi", "free c. process 0", "only ProVerif's typed language is supported"),
    ],
)
def test_hints_for_newcomers(tmp_path, name, text, hint):
    (tmp_path / name).write_text(text)
    with pytest.raises(ModelError) as caught:
        load(tmp_path / name)
    assert caught.value.hint == hint


def chain(first, following, count):
    return first + "".join(following.format(n=n + 1, m=n) for n in range(count))


PAST_A_LIMIT = {
    "file": " " * 4_000_000,
    "parentheses": "process " + "(" * 50_000,
    "term": "process out(c, " + "h(" * 50_000,
    "pattern": "process in(c, " + "(" * 50_000,
    "sequence": "process " + "out(c, a); " * 1001 + "0",
    "sum": "process out(c, 0" + " + 0" * 5000 + ")",
    "number": "process out(c, 1000000000000000001)",
    "letfun": chain("letfun f0 = a.", "letfun f{n} = (f{m}, f{m}).", 60) + "process out(c, f60)",
    "process": chain("let P0 = 0.", "let P{n} = P{m} | P{m}.", 60) + "process P60",
    "depth": chain("let P0 = 0.", "let P{n} = event g; P{m}.", 4000) + "process P4000",
    "def": chain("def M0() {}", "def M{n}() {{ expand M{m}(). expand M{m}(). }}", 60)
    + "expand M60().",
    "def in def": "def M() { " * 50_000,
    "let": chain("query let x0 = a in ", "let x{n} = (x{m}, x{m}) in ", 60) + "attacker(x60).",
    "variables": chain("query x", ", x{n}", 1000) + ": key; event(g).",
    "statements": "query event(g). " * 5001,
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_limits(name):
    with pytest.raises(ModelError, match="limit of"):
        model(PAST_A_LIMIT[name])


def test_a_model_just_inside_the_limits_loads():
    node, steps = model("process " + "event g; " * 998 + "0").process, 0
    while isinstance(node, m.Event):
        node, steps = node.body, steps + 1
    assert steps == 998


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_encodings(tmp_path, encoding, newline):
    text = "(* é *)\nfree clé: bitstring.\nquery attacker(clé).\nprocess 0\n"
    (tmp_path / "m.pv").write_bytes(text.replace("\n", newline).encode(encoding))
    claim = load(tmp_path / "m.pv").groups[0].statements[0]
    assert (claim.text, claim.place[1:]) == ("not attacker(clé[])", (3, 7))


def test_libraries_load_in_order_and_keep_their_own_places(tmp_path):
    (tmp_path / "one.pvl").write_text("type key.")
    (tmp_path / "two.pvl").write_text("\nfree k: key.")
    libs = [tmp_path / "one", tmp_path / "two.pvl"]
    assert load_text("process 0", libs=libs).functions[-1].name == "k"
    with pytest.raises(ModelError, match="two.pvl:2:9: `key` is not declared"):
        load_text("process 0", libs=libs[::-1])


def test_settings_from_outside_cannot_carry_declarations():
    assert load_text("process 0", settings={"ignoreTypes": "no"}).typed
    with pytest.raises(ModelError, match="not a setting"):
        load_text("process 0", settings={"attacker": "passive. type t"})


def test_every_construct_loads():
    loaded = load(Path(__file__).parents[1] / "models" / "everything.pv")
    kinds = [(group.kind, len(group.statements)) for group in loaded.groups]
    assert kinds[2:] == [("lemma", 1), ("query", 2), ("query", 2), ("query", 1)]
    assert sorted(loaded.roles.values()) == ["Receiver", "Sender"]


def test_the_corpus_loads_with_a_statement_for_each_verdict(shared):
    folder = shared / "proverif-corpus"
    with (folder / "index.tsv").open() as index:
        for row in csv.DictReader(index, delimiter="\t"):
            libs = [folder / lib for lib in row["lib"].split(",") if lib]
            groups = load(folder / row["path"], libs).groups
            claims = [s.claim for g in groups if g.kind in ("query", "lemma") for s in g.statements]
            is_trace = not any(isinstance(claim, m.Privacy) for claim in claims)
            assert is_trace == (row["kind"] == "trace"), row["path"]
            assert not is_trace or len(claims) == len(row["verdicts"]), row["path"]
