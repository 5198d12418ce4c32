"""Random queries, lemmas and restrictions about a generated protocol."""

import re

VARIABLES = "x, y, z: bitstring"


class Claims:
    def __init__(self, world, process):
        self.rng, self.features, self.created = world.rng, world.features, world.created
        self.sessions = [name for name in world.sessions if name[0] == "b"]
        self.events = sorted(set(re.findall(r"event ([ef][12]|g)\(", process))) or ["e1"]
        self.bound = sorted(set(re.findall(r"\b[bk]\d+x", process)))

    def term(self):
        shapes = ["x"] * 8 + ["y", "y", "a", "s", "h(x)", "(x, y)", "senc(x, k)"]
        shapes += [f"new {name}" for name in self.created[:2] if name[0] == "b"]
        return self.rng.choice(shapes)

    def event(self, word="event"):
        name = self.rng.choice(self.events)
        arguments = f"{self.term()}, {self.term()}" if name == "g" else self.term()
        return f"{word}({name}({arguments}))"

    def phase(self):
        return self.rng.choice(("", " phase 0", " phase 1")) if "phase" in self.features else ""

    def fact(self):
        facts = [self.event(), self.event(), self.event(), f"attacker({self.term()}){self.phase()}"]
        if "table" in self.features:
            facts.append(f"table(tb({self.term()}, {self.term()})){self.phase()}")
        if "channel" in self.features:
            facts.append(f"mess(d, {self.term()}){self.phase()}")
        return self.rng.choice(facts)

    def conclusion(self, depth=1):
        rng = self.rng
        if depth and rng.random() < 0.4:
            parts = self.conclusion(depth - 1), self.conclusion(depth - 1)
            return f"({rng.choice((' && ', ' || ', ' || ')).join(parts)})"
        atoms = [self.event(), self.fact(), f"x = {self.term()}", f"x <> {rng.choice('abst')}"]
        atoms += ["good(x)"] * ("block" in self.features)
        atoms += ["mem(x, cons(a, cons(s, nil)))"] * ("predicate" in self.features)
        atoms += ["fine(x)", "apart(x, h(a))"] * ("defined" in self.features)
        return rng.choice(atoms)

    def simple(self):
        """What a lemma or a restriction may also say."""
        rng, index = self.rng, self.rng.choice("112")
        claims = [
            f"event(f{index}(x)) ==> event(e{index}(x))",
            f"event(f{index}(x)) ==> event(e{index}(x)) || {self.conclusion(0)}",
            f"event(f{index}(x)) && event(f{index}(y)) ==> x = y",
            f"{self.fact()} ==> {self.conclusion()}",
            f"{self.fact()} ==> {self.conclusion()}",
            f"{self.fact()} && {self.fact()} ==> {self.conclusion()}",
            f"event(f{index}(x)) && x <> {rng.choice('as')} ==> {self.conclusion()}",
            f"{self.event()} && {self.fact()}",
            self.fact(),
        ]
        return rng.choice(claims)

    def query(self):
        rng, index = self.rng, self.rng.choice("112")
        end, begin = f"event(f{index}(x))", f"event(e{index}(x))"
        inj, other = rng.choice(("", "inj-")), rng.choice(("", "inj-"))
        order = rng.choice(("<", ">", "<=", ">=", "=", "<>"))
        claims = [
            *(f"attacker({name}){self.phase()}" for name in rng.sample("stkl", 2)),
            self.simple(),
            self.simple(),
            self.simple(),
            f"inj-{end} ==> inj-{begin}",
            f"inj-{end} ==> inj-{begin} {rng.choice(('&&', '||'))} {self.conclusion(0)}",
            f"{self.event('inj-event')} ==> {self.event('inj-event')}",
            f"inj-{end} && {other}{self.event()} ==> {self.event('inj-event')}",
            f"{inj}event(f2(x)) ==> ({inj}event(e2(x)) ==> {other}event(e1(y)))",
            f"{inj}{self.event()} ==> ({inj}{self.event()} ==> {other}{self.event()})",
            f"{self.event()} ==> ({self.event()} ==> {self.conclusion()})",
            f"inj-{end} ==> (inj-event(e{index}(y)) ==> x = y)",
            f"{self.event()}@i && {self.event()}@j ==> i {order} j",
            f"{end}@i && {self.event()}@j ==> i {order} j || {self.conclusion(0)}",
            f"{end}@i ==> {begin}@j && j {order} i",
            f"{self.event()} ==> {self.event()}@i && {self.event()}@j && i {order} j",
            f"{self.event()}@i && attacker({self.term()})@j ==> i < j",
        ]
        if self.bound:
            public = f" public_vars {rng.choice(self.bound)}" * (rng.random() < 0.15)
            claims += [f"secret {rng.choice(self.bound)}{public}"] * 2
        if self.created:
            claims.append(f"attacker(new {rng.choice(self.created)}){self.phase()}")
        if self.sessions:
            first, second = (f"new {rng.choice(self.sessions)}[!1 = v]" for _ in range(2))
            claims.append(f"event(f{index}({first})) ==> event(e{index}({second}))")
        if "nat" in self.features:
            claims += [f"event(num(n)) ==> n {order} {rng.randrange(3)}"] * 2
            claims += ["event(num(n + 1)) ==> is_nat(n)", f"attacker(tag(n, k)) ==> n {order} 1"]
        return rng.choice(claims)


def claims(world, process):
    rng, maker, lines = world.rng, Claims(world, process), []
    queries = [maker.query() for _ in range(rng.randint(3, 5))]
    if not any("public_vars" in query for query in queries):
        if rng.random() < 0.12:
            lines.append(f"restriction {VARIABLES}; {maker.simple()}.")
        if rng.random() < 0.15:
            options = ["maxSubset", *rng.sample(["induction", "fullSat", "noneVerif"], 1)]
            lines.append(f"lemma {VARIABLES}; {maker.simple()} [{', '.join(options)}].")
        if rng.random() < 0.08:
            lines.append(f"lemma {VARIABLES}; {maker.simple()}{rng.choice(('', ' [induction]'))}.")
    if rng.random() < 0.04:
        lines.append(f"not attacker({rng.choice('kl')}).")
    if rng.random() < 0.04:
        lines.append("nounif x: bitstring; attacker(senc( *x, k)).")
    head = f"query {VARIABLES}, n: nat, i, j: time, v: sid;"
    if rng.random() < 0.25:
        return [*lines, f"{head}\n  " + ";\n  ".join(queries) + "."]
    for query in queries:
        induction = "secret" not in query and rng.random() < 0.1
        lines.append(f"{head} {query}{' [induction]' * induction}.")
    return lines
