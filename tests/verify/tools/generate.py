"""Small random models, from a seed: protocols, memory cells, and theories of predicates.

A protocol's roles send and receive a few shared shapes of message, so that honest runs exist and
claims come out both true and false.
"""

import random

from tests.verify.tools.claims import claims
from tests.verify.tools.theories import cells, predicates

BASE = """type key.
free c: channel. free a, b: bitstring. free s, t: bitstring [private].
free k, l: key [private]. free open: key.
fun h(bitstring): bitstring.
event e1(bitstring). event e2(bitstring). event f1(bitstring). event f2(bitstring).
event g(bitstring, bitstring)."""
MEMBER = "pred mem(bitstring, bitstring)"
MOSTLY_SENC = ("senc", "senc", "senc", "sdec")  # a decryption of any old term usually fails
SENC = "fun senc(bitstring, key): bitstring. "
FEATURES = {
    "senc": SENC + "reduc forall x: bitstring, y: key; sdec(senc(x, y), y) = x.",
    "cipher": """fun enc(bitstring, key): bitstring. fun dec(bitstring, key): bitstring.
equation forall x: bitstring, y: key; dec(enc(x, y), y) = x.
equation forall x: bitstring, y: key; enc(dec(x, y), y) = x.""",
    "aenc": """fun pk(key): bitstring. fun aenc(bitstring, bitstring, key): bitstring.
reduc forall x: bitstring, y, r: key; adec(aenc(x, pk(y), r), y) = x.
letfun penc(x: bitstring, y: bitstring) = new r: key; aenc(x, y, r).""",
    "sign": """fun vk(key): bitstring. fun sign(bitstring, key): bitstring.
reduc forall x: bitstring, y: key; check(sign(x, y), vk(y)) = x.
reduc forall x: bitstring, y: key; body(sign(x, y)) = x.""",
    "dh": """const gen: bitstring. fun exp(bitstring, key): bitstring. fun kdf(bitstring): key.
equation forall x, y: key; exp(exp(gen, x), y) = exp(exp(gen, y), x).""",
    "commutative": """fun mix(bitstring, bitstring): bitstring.
equation forall x, y: bitstring; mix(x, y) = mix(y, x).""",
    "data": "fun box(bitstring, bitstring): bitstring [data].",
    "convert": "fun k2b(key): bitstring [typeConverter]. fun b2k(bitstring): key [typeConverter].",
    "private": """fun seal(bitstring): bitstring [private].
reduc forall x: bitstring; unseal(seal(x)) = x [private].""",
    "otherwise": """fun peel(bitstring): bitstring
  reduc forall x: bitstring; peel(h(x)) = x otherwise forall x: bitstring; peel(x) = h(x) [private].
fun same(bitstring, bitstring): bool reduc forall x: bitstring; same(x, x) = true
  otherwise forall x, y: bitstring; same(x, y) = false.""",
    "fail": """reduc forall x, y: bitstring; first((x, y)) = x.
fun orelse(bitstring, bitstring): bitstring
  reduc forall x: bitstring, y: bitstring or fail; orelse(x, y) = x
  otherwise forall y: bitstring or fail; orelse(fail, y) = y.
letfun try(x: bitstring or fail) = let y = x in y else b.""",
    "table": "table tb(bitstring, bitstring).",
    "channel": "free d: channel [private].",
    "nat": """event num(nat). fun tag(nat, key): bitstring.
reduc forall x: nat, y: key; untag(tag(x, y), y) = x.""",
    "predicate": """const nil: bitstring. fun cons(bitstring, bitstring): bitstring [data].
pred mem(bitstring, bitstring).
clauses forall x, y: bitstring; mem(x, cons(x, y));
  forall x, y, z: bitstring; mem(x, y) -> mem(x, cons(z, y)).""",
    "block": "pred good(bitstring) [block].",
    "defined": """const one: bitstring. pred fine(bitstring). pred apart(bitstring, bitstring).
elimtrue x: bitstring; fine(h(x)).
clauses fine(one); forall x, y: bitstring; fine(x) && fine(y) -> fine((x, y));
  forall x, y: bitstring; x <> y -> apart(x, h(y)).""",
    "phase": "",
    "sync": "",
    "else": "",
    "terms": "",
    "precise": "",
}
SETTINGS = {
    "ignoreTypes = false": 0.2,
    "attacker = passive": 0.1,
    "preciseActions = true": 0.07,
    "movenew = true": 0.03,
    "inductionQueries = true": 0.02,
    "privateCommOnPublicTerms = false": 0.02,
    "keyCompromise = approx": 0.015,
    "keyCompromise = strict": 0.015,
}


class Role:
    """One sequential process. Its steps are texts with a `%s` for what follows."""

    def __init__(self, world, scope):
        self.world, self.rng, self.has = world, world.rng, world.features
        self.scope = {type_: list(names) for type_, names in scope.items()}
        self.steps = []

    def bind(self, type_):
        self.world.count += 1
        name = f"{type_[0]}{self.world.count}x"
        self.scope[type_].append(name)
        return name

    def pick(self, options):
        """Calls one of the (feature, function) pairs whose feature is on."""
        return self.rng.choice([make for need, make in options if not need or need in self.has])()

    def atom(self, type_="bitstring"):
        names = self.scope[type_]
        return self.rng.choice(names[-2:] if self.rng.random() < 0.6 else names)

    def key(self):
        if self.rng.random() < 0.8:
            return self.atom("key")
        return self.pick(
            [
                ("", lambda: "open"),
                ("convert", lambda: f"b2k({self.atom()})"),
                ("dh", lambda: f"kdf(exp({self.atom()}, {self.atom('key')}))"),
            ]
        )

    def number(self):
        return self.atom("nat") + self.rng.choice(("", "", "", " + 1", " + 2", " - 1"))

    def term(self, depth=2):
        if not depth or self.rng.random() < 0.45:
            return self.atom()

        def sub():
            return self.term(depth - 1)

        return self.pick(
            [
                ("", lambda: f"h({sub()})"),
                ("", lambda: f"({sub()}, {sub()})"),
                ("senc", lambda: f"{self.rng.choice(MOSTLY_SENC)}({sub()}, {self.key()})"),
                ("cipher", lambda: f"{self.rng.choice(('enc', 'dec'))}({sub()}, {self.key()})"),
                ("aenc", lambda: f"aenc({sub()}, {sub()}, {self.key()})"),
                ("aenc", lambda: f"pk({self.key()})"),
                ("sign", lambda: f"sign({sub()}, {self.key()})"),
                ("dh", lambda: f"exp({self.rng.choice(('gen', sub()))}, {self.key()})"),
                ("commutative", lambda: f"mix({sub()}, {sub()})"),
                ("data", lambda: f"box({sub()}, {sub()})"),
                ("convert", lambda: f"k2b({self.key()})"),
                ("private", lambda: f"{self.rng.choice(('seal', 'seal', 'unseal'))}({sub()})"),
                ("otherwise", lambda: f"peel({sub()})"),
                ("fail", lambda: f"{self.rng.choice(('first', 'try'))}(first({sub()}))"),
                ("fail", lambda: f"orelse(first({sub()}), {sub()})"),
                ("nat", lambda: f"tag({self.number()}, {self.key()})"),
                ("predicate", lambda: f"cons({sub()}, cons({sub()}, nil))"),
                ("terms", lambda: f"(if {self.test(0)} then {sub()} else {sub()})"),
                ("terms", lambda: f"(if {self.test(0)} then {sub()})"),
                ("terms", lambda: f"(let (u: bitstring, ={sub()}) = {sub()} in u else {sub()})"),
                ("terms", lambda: f"(event {self.event(sub)}; {sub()})"),
            ]
        )

    def test(self, depth=1):
        def sub():
            return self.test(depth - 1)

        if depth and self.rng.random() < 0.25:
            return self.rng.choice(
                (f"({sub()} && {sub()})", f"({sub()} || {sub()})", f"not({sub()})")
            )
        order = self.rng.choice(("<", "<=", ">", ">=", "=", "<>"))
        return self.pick(
            [
                ("", lambda: f"{self.atom()} = {self.term(depth)}"),
                ("", lambda: f"{self.atom()} <> {self.term(depth)}"),
                ("otherwise", lambda: f"same({self.atom()}, {self.term(depth)})"),
                ("nat", lambda: f"{self.number()} {order} {self.number()}"),
                ("nat", lambda: f"{self.number()} {order} {self.rng.randrange(4)}"),
                ("nat", lambda: f"is_nat({self.number()})"),
                ("predicate", lambda: f"mem({self.atom()}, cons({self.atom()}, cons(a, nil)))"),
                ("defined", lambda: f"fine({self.term(depth)})"),
                ("defined", lambda: f"apart({self.atom()}, {self.term(depth)})"),
                ("block", lambda: f"good({self.atom()})"),
            ]
        )

    def event(self, term):
        name = self.rng.choice(("e1", "e2", "f1", "f2", "g"))
        return f"g({term()}, {term()})" if name == "g" else f"{name}({term()})"

    def do(self, step):
        self.steps.append(f"{step};\n  %s")

    def otherwise(self):
        if "else" not in self.has or self.rng.random() < 0.5:
            return ""
        act = self.rng.choice((f"out(c, {self.term(1)})", f"event {self.event(self.atom)}"))
        return f" else {act}"

    def branch(self, head):
        """`head` is called last, so that the else branch cannot see what it binds."""
        otherwise = self.otherwise()
        self.steps.append(f"{head()} (\n  %s){otherwise}")

    def let(self, value, *pattern):
        """A "bitstring" or "nat" in the pattern binds a variable, which is returned."""
        bound = []

        def head():
            parts = []
            for part in pattern:
                if part in self.scope:
                    bound.append(self.bind(part))
                    part = f"{bound[-1]}: {part}"
                parts.append(part)
            return f"let {''.join(parts)} = {value} in"

        self.branch(head)
        return bound[0] if bound else None

    def receive(self, channel, type_="bitstring"):
        name = self.bind(type_)
        precise = " [precise]" if "precise" in self.has and self.rng.random() < 0.6 else ""
        self.do(f"in({channel}, {name}: {type_}){precise}")
        return name

    def fresh(self, type_="bitstring"):
        name = self.bind(type_)
        self.do(f"new {name}{'[]' if self.rng.random() < 0.05 else ''}: {type_}")
        self.world.created.append(name)
        return name

    def send(self, index):
        layers, channel, challenged = self.world.shapes[index]
        challenge = self.receive("c") if challenged else None
        payload = self.fresh() if self.rng.random() < 0.5 else self.atom()
        if self.rng.random() < 0.9:
            self.do(f"event e{index + 1}({payload})")
        message = f"({payload}, {challenge})" if challenge else payload
        for kind, key in layers:
            # ProVerif 2.05 confuses the names that two calls of a letfun create in one term.
            message = self.let(message, "bitstring") if "penc" in message else message
            message = WRAP[kind].format(m=message, k=key)
        self.do(f"insert tb(a, {message})" if channel == "tb" else f"out({channel}, {message})")

    def accept(self, index):
        layers, channel, challenged = self.world.shapes[index]
        if challenged:
            challenge = self.fresh()
            self.do(f"out(c, {challenge})")
        if channel == "tb":
            self.branch(lambda: f"get tb(=a, {self.bind('bitstring')}) in")
        message = self.scope["bitstring"][-1] if channel == "tb" else self.receive(channel)
        for kind, key in reversed(layers):
            key = key if self.rng.random() < 0.93 else self.key()
            if kind in UNWRAP:
                message = self.let(UNWRAP[kind].format(m=message, k=key), "bitstring")
            elif kind == "mac":
                inner = self.let(message, "(", "bitstring", ", _: bitstring)")
                self.branch(lambda m=message, x=inner, y=key: f"if {m} = {_mac(x, y)} then")
                message = inner
            else:
                message = self.let(message, "box(" if kind == "data" else "(", "bitstring", ", =b)")
        if challenged:
            message = self.let(message, "(", "bitstring", f", ={challenge})")
        self.do(f"event f{index + 1}({message})")

    def get(self):
        pattern = f"={self.atom()}" if self.rng.random() < 0.6 else "_"

        def head():
            row = f"tb({pattern}, {self.bind('bitstring')})"
            return f"get {row}{f' suchthat {self.atom()} <> a' * (self.rng.random() < 0.3)} in"

        self.branch(head)

    def member(self):
        members = f"cons({self.atom()}, cons({self.atom()}, nil))"

        def head():
            name = self.bind("bitstring")
            return f"let {name}: bitstring suchthat mem({name}, {members}) in"

        self.branch(head)

    def noise(self):
        self.pick(
            [
                ("", lambda: self.do(f"out(c, {self.term()})")),
                ("", lambda: self.do(f"out(c, {self.term()})")),
                ("", lambda: self.do(f"event {self.event(lambda: self.term(1))}")),
                ("", lambda: self.receive("c", self.rng.choice(("bitstring", "bitstring", "key")))),
                ("", lambda: self.fresh(self.rng.choice(("bitstring", "key")))),
                ("", lambda: self.branch(lambda: f"if {self.test()} then")),
                ("", lambda: self.branch(lambda: f"if {self.test()} then")),
                ("", lambda: self.let(self.term(), "bitstring")),
                ("table", lambda: self.do(f"insert tb({self.term(1)}, {self.term(1)})")),
                ("table", self.get),
                ("channel", lambda: self.steps.append(f"(out(d, {self.term(1)}) |\n  %s)")),
                ("channel", lambda: self.do(f"out(d, {self.term(1)})")),
                ("channel", lambda: self.receive("d")),
                ("nat", lambda: self.receive("c", "nat")),
                ("nat", lambda: self.let(f"untag({self.atom()}, {self.key()})", "nat")),
                ("nat", lambda: self.let(self.number(), "nat", " + 1")),
                ("nat", lambda: self.do(f"event num({self.number()})")),
                ("predicate", self.member),
            ]
        )

    def text(self):
        body = "0"
        for step in reversed(self.steps):
            body = step % body
        return body


def _mac(message, key):
    return WRAP["mac"].format(m=message, k=key)


WRAP = {
    "senc": "senc({m}, {k})",
    "cipher": "enc({m}, {k})",
    "aenc": "penc({m}, pk({k}))",
    "sign": "sign({m}, {k})",
    "private": "seal({m})",
    "mac": "({m}, h(({m}, {k})))",
    "data": "box({m}, b)",
    "pair": "({m}, b)",
}
UNWRAP = {
    "senc": "sdec({m}, {k})",
    "cipher": "dec({m}, {k})",
    "aenc": "adec({m}, {k})",
    "sign": "check({m}, vk({k}))",
    "private": "unseal({m})",
}


class World:
    def __init__(self, rng):
        self.rng, self.count = rng, 0
        self.created, self.sessions = [], []  # the names made by `new`, and those under a `!`
        self.features = {"senc", *rng.sample(list(FEATURES), rng.randint(1, 5))}
        self.settings = [setting for setting, odds in SETTINGS.items() if rng.random() < odds]
        if any("keyCompromise" in setting for setting in self.settings):
            self.features -= {"phase", "sync"}
        if "phase" in self.features:
            self.features.discard("sync")
        self.shapes = [self._shape(), self._shape()]

    def _shape(self):
        rng = self.rng
        kinds = [kind for kind in WRAP if kind in self.features or kind not in FEATURES]
        layers = [(rng.choice(kinds), rng.choice("kkl")) for _ in range(rng.choice((1, 1, 2)))]
        private = [
            name for name, need in (("d", "channel"), ("tb", "table")) if need in self.features
        ]
        return layers, rng.choice(["c", "c", *private]), rng.random() < 0.35

    def _role(self, scope, duties):
        rng, role, created = self.rng, Role(self, scope), len(self.created)
        acts = [lambda duty=duty, index=index: duty(role, index) for duty, index in duties]
        for _ in range(rng.randint(0, 2) if duties else rng.randint(2, 5)):
            acts.insert(rng.randint(0, len(acts)), role.noise)
        waits = [word for word in ("phase", "sync") if word in self.features and rng.random() < 0.6]
        for word in waits:
            acts.insert(rng.randint(0, len(acts)), lambda word=word: role.do(f"{word} 1"))
        if "dh" in self.features and rng.random() < 0.6:
            own = role.fresh("key")
            role.do(f"out(c, exp(gen, {own}))")
            shared = f"kdf(exp({role.receive('c')}, {own}))"
            role.let(shared, "key")
        for act in acts:
            act()
        if rng.random() < 0.3:
            role.do(f"out(c, {rng.choice(('s', f'senc(t, {role.key()})', role.atom('key')))})")
        replicated = "sync" not in waits and rng.random() < 0.6
        self.sessions += self.created[created:] * replicated
        return f"({'!' * replicated}({role.text()}))"

    def text(self):
        rng = self.rng
        scope = {"bitstring": ["a", "b", "t", "s"], "key": ["open", "l", "k"], "nat": ["0", "1"]}
        send, accept = Role.send, Role.accept
        casts = [
            [[(send, 0)], [(accept, 0)]],
            [[(send, 0)], [(accept, 0)], []],
            [[(send, 0), (accept, 1)], [(accept, 0), (send, 1)]],
            [[(send, 0)], [(accept, 0), (send, 1)], [(accept, 1)]],
            [[], []],
            [[]],
        ]
        roles = [self._role(scope, duties) for duties in rng.choice(casts)]
        keys = [f"{f}(k)" for f, need in (("pk", "aenc"), ("vk", "sign")) if need in self.features]
        roles += [f"out(c, {key})" for key in keys]
        if "phase" in self.features and rng.random() < 0.5:
            roles.append(f"(phase {rng.randint(1, 2)}; out(c, {rng.choice('kl')}))")
        if "channel" in self.features and rng.random() < 0.15:
            roles.append("out(c, d)")
        process = " |\n".join(roles)
        lines = [f"set {setting}." for setting in self.settings]
        lines += [
            BASE,
            *(text for name, text in FEATURES.items() if name in self.features and text),
        ]
        lines += claims(self, process)
        text = "\n".join([*lines, "process", process, ""])
        return text.replace(MEMBER, f"{MEMBER} [memberOptim]") if rng.random() < 0.4 else text


def generate(seed):
    rng = random.Random(seed)
    family = rng.random()
    return predicates(rng) if family < 0.12 else cells(rng) if family < 0.22 else World(rng).text()
