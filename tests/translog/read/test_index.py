"""The verifiable index, with honest and with hostile logs, indexes and witnesses."""

import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import pytest

from tests.translog.merkle.test_prefix import Nodes
from tests.translog.support import (
    KEY,
    ORIGIN,
    SIGNER,
    make_log,
    mock_server,
    numbered,
    request,
    running,
    wait_for,
)
from translog import (
    DurableLog,
    Error,
    ForkError,
    InputError,
    KeyRule,
    KeyType,
    LogApp,
    LogReader,
    MerkleLog,
    Note,
    Policy,
    ProofError,
    Settings,
    SignatureError,
    SignerKey,
    StorageError,
    Witness,
    WitnessAddress,
    WitnessApp,
)
from translog.formats.index import IndexRoot, pack_answer
from translog.merkle import prefix
from translog.servers import upkeep
from translog.servers import witness as witness_server
from translog.storage.index import IndexFile
from translog.write import cosign, index

RULE = KeyRule("word 1")
ENTRIES = [*numbered(600), b"again 7", b"no-key"]
LETTERS = KeyRule("app letters-v1", lambda entry: [bytes([letter]) for letter in entry])


@pytest.fixture
def world(tmp_path, monkeypatch):
    monkeypatch.setattr(cosign, "INDEX_TIMEOUT", 60)
    monkeypatch.setattr(cosign, "TIMEOUT", 60)
    witness = Witness.create(tmp_path / "w", "w")
    witness.trust(KEY)
    with ExitStack() as stack:
        url = stack.enter_context(running(WitnessApp(witness)))
        settings = Settings(index=RULE, witnesses=[WitnessAddress(witness.key, url)], quorum=1)
        log = stack.enter_context(make_log(tmp_path / "log", ENTRIES, settings=settings))
        witness.index(ORIGIN, tmp_path / "log/public", RULE)
        policy = Policy(KEY, witness.key, origin=ORIGIN)
        yield SimpleNamespace(
            log=log, path=tmp_path / "log", witness=witness, url=url, policy=policy
        )


def made_up(entries, rule=RULE, **changes):
    """A claim about ENTRIES, whose tree was built from other entries."""
    nodes = Nodes()
    records = [prefix.record(key, at) for at, one in enumerate(entries) for key in rule.keys(one)]
    root = prefix.insert(nodes, sorted(records), prefix.EMPTY_TREE)
    claim = IndexRoot(ORIGIN, MerkleLog(ENTRIES).head(), str(rule), root)
    return replace(claim, **changes), nodes


def signed(claim, *keys):
    return Note(claim.text, [claim.sign(key) for key in keys]).to_bytes()


def ask_liar(world, answer, key=b"7"):
    def serve(request):
        if request.path.startswith("/index/"):
            request.reply(200, answer)
        else:
            request.reply_from(world.path / "public")

    with mock_server(serve) as url, LogReader(url, world.policy) as reader:
        return reader.latest().index(RULE).lookup(key)


def answer_of(note, nodes, key=b"7"):
    return pack_answer(note, prefix.prove(nodes, prefix.key_digest(key)))


@pytest.mark.parametrize(
    ("text", "entry", "keys"),
    [
        ("entry", b"", {b""}),
        ("bytes 1 2", b"abc", {b"bc"}),
        ("bytes 1 3", b"abc", set()),
        ("bytes 0 2 prefix 61;  word 1 prefix 62", b"ab c", {b"ab"}),
        ("word 0; word 2; word 3", b" a\tb c\n", {b"a", b"c"}),
        ("entry prefix 00", b"a", set()),
    ],
)
def test_key_rules(text, entry, keys):
    assert KeyRule(text).keys(entry) == keys == KeyRule(str(KeyRule(text))).keys(entry)


def test_bad_key_rules():
    bad = ["", "entry;", "bytes 0 0", "bytes 01 1", "word", "entry prefix A0", "app a; entry"]
    for text in [*bad, "app \x1b", "word ٣", "entry;" * 200 + "entry"]:
        with pytest.raises(InputError, match="key rule"):
            KeyRule(text)
    for function in (None, lambda entry: entry, lambda entry: 1 / 0, lambda entry: ["text"]):
        with pytest.raises(InputError, match="function"):
            KeyRule("app x", function).keys(b"entry")


def test_a_served_index_follows_the_log_and_proves_presence_and_absence(world, monkeypatch):
    monkeypatch.setattr(upkeep, "INDEX_EVERY", 0.01)
    with running(LogApp(world.log)) as url, LogReader(url, world.policy) as reader:
        wait_for(lambda: b"translog_indexed 602" in request(url, path="/metrics")[1])
        before = reader.latest()
        found, absent = before.index(RULE).lookups([b"7", b"no-key"])
        assert (found.positions, found.covered, absent.positions) == ((7, 600), 602, ())
        assert found.signers == (KEY, world.witness.key)
        world.log.append(b"later 7")
        wait_for(lambda: b"translog_indexed 603" in request(url, path="/metrics")[1])
        assert reader.latest().index(RULE).lookup(b"7").positions == (7, 600, 602)
        ahead = before.index(RULE).lookup(b"7")
        assert (ahead.positions, ahead.covered, ahead.head.size) == ((7, 600), 602, 603)


def test_a_search_also_reads_what_is_not_indexed_yet(world, monkeypatch):
    monkeypatch.setattr(index, "STEP", 200)
    monkeypatch.setattr(witness_server, "REBUILD_SECONDS", 0)
    with LogReader(world.path, world.policy) as reader:
        with pytest.raises(StorageError, match="no index"):
            reader.latest().index(RULE).search([b"7"])
        assert world.log.update_index() == world.log.latest().head()
        world.log.append(b"later 7")
        view = reader.latest().index(RULE)
        assert view.lookup(b"7").covered == 602
        assert view.search([b"7", b"300", b"x"]) == [
            (7, b"entry 7"),
            (300, b"entry 300"),
            (600, b"again 7"),
            (602, b"later 7"),
        ]


def test_a_witness_answers_while_one_step_of_its_rebuild_goes_on(world, monkeypatch):
    asked_again, rebuild, calls = threading.Event(), witness_server._rebuild, []

    def slow(*arguments):
        calls.append(arguments)
        if calls[1:]:
            asked_again.set()
        else:
            assert asked_again.wait(30)
        return rebuild(*arguments)

    monkeypatch.setattr(witness_server, "_rebuild", slow)
    monkeypatch.setattr(witness_server, "ANSWER_SECONDS", 0.5)
    world.log.update_index()
    with LogReader(world.path, world.policy) as reader:
        assert reader.latest().index(RULE).lookup(b"7").positions == (7, 600)


def test_the_logs_word_is_enough_only_on_request(world):
    world.log.update_index()
    log = LogReader(world.path, KEY).latest()
    nobody = Policy.parse(f"log {KEY}\nwitness w {world.witness.key}\nquorum none\n")
    for trust in (None, Policy(KEY, world.witness.key, 0), nobody):
        with pytest.raises(InputError, match="only a witness"):
            log.index(RULE, trust)
    assert log.index(RULE, unwitnessed=True).lookup(b"7").positions == (7, 600)
    with pytest.raises(InputError, match="log's key"):
        LogReader(world.path, None).latest().index(RULE, unwitnessed=True)


def test_a_witness_cosigns_only_the_index_that_it_rebuilt(world, tmp_path):
    def submit(claim, key=SIGNER):
        return request(world.url, "POST", "/add-index", signed(claim, key))[0]

    true = made_up(ENTRIES)[0]
    assert submit(made_up([b"x"] * 8 + ENTRIES[8:])[0]) == 422
    assert len(list(tmp_path.rglob("false-index"))) == 1
    assert submit(made_up(ENTRIES, KeyRule("word 0"))[0]) == 422
    assert submit(replace(true, rule="word 0")) == 422
    assert submit(replace(true, head=MerkleLog(ENTRIES[::-1]).head())) == 422
    assert submit(replace(true, origin="other")) == 404
    assert submit(true, SignerKey.generate(ORIGIN)) == 403
    assert request(world.url, "POST", "/add-index", world.log.latest().checkpoint.note)[0] == 400
    assert submit(true) == 200
    world.witness.block(ORIGIN)
    assert submit(true) == 403


def test_a_witness_reads_no_log_unless_its_operator_says_so(world, tmp_path):
    next(tmp_path.rglob("index.json")).unlink()
    world.log.update_index()
    with pytest.raises(SignatureError, match="too few witnesses cosigned the index's root"):
        LogReader(world.path, world.policy).latest().index(RULE).lookup(b"absent")


def test_no_lie_passes_for_absence(world):
    both = SIGNER, world.witness._signer
    true, nodes = made_up(ENTRIES)
    false, hollow = made_up([b"x"] * 602)
    assert ask_liar(world, answer_of(signed(true, *both), nodes)).positions == (7, 600)

    def with_line(line):
        return signed(false, SIGNER) + str(line).encode()

    impostor = SignerKey.generate("w", KeyType.COSIGNATURE)
    checkpoint = Note.parse(world.log.latest().checkpoint.note)
    other_rule = made_up(ENTRIES, KeyRule("word 0"))
    fork = made_up([], head=MerkleLog([b"x"] * 602).head())
    longer_fork = made_up([], head=MerkleLog([b"x"] * 603).head())
    shorter_fork = made_up([], head=MerkleLog([b"x"] * 300).head())
    lies = [
        (signed(false, SIGNER), hollow, "too few witnesses"),
        (signed(false, SIGNER, impostor), hollow, "too few witnesses"),
        (signed(false, both[1]), hollow, "not signed by the log"),
        (with_line(true.sign(both[1])), hollow, "does not verify"),
        (with_line(checkpoint.signatures[1]), hollow, "does not verify"),
        (signed(true, *both), hollow, "does not lead"),
        (signed(other_rule[0], *both), other_rule[1], "key rule 'word 0'"),
        (signed(replace(false, origin="other"), *both), hollow, "is of other"),
        (signed(fork[0], *both), fork[1], "a fork"),
        (signed(shorter_fork[0], *both), fork[1], "a fork"),
        (signed(longer_fork[0], *both), fork[1], "is missing"),
        (signed(replace(true, head=MerkleLog(ENTRIES[:9]).head()), *both), nodes, "beyond"),
    ]
    for note, tree, cause in lies:
        with pytest.raises((ProofError, StorageError), match=cause):
            ask_liar(world, answer_of(note, tree))


def test_an_index_that_is_ahead_must_extend_the_snapshot(world):
    world.log.update_index()
    forked = make_log(world.path.with_name("fork"), [b"x"] * 5).latest().checkpoint.note
    with pytest.raises(ForkError):
        LogReader(world.path, KEY).at(forked).index(RULE, world.policy).lookup(b"7")


def test_an_old_index_vouches_only_for_what_it_covers(world):
    old, nodes = made_up(ENTRIES[:5], head=MerkleLog(ENTRIES[:5]).head())
    found = ask_liar(world, answer_of(signed(old, SIGNER, world.witness._signer), nodes))
    assert (found.positions, found.covered) == ((), 5)


def test_no_damaged_answer_is_believed(world):
    world.log.update_index()
    log, rng = LogReader(world.path, world.policy).latest(), random.Random(1)
    answer = log._source.look_up(prefix.key_digest(b"7"))
    for at in range(len(answer)):
        flipped = answer[:at] + bytes([answer[at] ^ 1 << rng.randrange(8)]) + answer[at + 1 :]
        for damaged in (answer[:at], flipped):
            log._source.index = lambda _, damaged=damaged: damaged
            with pytest.raises(ProofError):
                log.index(RULE).lookup(b"7")


def test_an_index_is_rebuilt_when_it_is_lost_or_foreign_or_the_rule_changes(tmp_path):
    def positions(log, rule, key):
        log.update_index()
        return log.latest().index(rule, unwitnessed=True).lookup(key).positions

    for name, entries in ("a", [b"x 1", b"x 2"]), ("b", [b"y 2"]):
        with make_log(tmp_path / name, entries, settings=Settings(index=RULE)) as log:
            log.update_index()
    shutil.copy(tmp_path / "a/private/keys-v1.sqlite", tmp_path / "b/private")
    with DurableLog(tmp_path / "b") as log:
        assert positions(log, RULE, b"2") == (0,)
    (tmp_path / "b/private/keys-v1.sqlite").unlink()
    with DurableLog(tmp_path / "b") as log:
        assert positions(log, RULE, b"2") == (0,)
    with DurableLog(tmp_path / "b", settings=Settings(index=LETTERS)) as log:
        assert positions(log, LETTERS, b"y") == (0,)


def test_kills_leave_an_index_that_is_only_behind(tmp_path):
    entries = numbered(40_000)
    log = make_log(tmp_path, entries, settings=Settings(index=RULE))
    code = "import translog, translog.write.index as i; i.STEP = 1\n"
    code += "translog.DurableLog('.').update_index()"
    file, rng = IndexFile(tmp_path / "private/keys-v1.sqlite"), random.Random(1)
    for _ in range(4):
        before = file.state().head.size
        with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path) as child:
            wait_for(lambda before=before: file.state().head.size > before)
            time.sleep(rng.uniform(0, 0.01))
            os.kill(child.pid, signal.SIGKILL)
    assert 0 < file.state().head.size < len(entries)
    log.update_index()
    assert file.state().root == made_up(entries)[0].root


def test_an_entry_is_found_by_its_content_without_a_scan(tmp_path, cli):
    log = make_log(tmp_path, numbered(2000), settings=Settings(index=KeyRule("entry")))
    log.update_index()
    (tmp_path / "entry").write_bytes(b"entry 1500")
    for number in range(5):
        (tmp_path / f"public/tile/0/00{number}").write_bytes(b"a scan would fail here")
    with running(LogApp(log)) as url:
        assert LogReader(url, KEY).latest().find(b"entry 1500") == 1500
        assert "index 1500\n" in cli("prove", url, "--entry", tmp_path / "entry")


def test_a_lying_index_does_not_mislead_find(tmp_path):
    log = make_log(tmp_path, ENTRIES).latest()
    for entries in ([], ENTRIES[::-1]):
        claim, nodes = made_up(entries, KeyRule("entry"))
        log._source.index = lambda digest, claim=claim, nodes=nodes: pack_answer(
            signed(claim, SIGNER), prefix.prove(nodes, digest)
        )
        assert log.find(b"entry 7") == 7


def test_the_commands_run_only_code_that_their_user_names(tmp_path, cli):
    log, code = tmp_path / "log", ("--rule-from", f"{__name__}:LETTERS")
    cli("init", log, "--origin", ORIGIN, "--index", LETTERS)
    (tmp_path / "lines").write_text("ab\nbc\n")
    assert cli("append", log, "--lines", tmp_path / "lines", *code) == "0\n1\n"
    for command in ("index", "serve"):
        assert "--rule-from" in cli(command, log, status=2)
    assert cli("index", log, *code) == "ok: 2 entries are indexed\n"
    lookup = ("lookup", log, "--rule", LETTERS, *code)
    assert "only a witness" in cli(*lookup, "b", status=2)
    assert cli(*lookup, "62", "--hex", "--unwitnessed") == "0\tab\n1\tbc\n"
    assert "none of the log's 2" in cli(*lookup, "z", "--unwitnessed", status=3)
    assert "not a translog.KeyRule" in cli("index", log, "--rule-from", "os:getcwd", status=2)
    with pytest.raises(Error, match="no index"):
        make_log(tmp_path / "plain").update_index()
