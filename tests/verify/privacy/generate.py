"""Small random models of privacy, as trees for `brute_force` and as text for the provers.

A term or a process is a tuple whose first member says what it is. A variable is a string.
"""

from dataclasses import dataclass
from random import Random

PRELUDE = """free c, e: channel. free d: channel [private].
free s, k: bitstring [private]. const a, b, g: bitstring.
fun h(bitstring): bitstring. fun p(bitstring): bitstring [private].
fun box(bitstring): bitstring [data]. fun num(nat): bitstring [data].
fun enc(bitstring, bitstring): bitstring.
reduc forall x, y: bitstring; dec(enc(x, y), y) = x.
table t(bitstring).
"""
THEORIES = {
    "": "",
    "block": """fun senc(bitstring, bitstring): bitstring.
fun sdec(bitstring, bitstring): bitstring.
equation forall x, y: bitstring; sdec(senc(x, y), y) = x.
equation forall x, y: bitstring; senc(sdec(x, y), y) = x.
""",
    "dh": """fun exp(bitstring, bitstring): bitstring.
equation forall x, y: bitstring; exp(exp(g, x), y) = exp(exp(g, y), x).
""",
}
NIL, A, B, S, K = ("0",), ("a",), ("b",), ("s",), ("k",)


@dataclass
class Case:
    kind: str  # choice, equivalence, noninterf, weaksecret or random
    text: str
    sides: tuple  # two processes without a choice, which are equivalent if the claim is true
    bounded: bool


class Generator:
    def __init__(self, seed):
        self.random = random = Random(seed)
        kinds = ["choice"] * 5 + ["equivalence"] * 2 + ["noninterf", "weaksecret", "random"]
        self.kind = random.choice(kinds)
        self.theory = random.choice(["", "", "", "block", "dh"])
        self.stage = random.choice(["", "", "", "phase", "sync" * (self.kind == "choice")])
        self.replicates = self.stage != "sync" and self.chance(0.25)
        self.bounded, self.inputs, self.count = True, 0, 0

    def chance(self, share):
        return self.random.random() < share

    def variable(self, stem):
        self.count += 1
        return f"{stem}{self.count}"

    def atom(self, scope):
        names = [v for v in scope if v[0] != "i"]
        return self.random.choice([*names, *names[-1:] * 2, A, B, S, S if self.chance(0.6) else K])

    def key(self, scope):
        made = [v for v in scope if v[0] == "n"]
        return self.random.choice([K, K, *made]) if self.chance(0.7) else self.atom(scope)

    def term(self, scope, depth=2, hidden=False):
        """Sides that differ under a key more often stay equivalent, so most choices go there."""
        if self.kind in ("choice", "equivalence") and self.chance(0.7 if hidden else 0.15):
            return ("choice", self.plain(scope, depth - 1), self.plain(scope, depth - 1))
        return self.plain(scope, depth, self.term)

    def plain(self, scope, depth, inner=None):
        if depth <= 0 or self.chance(0.25):
            return self.atom(scope)

        def part(hidden=False):
            return inner(scope, depth - 1, hidden) if inner else self.plain(scope, depth - 1)

        own = {"block": ["senc", "senc", "sdec"], "dh": ["exp"] * 3}.get(self.theory, [])
        head = self.random.choice(["enc", "enc", "enc", "h", "p", "pair", "box", "num", *own])
        if head in ("enc", "senc", "sdec"):
            return (head, part(True), self.key(scope))
        if head == "exp":
            return (head, (head, ("g",), self.key(scope)) if self.chance(0.5) else part(), part())
        if head == "num":
            return (head, self.number(scope))
        return (head, part(), part()) if head == "pair" else (head, part(head == "p"))

    def number(self, scope):
        numbers = [v for v in scope if v[0] == "i"]
        return ("+", self.random.choice([*numbers, 0]), self.random.randrange(2))

    def pattern(self, scope):
        """A pattern, and the variables that it binds."""
        x, i = self.variable("x"), self.variable("i")
        forms = [x, x, x, ("pair", x, ("=", self.term(scope, 0))), ("box", x), ("num", i)]
        form = self.random.choice([*forms, ("=", self.term(scope, 1))])
        return form, [i] if form[0] == "num" else [] if form[0] == "=" else [x]

    def channel(self):
        return (self.random.choice("cccccccced"),)

    def process(self, scope, size, stage=""):
        if size <= 0:
            return ("out", ("c",), self.term(scope, 1), NIL) if self.chance(0.3) else NIL
        step = self.random.choice(
            ["out"] * 5 + ["in"] * 3 + ["new", "new", "if", "if", "let", "let", "insert", "get"]
            + [stage] * 4 * bool(stage)
        )  # fmt: skip

        if step in ("if", "let", "get") and len(scope) == 1 and self.chance(0.7):
            step = "insert" if step == "get" else "in"  # there is nothing to test yet

        def rest(*bound):
            return self.process([*scope, *bound], size - 1, stage * (step != stage))

        def otherwise(like):
            """Often much like the first branch, so that the two can be merged."""
            if like[0] == "out" and self.chance(0.7):
                return ("out", like[1], self.term(scope), NIL)
            return self.process(scope, self.random.choice([0, 1, 1, 2]))

        if step == "in" and self.inputs < 2:
            self.inputs += 1
            pattern, bound = self.pattern(scope)
            return ("in", self.channel(), pattern, rest(*bound))
        if step == "new":
            return ("new", name := self.variable("n"), rest(name))
        if step == "if":
            test = (self.random.choice(["==", "==", "<>"]), self.atom(scope), self.term(scope, 1))
            if any(v[0] == "i" for v in scope) and self.chance(0.6):
                test = ("<", self.number(scope), self.number(scope))
            return ("if", test, body := rest(), otherwise(body))
        if step == "let":
            pattern, bound = self.pattern(scope)
            value = self.term(scope, 1)
            if self.chance(0.7):
                value = (
                    "dec",
                    scope[-1] if scope and scope[-1][0] == "x" else value,
                    self.key(scope),
                )
            return ("let", pattern, value, body := rest(*bound), otherwise(body))
        if step == "insert":
            return ("insert", self.term(scope, 1, True), rest())
        if step == "get":
            pattern, bound = self.pattern(scope)
            return ("get", pattern, body := rest(*bound), otherwise(body))
        if step == stage:
            return (stage, rest())
        return ("out", self.channel(), self.term(scope), rest())

    def role(self, scope):
        role = self.process(scope, self.random.randint(2, 5), self.stage)
        if self.replicates and self.chance(0.7):
            self.bounded = False
            return ("!", role)
        return role

    def twin(self, node, names):
        """The same steps with new variables, and the sides of most choices exchanged."""
        if isinstance(node, str):
            return names.setdefault(node, node + "'")
        if not isinstance(node, tuple):
            return node
        parts = [self.twin(part, names) for part in node[1:]]
        return (node[0], *(parts[::-1] if node[0] == "choice" and self.chance(0.9) else parts))

    def system(self):
        roles = [self.role(["n0"]) for _ in range(self.random.randint(1, 2))]
        if self.stage == "sync" or (self.kind == "equivalence" and self.chance(0.3)):
            vote = ("out", ("c",), ("choice", A, self.atom(["n0"])), NIL)
            self.inputs = 1 if self.stage == "sync" else 2
            tail = self.process(["n0", "x0"], self.random.randint(0, 2))
            tail = ("sync", vote[:3] + (tail,)) if self.stage == "sync" else vote[:3] + (tail,)
            head = ("out", ("c",), self.term(["n0"]), tail) if self.chance(0.5) else tail
            voter = ("let", "x0", self.term(["n0"], 1, True), head, NIL)
            roles = [voter, self.twin(voter, {"n0": "n0"})]
        return ("new", "n0", ("|", *roles))

    def reworded(self, node):
        """An equivalent process, written another way."""
        if not isinstance(node, tuple):
            return node
        head, *parts = node[0], *map(self.reworded, node[1:])
        if head == "|" and self.chance(0.5):
            return (head, *parts[::-1])
        if head == "if" and parts[0][0] != "<" and self.chance(0.5):
            return (
                head,
                ({"==": "<>", "<>": "=="}[parts[0][0]], *parts[0][1:]),
                parts[2],
                parts[1],
            )
        return (head, *parts)

    def case(self):
        system, claim = self.system(), ""
        sides = side(system, 0), side(system, 1)
        if self.kind == "choice" and sides[0] == sides[1]:
            system = ("|", system, ("out", ("c",), ("enc", ("choice", A, B), K), NIL))
            sides = side(system, 0), side(system, 1)
        elif self.kind == "equivalence":
            sides = sides[0], self.reworded(sides[1])
        elif self.kind == "noninterf":
            values = self.random.sample([A, B, ("h", A), ("p", A), ("pair", A, B)], 2)
            among = f" among ({show(values[0])}, {show(values[1])})" * self.chance(0.4)
            claim, sides = f"noninterf s{among}.\n", [put(system, S, value) for value in values]
        elif self.kind == "weaksecret":
            offers = [("guess", ("out", ("r",), guess, NIL)) for guess in (S, ("wrong",))]
            claim, sides = "weaksecret s.\n", [("|", system, offer) for offer in offers]
        elif self.kind == "random":
            claim = "query secret n0 [real_or_random].\n"
            sides = [("new", "n0", ("out", ("r",), x, system[2])) for x in ("n0", ("wrong",))]
        main = f"process {show(system)}"
        if self.kind == "equivalence":
            main = f"equivalence ({show(sides[0])}) ({show(sides[1])})"
        typed = "set ignoreTypes = false.\n" * self.chance(0.1)
        text = f"{typed}{PRELUDE}{THEORIES[self.theory]}{claim}{main}\n"
        return Case(self.kind, text, tuple(sides), self.bounded)


def generate(seed):
    return Generator(seed).case()


def side(node, which):
    if not isinstance(node, tuple):
        return node
    if node[0] == "choice":
        return side(node[1 + which], which)
    return (node[0], *[side(part, which) for part in node[1:]])


def put(node, old, new):
    if node == old or not isinstance(node, tuple):
        return new if node == old else node
    return (node[0], *[put(part, old, new) for part in node[1:]])


_FORMS = {
    "0": "0",
    "out": "out({}, {}); {}",
    "in": "in({}, {}); {}",
    "new": "new {}: bitstring; {}",
    "if": "if {} then ({}) else ({})",
    "let": "let ({}) = {} in ({}) else ({})",
    "insert": "insert t({}); {}",
    "get": "get t({}) in ({}) else ({})",
    "phase": "phase 1; {}",
    "sync": "sync 1; {}",
    "!": "! ({})",
    "choice": "choice[{}, {}]",
    "pair": "({}, {})",
    "=": "={}",
    "==": "{} = {}",
    "<>": "{} <> {}",
    "<": "{} < {}",
    "+": "{} + {}",
}
_PATTERNS = {"in": 1, "let": 0, "get": 0}


def show(node, is_pattern=False):
    if not isinstance(node, tuple):
        return f"{node}: {'nat' if node[0] == 'i' else 'bitstring'}" if is_pattern else str(node)
    head, *parts = node
    texts = [
        show(part, _PATTERNS.get(head) == at or (is_pattern and head != "="))
        for at, part in enumerate(parts)
    ]
    if head == "|":
        return " | ".join(f"({text})" for text in texts)
    if head in _FORMS:
        return _FORMS[head].format(*texts)
    return f"{head}({', '.join(texts)})" if texts else head
