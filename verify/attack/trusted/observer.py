"""Decides whether an attacker really tells two sides of a biprocess apart.

An experiment is what the attacker does and checks. It tells the sides apart if it succeeds in some
run of one side and in *no* run of the other, whichever threads answer there and whatever they do
unseen. One run is replayed. The others are all explored, or ruled out by symmetry.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from verify import model as m
from verify.attack.trusted import trace as t
from verify.attack.trusted.clauses import Program
from verify.attack.trusted.evaluate import Thread, Wait
from verify.attack.trusted.machine import Machine, World, cook, is_public
from verify.attack.trusted.terms import FAIL, Fresh, Scope, Term, Theory, Undecided, subterms
from verify.attack.trusted.trace import Invalid, Path, Recipe
from verify.model import nodes
from verify.model.biprocess import FRESH

STATES = 3_000
HELPERS = 5  # unseen steps in one run that start new copies

Frame = tuple[Term, ...]  # the messages that the attacker has received


class Check(NamedTuple):
    """Whether two recipes give one message. With the same recipe twice: whether it succeeds."""

    left: Recipe
    right: Recipe
    holds: bool


class Experiment(NamedTuple):
    """The moves are a run of the world `here`, after which every check comes out as stated."""

    here: World
    there: World
    moves: tuple[t.Move, ...]
    checks: tuple[Check, ...]


class Matched(Invalid):
    """The other side passes the experiment too, with this frame."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame


def value(theory: Theory, frame: Frame, recipe: Recipe, done: dict[Recipe, Term]) -> Term:
    if recipe not in done:
        args = tuple([value(theory, frame, arg, done) for arg in recipe.args])
        try:
            done[recipe] = cook(theory, frame, recipe, args)
        except Invalid:
            if recipe.how != "part" and FAIL not in args:
                raise Undecided("a recipe does not fit the types of these messages") from None
            done[recipe] = FAIL
    return done[recipe]


def passes(theory: Theory, frame: Frame, check: Check) -> bool:
    done: dict[Recipe, Term] = {}
    left, right = (value(theory, frame, recipe, done) for recipe in check[:2])
    return (left is right and left is not FAIL) == check.holds


def frame_of(machine: Machine) -> Frame:
    return tuple([entry.values[-1] for entry in machine.frame])


def confirm(model: m.Model, program: Program, experiment: Experiment) -> Machine:
    """The replayed run. Raises Invalid or Undecided unless the experiment tells the sides apart."""
    here, there, moves, checks = experiment
    theory = program.theory
    if any(isinstance(f, m.Function) and f.data and f.arguments for f in theory.rules):
        raise Undecided("data that has equations can be taken apart in several ways")
    for world in (here, there):
        _check_values(model, theory, world)
    machine = Machine(model, program, world=here)
    for move in moves:
        machine.play(move)
    if not all(passes(theory, frame_of(machine), check) for check in checks):
        raise Invalid("the run does not pass the checks")
    if (here.side, there.side) == (0, 1) and _spots_the_real_value(machine, experiment):
        return machine
    if not machine.active:
        raise Undecided("what a passive attacker misses is not explored")
    _Explorer(model, program, there).rule_out(moves, checks)
    return machine


def _check_values(model: m.Model, theory: Theory, world: World) -> None:
    """The secrets of a `noninterf` must have values that the statement allows, on both sides."""

    def allowed(term: Term) -> bool:
        heads = [part.head for part in subterms([term])]
        made = any(isinstance(head, Fresh) and head.origin for head in heads)
        private = any(isinstance(f, m.Function) and f.kind == "name" and f.private for f in heads)
        return term.ground and not made and not private

    for variable, among in model.unknowns:
        given = world.values.get(variable)
        if given is None or world.side != 1:
            raise Invalid("a secret has no value")
        ways = [way for term in among or (variable,) for way in theory.match([term], [given], {})]
        if not any(all(map(allowed, way.values())) for way in ways):
            raise Invalid("a secret cannot have this value")


def within(recipes: Sequence[Recipe]) -> set[Recipe]:
    """The recipes and all their parts."""
    found, work = set(recipes), list(recipes)
    for recipe in work:
        work += [arg for arg in recipe.args if arg not in found]
        found.update(recipe.args)
    return found


def _spots_the_real_value(machine: Machine, experiment: Experiment) -> bool:
    """Whether a check comes out otherwise with a new name in place of a revealed value.

    The right side reveals a new name there. The attacker has not used it, so in every run it
    behaves as one of the attacker's own, and the check comes out the same with both.
    """
    frame, theory = frame_of(machine), machine.theory
    sent = [move.message for move in experiment.moves if isinstance(move, t.Send | t.Compute)]
    channels = [getattr(move, "channel", None) for move in experiment.moves]
    used = within([*sent, *filter(None, channels)])
    for number, entry in enumerate(machine.frame):
        if not isinstance(entry.move, t.Receive) or entry.move.channel.how != "apply":
            continue
        channel = entry.move.channel.function
        if channel is None or FRESH not in channel.options or not isinstance(entry.node, m.Output):
            continue
        if any(recipe.how == "seen" and recipe.number == number for recipe in used):
            continue
        if any(recipe.function is channel for recipe in within(sent)):
            continue  # a process that has the channel could send anything on it
        name = theory.make(Fresh(None, (), m.type_of(entry.node.message)))
        other = (*frame[:number], name, *frame[number + 1 :])
        if not all(passes(theory, other, check) for check in experiment.checks):
            return True
    return False


class _Point:
    """A thread where it waits. Its start and the replies that it has had decide everything."""

    def __init__(self, start: m.Node, scope: Scope, path: Path, replies: tuple[Term | None, ...]):
        self.start, self.scope, self.path, self.replies = start, scope, path, replies
        self.wait = Wait(m.Nil(), (), scope)
        self.next: dict[Term | int | None, list[_Point]] = {}


# A thread, and the phases that have begun since it was born. Only a `!` needs those: a copy that
# starts late stands for one that was started in time, and has been through them.
_Thread = tuple[_Point, tuple[int, ...]]


class _State(NamedTuple):
    threads: tuple[_Thread, ...]
    rows: frozenset[Term] = frozenset()  # those of the barriers too
    frame: Frame = ()
    phase: int = 0
    copies: int = 0  # started so far, which keeps their names apart


class _Explorer:
    """Every run of one side in which the attacker does the same."""

    def __init__(self, model: m.Model, program: Program, world: World) -> None:
        self.model, self.program, self.world = model, program, world
        self.theory = program.theory
        self.discreet = model.settings.get("privateCommOnPublicTerms") != "false"
        everything = nodes.within(model.process)
        self.phases = sorted({node.number for node in everything if isinstance(node, m.Phase)})
        self._reads: dict[m.Node, tuple[int, list[m.Var]] | None] = {}

    def rule_out(self, moves: Sequence[t.Move], checks: Sequence[Check]) -> None:
        """Raises Matched if a run passes the experiment, and Undecided if there are too many."""
        actions = list(self._visible(moves))
        due: dict[int, list[Check]] = {}  # by the length of the frame that they need
        for check in checks:
            seen = [recipe.number + 1 for recipe in within(check[:2]) if recipe.how == "seen"]
            due.setdefault(max(seen, default=0), []).append(check)
        first = self._points(_Point(self.model.process, dict(self.world.values), (), ()))
        # Depth first, since most processes that have too many runs then show it at once.
        stack, known, budget = [(self._joined(_State(()), first), 0, 0)], set(), STATES
        while stack:
            state, done, helpers = stack.pop()
            if (key := (done, self._key(state))) in known:
                continue
            known.add(key)
            if not all(passes(self.theory, state.frame, c) for c in due.get(len(state.frame), ())):
                continue
            if done == len(actions):
                raise Matched(state.frame)
            answers = [(after, done + 1, helpers) for after in self._answer(state, actions[done])]
            unseen = [(s, done, helpers + (s.copies > state.copies)) for s in self._unseen(state)]
            budget -= len(answers) + len(unseen)
            if helpers > HELPERS or budget < 0:
                raise Undecided("the other side has too many runs")
            stack += answers + unseen

    def _visible(self, moves: Sequence[t.Move]) -> Iterator[t.Move]:
        received = phase = 0
        for move in moves:
            if isinstance(move, t.Pass) and move.channel:  # the attacker relays what it overhears
                yield t.Receive((), move.channel)
                yield t.Send((), move.channel, Recipe("seen", number=received))
                received += 1
            elif isinstance(move, t.Advance):
                yield from (t.Advance(n) for n in self.phases if phase < n <= move.phase)
                phase = move.phase
            elif isinstance(move, t.Receive | t.Compute):
                yield move
                received += 1
            elif isinstance(move, t.Send) and move.thread is not None:
                yield move

    def _thread(self, point: _Point) -> Thread:
        return Thread(self.model, self.program, point.path, (), self.world.side)

    def _points(self, point: _Point) -> list[_Point]:
        """Runs a thread until it, or each of its parts, has to wait. Events are nothing here."""
        run, replies = self._thread(point).run(point.start, point.scope), list(point.replies)
        try:
            wait = next(run)
            while replies or isinstance(wait.node, m.Event):
                wait = run.send(None if isinstance(wait.node, m.Event) else replies.pop(0))
        except StopIteration:
            return []
        if isinstance(wait.node, m.SuchThat):
            raise Undecided("a `suchthat` may have endless answers")
        if not isinstance(wait.node, m.Parallel):
            point.wait = wait
            return [point]
        parts = enumerate(wait.node.parts)
        starts = [_Point(part, wait.scope, (*point.path, at), ()) for at, part in parts]
        return [found for start in starts for found in self._points(start)]

    def _after(self, point: _Point, reply: Term | None = None) -> list[_Point]:
        if reply not in point.next:
            further = _Point(point.start, point.scope, point.path, (*point.replies, reply))
            point.next[reply] = self._points(further)
        return point.next[reply]

    def _joined(self, state: _State, points: list[_Point], since: tuple[int, ...] = ()) -> _State:
        """The state with these new threads, once they have been through the phases `since`."""
        threads: list[_Thread] = [(point, ()) for point in points]
        for phase in since:
            threads = self._advance(threads, phase)
        waits = [point.wait.node for point, _ in threads]
        arrivals = {self._row(node.arrival) for node in waits if isinstance(node, m.Barrier)}
        return state._replace(threads=(*state.threads, *threads), rows=state.rows | arrivals)

    def _row(self, row: m.App) -> Term:
        return self.theory.make(row.function)

    def _advance(self, threads: Sequence[_Thread], phase: int) -> list[_Thread]:
        left: list[_Thread] = []
        for point, since in threads:
            node = point.wait.node
            if isinstance(node, m.Replicate):
                left.append((point, (*since, phase)))
            elif isinstance(node, m.Phase):
                awake = self._after(point) if node.number == phase else [point]
                left += [(each, ()) for each in awake]
        return left

    def _take(self, state: _State, kind: type, first: int = 0) -> Iterator[tuple[_Point, _State]]:
        """Each thread at such a node, with the state without it. It may be in a new copy."""
        for at, (point, since) in enumerate(state.threads[first:], first):
            node = point.wait.node
            if isinstance(node, kind):
                yield point, state._replace(threads=state.threads[:at] + state.threads[at + 1 :])
            elif isinstance(node, m.Replicate):
                if (number := state.copies) not in point.next:
                    copy = _Point(node.body, point.wait.scope, (*point.path, number), ())
                    point.next[number] = self._points(copy)
                more = self._joined(state._replace(copies=number + 1), point.next[number], since)
                yield from self._take(more, kind, len(state.threads))

    def _answer(self, state: _State, action: t.Move) -> Iterator[_State]:
        if isinstance(action, t.Advance):
            threads = tuple(self._advance(state.threads, action.phase))
            yield state._replace(threads=threads, phase=action.phase)
            return
        recipes = [getattr(action, name, None) for name in ("channel", "message")]
        values = [value(self.theory, state.frame, recipe, {}) for recipe in filter(None, recipes)]
        if FAIL in values:
            return
        if isinstance(action, t.Compute):
            yield state._replace(frame=(*state.frame, values[0]))
            return
        for point, rest in self._take(state, m.Input if isinstance(action, t.Send) else m.Output):
            if point.wait.values[0] is values[0] and isinstance(action, t.Send):
                yield self._joined(rest, self._after(point, values[1]))
            elif point.wait.values[0] is values[0]:
                frame = (*state.frame, point.wait.values[1])
                yield self._joined(rest._replace(frame=frame), self._after(point))

    def _unseen(self, state: _State) -> Iterator[_State]:
        for sender, rest in self._take(state, m.Output):
            channel, message = sender.wait.values
            for reader, last in self._take(rest, m.Input):
                if reader.wait.values[0] is channel and (self.discreet or not is_public(channel)):
                    yield self._joined(last, self._after(sender) + self._after(reader, message))
        for point, rest in self._take(state, m.Insert):
            yield self._joined(
                rest._replace(rows=rest.rows | {*point.wait.values}), self._after(point)
            )
        for point, rest in self._take(state, m.Get):
            node, _, scope = point.wait
            assert isinstance(node, m.Get)
            thread = self._thread(point)
            rows = [row for row in state.rows if thread.accepts(node, row, scope) is not None]
            for row in rows or [None]:  # type: ignore[list-item]
                yield self._joined(rest, self._after(point, row))
        for point, rest in self._take(state, m.Barrier):
            assert isinstance(point.wait.node, m.Barrier)
            if state.rows.issuperset(map(self._row, point.wait.node.awaited)):
                yield self._joined(rest, self._after(point))

    def _key(self, state: _State) -> object:
        """Equal only for states that are the same but for which new name is which."""
        threads = []
        for point, since in state.threads:
            node, values, scope = point.wait
            if (reads := self._variables(node)) is None:
                return state  # within a term, the node does not say what is left to do
            threads.append(
                (reads[0], since, [*values, *(scope[v] for v in reads[1] if v in scope)])
            )
        numbers: dict[Term, int] = {}
        shapes: list[object] = []

        def number(term: Term) -> int:
            if term not in numbers:
                made = isinstance(term.head, Fresh) and term.head.origin
                shapes.append((made or term.head, *map(number, term.args)))
                numbers[term] = len(shapes) - 1
            return numbers[term]

        threads.sort(key=lambda thread: thread[:2])
        frame = tuple(map(number, state.frame))
        waiting = tuple([(at, since, *map(number, terms)) for at, since, terms in threads])
        return frame, waiting, frozenset(map(number, state.rows)), tuple(shapes)

    def _variables(self, node: m.Node) -> tuple[int, list[m.Var]] | None:
        """A number for a step of a process, and the variables that are read from there on."""
        if node not in self._reads:
            rest = nodes.within(node.body if isinstance(node, m.Output) else node)
            read = list(dict.fromkeys(thing for thing in rest if isinstance(thing, m.Var)))
            is_process = any(isinstance(thing, m.Nil) for thing in rest)
            self._reads[node] = (len(self._reads), read) if is_process else None
        return self._reads[node]
