"""Whole models, a feature at a time. T, F and U are "is true", "is false", "cannot be proved"."""

import csv
import re

import pytest

import verify

PRELUDE = """
free c: channel. free d: channel [private]. const a, b: bitstring.
free s, k: bitstring [private].
fun h(bitstring): bitstring. fun enc(bitstring, bitstring): bitstring.
reduc forall x, y: bitstring; dec(enc(x, y), y) = x.
event A(bitstring). event B(bitstring). event C(bitstring). event N(nat).
"""
DH = """const g: bitstring. fun exp(bitstring, bitstring): bitstring.
equation forall x, y: bitstring; exp(exp(g, x), y) = exp(exp(g, y), x)."""
SENDER = "new u: bitstring; out(c, exp(g, u)); in(c, v: bitstring); out(c, enc(s, exp(v, u)))"
LISTS = """type list. const nil: list [data]. fun cons(bitstring, list): list [data].
pred mem(bitstring, list) {}.
clauses forall x: bitstring, l: list; mem(x, cons(x, l));
  forall x, y: bitstring, l: list; mem(x, l) -> mem(x, cons(y, l))."""
ANSWER = "(! in(c, n: bitstring); event A(n); out(c, enc(n, k)))"
CHALLENGE = "(! new n: bitstring; out(c, n); in(c, =enc(n, k)); event B(n))"
AGREES = "query x: bitstring; event(B(x)) ==> event(A(x)); inj-event(B(x)) ==> inj-event(A(x))."
TWICE = "out(c, enc(enc(s, k), k)); in(c, x: bitstring) {}; out(c, dec(x, k))"

MODELS = {
    "secrecy": ("TF", "query attacker(k); attacker(s). process out(c, (enc(k, k), enc(s, h(a))))"),
    "private channel": ("TF", "query attacker(s); mess(d, s). process out(d, s) | in(d, =s)"),
    "a small counterexample before a huge goal": (
        "F",
        """fun node(bitstring, nat, bitstring): bitstring [data]. pred full(bitstring, nat).
        clauses full(a, 0);
          forall n, x: nat, l, r: bitstring; full(l, n) && full(r, n) -> full(node(l, x, r), n + 1).
        query t: bitstring, i: nat; full(t, i) ==> i < 5 [induction]. process 0""",
    ),
    "a passive attacker hears only public channels": (
        "TF",
        """set attacker = passive. query attacker(k); attacker(s). process out(d, s)
        | (! in(d, x: bitstring); (out(d, h(x)) | out(c, x))) | in(c, y: bitstring)""",
    ),
    "leaked channel": ("F", "query attacker(s). process out(d, s) | out(c, d)"),
    "else branch": (
        "TF",
        """query x: bitstring; event(A(x)) ==> x <> a; event(A(b)).
        process in(c, x: bitstring); if x = a then 0 else event A(x)""",
    ),
    "otherwise": (
        "TF",
        """fun pick(bitstring): bitstring
        reduc pick(a) = b otherwise forall x: bitstring; pick(x) = a.
        query event(A(a)); event(A(b)). process event A(pick(a))""",
    ),
    "fail is caught": (
        "FT",
        """fun try(bitstring): bitstring
        reduc forall x: bitstring; try(x) = x otherwise try(fail) = a.
        query event(A(a)); event(A(b)). process event A(try(dec(b, k)))""",
    ),
    "active Diffie-Hellman": ("F", f"{DH} query attacker(s). process {SENDER}"),
    "passive Diffie-Hellman": (
        "T",
        f"""set attacker = passive. {DH} query attacker(s).
        process new u: bitstring; new v: bitstring; out(c, (exp(g, u), exp(g, v)));
        out(c, enc(s, exp(exp(g, u), v)))""",
    ),
    "equal modulo equations": (
        "TF",
        f"""{DH} query event(A(a)); event(B(a)).
        process in(c, (x: bitstring, y: bitstring));
        if exp(exp(g, x), y) = exp(exp(g, y), x) then event B(a) else event A(a)""",
    ),
    "challenge and response": ("TT", f"{AGREES} process {ANSWER} | {CHALLENGE}"),
    "replay": (
        "TF",
        f"{AGREES} process {ANSWER} | ! in(c, m: bitstring); let n = dec(m, k) in event B(n)",
    ),
    "an event before the challenge": (
        "T",
        f"""query inj-event(C(a)) ==> inj-event(A(a)).
        process (! event A(a); in(c, n: bitstring); out(c, enc(n, k)))
        | {CHALLENGE[:-1]}; event C(a))""",
    ),
    "nested": (
        "TF",
        """query x: bitstring; event(C(x)) ==> (event(B(x)) ==> event(A(x)));
        event(C(x)) ==> (event(A(x)) ==> event(B(x))).
        process ! in(c, x: bitstring); event A(x); event B(x); event C(x)""",
    ),
    "temporal": (
        "TFT",
        """query x: bitstring, i, j: time;
        event(C(x)) ==> event(A(x))@i && event(B(x))@j && i < j;
        event(C(x)) ==> event(A(x))@i && event(B(x))@j && j < i;
        event(A(x))@i && event(A(x))@j ==> i = j.
        process ! new x: bitstring; event A(x); event B(x); event C(x)""",
    ),
    "phases": (
        "TF",
        """query attacker(s) phase 0; attacker(s) phase 1.
        process out(c, enc(s, k)); phase 1; out(c, k)""",
    ),
    "tables": (
        "FT",
        """table keys(bitstring, bitstring). query attacker(s); attacker(k).
        process insert keys(a, s); insert keys(b, k); get keys(=a, x) in out(c, x)""",
    ),
    "numbers": (
        "TFT",
        """query i: nat; event(N(i)) ==> i > 3; event(N(i)) ==> i > 4;
        event(N(i)) ==> i < 6 || i > 5.
        process in(c, i: nat); if i >= 3 then event N(i + 1)""",
    ),
    "imprecise": ("U", f"query attacker(s). process {TWICE.format('')}"),
    "precise": ("T", f"query attacker(s). process {TWICE.format('[precise]')}"),
    "secret": (
        "TF",
        "query secret x; secret y. process new x: bitstring; let y = h(x) in out(c, y)",
    ),
    "public variables": (
        "TF",
        """query secret y. query secret y public_vars x.
        process new x: bitstring; new y: bitstring; out(c, enc(y, x))""",
    ),
    "bound names": (
        "FT",
        """query attacker(new n[x = a]); attacker(new n[x = b]).
        process ! in(c, x: bitstring); new n: bitstring; if x = a then out(c, n)""",
    ),
    "types ignored": (
        "F",
        """type t. free e: t [private]. query attacker(s).
        process out(c, (e, a)); in(c, x: bitstring); in(c, y: t); if (y, a) = (e, a) then
        let (z: bitstring, =a) = x in if (z, a) = (e, a) then out(c, s)""",
    ),
    "a false `not` is not relied on": (
        "F",
        "not attacker(k). query attacker(s). process out(c, (k, enc(s, k)))",
    ),
    "restriction": (
        "T",
        """restriction x: bitstring; event(A(x)) ==> x <> a. query attacker(s).
        process in(c, x: bitstring); event A(x); if x = a then out(c, s)""",
    ),
    "induction": (
        "T",
        """query i: nat; event(N(i)) ==> is_nat(i) [induction].
        process out(d, 0) | ! in(d, i: nat); event N(i); out(d, i + 1)""",
    ),
    "membership": (
        "FT",
        f"""{LISTS.format("")} query event(A(b)); event(A(s)).
        process let x: bitstring suchthat mem(x, cons(a, cons(b, nil))) in event A(x)""",
    ),
    "memberOptim": (
        "FT",
        f"""{LISTS.format("[memberOptim]")} query event(A(a)); event(A(s)).
        process in(c, l: list); let x: bitstring suchthat mem(x, l) in event A(x)""",
    ),
    "equivalence of clauses": (
        "FT",
        """pred ok(bitstring). clauses ok(a); forall x, y: bitstring; ok(x) && ok(y) <-> ok((x, y)).
        query event(A((a, (a, a)))); event(A((a, b))).
        process (if ok((a, (a, a))) then event A((a, (a, a))))
        | if ok((a, b)) then event A((a, b))""",
    ),
    "key compromise": (
        "TU",
        """set keyCompromise = strict. query attacker(new n); attacker(new m).
        process (! new n: bitstring; new u: bitstring; out(c, enc(n, u)))
        | (! new v: bitstring; out(c, enc(v, k)))
        | ! new m: bitstring; in(c, x: bitstring); out(c, enc(m, dec(x, k)))""",
    ),
}


def letters(report):
    names = {"TRUE": "T", "FALSE": "F", "UNKNOWN": "U"}
    return "".join(names[result.verdict.name] for result in report.results)


@pytest.mark.parametrize("name", MODELS)
def test_verdicts(name):
    expected, text = MODELS[name]
    assert letters(verify.check_text(PRELUDE + text, workers=1)) == expected


def test_workers_do_not_change_the_results():
    text = f"""{PRELUDE} {AGREES} query x: bitstring; event(A(x)) ==> event(B(x)).
        query attacker(k); attacker(enc(a, k)). process {ANSWER} | {CHALLENGE}"""
    alone, shared = (verify.check_text(text, workers=count) for count in (1, 3))
    assert letters(alone) == "TTFTF"
    assert alone.results == shared.results


def test_a_proof_names_only_the_axioms_that_it_used():
    text = f"""{PRELUDE}
        (* Used *)
        axiom x: bitstring; event(A(x)) ==> x = a.
        (* Idle *)
        axiom x: bitstring; event(C(x)) ==> x = b.
        lemma x: bitstring; event(B(x)) ==> x <> b.
        process in(c, x: bitstring); event A(x); event B(x)"""
    (result,) = verify.check_text(text).results
    assert (result.verdict, result.assumptions) == (verify.Verdict.TRUE, ("axiom Used",))


def test_a_missing_lemma_is_guessed_and_proved():
    text = """type n. const z: n. fun s(n): n. pred add(n, n, n). pred double(n, n).
        pred below(n, n).
        clauses forall y: n; add(z, y, y);
          forall x, y, w: n; add(x, y, w) -> add(s(x), y, s(w));
          forall x, y: n; add(x, x, y) -> double(x, y);
          forall x: n; below(x, x); forall x, y: n; below(x, y) -> below(x, s(y)).
        query x, y: n; double(x, y) ==> below(x, y).
        query x, y: n; double(x, y) ==> below(y, x).
        process 0"""
    assert letters(verify.check_text(text)) == "TF"


def cases(folder, heaviest):
    with (folder / "index.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    rows = [row for row in rows if row["kind"] == "trace"]
    return [row for row in rows if float(row.get("cpu_s", 0)) <= heaviest]


def check(folder, row):
    libs = [folder / name for name in row["lib"].split(",") if name]
    return letters(verify.check(folder / row["path"], libs))


@pytest.mark.parametrize("name", ["paper-models", "no-hints"])
def test_the_papers_statements_are_proved(shared, name):
    for row in cases(shared / name, 0):
        assert check(shared / name, row) == row["verdicts"], row["path"]


def test_no_false_claim_is_proved(shared):
    paths = sorted((shared / "false-claims").glob("*.pv"))
    assert paths
    for path in paths:
        blocking = re.search(r"\[block\]", path.read_text())
        assert letters(verify.check(path))[-1] in ("UF" if blocking else "F"), path.name


def test_the_corpus_gets_proverifs_verdicts(shared):
    rows = cases(shared / "proverif-corpus", 100 if verify.is_compiled() else 0.01)
    assert len(rows) > 30
    for row in rows:
        found = check(shared / "proverif-corpus", row)
        # Where ProVerif finds no execution, we may.
        assert re.fullmatch(row["verdicts"].replace("U", "[UF]"), found), row["path"]
