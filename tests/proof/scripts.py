"""Honest runs of the shipped protocol's model, and the attacks that its rules are there to stop."""

from collections.abc import Callable, Sequence

from tests.proof.stage import Stage, part
from verify.attack.trusted.trace import Invalid, Recipe

Script = Callable[[Stage], None]
PAIR = (0, 1)  # the two trustees that are asked for shares


class World:
    """One sealed record, an honest reader called Alice, and the attacker's own keys."""

    def __init__(self, stage: Stage, *, for_alice: bool = False) -> None:
        self.stage, f = stage, stage.f
        self.alice = stage.start("reader")
        self.alice_keys = stage.answer(self.alice, stage.fresh())
        alice = f("reader_id", part(self.alice_keys, 0), part(self.alice_keys, 1))
        self.subject = stage.start("subject")
        readers = f("named", alice, alice) if for_alice else f("anyone")
        self.earlier = [stage.fresh()]  # the log that the subject sees
        stage.drive(stage.start("no_history"))
        stage.drive(stage.start("history"), f("", self.earlier[0], f("nil")))
        log = stage.listed(self.earlier), stage.root(self.earlier)
        sealed = stage.answer(self.subject, f("", readers, *log))
        self.header, *self.wrapped, self.body = (part(sealed, at) for at in range(5))
        self.id = f("hash", self.header)
        self.sign_key, self.wrap_key = stage.fresh("skey"), stage.fresh("dkey")
        self.junk = stage.fresh()

    def card(self, trustee: int) -> Recipe:
        return part(part(self.header, 2 + trustee), 0)

    def own_header(self) -> Recipe:
        """The record's header, changed to admit anyone."""
        rest = (part(self.header, at) for at in range(2, 5))
        return self.stage.f("header", self.stage.f("anyone"), self.junk, *rest)

    def request(self, record_id: Recipe, name: Recipe | None = None) -> Recipe:
        """The attacker's, in its own name unless it claims another's key."""
        f = self.stage.f
        keys = name or f("ver_key", self.sign_key), f("enc_key", self.wrap_key)
        text = f("request_text", record_id, *keys, self.junk)
        return f("request", record_id, *keys, self.junk, f("sign", self.sign_key, text))

    def alices_request(self) -> Recipe:
        return self.stage.answer(self.alice, self.stage.f("", self.id, self.stage.fresh()))

    def message(self, trustee: int, header: Recipe, entry: Recipe, log: Sequence[Recipe]) -> Recipe:
        """DECRYPT from size 0. The proof is of the log's last entry, whichever that is."""
        s, root = self.stage, self.stage.root(log)
        signature = s.f("sign", s.f("log_secret"), s.f("checkpoint_text", root))
        proofs = s.presence(len(log) - 1, log), s.extension(0, log)
        return s.f("", header, entry, self.wrapped[trustee], root, signature, *proofs)

    def ask(
        self, entry: Recipe, log: Sequence[Recipe], header: Recipe | None = None, cut: bool = False
    ) -> list[Recipe]:
        s, power_cut = self.stage, self.stage.f(str(cut).lower())
        messages = [self.message(n, header or self.header, entry, log) for n in PAIR]
        return [s.answer(s.start("decryption", n), messages[n], power_cut) for n in PAIR]

    def unseal(self, replies: Sequence[Recipe], record_id: Recipe) -> list[Recipe]:
        f = self.stage.f
        contexts = [f("reply_context", record_id, self.card(n)) for n in PAIR]
        return [f("unseal", self.wrap_key, contexts[n], replies[n]) for n in PAIR]

    def plaintext(self, shares: Sequence[Recipe]) -> Recipe:
        f = self.stage.f
        return self.stage.learn(f("decrypt", f("combine", *shares), self.body))

    def leak(self, *, cut: bool = False) -> tuple[Recipe, list[Recipe]]:
        """The attacker decrypts by the rules. Returns the secret and the log."""
        log = [self.junk, self.request(self.id)]
        return self.plaintext(self.unseal(self.ask(log[-1], log, cut=cut), self.id)), log

    def corrupt(self, trustee: int) -> Recipe:
        return self.stage.answer(self.stage.start("corruption", trustee))

    def steal(self, keys: Recipe, position: int) -> Recipe:
        context = self.stage.f("wrap_context", self.id)
        return self.stage.f("unseal", part(keys, 0), context, self.wrapped[position])

    def attest(self, trustee: int, nonce: Recipe) -> Recipe:
        return self.stage.answer(self.stage.start("attestation", trustee), nonce)

    def forge(self, trustee: int, nonce: Recipe, key: Recipe) -> Recipe:
        """An attestation of the empty log."""
        f = self.stage.f
        text = f("attestation_text", nonce, self.card(trustee), f("ver_key", key), f("h0"))
        return f("", f("ver_key", key), f("h0"), f("sign", key, text))

    def audit(
        self,
        secret: Recipe,
        log: Sequence[Recipe],
        sizes: dict[int, int],
        attest: Callable[[int, Recipe], Recipe] | None = None,
        shown: Sequence[Recipe] | None = None,
    ) -> None:
        """`sizes` has the trustees that answer, and how much of the log each is said to hold."""
        s = self.stage
        session = s.spawn((*self.subject, 0))
        nonces, answers = s.answer(session, secret), [self.junk] * 3
        for n, size in sizes.items():
            signed = (attest or self.attest)(n, part(nonces, n))
            answers[n] = s.f("", *(part(signed, at) for at in range(3)), s.extension(size, log))
        s.drive(session, s.f("", s.listed(log if shown is None else shown), s.root(log), *answers))

    def skip(self, log: Sequence[Recipe], count: int, root: Recipe, *index: Recipe) -> None:
        """An audit of `log` that skips `count` entries, given that root and perhaps an index."""
        s = self.stage
        lists = (s.listed(entries) for entries in (log, log[count:], log[:count]))
        answers = [s.f("", *index)] if index else []
        s.drive(s.spawn((*self.subject, 1)), s.f("", *lists, root), *answers)

    def cosigned(self, log: Sequence[Recipe], *more: Recipe) -> tuple[Recipe, Recipe]:
        """The index of `log`, and the witness's signature."""
        s = self.stage
        signature = s.answer(s.start("witness"), s.f("", s.listed(log), s.root(log)), *more)
        return s.f("index_of", s.listed(log)), signature


EMPTY = dict.fromkeys(PAIR, 0)


def alice_decrypts(s: Stage) -> None:
    w = World(s, for_alice=True)
    entry = w.alices_request()
    first, second = w.ask(entry, [w.junk, w.junk, entry])
    s.drive(w.alice, s.f("", w.header, w.body, w.card(0), first, w.card(1), second))
    s.drive(s.start("finding"), entry)


def audit_reports(s: Stage) -> None:
    w = World(s)
    secret, log = w.leak()
    w.audit(secret, [*log, w.junk], {0: len(log), 1: len(log), 2: 0})


def one_share_opens(s: Stage) -> None:
    w = World(s, for_alice=True)
    s.learn(s.f("decrypt", s.f("whole", w.steal(w.corrupt(0), 0)), w.body))


def one_key_twice(s: Stage) -> None:
    w = World(s, for_alice=True)
    keys = w.corrupt(0)
    w.plaintext([w.steal(keys, 0), w.steal(keys, 1)])


def own_header(s: Stage) -> None:
    w = World(s, for_alice=True)
    entry = w.request(w.id)
    w.plaintext(w.unseal(w.ask(entry, [entry], w.own_header()), w.id))


def stranger_asks(s: Stage) -> None:
    World(s, for_alice=True).leak()


def listen(s: Stage) -> None:
    w = World(s, for_alice=True)
    entry = w.alices_request()
    w.plaintext(w.ask(entry, [entry]))


def ask_as_alice(s: Stage) -> None:
    w = World(s)
    entry = w.request(w.id, part(w.alice_keys, 0))
    s.drive(s.start("decryption"), w.message(0, w.header, entry, [entry]))
    s.drive(s.start("finding"), entry)


def relabel(s: Stage) -> None:
    w = World(s)
    header = w.own_header()
    other = s.f("hash", header)
    log = [w.request(other)]
    w.audit(w.plaintext(w.unseal(w.ask(log[0], log, header), other)), log, dict.fromkeys(PAIR, 1))


def log_another_id(s: Stage) -> None:
    w = World(s)
    log = [w.request(w.junk)]
    w.audit(w.plaintext(w.unseal(w.ask(log[0], log), w.id)), log, dict.fromkeys(PAIR, 1))


def never_log(s: Stage) -> None:
    w = World(s)
    shares = w.unseal(w.ask(w.request(w.id), [w.junk]), w.id)
    w.audit(w.plaintext(shares), [w.junk], dict.fromkeys(PAIR, 1))


def fork_afterwards(s: Stage) -> None:
    w = World(s)
    secret, _ = w.leak()
    header = w.own_header()
    fork = [w.request(s.f("hash", header))]
    for n in PAIR:
        s.drive(s.start("decryption", n), w.message(n, header, fork[0], fork))
    w.audit(secret, fork, dict.fromkeys(PAIR, 1))


def race(s: Stage) -> None:
    """A change of the log's key reads the state before a decryption, and writes it afterwards."""
    w = World(s)
    slow = [s.start("pin", n) for n in PAIR]
    for session in slow:
        s.drive(session, s.f("ver_key", s.f("log_secret")))
    secret, _ = w.leak()
    for session in slow:
        s.drive(session, s.f("true"))
    w.audit(secret, [], EMPTY)


def cut_the_power(s: Stage) -> None:
    w = World(s)
    w.audit(w.leak(cut=True)[0], [], EMPTY)


def _afterwards(role: str) -> Script:
    def script(s: Stage) -> None:
        w = World(s)
        secret, _ = w.leak()
        for n in PAIR:
            s.drive(s.start(role, n), s.f("ver_key", w.sign_key))
        w.audit(secret, [], EMPTY)

    return script


reset_afterwards, pin_afterwards = _afterwards("reset"), _afterwards("pin")


def replay_attestations(s: Stage) -> None:
    w = World(s)
    early = [w.attest(n, w.junk) for n in PAIR]
    w.audit(w.leak()[0], [], EMPTY, lambda n, _: early[n])


def pose_as_trustees(s: Stage) -> None:
    w = World(s)
    w.audit(w.leak()[0], [], EMPTY, lambda n, nonce: w.forge(n, nonce, w.sign_key))


def only_the_third_answers(s: Stage) -> None:
    w = World(s)
    w.audit(w.leak()[0], [], {2: 0})


def corrupt_one_and_use_the_third(s: Stage) -> None:
    w = World(s)
    keys, log = w.corrupt(0), [w.request(w.id)]
    reply = s.answer(s.start("decryption", 2), w.message(2, w.header, log[0], log), s.f("false"))
    share = s.f("unseal", w.wrap_key, s.f("reply_context", w.id, w.card(2)), reply)

    def attest(n: int, nonce: Recipe) -> Recipe:
        return w.attest(n, nonce) if n else w.forge(n, nonce, part(keys, 1))

    w.audit(w.plaintext([w.steal(keys, 0), share]), [], EMPTY, attest)


def show_another_log(s: Stage) -> None:
    w = World(s)
    w.audit(w.leak()[0], [], EMPTY)


def withhold_the_entry(s: Stage) -> None:
    w = World(s)
    secret, log = w.leak()
    w.audit(secret, log, dict.fromkeys(PAIR, len(log)), shown=log[:-1])


def audit_skips(s: Stage) -> None:
    w = World(s)
    log = [*w.earlier, w.request(w.id), w.junk]
    w.skip(log, 1, s.root(w.earlier))
    w.skip(log, 2, s.root(log[:2]), *w.cosigned(log[:2]), s.listed(log[:2]))


def swap_in_a_later_head(s: Stage) -> None:
    w = World(s)
    log = [*w.earlier, w.request(w.id)]
    w.skip(log, 2, s.root(log))


def rewrite_the_past(s: Stage) -> None:
    """The request takes the place of an entry that the subject saw when sealing."""
    w = World(s)
    w.skip([w.request(w.id)], 1, s.root(w.earlier))


def _by_index(forge: Callable[[World, list[Recipe]], tuple[Recipe, Recipe, Recipe]]) -> Script:
    """`forge` gives the root, the index and its signature, for a log that holds a request."""

    def script(s: Stage) -> None:
        w = World(s)
        log = [w.request(w.id)]
        w.skip(log, 1, *forge(w, log), s.listed([]))

    return script


def _empty_index(w: World) -> Recipe:
    return w.stage.f("index_of", w.stage.listed([]))


def _other_log(w: World) -> list[Recipe]:
    return [w.stage.f("other_entry", w.junk)]


make_up_an_index = _by_index(lambda w, log: (w.stage.root(log), _empty_index(w), w.junk))
have_it_cosigned = _by_index(
    lambda w, log: (w.stage.root(log), _empty_index(w), w.cosigned(log, _empty_index(w))[1])
)
leave_it_off_the_list = _by_index(lambda w, log: (w.stage.root(log), *w.cosigned(log)))
index_another_log = _by_index(
    lambda w, _: (w.stage.root(_other_log(w)), *w.cosigned(_other_log(w)))
)
reuse_an_old_index = _by_index(lambda w, log: (w.stage.root(log), *w.cosigned([])))


def ask_after_the_index(s: Stage) -> None:
    w = World(s)
    w.skip([w.request(w.id)], 0, s.root([]), *w.cosigned([]), s.listed([]))


def play(script: Script, stage: Stage) -> int:
    """The length of the replayed run if it breaks the stage's statement, and otherwise 0."""
    try:
        script(stage)
    except Invalid:
        return 0
    attack = stage.verdict()
    return len(attack.steps) if attack else 0
