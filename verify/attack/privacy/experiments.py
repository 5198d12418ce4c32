"""From a run of one side to an experiment: where the other side falls out of step, and how."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from verify.attack.case import Case
from verify.attack.trusted import observer
from verify.attack.trusted import trace as t
from verify.attack.trusted.clauses import assignments
from verify.attack.trusted.knowledge import Knowledge
from verify.attack.trusted.machine import Machine, World, parts_of
from verify.attack.trusted.observer import Check, Experiment, Frame, frame_of
from verify.attack.trusted.terms import FAIL, Term, Undecided, holes
from verify.attack.trusted.trace import Invalid, Recipe

CHECKS = 12  # in one experiment; each is there to rule out some runs of the other side


def design(
    case: Case, here: World, there: World, moves: Sequence[t.Move]
) -> tuple[Experiment, str] | None:
    """An experiment, and why it is in doubt if it is. None if the sides stay in step."""
    ours, theirs = (Machine(case.model, case.program, world=world) for world in (here, there))
    lengths, followed = [0], 0  # of the frame after each move, and the moves that both sides make
    for number, move in enumerate(moves):
        ours.play(move)
        lengths.append(len(ours.frame))
        followed += followed == number and _plays(theirs, move)
    frame = frame_of(ours)
    check = difference(case, frame[: lengths[followed]], frame_of(theirs))
    if check is not None:
        first = Experiment(here, there, tuple(moves[: lengths.index(_reach(check))]), (check,))
    elif followed < len(moves):
        seen = (t.Receive, t.Send)
        end = next((n for n in range(followed, len(moves)) if isinstance(moves[n], seen)), followed)
        first = Experiment(here, there, tuple(moves[: end + 1]), ())
    else:
        return None
    # What comes later in the run may rule out more of the other side's.
    for end in dict.fromkeys([len(first.moves), len(moves)]):
        experiment = first._replace(moves=tuple(moves[:end]))
        try:
            return _shortened(case, _refined(case, experiment, frame[: lengths[end]])), ""
        except observer.Matched:
            doubt = "another run of the other side looks the same to the attacker"
        except Invalid:
            return None
        except Undecided as cause:
            return first, f"another run may look the same to the attacker, and {cause}"
    return first, doubt


def _plays(machine: Machine, move: t.Move) -> bool:
    try:
        machine.play(move)
    except Invalid:
        return False
    return True


def _refined(case: Case, experiment: Experiment, frame: Frame) -> Experiment:
    """Adds checks until no run of the other side passes them all."""
    while True:
        try:
            observer.confirm(case.model, case.program, experiment)
            return experiment
        except observer.Matched as other:
            check = difference(case, frame, other.frame)
            if check is None:
                raise
            if len(experiment.checks) == CHECKS:
                raise Undecided("the other side has too many runs") from None
            experiment = experiment._replace(checks=(*experiment.checks, check))


def _shortened(case: Case, experiment: Experiment) -> Experiment:
    """Without the last moves, where the attacker can do without them."""
    while experiment.moves:
        shorter = experiment._replace(moves=experiment.moves[:-1])
        try:
            observer.confirm(case.model, case.program, shorter)
        except (Invalid, Undecided):
            break
        experiment = shorter
    return experiment


def difference(case: Case, ours: Frame, theirs: Frame) -> Check | None:
    """The simplest check found that the first frame passes and the second does not."""
    found = [
        Check(left, right, holds)
        for frame, other, holds in ((ours, theirs, True), (theirs, ours, False))
        for left, right in _identities(case, frame)
        if _holds(case, frame, left, right) and _holds(case, other, left, right) is False
    ]
    return min(found, key=lambda c: (_reach(c), not c.holds, len(_parts(c))), default=None)


def _holds(case: Case, frame: Frame, left: Recipe, right: Recipe) -> bool | None:
    try:
        return observer.passes(case.theory, frame, Check(left, right, True))
    except Undecided:
        return None


def _parts(check: Check) -> set[Recipe]:
    return observer.within(check[:2])


def _reach(check: Check) -> int:
    """How many messages the check needs."""
    return max((recipe.number + 1 for recipe in _parts(check) if recipe.how == "seen"), default=0)


def _identities(case: Case, frame: Frame) -> Iterator[tuple[Recipe, Recipe]]:
    """Pairs of recipes that give one message."""
    knowledge = Knowledge(case.model, case.theory)
    for number, message in enumerate(frame):
        knowledge.learn(message, Recipe("seen", number=number))
    knowledge.close()
    for recipe, message in _ways(case, frame, knowledge):
        for other in (recipe, knowledge.known.get(message), knowledge.build(message)):
            if other is not None:
                yield recipe, other


def _ways(case: Case, frame: Frame, knowledge: Knowledge) -> Iterator[tuple[Recipe, Term]]:
    """All that the attacker can get by one step from what it knows, whether it is new or not."""
    theory = case.theory
    yield from ((Recipe("seen", number=number), message) for number, message in enumerate(frame))
    for message, recipe in list(knowledge.known.items()):
        yield recipe, message
        yield from ((Recipe("part", (recipe,), n), p) for n, p in enumerate(parts_of(message)))
        if isinstance(message.head, int) and message.args:
            yield Recipe("add", (recipe,), -message.head), message.args[0]
    try:
        for function, rule in knowledge.rules:
            for scope, _ in list(knowledge.ways(list(rule.arguments), {}, ())):
                args = theory.build_all(rule.arguments, dict(scope))
                args = theory.resolve_all(args, next(assignments(theory, holes(args), ())))
                parts, result = knowledge.recipes(args), theory.apply(function, args)
                if parts is not None and result is not FAIL:
                    yield Recipe("apply", parts, function=function), result
    except Undecided:
        return
