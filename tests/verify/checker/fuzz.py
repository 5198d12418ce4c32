"""Damages real certificates, and hands them to the checker as proofs of a true and a false model.

The two models differ by one word, so their functions and places have the same numbers. Whatever
the damage, the checker must answer quickly, raise nothing but a `Refusal`, and certify nothing
of the false model.
"""

import argparse
import copy
import json
import random
import time

import verify
from verify.checker import Ledger, Refusal, check_part
from verify.checker.rules import RULES
from verify.model.biprocess import biprocess
from verify.run.workers import own_process

COMMON = """free c: channel. free d: channel [private]. const a, b: bitstring.
free s, k: bitstring [private]. fun enc(bitstring, bitstring): bitstring.
reduc forall x, y: bitstring; dec(enc(x, y), y) = x. event E(bitstring). event F(bitstring).
"""
# (a model, the word for § that makes it true, the word that makes its last statement false)
MODELS = [
    (
        "query attacker(s). process out(c, enc(s, §)) | in(c, x: bitstring); out(c, enc(x, k))",
        "k",
        "a",
    ),
    (
        """query x: bitstring; inj-event(E(x)) ==> inj-event(F(x)).
        process (! new n: bitstring; out(c, n); in(c, x: bitstring);
                 let (y: bitstring, =§) = dec(x, k) in event E(y))
          | ! in(c, z: bitstring); event F(a); out(c, enc((a, z), k))""",
        "n",
        "a",
    ),
    (
        """const g: bitstring. fun exp(bitstring, bitstring): bitstring.
        equation forall x, y: bitstring; exp(exp(g, x), y) = exp(exp(g, y), x). query attacker(s).
        process new m: bitstring; new n: bitstring;
          out(c, (exp(g, m), exp(g, n), enc(s, exp(exp(g, m), n)))); phase 2; out(c, §)""",
        "k",
        "n",
    ),
    (
        """fun h(bitstring): bitstring. pred p(bitstring, bitstring).
        clauses forall x: bitstring; p(x, x); forall x, y: bitstring; p(x, y) -> p(x, h(y)).
        query x, y, z: bitstring; p(x, y) && p(y, z) ==> p(§) [induction]. process 0""",
        "x, z",
        "z, x",
    ),
    (
        """table T(nat). lemma i: nat; table(T(i)) ==> i >= 1 [induction].
        event N(nat). query i: nat; event(N(i)) ==> i >= §.
        process insert T(1) | (! get T(i) in event N(i + 1))""",
        "2",
        "3",
    ),
    (
        """query x: bitstring; event(E(x)) ==> (event(F(x)) ==> event(F(b))).
        process (event F(§); event F(a); out(d, a)) | in(d, x: bitstring); event E(x)""",
        "b",
        "s",
    ),
    ("process new n: bitstring; out(c, enc((choice[a, b], n), §))", "k", "a"),
]
JUNK = [None, True, -1, -2, 0.5, 1 << 61, 1 << 70, "", "use", [], [[]], {}, [0], [-1]]


def model_of(text):
    model = verify.load_text(COMMON + text)
    last = model.groups[-1].statements[-1]
    return biprocess(model, last) if "choice" in text else model


def certified(model, parts):
    """Whether these parts prove the model's last statement."""
    ledger = Ledger(model)
    for part in parts:
        try:
            for finding in check_part(ledger.outline, part):
                ledger.admit(finding)
        except Refusal:
            pass
    return len(ledger.outline.statements) - 1 in ledger.assumptions


def sample(text, true, false):
    report = verify.check_text(COMMON + text.replace("§", true), certify=True, workers=1)
    lines = [line.split(b" ", 2) for line in report.certificate.splitlines()]
    parts = [json.loads(line[2]) for line in lines if line[0] in (b"lemmas", b"queries")]
    good, bad = model_of(text.replace("§", true)), model_of(text.replace("§", false))
    assert certified(good, parts), text
    return parts, good, bad


def lists(data):
    found = [data]
    for each in found:
        found += [item for item in each if type(item) is list]
    return [each for each in found if each]


def damage(parts, rng):
    part = rng.choice(parts)
    # The terms are most of a part, so the setup and the rounds get their own share of the damage.
    within = rng.choice([part, *[each for each in part if type(each) is list and each]])
    place = rng.choice(lists(within) or [parts])
    at, other = rng.randrange(len(place)), rng.choice(lists(parts))
    old, kind = place[at], rng.randrange(8)
    if kind == 0:
        del place[at]
    elif kind == 1:
        place.insert(at, copy.deepcopy(rng.choice(place)))
    elif kind == 2:
        place[at] = copy.deepcopy(rng.choice(JUNK if rng.random() < 0.5 else other))
    elif type(old) is int:
        place[at] = rng.choice([old + 1, old - 1, old ^ 2, 0, rng.randrange(old % 100 + 5)])
    elif type(old) is str:
        place[at] = rng.choice(RULES)
    else:
        rng.shuffle(place)


def run(seed, cases):
    """Returns how many damaged certificates still proved the true model, as some may."""
    rng, survived = random.Random(seed), 0
    samples = [sample(*each) for each in MODELS]
    for case in range(cases):
        parts, good, bad = samples[case % len(samples)]
        parts = json.loads(json.dumps(parts))
        for _ in range(rng.choice([0, 1, 1, 1, 2, 5]) if case >= len(samples) else 0):
            if parts and all(type(part) is list and part for part in parts):
                damage(parts, rng)
        start = time.process_time()
        survived += certified(good, parts)
        assert not certified(bad, parts), f"case {case} proves a false model: {parts}"
        assert time.process_time() - start < 20, f"case {case} hangs: {parts}"
    return survived


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", type=int, default=100_000)
    options = parser.parse_args()
    own_process()
    proofs = run(options.seed, options.cases)
    print(f"{options.cases} cases, no fault. {proofs} were still proofs of the true model.")
