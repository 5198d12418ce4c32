"""An experiment in words: the run of one side, and the tests that the attacker makes on it."""

from __future__ import annotations

from verify import model as m
from verify.attack.case import Case
from verify.attack.telling.narrate import ATTACKER, Narrator
from verify.attack.trusted import observer
from verify.attack.trusted.judge import Violation
from verify.attack.trusted.machine import Machine, World
from verify.model.results import Attack


def tell(case: Case, claim: object, experiment: observer.Experiment, conclusive: bool) -> Attack:
    here, there, moves, checks = experiment
    machine = Machine(case.model, case.program, world=here)
    for move in moves:
        machine.play(move)
    narrator = Narrator(Violation(machine, ()), labelled=True)
    names = narrator.names

    def called(world: World) -> str:
        if isinstance(claim, m.NonInterference):
            values = [f"{v.name} = {names.show(world.values[v])}" for v, _ in case.model.unknowns]
            return f"with {' and '.join(values)}"
        if isinstance(claim, m.WeakSecret):
            return ("with the right guess", "with a wrong guess")[world.side]
        if isinstance(claim, m.RealOrRandom):
            return ("with the real value", "with a random value")[world.side]
        return ("on the left side", "on the right side")[world.side]

    ours, theirs = called(here), called(there)
    narrator.add("phase", "", f"this is a run {ours}", m.NOWHERE)
    narrator.follow()
    for left, right, holds in checks:
        if left is right:
            text = f"{names.recipe(left)} {'succeeds' if holds else 'fails'}"
        else:
            text = f"{names.recipe(left)} {'=' if holds else '<>'} {names.recipe(right)}"
        narrator.add("knowledge", ATTACKER, f"tests, and finds that {text}", m.NOWHERE)
    what = "passes the attacker's tests" if len(checks) > 1 else "passes the attacker's test"
    what = what if checks else "gets this far"
    if conclusive:
        ending = f"So a run {ours} {what}, and no run {theirs} does."
    else:
        ending = f"So this run {what} {ours}, and the same run {theirs} does not."
    return Attack(tuple(narrator.steps), ending)
