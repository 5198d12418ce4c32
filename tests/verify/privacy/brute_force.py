"""Looks for a test that tells two processes without `!` apart, by trying attackers in turn.

It reads the trees of `generate`, and shares no code with the verifier. For each sequence of the
attacker's actions it keeps every state that either side can be in. Tests on the messages split
those states into classes, and a class with states of one side only is a distinguishing test.

A recipe is kept as its value in each state. None is a failure.
"""

from collections import deque
from typing import NamedTuple

PUBLIC = [("a",), ("b",), ("g",), ("own",), ("num", 0), ("num", 1)]
CHANNELS = (("c",), ("e",), ("r",))
BUILT = {"h": 1, "box": 1, "pair": 2, "enc": 2}
THEORIES = {"senc": ("senc", "sdec"), "exp": ("exp",)}
RECIPES = 60


class State(NamedTuple):
    side: int
    threads: frozenset  # of (place, process, variables)
    rows: frozenset
    frame: tuple
    phase: int
    waiting: int  # barriers that have not been reached


def apply(head, *args):
    if None in args:
        return None
    if head == "dec":
        return args[0][1] if args[0][0] == "enc" and args[0][2] == args[1] else None
    if (
        head in ("senc", "sdec")
        and {head, args[0][0]} == {"senc", "sdec"}
        and args[0][2] == args[1]
    ):
        return args[0][1]
    if head == "exp" and args[0][:2] == ("exp", ("g",)):
        first, second = sorted([args[0][2], args[1]], key=repr)
        return (head, (head, ("g",), first), second)
    if head in ("==", "<>"):
        return (args[0] == args[1]) == (head == "==")
    if head in ("<", "+"):
        return args[0] < args[1] if head == "<" else args[0] + args[1]
    return (head, *args)


def evaluate(term, scope):
    if not isinstance(term, tuple):
        return scope[term] if isinstance(term, str) else term
    return apply(term[0], *[evaluate(part, scope) for part in term[1:]])


def match(pattern, value, scope):
    """The scope with the pattern's variables, or None."""
    if value is None or scope is None:
        return None
    if isinstance(pattern, str):
        return {**scope, pattern: value}
    if pattern[0] == "=":
        return scope if evaluate(pattern[1], scope) == value else None
    if pattern[0] != value[0]:
        return None
    for part, inner in zip(pattern[1:], value[1:], strict=True):
        scope = match(part, inner, scope)
    return scope


def barriers(node):
    return isinstance(node, tuple) and (node[0] == "sync") + sum(map(barriers, node[1:]))


def start(state, process, scope, place):
    """The state with one more process, which has taken every step that needs nothing else."""
    head = process[0]
    if head == "|":
        for at, part in enumerate(process[1:]):
            state = start(state, part, scope, (*place, at))
        return state
    if head == "new":
        return start(state, process[2], {**scope, process[1]: ("name", process[1])}, place)
    if head == "if":
        return start(state, process[2 if evaluate(process[1], scope) else 3], scope, place)
    if head == "let":
        inner = match(process[1], evaluate(process[2], scope), scope)
        return start(state, process[4 if inner is None else 3], inner or scope, place)
    if head == "0":
        return state
    threads = state.threads | {(place, process, frozenset(scope.items()))}
    return state._replace(threads=threads, waiting=state.waiting - (head == "sync"))


def taking(state, head):
    for thread in state.threads:
        if thread[1][0] == head:
            yield (
                state._replace(threads=state.threads - {thread}),
                thread[1],
                dict(thread[2]),
                thread[0],
            )


def inputs(state, channel, message):
    for rest, process, scope, place in taking(state, "in"):
        if process[1] == channel:
            inner = match(process[2], message, scope)
            yield rest if inner is None else start(rest, process[3], inner, place)


def outputs(state):
    for rest, process, scope, place in taking(state, "out"):
        yield process[1], evaluate(process[2], scope), rest, (process[3], scope, place)


def unseen(state):
    for channel, message, rest, after in outputs(state):
        yield from (start(each, *after) for each in inputs(rest, channel, message))
    for rest, process, scope, place in taking(state, "insert"):
        rows = rest.rows | {evaluate(process[1], scope)}
        yield start(rest._replace(rows=rows), process[2], scope, place)
    for rest, process, scope, place in taking(state, "get"):
        found = [
            inner for row in state.rows if (inner := match(process[1], row, scope)) is not None
        ]
        yield from (start(rest, process[2], inner, place) for inner in found)
        if not found:
            yield start(rest, process[3], scope, place)
    for rest, process, scope, place in taking(state, "sync") if not state.waiting else ():
        yield start(rest, process[1], scope, place)


def closure(states):
    found = list(dict.fromkeys(states))
    seen = set(found)
    for state in found:
        for after in unseen(state):
            if after not in seen:
                seen.add(after)
                found.append(after)
    return found


def advance(state):
    """Phase 1, and then the phase in which a guess is offered."""
    kept = frozenset(t for t in state.threads if t[1][0] == "guess" and not state.phase)
    new = state._replace(threads=kept, phase=state.phase + 1)
    for _, process, scope, place in taking(state, "guess" if state.phase else "phase"):
        new = start(new, process[1], scope, place)
    return new


def recipes(frames, functions):
    """What the attacker can get by taking messages apart, and by building those again."""
    known = [(value,) * len(frames) for value in PUBLIC] + list(zip(*frames, strict=True))

    def each(head, *args):
        return tuple([apply(head, *values) for values in zip(*args, strict=True)])

    def find(value, at):
        return next((recipe for recipe in known if recipe[at] == value), None) or build(value, at)

    def build(value, at):
        if value[0] == "num":
            return (value,) * len(frames)
        forms = [value] if value[0] in functions else []
        if value[0] == "exp" and value[1][:2] == ("exp", ("g",)):
            forms.append(("exp", ("exp", ("g",), value[2]), value[1][2]))
        for head, *parts in forms:
            if None not in (args := [find(part, at) for part in parts]):
                return each(head, *args)
        return None

    def steps(recipe, value, at):
        yield build(value, at)
        if value[0] in ("pair", "box"):
            for n in range(1, len(value)):
                yield tuple([v[n] if v and v[0] == value[0] else None for v in recipe])
        opener = {"enc": "dec", "senc": "sdec", "sdec": "senc"}.get(value[0])
        if opener and (key := find(value[2], at)):
            yield each(opener, recipe, key)

    size = 0
    while size < len(known) < RECIPES:
        size = len(known)
        for recipe in known[len(PUBLIC) :]:
            for at, value in enumerate(recipe):
                for new in steps(recipe, value, at) if value else ():
                    known += [new] * (new is not None and new not in known)
    return known


def classes(states, functions):
    frames = list(dict.fromkeys(state.frame for state in states))
    known, found = recipes(frames, functions), {}
    for state in states:
        at = frames.index(state.frame)
        values = [recipe[at] for recipe in known]
        found.setdefault(tuple([v and values.index(v) for v in values]), []).append(state)
    return [(group, frames, known) for group in found.values()]


def messages(known, functions):
    """Recipes to send: what is known, and one function of that."""
    yield from known
    few = [known[0], known[1], *known[len(PUBLIC) :][:3]]
    for head, count in functions.items():
        for args in [(x,) for x in few] if count == 1 else [(x, y) for x in few for y in few]:
            yield tuple([apply(head, *values) for values in zip(*args, strict=True)])


def distinguishable(sides, budget=150):
    """True if a test was found, False if there is none among those tried, None past the budget."""
    text = repr(sides)
    functions = BUILT | {f: 2 for key, own in THEORIES.items() for f in own if key in text}
    functions |= {"senc": 2, "sdec": 2} if "sdec" in text else {}
    empty = frozenset()
    first = [
        start(State(n, empty, empty, (), 0, barriers(p)), p, {}, ()) for n, p in enumerate(sides)
    ]
    queue, seen = deque([first]), set()
    while queue:
        if (budget := budget - 1) < 0:
            return None
        for states, frames, known in classes(
            closure(queue.pop() if budget % 2 else queue.popleft()), functions
        ):
            if len({state.side for state in states}) == 1:
                return True
            following = [[advance(state) for state in states if state.phase < 2]]
            for channel in CHANNELS:
                following.append([
                    start(rest._replace(frame=(*rest.frame, message)), *after)
                    for state in states
                    for on, message, rest, after in outputs(state)
                    if on == channel
                ])  # fmt: skip
                readers = [s for s in states if any(t[1][:2] == ("in", channel) for t in s.threads)]
                for recipe in dict.fromkeys(messages(known, functions)) if readers else ():
                    sent = [(state, recipe[frames.index(state.frame)]) for state in readers]
                    following.append([x for s, m in sent if m for x in inputs(s, channel, m)])
            for after in following:
                if after and (key := frozenset(after)) not in seen:
                    if len({state.side for state in after}) == 1:
                        return True
                    seen.add(key)
                    if any(s.threads for s in after) or after[0].frame != states[0].frame:
                        queue.append(after)
    return False
