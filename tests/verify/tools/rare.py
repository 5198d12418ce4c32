"""Models that pair rare features, since that is where false proofs have come from.

Each is an ordinary generated protocol, with two of the additions below.
"""

import random

from tests.verify.privacy import generate as privacy
from tests.verify.tools.claims import VARIABLES, Claims
from tests.verify.tools.generate import World, generate

ASSUMED = ("axiom", "restriction")
SCOPE = f"{VARIABLES}, u, w: key, e: channel, n: nat, i, j: time"


def assumed(rng, claims):
    return f"{rng.choice(ASSUMED)} {VARIABLES}; {claims.simple()}."


def knowledge_in_a_phase(rng, claims):
    known = f"attacker({claims.term()}) phase {rng.randrange(2)}"
    claim = rng.choice((f"{claims.fact()} ==> {known}", f"{known} ==> {claims.conclusion(0)}"))
    return f"{rng.choice((*ASSUMED, 'lemma'))} {VARIABLES}; {claim}."


def subterm(rng, claims):
    part, other = rng.choice((("y", rng.choice(("a", "s", "h(z)"))), ("u", rng.choice("kl"))))
    conclusion = rng.choice(("false", f"{part} = {other}", f"{part} <> {other}"))
    premise = f"event({rng.choice(('e1', 'f1'))}(x)) && subterm({part}, x)"
    return f"{rng.choice(ASSUMED)} {SCOPE}; {premise} ==> {conclusion}."


def any_channel(rng, claims):
    conclusion = rng.choice(("e = c", "attacker(e)", "attacker(x)", claims.conclusion(0)))
    return f"{rng.choice((*ASSUMED, 'lemma', 'query'))} {SCOPE}; mess(e, x) ==> {conclusion}."


def equivalent_predicate(rng, claims):
    arrow, hint = rng.choice(("<->", "<=>")), rng.choice(("", " [block]"))
    claim = rng.choice(("{} ==> whole(x)", "{} && whole(x)", "{} && part((x, o)) ==> whole(x)"))
    return f"""const o: bitstring. pred whole(bitstring). pred part(bitstring){hint}.
clauses forall x: bitstring; whole(x) {arrow} part((x, o)){"; whole(o)" * (not hint)}.
query {VARIABLES}; {claim.format(claims.fact())}."""


def timed_witness(rng, claims):
    witness = rng.choice(("y", "u", "n", "x", "(x, y)", "h(a)"))
    order = rng.choice(("", " && j < i", " && j <= i"))
    return f"query {SCOPE}; {claims.fact()}@i ==> attacker({witness})@j{order}."


def existential_difference(rng, claims):
    other = rng.choice(("y", "h(y)", "senc(y, u)", "(y, y)"))
    also = rng.choice(("", f" && {claims.fact()}"))
    return f"query {SCOPE}; {claims.fact()} ==> x <> {other}{also}."


def inductive_lemmas(rng, claims):
    return f"lemma {VARIABLES}; {claims.simple()}; {claims.simple()} [induction]."


ADDITIONS = (
    assumed,
    knowledge_in_a_phase,
    subterm,
    any_channel,
    equivalent_predicate,
    timed_witness,
    existential_difference,
    inductive_lemmas,
)


def paired(seed):
    """One model in four is of another family: a claim of privacy, or the ordinary generator's."""
    if seed % 16 == 0:
        return privacy.generate(seed).text
    if seed % 4 == 0:
        return generate(seed)
    rng = random.Random(seed)
    world, additions = World(rng), rng.sample(ADDITIONS, 2)
    world.settings = [each for each in world.settings if "keyCompromise" not in each]
    world.features -= {"phase", "sync"}
    world.features.add(
        "phase" if knowledge_in_a_phase in additions else rng.choice(("sync", "else"))
    )
    if rng.random() < 0.3 and "ignoreTypes = false" not in world.settings:
        world.settings.append("ignoreTypes = false")
    head, _, process = world.text().rpartition("\nprocess\n")
    claims = Claims(world, process)
    added = "\n".join(addition(rng, claims) for addition in additions)
    return f"{head}\n{added}\nprocess\n{process}"
