"""Audits that skip entries, against hostile receipts, logs, indexes, witnesses and saved state."""

import random
import shutil
from contextlib import ExitStack
from dataclasses import replace

import pytest

import translog
import trustee
from tests.translog.merkle.test_prefix import Nodes
from tests.translog.support import running
from tests.trustee.support import ORIGIN, SECRET, World
from translog import DurableLog, Head, KeyRule, KeyType, Note, SignerKey
from translog.formats.index import IndexRoot, pack_answer
from translog.merkle import prefix
from translog.storage.directory import DirectorySource
from trustee import InputError, Receipt, Verdict, Witnesses, format_audit
from trustee.roles.auditing import sieve
from trustee.roles.auditing.index import INDEX_RULE

CLEAN, REQUESTED, UNKNOWN = Verdict.NOT_REQUESTED, Verdict.REQUESTED, Verdict.CANNOT_TELL
RULE = KeyRule(INDEX_RULE)
HONEST, SECOND = (SignerKey.generate(name, KeyType.COSIGNATURE) for name in ("w1", "w2"))
TRUSTED = Witnesses([HONEST.verifier])


def fill(log, count, tag=b"filler"):
    log.extend([b"%s %d" % (tag, n) for n in range(count)])


def test_an_audit_starts_where_the_record_was_made(world):
    fill(world.log, 600)
    sealed, receipt = world.seal(log=world.log_path)
    first = world.audit(receipt)
    assert (first.verdict, first.entries_read, first.method) == (CLEAN, 0, "since sealing")
    assert world.open(sealed) == SECRET
    again = world.audit(Receipt.from_text(receipt.to_text()))
    assert ([f.index for f in again.findings], again.entries_read) == ([600], 1)
    assert "since sealing" in format_audit(again, "file")


def test_the_head_cannot_be_swapped_added_or_dropped(world):
    (sealed, receipt), (_, headless) = world.seal(log=world.log_path), world.seal()
    world.open(sealed)
    later = world.log.latest().head()
    for change in [{"head": later}, {"head": None}, {"named": True}]:
        with pytest.raises(InputError, match="anchors"):
            replace(receipt, **change)
    for head in (later, Head(1, receipt.head.root)):
        for original in (receipt.encode()[:-41], headless.encode()):
            with pytest.raises(InputError, match="anchors"):
                Receipt.decode(original + b"\1" + head.size.to_bytes(8) + head.root)


@pytest.mark.parametrize("more", [0, 5])
def test_a_log_cannot_hide_a_request_under_the_head_that_it_showed(world, more):
    """It shows the sealer ten entries, and later a history whose first entry is the request."""
    real = world.fork()
    fill(world.log, 10)
    (sealed, receipt), (_, other) = (world.seal(log=world.log_path) for _ in "12")
    world.open(sealed, log=real)
    fill(DurableLog(real), 9 + more)
    for state in (None, world.folder / "state", world.folder / "state"):
        assert world.audit(receipt, log=real, state=state).verdict == REQUESTED
        assert (
            "the record's sealer saw other" in world.audit(other, log=real, state=state).causes[0]
        )


def test_a_log_that_is_shorter_than_at_sealing_is_a_doubt(world):
    old = world.fork()
    fill(world.log, 3)
    _, receipt = world.seal(log=world.log_path)
    assert "sealer saw 3 entries" in world.audit(receipt, log=old).causes[0]


def test_a_new_record_does_not_make_an_audit_read_the_log_again(world, tmp_path):
    _, old = world.seal()
    fill(world.log, 600)
    group = world.group()
    assert group.audit([old], state=tmp_path / "s")[0].entries_read == 600
    sealed, new = world.seal(log=world.log_path)
    world.open(sealed)
    results = group.audit([old, new], state=tmp_path / "s")
    assert [(a.verdict, a.entries_read) for a in results] == [(CLEAN, 1), (REQUESTED, 1)]


def test_a_sealer_without_the_log_starts_from_the_last_sound_audit(world, tmp_path):
    (_, old), state = world.seal(), tmp_path / "state"
    assert world.seal(state=state)[1].head is None
    fill(world.log, 5)
    world.audit(old, state=state)
    fill(stranger := DurableLog.create(tmp_path / "stranger", ORIGIN), 9)
    assert world.audit(world.seal()[1], state=state, log=tmp_path / "stranger").verdict == UNKNOWN
    sealed, new = world.seal(state=state)
    assert new.head == world.log.latest().head() != stranger.latest().head()
    world.open(sealed)
    assert (world.audit(new).verdict, world.audit(new).entries_read) == (REQUESTED, 1)


@pytest.mark.parametrize("how", ["Ctrl-C", "kill"])
def test_an_interrupted_audit_goes_on_and_keeps_what_it_found(world, tmp_path, monkeypatch, how):
    monkeypatch.setattr("trustee.roles.auditing.search._SAVE_SECONDS", 0 if how == "kill" else 99)
    (_, early), (_, late) = world.seal(), world.seal()
    world.request(early)
    fill(world.log, 1200)
    world.request(late)

    def interrupt(done, _):
        if done >= 1000:
            shutil.copytree(tmp_path / "Ctrl-C", tmp_path / "kill", dirs_exist_ok=True)
            raise KeyboardInterrupt

    (tmp_path / "Ctrl-C").mkdir()
    with pytest.raises(KeyboardInterrupt):
        world.group().audit([early, late], state=tmp_path / "Ctrl-C", progress=interrupt)
    results = world.group().audit([early, late], state=tmp_path / how)
    assert [[f.index for f in a.findings] for a in results] == [[0], [1201]]
    assert results[0].entries_read <= (178 if how == "Ctrl-C" else 1202 - 256)


def test_the_progress_of_one_audit_is_not_credited_to_another_record(world, tmp_path):
    (_, one), (_, two) = world.seal(), world.seal()
    world.request(two)

    def rival(*_):
        world.request(one)
        assert world.audit(one, state=tmp_path / "s").verdict == REQUESTED

    world.audit(one, state=tmp_path / "s", progress=rival)
    assert world.audit(two, state=tmp_path / "s").verdict == REQUESTED
    shutil.rmtree(world.log_path)
    assert world.audit(one, state=tmp_path / "s").verdict == REQUESTED


def test_no_damage_to_the_saved_state_hides_a_request(world, tmp_path):
    _, receipt = world.seal()
    world.request(receipt)
    fill(world.log, 3)
    world.audit(receipt, state=tmp_path / "s")
    [path] = (tmp_path / "s").iterdir()
    good = path.read_bytes()
    for at in random.Random(0).sample([at for at, byte in enumerate(good) if byte], 120):
        path.write_bytes(good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :])
        assert world.audit(receipt, state=path.parent).verdict == REQUESTED


@pytest.mark.parametrize("stride", [1, 2, 4, 8, 24])
def test_every_stride_of_the_sieve_agrees_with_a_plain_search(monkeypatch, stride):
    monkeypatch.setattr(sieve, "_MAX_WORDS", 5 * stride)
    rng = random.Random(stride)
    ids = {rng.randbytes(32) for _ in range(4)} | {b"0" * 32}
    pieces = [s for i in sorted(ids) for s in (i, i.hex().encode(), i.hex().upper().encode())]

    def piece():
        whole = rng.choice(pieces)
        return rng.choice([whole, whole[:-1], whole[1:], b"a", rng.randbytes(rng.randrange(30))])

    for _ in range(150):
        entries = [b"".join(piece() for _ in range(rng.randrange(4))) for _ in range(4)]
        plain = [(n, i) for n, e in enumerate(entries) for i in sorted(ids) if sieve.mentions(e, i)]
        assert sieve.Sieve(ids).search(entries) == plain


@pytest.fixture
def indexed(world, monkeypatch):
    """A requested record and a quiet one, far back in a log whose index the test chooses."""
    (sealed, world.asked), (_, world.quiet) = world.seal(), world.seal()
    world.open(sealed)
    fill(world.log, 600)
    world.entries = list(world.log.latest().entries())
    signer = SignerKey.parse((world.log_path / "private/key").read_text().strip())

    def show(entries, *witnesses, rule=RULE, proofs_of=None, **changes):
        """Serve the index of `entries`, which claims to be that of the log as it is now."""

        def tree(entries):
            nodes = Nodes()
            records = [prefix.record(k, at) for at, e in enumerate(entries) for k in rule.keys(e)]
            return nodes, prefix.insert(nodes, sorted(records), prefix.EMPTY_TREE)

        claim = IndexRoot(ORIGIN, world.log.latest().head(), str(rule), tree(entries)[1])
        claim = replace(claim, **changes)
        note = Note(claim.text, [claim.sign(key) for key in (signer, *witnesses)]).to_bytes()
        nodes, _ = tree(entries if proofs_of is None else proofs_of)
        monkeypatch.setattr(
            DirectorySource, "look_up", lambda _, key: pack_answer(note, prefix.prove(nodes, key))
        )

    world.show = show
    return world


def test_the_index_answers_for_old_records_and_the_rest_is_read(indexed):
    indexed.show(indexed.entries, HONEST)
    asked, quiet = indexed.group(witnesses=TRUSTED).audit([indexed.asked, indexed.quiet])
    assert (asked.verdict, quiet.verdict, quiet.entries_read) == (REQUESTED, CLEAN, 1)
    assert "index, trusting that the witness w1 is honest" in format_audit(quiet, "file")
    indexed.request(indexed.quiet)
    later = indexed.audit(indexed.quiet, witnesses=TRUSTED)
    assert (later.verdict, later.method, later.entries_read) == (REQUESTED, "index", 1)
    assert indexed.audit(indexed.quiet).method == "whole log"


def test_a_whole_log_audit_fetches_the_same_for_any_record(indexed, monkeypatch):
    indexed.show(indexed.entries, HONEST)
    receipts, fetched, read = [indexed.asked], [], DirectorySource.read
    for _ in range(2):
        receipts.append(indexed.seal(log=indexed.log_path)[1])
        fill(indexed.log, 300)
    monkeypatch.setattr(
        DirectorySource, "read", lambda s, path, n: fetched[-1].append(path) or read(s, path, n)
    )
    for receipt, verdict in zip(receipts, (REQUESTED, CLEAN, CLEAN), strict=True):
        fetched.append([])
        result = indexed.audit(receipt, whole_log=True, witnesses=TRUSTED)
        assert (result.verdict, result.method, fetched[-1]) == (verdict, "whole log", fetched[0])


LIES = {
    "no witness": lambda w, without: w.show(without),
    "a stranger": lambda w, without: w.show(without, SECOND),
    "another rule": lambda w, _: w.show(w.entries, HONEST, rule=KeyRule("word 1")),
    "another origin": lambda w, without: w.show(without, HONEST, origin="elsewhere"),
    "a fork": lambda w, without: w.show(without, HONEST, head=translog.MerkleLog(without).head()),
    "a longer fork": lambda w, without: w.show(
        without, HONEST, head=translog.MerkleLog([*without, b"more"]).head()
    ),
    "another tree's proof": lambda w, without: w.show(w.entries, HONEST, proofs_of=without),
    "a decoy": lambda w, _: w.show([b"", w.entries[0]], HONEST),
    "no index": lambda *_: None,
}


@pytest.mark.parametrize("lie", LIES)
def test_an_index_that_lies_is_left_for_the_log(indexed, lie):
    LIES[lie](indexed, [b"innocent", *indexed.entries[1:]])
    result = indexed.audit(indexed.asked, witnesses=TRUSTED, state=indexed.folder / "state")
    assert ([f.index for f in result.findings], result.method) == ([0], "whole log")
    assert "the index failed" in result.warnings[0]


def test_an_old_index_hides_no_later_request(indexed):
    indexed.show([], HONEST, head=translog.EMPTY_HEAD)
    assert indexed.audit(indexed.asked, witnesses=TRUSTED).verdict == REQUESTED


def test_a_corrupt_witness_fools_only_audits_that_trust_it_alone(indexed):
    indexed.show([], SECOND)
    keys, state = [HONEST.verifier, SECOND.verifier], indexed.folder / "state"
    for trust in (Witnesses(keys), TRUSTED, None):
        shutil.rmtree(state, ignore_errors=True)
        fooled = indexed.audit(indexed.asked, witnesses=Witnesses(keys, 1), state=state)
        assert (fooled.verdict, fooled.method) == (CLEAN, "index")
        again = indexed.audit(indexed.asked, witnesses=Witnesses(keys, 1), state=state)
        assert (again.trusts, again.entries_read) == (fooled.trusts, 0)
        assert indexed.audit(indexed.asked, witnesses=trust, state=state).verdict == REQUESTED
    for quorum in (0, 3):
        with pytest.raises(InputError, match="impossible"):
            Witnesses(keys, quorum)


def test_the_index_does_not_excuse_a_fork(indexed):
    sealed, receipt = indexed.seal()
    indexed.open(sealed, log=indexed.fork())
    fill(indexed.log, 5, b"cover")
    indexed.show(list(indexed.log.latest().entries()), HONEST)
    assert indexed.audit(receipt, witnesses=TRUSTED).verdict == UNKNOWN


def test_a_real_log_and_witness_over_http(tmp_path):
    world, witness = World(tmp_path), translog.Witness.create(tmp_path / "w", "w")
    (sealed, asked), (_, quiet) = world.seal(), world.seal()
    world.open(sealed)
    fill(world.log, 600)
    witness.trust(world.log.key)
    witness.index(ORIGIN, world.log_path / "public", RULE)
    with ExitStack() as stack:
        address = translog.WitnessAddress(
            witness.key, stack.enter_context(running(translog.WitnessApp(witness)))
        )
        settings = translog.Settings(index=RULE, witnesses=[address], quorum=1)
        log = stack.enter_context(DurableLog(world.log_path, settings=settings))
        log.refresh()
        log.update_index()
        url = stack.enter_context(running(translog.LogApp(log)))
        group = world.group(log=url, witnesses=trustee.Witnesses([witness.key]))
        results = [(a.verdict, a.method, a.entries_read) for a in group.audit([asked, quiet])]
    assert results == [(REQUESTED, "index", 1), (CLEAN, "index", 1)]
