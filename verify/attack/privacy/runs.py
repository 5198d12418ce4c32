"""Runs of one side of a biprocess that the other side may be unable to follow."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from itertools import islice, product
from random import Random

from verify import model as m
from verify.attack.case import Case
from verify.attack.detours import Detours
from verify.attack.leads import STEPS, Reading
from verify.attack.plan import Plan, answers, ground
from verify.attack.run import Run
from verify.attack.schedule import Schedule
from verify.attack.trusted import trace as t
from verify.attack.trusted.evaluate import Wait
from verify.attack.trusted.machine import World, usable
from verify.attack.trusted.terms import Scope, Term, holes
from verify.model.biprocess import FRESH
from verify.model.derivation import Lead

WALKS = 60
LENGTH = 30  # moves of a random run, and moves that are added to a planned one
COPIES = 2  # of each replication

Candidate = tuple[World, World, list[t.Move]]  # a run of the first world


def following(case: Case, lead: Lead) -> Iterator[Candidate]:
    """What the derivation does on either side, and then whatever the process offers."""
    values: Scope = {}
    planned: list[list[t.Move]] = []
    for side in (1, 0):  # the right side tells what the secrets are
        for plan in islice(_plans(case, lead, side), 2):
            values = values or plan.witnesses[0]
            schedule = Schedule(_seen_from(case, World(side, values)), plan, 0)
            schedule.pursue()
            planned.append(schedule.moves)
    for moves in planned:
        for here, there in _worlds(case, values):
            run = Run(_seen_from(case, here), Plan(), 0)
            if all(map(run.play, moves)) or run.moves:
                _wander(run, None)
                yield here, there, run.moves


def wandering(case: Case, effort: float) -> Iterator[Candidate]:
    for seed in range(int(WALKS * effort)):
        random = Random(seed)
        worlds = list(_worlds(case, {}))
        for here, there in random.sample(worlds, min(len(worlds), 1)):
            run = Run(_seen_from(case, here), Plan(), 0)
            _wander(run, random)
            yield here, there, run.moves


def _seen_from(case: Case, world: World) -> Case:
    other = copy(case)
    other.world = world
    return other


def _plans(case: Case, lead: Lead, side: int) -> Iterator[Plan]:
    reading = Reading(case, lead, side)
    values: Scope = {
        variable: reading.term(lead.unknowns[variable], variable.type)
        if variable in lead.unknowns
        else _samples(case, variable, among)[0]
        for variable, among in case.model.unknowns
    }
    for merged, _ in islice(reading.merge({}), 2):
        for found, tests in islice(answers(case, reading.goals, merged, STEPS), 1):
            for final, plan in islice(reading.merge(found), 1):
                plan.witnesses, plan.roots = [values], list(plan.targets)
                yield from islice(ground(case, plan, final, tests), 1)


def _samples(case: Case, variable: m.Var, among: tuple[m.Node, ...]) -> list[Term]:
    """Values that a secret may have."""
    theory = case.theory
    terms = [theory.build(term, {}) for term in among or (variable, variable)]
    names: dict[Term, Term] = {hole: theory.name(hole.type) for hole in holes(terms)}
    return list(theory.resolve_all(terms, names))


def _worlds(case: Case, values: Scope) -> Iterator[tuple[World, World]]:
    """Pairs to compare. For `noninterf` both are the right side, with different secrets."""
    unknowns = case.model.unknowns
    if not unknowns:
        yield World(0, {}), World(1, {})
        if not any(FRESH in function.options for function in case.model.functions):
            yield World(1, {}), World(0, {})  # against a guess, only the real run is of interest
        return
    variables: list[m.Node] = [variable for variable, _ in unknowns]
    samples = islice(product(*[_samples(case, *unknown) for unknown in unknowns]), 5)
    worlds = [World(1, dict(zip(variables, sample, strict=True))) for sample in samples]
    first = World(1, values) if values else worlds[0]
    for other in worlds:
        if other != first:
            yield from [(first, other), (other, first)]


def _wander(run: Run, random: Random | None) -> None:
    """Goes on at random or, without `random`, with the thread that has moved last."""
    detours, machine = Detours(run), run.machine
    for _ in range(LENGTH):
        threads = [(path, waiting.wait) for path, waiting in machine.threads.items()]
        if random:
            random.shuffle(threads)
        else:
            last = next((e.thread for e in reversed(machine.log) if e.move and e.thread), ())
            threads.sort(key=lambda item: item[0][: len(last)] != last)
            threads.sort(key=lambda item: isinstance(item[1].node, m.Replicate))
        for path, wait in threads:
            if isinstance(wait.node, m.Replicate) and run.new_copy(path) > (
                COPIES if random else 1
            ):
                continue
            moves = [*_guesses(run, path, wait, random), *detours.ways(path, wait)]
            if any(map(run.play, moves)):
                break
        else:
            if machine.phase >= machine.model.last_phase:
                return
            phases = [wait.node.number for _, wait in threads if isinstance(wait.node, m.Phase)]
            run.play(t.Advance(min(phases, default=machine.model.last_phase)))


def _guesses(run: Run, path: t.Path, wait: Wait, random: Random | None) -> Iterator[t.Move]:
    """At an input, the attacker often does well to send something that it has."""
    if random and isinstance(wait.node, m.Input) and random.random() < 0.7:
        theory, model = run.case.theory, run.case.model
        constants = [f for f in model.functions if usable(f) and not f.arguments and not f.rules]
        known = [*run.knowledge.known] if random.random() < 0.6 else []
        message = random.choice(known or [theory.make(f) for f in constants])
        if recipes := run.knowledge.recipes((wait.values[0], message)):
            yield t.Send(path, *recipes)
