"""Plants a typical mistake in a model: a dropped check, a leaked key, swapped arguments."""

import random

from tests.verify.tools import edits
from tests.verify.tools.edits import splice, until

LEAK = ["free", "leak'", ":", "channel", "."]


def _places(words, *wanted):
    return [index for index, word in enumerate(words) if word in wanted]


def drop_check(rng, words):
    index = rng.choice(_places(words, "if"))
    return splice(words, index, until(words, index, ("then",)) + 1)


def loosen_pattern(rng, words):
    index = rng.choice([i for i in _places(words, "=") if words[i - 1] in ("(", ",")])
    type_ = rng.choice(["bitstring", *(words[i + 1] for i in _places(words, "type"))])
    return splice(words, index, until(words, index, (",",)), ["_", ":", type_])


def leak(rng, words):
    index = rng.choice([i for i in _places(words, "new") if words[i + 2] == ":"])
    output = [";", "out", "(", "leak'", ",", words[index + 1], ")"]
    return LEAK + splice(words, index + 4, index + 4, output)


def publish(rng, words):
    index = rng.choice(_places(words, "private"))
    return splice(words, index - 1, index + 2)


def swap_arguments(rng, words):
    spans = edits.arguments(words, rng.choice(_places(words, "(")))
    (a, b), (c, d) = sorted(rng.sample(spans, 2))
    return [*words[:a], *words[c:d], *words[b:c], *words[a:b], *words[d:]]


def confuse_names(rng, words):
    uses = [i for i in range(1, len(words) - 1) if words[i - 1] in "(,=" and words[i + 1] in "),"]
    index = rng.choice(uses)
    near = [i for i in uses if abs(i - index) < 80 and words[i] != words[index]]
    return splice(words, index, index + 1, [words[rng.choice(near)]])


def drop_step(rng, words):
    index = rng.choice(_places(words, "event", "out", "insert", "phase"))
    return splice(words, index, until(words, index, (";", ".")) + 1)


def drop_replication(rng, words):
    index = rng.choice(_places(words, "!"))
    return splice(words, index, index + 1)


def flip(rng, words):
    opposite = {"&&": "||", "||": "&&", "<>": "=", "=": "<>", "<": "<=", ">": ">=", ">=": ">"}
    index = rng.choice(_places(words, *opposite))
    return splice(words, index, index + 1, [opposite[words[index]]])


MISTAKES = (
    drop_check,
    loosen_pattern,
    leak,
    publish,
    swap_arguments,
    confuse_names,
    drop_step,
    drop_replication,
    flip,
)


def mutate(seed, text):
    """The text with one or two mistakes, still well typed."""
    rng, words = random.Random(seed), edits.split(text)
    wanted = rng.choice((1, 2))
    for mistake in rng.sample(MISTAKES, len(MISTAKES)):
        for _ in range(6 if wanted else 0):
            try:
                changed = mistake(rng, words)
            except (IndexError, ValueError):  # there is no place for this mistake
                continue
            if changed != words and edits.loads(edits.join(changed)):
                words, wanted = changed, wanted - 1
                break
    return edits.join(words)
