"""The witness against c2sp.org/tlog-witness, and the log as its client."""

import threading
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256

import pytest

from tests.translog.support import (
    KEY,
    ORIGIN,
    SIGNER,
    dead_address,
    make_log,
    mock_server,
    numbered,
    request,
    running,
    server_process,
    stand_in_witness,
    wait_for,
)
from translog import (
    DurableLog,
    Head,
    InputError,
    KeyType,
    LogApp,
    LogReader,
    MerkleLog,
    Note,
    Policy,
    Settings,
    SignerKey,
    StorageError,
    Witness,
    WitnessAddress,
    WitnessApp,
    end_overlap,
    rekey,
    sign_checkpoint,
    sign_note,
    verify_checkpoint,
)
from translog.formats.note import MAX_NOTE
from translog.formats.witnessing import format_request
from translog.servers import upkeep as server
from translog.write import cosign

TREE = MerkleLog(numbered(20))
FORK = MerkleLog(numbered(21, 1))
MONITOR = f"/{sha256(ORIGIN.encode()).hexdigest()}/checkpoint"


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(cosign, "TIMEOUT", 60)
    monkeypatch.setattr(cosign, "GRACE", 60)
    monkeypatch.setattr(cosign, "PROMPT", 60)


def make_witness(path, kind=KeyType.COSIGNATURE):
    witness = Witness.create(path, path.name, kind)
    witness.trust(KEY)
    return witness


def submit(url, old, head, hashes=None, signer=SIGNER, origin=ORIGIN):
    hashes = TREE.prove_extension(old, head.size).hashes if hashes is None else hashes
    body = format_request(old, hashes, sign_checkpoint(origin, head, signer))
    return request(url, "POST", "/add-checkpoint", body)


def test_each_answer_that_the_specification_requires(tmp_path):
    witness = make_witness(tmp_path / "w")
    with running(WitnessApp(witness)) as url:
        assert request(url, path=MONITOR)[0] == 404
        assert submit(url, 0, Head(0, bytes(32)))[0] == 422
        assert submit(url, 0, TREE.head(5), [bytes(32)])[0] == 422
        assert submit(url, 0, TREE.head(5), origin="unknown")[0] == 404
        assert submit(url, 0, TREE.head(5), signer=SignerKey.generate(ORIGIN))[0] == 403
        assert submit(url, 6, TREE.head(5), [])[0] == 400
        status, line, _ = submit(url, 0, TREE.head(5))
        note = sign_checkpoint(ORIGIN, TREE.head(5), SIGNER) + line
        assert (
            status == 200 and verify_checkpoint(note, Policy(KEY, witness.key)).signers[witness.key]
        )
        assert request(url, path=MONITOR)[1] == witness.latest(ORIGIN) == note
        for body in (b"", b"old 05\n\n" + note, b"old 5\n" + note, b"old 5\nAAAA\n\n" + note):
            assert request(url, "POST", "/add-checkpoint", body)[0] == 400
        assert submit(url, 5, TREE.head(9), [bytes(32)] * 64)[0] == 400
        forged = b"old 5\n\n" + note.replace(b"\n5\n", b"\n6\n")
        assert request(url, "POST", "/add-checkpoint", forged)[0] == 403
    with running(WitnessApp(Witness(tmp_path / "w"))) as url:
        status, body, headers = submit(url, 0, TREE.head(9))
        assert (status, body, headers["Content-Type"]) == (409, b"5\n", "text/x.tlog.size")
        assert submit(url, 5, FORK.head(9), FORK.prove_extension(5, 9).hashes)[0] == 422
        assert not list(tmp_path.rglob("fork-*"))
        assert submit(url, 5, FORK.head(5))[0] == 422
        evidence = {verify_checkpoint(f.read_bytes(), KEY).head for f in tmp_path.rglob("fork-*")}
        assert evidence == {TREE.head(5), FORK.head(5)}
        assert submit(url, 5, TREE.head(5))[0] == submit(url, 5, TREE.head(9))[0] == 200


def test_of_racing_requests_exactly_one_is_cosigned(tmp_path):
    witness = make_witness(tmp_path / "w")
    with running(WitnessApp(witness)) as url, ThreadPoolExecutor(8) as pool:
        statuses = list(pool.map(lambda size: submit(url, 0, TREE.head(size))[0], range(1, 17)))
    assert sorted(statuses) == [200] + [409] * 15
    assert verify_checkpoint(witness.latest(ORIGIN), KEY).head.size == statuses.index(200) + 1


def test_the_log_collects_cosignatures_and_learns_each_witnesss_size(tmp_path):
    one, two = make_witness(tmp_path / "a"), make_witness(tmp_path / "b", KeyType.ML_DSA_44)
    with running(WitnessApp(one)) as first, running(WitnessApp(two)) as second:
        addresses = [WitnessAddress(one.key, first), WitnessAddress(two.key, second)]
        log = make_log(
            tmp_path / "log", numbered(3), settings=Settings(witnesses=addresses, quorum=2)
        )
        policy = Policy(KEY, [one.key, two.key])
        with log, DurableLog(tmp_path / "log") as restarted:
            for size, writer in [(303, restarted), (603, log)]:
                writer.extend(numbered(300))
                view = LogReader(tmp_path / "log", policy).latest()
                assert view.proof_file(0).verify(b"entry 0", policy).head.size == size
            # The witness is restored from a backup, and now holds less than the log assumes.
            next((tmp_path / "a").rglob("checkpoint")).unlink()
            log.append(b"x")
            assert LogReader(tmp_path / "log", policy).latest().size == 604
    with dead_address() as nowhere:
        gone = Settings(witnesses=[WitnessAddress(one.key, nowhere)])
        with DurableLog(tmp_path / "log", settings=gone) as log:
            log.refresh()
    assert LogReader(tmp_path / "log", policy).latest().size == 604


@pytest.mark.parametrize("fault", ["down", "junk", "wrong signature", "ahead", "always 409"])
def test_a_faulty_witness_counts_for_nothing(tmp_path, fault):
    good, bad = make_witness(tmp_path / "good"), SignerKey.generate("bad", KeyType.COSIGNATURE)
    other = Note.parse(sign_checkpoint(ORIGIN, FORK.head(), SIGNER)).text
    reply = {
        "junk": (200, b"\xff"),
        "wrong signature": (200, str(bad.sign(other)).encode()),
        "ahead": (409, b"99\n"),
        "always 409": (409, b"0\n"),
    }.get(fault)
    faulty = mock_server(lambda request: request.reply(*reply)) if reply else dead_address()
    with running(WitnessApp(good)) as url, faulty as bad_url:
        addresses = [WitnessAddress(bad.verifier, bad_url), WitnessAddress(good.key, url)]
        path = tmp_path / "log"
        with make_log(path, [b"a"], settings=Settings(witnesses=addresses, quorum=1)) as log:
            signatures = Note.parse(log.latest().checkpoint.note).signatures
            assert [signature.name for signature in signatures] == [ORIGIN, "good"]
        with DurableLog(path, settings=Settings(witnesses=addresses, quorum=2)) as strict:
            with pytest.raises(StorageError, match="1 of the 2 witnesses needed .*bad: "):
                strict.append(b"b")
            assert strict.latest().size == 1
        # The good witness has seen b, so b must keep its place.
        with DurableLog(path) as log:
            assert log.append(b"c") == 2
            assert LogReader(path, Policy(KEY, good.key)).latest().entry(1) == b"b"


def test_a_server_publishes_when_its_quorum_returns(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "RETRY_EVERY", 0.02)
    witness = Witness.create(tmp_path / "w", "w")
    with running(WitnessApp(witness)) as address:
        settings = Settings(witnesses=[WitnessAddress(witness.key, address)], quorum=1)
        with make_log(tmp_path / "log", settings=settings) as log, running(LogApp(log)) as url:
            assert request(url, path="/healthz")[0] == 503
            assert request(url, "POST", "/add", b"waits")[0] == 502
            witness.trust(KEY)
            wait_for(lambda: request(url, path="/healthz")[0] == 200)
            assert LogReader(url, Policy(KEY, witness.key)).latest().entry(0) == b"waits"


def test_the_commands(tmp_path, cli):
    make_log(tmp_path / "log")
    key = cli("witness", "init", tmp_path / "w", "--name", "example.org/w").strip()
    assert "not overwritten" in cli("witness", "init", tmp_path / "w", "--name", "x", status=2)
    assert cli("witness", "key", tmp_path / "w").strip() == key
    cli("witness", "trust", tmp_path / "w", "--key", KEY)
    (tmp_path / "entry").write_bytes(b"x")
    with server_process("witness", "serve", tmp_path / "w") as (_, url):
        with open(tmp_path / "log/private/log.toml", "a") as settings:
            settings.write(f'[[witness]]\nkey = "{key}"\nurl = "{url}"\n')
        cli("append", tmp_path / "log", tmp_path / "entry")
    (tmp_path / "proof").write_text(cli("prove", tmp_path / "log", 0))
    check = ["check", tmp_path / "proof", "--entry", tmp_path / "entry", "--key", KEY]
    check += ["--witness", key, "--witness", SignerKey.generate("x", KeyType.COSIGNATURE).verifier]
    assert "missing: x" in cli(*check, status=1)
    assert "cosigned by 1 of 2" in cli(*check, "--quorum", 1)


def test_nothing_is_cosigned_that_the_log_did_not_sign_or_that_cannot_be_kept(tmp_path):
    witness, other = make_witness(tmp_path / "w"), SignerKey.generate(ORIGIN, KeyType.ML_DSA_44)
    witness.trust(other.verifier)
    note = Note.parse(sign_checkpoint(ORIGIN, TREE.head(), other))
    forged = Note(note.text + "forged\n", note.signatures).to_bytes()
    room = MAX_NOTE - len(sign_note(note.text, SIGNER)) - 1
    largest = sign_note(note.text + "x" * room + "\n", SIGNER)
    with running(WitnessApp(witness)) as url:
        for signed, status in [(forged, 403), (largest, 400), (note.to_bytes(), 200)]:
            body = format_request(0, [], signed)
            assert request(url, "POST", "/add-checkpoint", body)[0] == status


def test_a_log_is_never_its_own_witness(tmp_path):
    make_log(tmp_path / "log")
    with pytest.raises(InputError, match="holds a log's key"):
        Witness(tmp_path / "log/private")
    witness = make_witness(tmp_path / "w")
    with pytest.raises(InputError, match="also be its witness"):
        witness.trust(witness.key)
    with dead_address() as url:
        settings = Settings(witnesses=[WitnessAddress(str(KEY), url)], quorum=1)
        with pytest.raises(InputError, match="also be its witness"):
            DurableLog(tmp_path / "log", settings=settings)
        with pytest.raises(InputError, match="also be its witness"):
            make_log(tmp_path / "new", settings=settings)
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("quorum", [0, 1])
def test_a_slow_witness_holds_up_no_append_and_is_added_when_idle(tmp_path, monkeypatch, quorum):
    monkeypatch.setattr(cosign, "GRACE", 0.01)
    monkeypatch.setattr(server, "RETRY_EVERY", 0.02)
    answers = threading.Event()
    with stand_in_witness("quick") as quick, stand_in_witness("slow", answers.wait) as slow:
        settings = Settings(witnesses=[slow, quick], quorum=quorum)
        with make_log(tmp_path, settings=settings) as log:
            try:
                assert [log.append(entry) for entry in numbered(3)] == [0, 1, 2]
                assert b" slow " not in log.latest().checkpoint.note
            finally:
                answers.set()
            with running(LogApp(log)) as url:
                answers.clear()
                assert request(url, "POST", "/add", b"x")[1] == b"3\n"
                answers.set()
                wait_for(lambda: log.latest().checkpoint.note.count("—".encode()) == 3)


def test_a_published_list_adds_logs_and_never_changes_one(tmp_path, cli):
    witness, thief = make_witness(tmp_path / "w"), SignerKey.generate(ORIGIN)
    new, blocked = SignerKey.generate("new"), SignerKey.generate("blocked")
    items = [
        f"vkey {thief.verifier}",
        f"vkey {new.verifier}\norigin new log",
        f"vkey {blocked.verifier}",
    ]
    text = "# a list\nlogs/v0\n" + "".join(f"\n{item}\nqpd 24\ncontact a b\n" for item in items)
    cli("witness", "block", tmp_path / "w", "blocked")
    for bad, cause in [(text[:-12], "truncated"), (text + "qpd", "line 16"), ("<html>", "logs/v0")]:
        with pytest.raises(InputError, match=cause):
            witness.load(bad)
    with mock_server(lambda request: request.reply(200, text.encode())) as url:
        assert cli("witness", "load", tmp_path / "w", f"{url}/list") == "new log\nblocked\n"
    assert witness.load(text + "vkey of+a+later+type\ncontact c\n") == []
    with running(WitnessApp(witness)) as url:
        assert submit(url, 0, TREE.head(5), signer=thief)[0] == 403
        assert submit(url, 0, TREE.head(5), signer=new, origin="new log")[0] == 200
        assert submit(url, 0, TREE.head(5), signer=blocked, origin="blocked")[0] == 403
        witness.block("new log")
        assert submit(url, 5, TREE.head(6), signer=new, origin="new log")[0] == 403
        cli("witness", "unblock", tmp_path / "w", "new log")
        assert submit(url, 0, TREE.head(6), signer=new, origin="new log")[:2] == (409, b"5\n")
    assert "not blocked" in cli("witness", "unblock", tmp_path / "w", "new log", status=2)


def test_during_an_overlap_both_keys_sign(tmp_path, cli):
    witness, path = make_witness(tmp_path / "w"), tmp_path / "log"
    with running(WitnessApp(witness)) as url:
        settings = Settings(witnesses=[WitnessAddress(witness.key, url)], quorum=1)
        make_log(path, [b"a"], settings=settings).close()
        new = cli("rekey", path, "--overlap", "--type", "ml-dsa-44").strip()
        with pytest.raises(InputError, match="end that overlap first"):
            rekey(path, overlap=True)
        with pytest.raises(StorageError, match="witnesses needed"):
            end_overlap(path)
        with DurableLog(path) as log:
            assert log.append(b"b") == 1 and log.key.type == KeyType.ML_DSA_44
        assert [len(LogReader(path, Policy(key, witness.key)).latest()) for key in (KEY, new)] == [
            2,
            2,
        ]
        witness.trust(new)
        assert cli("rekey", path, "--finish").strip() == new
        assert "not signed by" in cli("checkpoint", path, "--key", KEY, status=1)
        assert LogReader(path, Policy(new, witness.key)).latest().size == 2
        assert "no overlap" in cli("rekey", path, "--finish", status=2)


def test_a_policy_of_witnesses_alone_takes_the_logs_key_from_elsewhere(tmp_path, cli):
    with stand_in_witness("w") as witness:
        make_log(tmp_path / "log", [b"a"], settings=Settings(witnesses=[witness], quorum=1)).close()
    (tmp_path / "policy").write_text(f"witness w {witness.key}\nquorum w\n")
    own, public = (
        ("checkpoint", tmp_path / name, "--policy", tmp_path / "policy")
        for name in ("log", "log/public")
    )
    assert cli(*own) == cli(*public, "--key", KEY)
    assert "key is needed" in cli(*public, status=2)
