"""Random processes that nearly keep the cell discipline: no run may break a derived axiom."""

import random

import verify
from verify import cells
from verify import model as m
from verify.attack.case import Case
from verify.attack.trusted import judge
from verify.attack.trusted import trace as t
from verify.attack.trusted.machine import Machine

DECLARATIONS = """const a, b: bitstring.
event E(channel, nat, bitstring). event F(channel, nat, bitstring). event G(nat, bitstring).
process """
EVENTS = ["E(cell, i, x)", "E(cell, i, y)", "F(cell, i, y)", "F(cell, i, x)", "G(i, y)"]
WRITES = ["(i + 1, y)"] * 8 + ["(i + 2, x)", "(i, y)", "(i, x)", "(0, y)"]


def holding(rng, depth=0):
    def rest():
        return holding(rng, depth + 1)

    roll = rng.random() + depth / 12
    if roll < 0.45:
        return f"event {rng.choice(EVENTS)}; {rest()}"
    if roll < 0.55:
        return f"if x = a then ({rest()}) else ({rest()})"
    if roll < 0.62:
        return f"new y: bitstring; {rest()}"
    if roll < 0.66:
        return f"(({rest()}) | ({rest()}))"
    if roll < 0.68:
        return f"!({rest()})"
    if roll < 0.72:
        return "0"
    return f"out(cell, {rng.choice(WRITES)}); {rest() if rng.random() < 0.05 else 0}"


def process(rng):
    read = "new y: bitstring; in(cell, (i: nat, x: bitstring))"
    holders = [f"(!{read}; {holding(rng)})" for _ in range(rng.randint(1, 3))]
    starts = ["out(cell, (0, a))"] * (1 + (rng.random() < 0.05))
    return f"{'!' * rng.randint(0, 1)}new cell: channel; ({' | '.join(starts + holders)})"


def run(model, program, rng):
    machine = Machine(model, program)
    for number in range(30):
        moves, spawns = [], []
        for path, waiting in machine.threads.items():
            node, values = waiting.wait.node, waiting.wait.values
            if isinstance(node, m.Replicate):
                spawns += [t.Spawn(path, number)] * (len(path) > 0 or number < 2)
            elif isinstance(node, m.Event):
                moves += [t.Proceed(path)] * 6
            elif isinstance(node, m.Output):
                for reader, other in machine.threads.items():
                    if isinstance(other.wait.node, m.Input) and other.wait.values[0] is values[0]:
                        moves += [t.Pass(path, reader)] * 3
        machine.play(rng.choice(moves if moves and rng.random() < 0.8 else spawns))
    return machine


def test_no_run_breaks_a_derived_axiom():
    rng, checked, refused = random.Random(0), 0, 0
    for _ in range(200):
        source = process(rng)
        model = verify.load_text(DECLARATIONS + source)
        derived = cells.derive(model)
        refused += bool(derived.refusals)
        axioms = [group.statements[0] for group in derived.groups]
        if axioms:
            machine = run(model, Case(model, axioms[0], []).program, rng)
            checked += len(axioms) * (len(machine.events) > 2)
            for axiom in axioms:
                assert judge.violated(machine, axiom) is None, (source, axiom.text)
    assert checked > 100 and refused > 10, (checked, refused)
