"""Random models for induction: clause-defined predicates, and counters in memory cells."""

ORDERS = ("<", "<=", ">", ">=", "=", "<>")
# Each definition of p or q is one base clause and one recursive clause.
BASES = ("{p}(z, z)", "{p}(x, x)", "{p}(z, x)", "{p}(x, f(x))", "{p}(x, g(x, y))", "{p}(o, z)")
STEPS = (
    "{p}(x, y) -> {p}(f(x), f(y))",
    "{p}(x, y) -> {p}(x, f(y))",
    "{p}(x, y) -> {p}(f(x), f(f(y)))",
    "{p}(x, y) -> {p}(x, g(w, y))",
    "{p}(x, y) -> {p}(g(w, x), g(w, y))",
    "{p}(x, y) && x <> w -> {p}(x, g(w, y))",
    "{p}(x, y) && {p}(w, y) -> {p}(g(x, w), f(y))",
    "{q}(x, y) -> {p}(f(x), y)",
    "{q}(y, x) -> {p}(x, f(y))",
)


def _options(rng, *choices):
    chosen = [option for option, odds in choices if rng.random() < odds]
    return f" [{', '.join(chosen)}]" if chosen else ""


def predicates(rng):
    def term(names):
        name = rng.choice(names)
        return rng.choice([name] * 6 + ["z", f"f({name})", f"g({rng.choice(names)}, {name})"])

    def fact(names="xyw"):
        return f"{rng.choice('ppq')}({term(names)}, {term(names)})"

    def claim():
        p, q = rng.choice("ppq"), rng.choice("ppq")
        sign, names = rng.choice((("=", "xyw"), ("=", "xyw"), ("<>", "xy")))
        equation = f"{rng.choice('xy')} {sign} {term(names)}"
        return rng.choice(
            [
                f"{p}(x, y) && {p}(y, w) ==> {q}(x, w)",
                f"{p}(x, y) && {p}(x, w) ==> y = w",
                f"{p}(x, y) && {p}(w, y) ==> x = w",
                f"{p}(x, y) ==> {fact()}",
                f"{p}(x, y) ==> {equation} || {fact()}",
                f"{p}(f(x), f(y)) ==> {q}(x, y)",
                f"{fact('xy')} ==> {equation}",
                f"{fact()} && {fact()} ==> {fact()}",
                f"event(e(x, y)) ==> {fact()}",
                f"event(e(x, y)) ==> {equation}",
                f"event(e(x, y)) && {fact()} ==> {fact()}",
                fact("xy"),
            ]
        )

    clauses = [
        f"forall x, y, w: u; {rng.choice(shapes).format(p=p, q=q)}"
        for p, q in ("pq", "qp")
        for shapes in (BASES, STEPS)
    ]
    lines = [
        "type u. free c: channel. const z, o: u. fun f(u): u [data]. fun g(u, u): u.",
        "event e(u, u). pred p(u, u). pred q(u, u).",
        "clauses\n  " + ";\n  ".join(clauses) + ".",
        "set predicatesImplementable = nocheck.",
    ]
    for p in "pq":
        if rng.random() < 0.9:
            lines.append(f"nounif x, y: u; {p}( *x, *y){_options(rng, ('ignoreAFewTimes', 0.9))}.")
    for _ in range(rng.choice((0, 0, 1, 2))):
        options = _options(rng, ("induction", 0.8), ("maxSubset", 0.8), ("noneSat", 0.5))
        lines.append(f"lemma x, y, w: u; {claim()}{options}.")
    for _ in range(3):
        group = "; ".join(claim() for _ in range(rng.choice((1, 1, 1, 2))))
        lines.append(f"query x, y, w: u; {group}{_options(rng, ('induction', 0.7))}.")
    guard = f"if {fact('xy')} then {rng.choice(('', '', '0 else '))}event e(x, y)"
    return "\n".join([*lines, f"process ! in(c, (x: u, y: u)); {guard}", ""])


def cells(rng):
    def step():
        return rng.choice(("i + 1", "i + 1", "i + 2", "i", "j", "j + 1", "0"))

    def order():
        return rng.choice(ORDERS)

    def claim():
        name = rng.choice(("A", "B"))
        return rng.choice(
            [
                f"event({name}(i)) ==> is_nat(i)",
                f"event({name}(i)) ==> i {order()} {rng.randrange(4)}",
                f"event({name}(i + 1)) ==> event({rng.choice('AB')}(i))",
                f"event({name}(i)) ==> event({rng.choice('AB')}(j)) && j {order()} i",
                f"event(A(i)) && event(B(j)) ==> i {order()} j",
                f"event({name}(i)) && i {rng.choice(ORDERS[:4])} {rng.randrange(4)} ==> false",
                f"mess(cell, i) ==> i {order()} {rng.randrange(3)}",
                f"attacker(tag(i, k)) ==> event({name}(i))",
                f"event({name}({rng.randrange(4)}))",
                "attacker(s)",
            ]
        )

    precise = rng.choice(("", " [precise]"))
    source = rng.choice(("in(c, j: nat);", "in(c, m: bitstring); let j = untag(m, k) in"))
    ending = rng.choice(("0", "0", f"if i {order()} {rng.randrange(4)} then out(c, s)"))
    lines = [
        rng.choice(("", "", "set ignoreTypes = false.", "set preciseActions = true.")),
        "free c: channel. free cell: channel [private]. free k, s: bitstring [private].",
        "fun tag(nat, bitstring): bitstring.",
        "reduc forall i: nat, y: bitstring; untag(tag(i, y), y) = i.",
        "event A(nat). event B(nat).",
        f"nounif i: nat; mess(cell, *i){_options(rng, ('ignoreAFewTimes', 0.7))}.",
    ]
    if rng.random() < 0.4:
        lines.append(f"lemma i, j: nat; {claim()} [induction, maxSubset].")
    lines += [f"query i, j: nat; {claim()}{_options(rng, ('induction', 0.6))}." for _ in range(3)]
    if rng.random() < 0.3:
        lines.append(
            f"query i: nat; inj-event(B(i)) ==> inj-event(A(i{rng.choice(('', ' + 1'))}))."
        )
    process = f"""process out(cell, {rng.randrange(3)})
| ({rng.choice(("!", "!", ""))} in(cell, i: nat){precise}; event A(i); out(c, tag(i, k));
   out(cell, i + {rng.randint(1, 2)}))
| ({rng.choice(("!", "!", ""))} {source} in(cell, i: nat){precise};
   if j {order()} i then (event B({step()}); (out(cell, {step()}) | {ending})) else out(cell, i))"""
    return "\n".join([*lines, process, ""])
