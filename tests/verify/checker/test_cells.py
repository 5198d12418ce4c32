"""A cell's axioms are established of a process that keeps the discipline, and of no other."""

import pytest

from tests.verify.checker.desk import DEC, Twin
from verify.checker.translation.cells import Cells

EVENTS = "event S(channel, nat, bitstring). event L(channel, nat). event N(nat, bitstring)."
AXIOM = "axiom e: channel, i, j: nat, x, y, z: bitstring;"
NUMBER = "event(S(e, i, x)) ==> is_nat(i)"
UNIQUE = "event(S(e, i, x)) && event(S(e, j, y)) ==> (i = j && x = y) || i < j || j < i"
EARLIER = "event(S(e, i, x)) && event(L(e, j)) ==> i < j || event(S(e, j, z))"
BARE = "event(N(i, x)) && event(N(j, y)) ==> (i = j && x = y) || i < j || j < i"
STEP = "in(c, v: bitstring); event S(d, n, v); out(d, (n + 1, v))"


def twin(name, good, bad, axiom=UNIQUE, holder=STEP, beside="0", start="out(d, (0, a))", more=""):
    process = f"{start} | (! in(d, (n: nat, w: bitstring)); {holder}) | ({beside})"
    run = "Cells(outline).establish(outline.statements[0][1].claim) is None"
    return Twin(
        name,
        good,
        bad,
        run,
        f"{EVENTS}{more} {AXIOM} {axiom}.",
        process,
        "kept=set()",
        {"Cells": Cells},
    )


# fmt: off
OTHER = "! in(d, (m: nat, u: bitstring));"
TWINS = [
    twin("no value is chosen", "if p(a) then", "let u: bitstring suchthat p(u) in", beside="§ 0"),
    twin("no session is compromised", "none", "approx", more="set keyCompromise = §."),
    twin("no equation drops a variable", "", DEC, more="§"),
    twin("the channel is private", "[private]", "", NUMBER, "0",
         "out(r, 0) | in(r, m: nat); event S(r, m, a)", more="free r: channel §."),
    twin("it is not sent", "a", "d", beside="out(c, §)"),
    twin("nor put in data", "", "[data]", beside="out(c, box(d))",
         more="fun box(channel): bitstring §."),
    twin("nor under a symbol that opens", "", "reduc forall x: channel; open(box(x)) = x.",
         beside="out(c, box(d))", more="fun box(channel): bitstring. §"),
    twin("nor sent under another name", "0", "out(c, e)", beside="let e = d in §"),
    twin("it starts once", "", "!", start="(§ out(d, (0, a)))"),
    twin("a holder writes once", "else", "; if v = b then",
         holder="in(c, v: bitstring); event S(d, n, v); if v = a then out(d, (n + 1, a)) § out(d,"
         " (n + 1, b))"),
    twin("the event has the counter", "n", "0", holder="event S(d, §, w); out(d, (n + 1, w))"),
    twin("which was read", "in(r, m: nat);", "let m = 0 in", NUMBER, "0",
         "out(r, 0) | § event S(r, m, a)",
         more="free r: channel [private]."),
    twin("it is raised once", "", "!",
         holder="(§ in(c, v: bitstring); event S(d, n, v)) | out(d, (n + 1, w))"),
    twin("it names the cell", "d", "c", holder="event S(§, n, w); out(d, (n + 1, w))"),
    twin("each message has a counter", "(0, a)", "a", NUMBER, start="out(d, §)"),
    twin("it starts as a number", "0", "m", NUMBER, start="(in(c, m: nat); out(d, (§, a)))"),
    twin("it is put back", "m", "0", beside=OTHER + "out(d, (§, u))"),
    twin("it does not fall", "+", "-", beside=OTHER + "out(d, (m § 1, u))"),
    twin("it is read into a variable", "(m: nat, u: bitstring) ¦ (m, u)",
         "(=m, u: bitstring) ¦ (m, u)",
         beside="in(c, m: nat); in(d, §); out(d, §)"),
    twin("a holder that raises it counts up", " + 1", "",
         holder="in(c, v: bitstring); event S(d, n, v); out(d, (n§, v))"),
    twin("so does one that raises only the first", " + 1", "",
         "event(S(e, i, x)) && event(L(e, j)) ==> i < j || j < i",
         "event S(d, n, w); out(d, (n§, w))",
         OTHER + "event L(d, m); out(d, (m + 1, u))"),
    twin("both orders are cases", "|| i < j || j < i", "|| j < i",
         UNIQUE.replace("|| i < j || j < i", "§")),
    twin("both orders are cases, mirrored", "|| i < j || j < i", "|| i < j",
         UNIQUE.replace("|| i < j || j < i", "§")),
    twin("one holding has one value", "v", "w",
         holder="in(c, v: bitstring); event S(d, n, §); " + STEP[21:]),
    twin("every writer raises the event", "event S(d, m, u);", "", EARLIER,
         beside=OTHER + "event L(d, m); § out(d, (m + 1, u))"),
    twin("with any other arguments", "z", "x", EARLIER.replace("j, z", "j, §"),
         beside=OTHER + "event L(d, m); event S(d, m, u); out(d, (m + 1, u))"),
    twin("there is one counter", "m", "o", EARLIER, "0", start="out(r, (0, 0))",
         beside="! in(r, (m: nat, o: nat)); event L(r, §); event S(r, m, a); out(r, (m + 1, o +"
         " 1))",
         more="free r: channel [private]."),
    twin("an event without a cell has only one", "S(r, m, a)", "N(m, a)", BARE,
         "event N(n, w); out(d, (n + 1, w))", "out(r, 0) | in(r, m: nat); event §",
         more="free r: channel [private]."),
    twin("which is made once", "", "!", BARE, "0",
         "§ new r: channel; (out(r, 0) | in(r, m: nat); event N(m, a))"),
    twin("the premises are events", "", "&& q(z)", UNIQUE.replace("==>", "§ ==>")),
    twin("which have counters", "is_nat(i)", "false", "event(S(e, i, x)) ==> §"),
    twin("one event says only that it has a number", "", "&& x = a", NUMBER + " §"),
]
# fmt: on


@pytest.mark.parametrize("twin", TWINS, ids=lambda twin: twin.name)
def test_cell(twin):
    twin.check()
