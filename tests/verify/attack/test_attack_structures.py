"""Claims about data structures other than the bundled ones, with no hint and no lemma."""

import pytest

import verify
from verify import Verdict

LISTS = """
type list. const nil: list [data]. fun cons(bitstring, list): list [data].
pred mem(bitstring, list). pred app(list, list, list). pred len(list, nat).
pred absent(bitstring, list). pred distinct(list). pred subset(list, list).
clauses
  forall x: bitstring, l: list; mem(x, cons(x, l));
  forall x, y: bitstring, l: list; mem(x, l) -> mem(x, cons(y, l));
  forall l: list; app(nil, l, l);
  forall x: bitstring, k, l, m: list; app(k, l, m) -> app(cons(x, k), l, cons(x, m));
  len(nil, 0);
  forall x: bitstring, l: list, n: nat; len(l, n) -> len(cons(x, l), n + 1);
  forall x: bitstring; absent(x, nil);
  forall x, y: bitstring, l: list; absent(x, l) && x <> y -> absent(x, cons(y, l));
  distinct(nil);
  forall x: bitstring, l: list; absent(x, l) && distinct(l) -> distinct(cons(x, l));
  forall l: list; subset(nil, l);
  forall x: bitstring, k, l: list; mem(x, l) && subset(k, l) -> subset(cons(x, k), l).
query x, y: bitstring, k, l, m, m': list, n: nat;
"""
COUNTERS = """
pred even(nat). pred odd(nat). pred plus(nat, nat, nat). pred below(nat).
clauses
  even(0); forall n: nat; even(n) -> odd(n + 1); forall n: nat; odd(n) -> even(n + 1);
  forall n: nat; is_nat(n) -> plus(0, n, n);
  forall i, j, k: nat; plus(i, j, k) -> plus(i + 1, j, k + 1);
  below(2); forall n: nat; below(n + 1) -> below(n).
query i, j, k: nat;
"""
CHAINS = """
type digest. fun H(bitstring, digest): digest.
pred present(bitstring, digest). pred within(nat, bitstring, digest). pred extends(digest, digest).
clauses
  forall r: bitstring, h: digest; present(r, H(r, h));
  forall r, q: bitstring, h: digest; present(r, h) -> present(r, H(q, h));
  forall r: bitstring, h: digest; within(0, r, H(r, h));
  forall r, q: bitstring, h: digest, n: nat; within(n, r, h) && n < 32 -> within(n + 1, r, H(q, h));
  forall h: digest; extends(h, h);
  forall r: bitstring, h: digest; extends(h, H(r, h));
  forall f, g, h: digest; extends(f, g) && extends(g, h) -> extends(f, h).
query r: bitstring, f, g, h: digest, n: nat;
"""
TREES = """
type digest. fun leaf(bitstring): digest. fun node(digest, digest): digest.
pred has(bitstring, digest). pred shallow(nat, bitstring, digest). pred mirror(digest, digest).
clauses
  forall r: bitstring; has(r, leaf(r));
  forall r: bitstring, g, h: digest; has(r, g) -> has(r, node(g, h));
  forall r: bitstring, g, h: digest; has(r, h) -> has(r, node(g, h));
  forall r: bitstring; shallow(0, r, leaf(r));
  forall n: nat, r: bitstring, g, h: digest;
    shallow(n, r, g) && n < 16 -> shallow(n + 1, r, node(g, h));
  forall n: nat, r: bitstring, g, h: digest;
    shallow(n, r, h) && n < 16 -> shallow(n + 1, r, node(g, h));
  forall r: bitstring; mirror(leaf(r), leaf(r));
  forall g, h, g', h': digest; mirror(g, g') && mirror(h, h') -> mirror(node(g, h), node(h', g')).
query r: bitstring, g, h: digest, n: nat;
"""
FALSE = {
    "app(k, l, m) && mem(x, m) ==> mem(x, k)": LISTS,
    "app(k, l, m) && app(l, k, m') ==> m = m'": LISTS,
    "app(k, l, m) && distinct(k) && distinct(l) ==> distinct(m)": LISTS,
    "subset(k, l) && subset(l, k) && distinct(k) && distinct(l) ==> k = l": LISTS,
    "len(l, n) ==> n <= 100": LISTS,
    "plus(i, j, k) && even(k) ==> even(i)": COUNTERS,
    "even(i) ==> i <> 64": COUNTERS,
    "odd(i) ==> below(i)": COUNTERS,
    "extends(g, h) ==> extends(h, g)": CHAINS,
    "extends(f, g) && extends(f, h) ==> extends(g, h) || extends(h, g)": CHAINS,
    "present(r, h) ==> within(n, r, h)": CHAINS,
    "mirror(g, h) ==> g = h": TREES,
    "has(r, h) ==> shallow(n, r, h)": TREES,
}
TRUE = {
    "app(k, l, m) && mem(x, m) ==> mem(x, k) || mem(x, l)": LISTS,
    "mem(x, l) && absent(y, l) ==> x <> y": LISTS,
    "subset(k, l) && mem(x, k) ==> mem(x, l)": LISTS,
    "even(i) && odd(i) ==> false": COUNTERS,
    "plus(i, j, k) && even(i) && even(j) ==> even(k)": COUNTERS,
    "present(r, g) && extends(g, h) ==> present(r, h)": CHAINS,
    "within(n, r, h) ==> present(r, h)": CHAINS,
    "mirror(g, h) && has(r, g) ==> has(r, h)": TREES,
    "shallow(n, r, h) ==> has(r, h)": TREES,
}


def verdict(structure, claim):
    text = f"{structure} {claim} [induction]. process 0"
    return verify.check_text(text, timeout=300, workers=1).results[0].verdict


@pytest.mark.parametrize("claim", FALSE)
def test_a_false_claim_is_refuted(claim):
    assert verdict(FALSE[claim], claim) is Verdict.FALSE


@pytest.mark.parametrize("claim", TRUE)
def test_a_true_claim_is_proved(claim):
    assert verdict(TRUE[claim], claim) is Verdict.TRUE
