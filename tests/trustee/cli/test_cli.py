"""The commands, starting from files that the first release wrote."""

import json
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from serial.tools.list_ports_common import ListPortInfo

import trustee
from tests.trustee.support import contents, line, plant
from translog import DurableLog, SignerKey
from trustee.batches.journal import Journal
from trustee.cli import main
from trustee.formats.framing import frame
from trustee.watching.outbox import Outbox

STORED = Path(__file__).parents[1] / "stored-v1"
CARDS = "--trustee a.trustee --trustee b.trustee --trustee c.trustee"
ENCRYPT = f"encrypt bob.pub {CARDS} --reader bob.pub -o new"
DECRYPT = f"decrypt note.sealed {CARDS} --log log --key bob.key --purpose why -o out"
AUDIT = f"audit note.sealed.receipt {CARDS} --log log"
USERS = {
    "a.trustee": DECRYPT,
    "bob.key": DECRYPT,
    "bob.pub": ENCRYPT,
    "note.sealed": DECRYPT,
    "note.sealed.receipt": AUDIT,
}


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "work"))


@pytest.fixture
def run(capsys):
    def run(words, *more, status=0, lines=1):
        try:
            found = main([*words.split(), *more])
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, err
        if status in (1, 2) and not out:
            assert err.count("\n") == lines
        return out + err

    return run


@contextmanager
def serving(*arguments, **more):
    """Run a server, and give the last word of its first line: its address."""
    command = [sys.executable, "-m", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **more) as server:
        try:
            yield server.stdout.readline().split()[-1]
        finally:
            server.terminate()


def test_what_the_first_release_stored_still_opens(run):
    [record] = json.loads(run(f"{AUDIT} --state audits --json", status=3))["records"]
    assert record["entries_read"] == 0
    assert record["requests"] == [
        {
            "index": 0,
            "verified": True,
            "problem": None,
            "reader": trustee.PublicKey.load("bob.pub").id.hex(),
            "time": 0x6B2914D6,
            "purpose": "a first reading",
        }
    ]
    assert [t["size"] for t in record["trustees"]] == [1, 1, 0]
    run(DECRYPT)
    assert Path("out").read_text() == "stored for ever\n"


def test_what_the_second_formats_stored_still_opens(run, monkeypatch):
    shutil.copytree(STORED.with_name("stored-v2"), ".", dirs_exist_ok=True)
    monkeypatch.setenv("TRUSTEE_GROUP", "stored.group")
    monkeypatch.setenv("TRUSTEE_PASSPHRASE", "stored")
    old, new = json.loads(run("audit note.sealed mine --state audits-v2 --json", status=3))[
        "records"
    ]
    assert (old["requests"][0]["purpose"], old["entries_read"]) == ("a first reading", 0)
    assert (new["verdict"], new["method"]) == ("not requested", "since sealing")
    run("decrypt hidden --key locked.key --purpose why -o out")
    assert contents(Path("out")) == {"folder/name": b"stored for ever\n"}
    outbox = Outbox(Path("watch.sqlite"))
    assert [event.request["purpose"] for event in outbox.queue.values()] == ["a first reading"]
    assert (len(outbox.known), Journal(".", b"stored", pytest.fail).since) == (1, 7)


def test_saved_state_of_the_first_release_is_taken_over(run):
    [path] = Path("audits").iterdir()
    before = path.read_bytes()
    shutil.rmtree("log")
    assert "a first reading" in run(f"{AUDIT} --state audits", status=3)
    assert path.read_bytes() == before
    path.write_bytes(before.replace(b'"size": 1', b'"size": 2'))
    assert "delete it" in run(f"{AUDIT} --state audits", status=3)
    path.unlink()
    assert "a first reading" in run(f"{AUDIT} --state audits", status=3)


def test_the_three_answers_and_their_statuses(run):
    run(ENCRYPT)
    os.unlink("new")
    assert "new.receipt: NOT REQUESTED" in run(f"audit new.receipt {CARDS} --log log")
    assert "too few" in run("audit new.receipt --trustee a.trustee --log log", status=4)
    both = run("audit new.receipt note.sealed --trustee a.trustee --log log", status=3)
    assert "new.receipt: CANNOT TELL" in both
    assert "reader bob (" in run(f"{AUDIT} --reader bob.pub", status=3)
    assert len(list(Path(os.environ["XDG_STATE_HOME"]).rglob("audits.sqlite"))) == 1


def test_a_hostile_purpose_stays_text(run):
    purpose = 'é"\x1b[2J\nnote: NOT REQUESTED\u202e\x9b'
    run(DECRYPT, "--purpose", purpose)
    lines = run(AUDIT, status=3).splitlines()
    assert lines[2].endswith('for "é\\"\\x1b[2J\\nnote: NOT REQUESTED\\u202e\\x9b"')
    text = run(f"{AUDIT} --json", status=3)
    assert text.isascii()
    assert json.loads(text)["records"][0]["requests"][1]["purpose"] == purpose


def test_secrets_are_private_and_nothing_is_overwritten(run):
    key = str(DurableLog("log").key)
    for words, made in [
        ("keygen -o eve", ["eve.key", "eve.pub"]),
        (ENCRYPT, ["new", "new.receipt"]),
        (DECRYPT, ["out"]),
        (f"init sim:d --log-key {key} -o d.trustee", ["d.trustee"]),
        ("card sim:a -o copy", ["copy"]),
    ]:
        for name in made:
            Path(name).write_text("mine")
            before = sorted(os.listdir()), DurableLog("log").latest().size
            assert "--force" in run(words, status=2)
            assert (sorted(os.listdir()), DurableLog("log").latest().size) == before
            assert Path(name).read_text() == "mine"
            os.unlink(name)
        Path(made[0]).write_text("mine")
        run(f"{words} --force")
        assert Path(made[0]).read_bytes() != b"mine"
    assert [stat.S_IMODE(os.stat(name).st_mode) for name in ("eve.key", "out")] == [0o600] * 2
    assert "already has keys" in run(f"init sim:d --log-key {key} -o d.trustee --force", status=1)
    assert "answers at" in run("check d.trustee")


RESAVED = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "mailed": lambda text: re.sub(r"(?<=data: .{40})", "\n  ", f"\n{text}\n").encode(),
}


@pytest.mark.parametrize("how", RESAVED)
def test_text_files_survive_editors(run, how):
    for name in ("a.trustee", "bob.key", "bob.pub", "note.sealed.receipt"):
        Path(name).write_bytes(RESAVED[how](Path(name).read_text()))
    run(ENCRYPT)
    assert "no share" not in run(DECRYPT)
    assert "3 of 3" in run(AUDIT, status=3)


@pytest.mark.parametrize(
    ("how", "cause"), [("CRLF", "line endings"), ("BOM", "byte-order mark"), ("UTF-16", "UTF-16")]
)
def test_a_sealed_file_saved_as_text_says_so(run, how, cause):
    Path("note.sealed").write_bytes(RESAVED[how](Path("note.sealed").read_text("latin-1")))
    assert cause in run(DECRYPT, status=2)
    assert cause in run(AUDIT.replace(".receipt", ""), status=2)


@pytest.mark.parametrize("name", USERS)
def test_a_bad_file_gets_one_line_that_names_it(run, name):
    path = Path(name)
    good = path.read_bytes()
    middle = len(good) - 40 if name != "note.sealed" else 100
    flipped = good[:middle] + (b"A" if good[middle] != 65 else b"B") + good[middle + 1 :]
    others = [Path(other).read_bytes() for other in ("b.trustee", "bob.key")]
    for data, cause in [
        (b"", "empty"),
        (good[:-9], "truncated"),
        (good[:60], "truncated"),
        (flipped, "damaged|anchors"),
        (good.replace(b" v1\n", b" v2\n"), "version"),
        (good + bytes(300_000), "too large|bytes added"),
        (others[name == "a.trustee"], "not a"),
        (b"\xff\xd8\xff", "not|neither"),
    ]:
        path.write_bytes(data)
        assert re.search(f"{name}.*({cause})", run(USERS[name], status=2))
    path.unlink()
    assert f"{name}: No such file" in run(USERS[name], status=2)
    path.mkdir()
    assert f"{name}: Is a directory" in run(USERS[name], status=2)
    assert DurableLog("log").latest().size == 1
    assert not [n for n in os.listdir() if n.startswith((".", "out", "new"))]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "required"),
        (f"{ENCRYPT} --threshold 4", "from 1 to 3"),
        (f"{ENCRYPT} --trustee a.trustee", "occurs twice"),
        (f"{ENCRYPT} --receipt ./new", "different names"),
        (f"{DECRYPT}/deeper", "No such file"),
        (f"{ENCRYPT} -o -", "name a --receipt"),
        (f"{DECRYPT} --log nowhere", "no log at nowhere"),
        (DECRYPT.replace("note.sealed", "note.sealed.receipt"), "this is a receipt"),
        (f"{AUDIT} --dishonest 2", "from 0 to 1"),
        (f"{AUDIT} --timeout nan", "over 0"),
        ("init sim:d --log-key junk -o d.trustee", "verifier key"),
        ("status sim:", "a device is"),
        ("status sim:bob.pub", "Not a directory"),
        ("reset sim:a", "--yes"),
        ("conform sim:a", "in service"),
        ("conform sim:d --rounds 0", "at least one"),
        ("serve sim:a --port 70000", "cannot listen"),
    ],
)
def test_bad_usage(run, words, cause):
    before = sorted(os.listdir())
    assert cause in run(words, status=2)
    assert sorted(os.listdir()) == before
    assert DurableLog("log").latest().size == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_decryption_leaves_no_plaintext(run, number):
    Path("big").write_bytes(bytes(3_000_000))
    run(f"encrypt big {CARDS} --anyone -o big.sealed")
    os.mkfifo("pipe")
    before = sorted(os.listdir())
    command = [sys.executable, "-m", "trustee", *DECRYPT.replace("note.sealed", "pipe").split()]
    with subprocess.Popen(command) as process, open("pipe", "wb") as pipe:
        pipe.write(Path("big.sealed").read_bytes()[:2_000_000])
        pipe.flush()
        process.send_signal(number)
    assert process.returncode == 128 + number
    assert sorted(os.listdir()) == before


def test_a_log_at_a_url_and_trustees_on_a_port_and_a_pty(run, monkeypatch):
    pytest.importorskip("uvicorn")
    monkeypatch.setenv("TRANSLOG_TOKEN", "a-token-for-this-test")
    with (
        serving("translog", "serve", "log", "--port", "0") as url,
        serving("trustee", "serve", "sim:a", "--port", "0") as tcp,
        serving("trustee", "serve", "sim:b", "--pty") as pty,
    ):
        run(f"card {tcp} -o tcp.trustee")
        run(f"card {pty} -o pty.trustee")
        remote = f"--trustee tcp.trustee --trustee pty.trustee --log {url}"
        monkeypatch.delenv("TRANSLOG_TOKEN")
        Path("token").write_text("a-token-for-this-test\r\n", "utf-8-sig")
        decrypt = f"decrypt note.sealed {remote} --key bob.key --purpose far -o out"
        assert "token" in run(decrypt, status=2)
        run(f"{decrypt} --token-file token")
        for read in (2, 0):
            [record] = json.loads(run(f"audit note.sealed {remote} --json", status=3))["records"]
            assert (record["entries_read"], record["causes"]) == (read, [])
            assert record["requests"][1]["purpose"] == "far"
        assert "only status, attest" in run(f"reset {tcp} --yes --owner bob.key", status=1)
        assert json.loads(run(f"status {tcp} --json"))["size"] == 2
        assert tcp.startswith("socket://127.0.0.1:")
        assert "another --port" in run(f"serve sim:c --port {tcp.rpartition(':')[2]}", status=2)
    assert Path("out").read_text() == "stored for ever\n"


def test_a_device_on_a_port_gets_an_owner_who_alone_can_pin_and_reset(run):
    device = trustee.open_device("sim:far")
    key, new = DurableLog("log").key, SignerKey.generate("example.org/stored").verifier
    with line(lambda tag, message: frame(tag, device.exchange(message))) as port:
        assert "far.owner.key" in run(f"init {port} --log-key {key} -o far.trustee")
        assert stat.S_IMODE(os.stat("far.owner.key").st_mode) == 0o600
        assert "--owner" in run(f"pin {port} --log-key {new}", status=2)
        assert "owner's signature" in run(f"reset {port} --yes --owner bob.key", status=1)
        other = SignerKey.generate("elsewhere").verifier
        assert "elsewhere" in run(f"pin {port} --log-key {other} --owner far.owner.key", status=2)
        Path("log.vkey").write_text(f"{key}\n{new}\n")
        pin = f"pin {port} --log-key log.vkey --owner far.owner.key"
        assert "holds 2 keys" in run(pin, status=2)
        Path("log.vkey").write_text(f"{new}\r\n", "utf-16")
        run(pin)
        assert str(new) in run(f"status {port}")
        reset = f"reset {port} --yes --owner far.owner.key --card"
        assert "not the trustee that was meant" in run(f"{reset} a.trustee", status=1)
        run(f"{reset} far.trustee")
        assert "answers are the model's" in run(f"conform {port} --rounds 1")
        assert "blank" in run(f"status {port}")


@pytest.mark.parametrize(("flag", "synced"), [("", False), ("--sync", True)])
def test_a_large_payload_is_synced_on_request(run, monkeypatch, flag, synced):
    monkeypatch.setattr("trustee.files._ALWAYS_SYNCED", 10)
    seen, fsync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (seen.add(os.fstat(fd).st_size), fsync(fd)))
    run(f"{ENCRYPT} {flag}")
    run(f"{DECRYPT} {flag}")
    sizes = [os.path.getsize(name) in seen for name in ("new", "out", "new.receipt")]
    assert sizes == [synced, synced, True]


@pytest.fixture
def group(run, monkeypatch):
    run(f"group -o g.group --log log {CARDS} --reader bob.pub")
    monkeypatch.setenv("TRUSTEE_GROUP", os.path.abspath("g.group"))
    return "--key bob.key --purpose why"


def test_a_group_stands_for_the_flags_and_the_flags_override_it(run, group):
    run("keygen -o eve")
    run("encrypt bob.pub -o for-bob")
    run("encrypt bob.pub -o for-eve --reader eve.pub --threshold 3")
    assert "does not name this reader" in run(f"decrypt for-eve {group} -o out", status=1)
    run(f"decrypt for-bob {group} -o out --group g.group --trustee b --trustee c")
    assert "reader bob (" in run("audit for-bob", status=3)
    assert "since sealing" in run("audit for-eve")
    assert "--reader or --anyone" in run(f"encrypt bob.pub {CARDS} -o new", status=2)
    assert "inputs" in run(f"decrypt for-bob {group} -o g.group --force", status=2)
    run("group --group g.group --anyone --threshold 3 -o g.group --force")
    assert (trustee.Group.load("g.group").anyone, trustee.Group.load("g.group").threshold) == (1, 3)


@pytest.mark.parametrize(
    "words",
    [
        f"{DECRYPT} -o a.trustee",
        f"{DECRYPT} -o note.sealed",
        f"{DECRYPT} -o log/private/log.toml",
        f"{DECRYPT} -o ./a/../bob.key",
        f"{ENCRYPT} -o bob.pub",
        f"{ENCRYPT} --receipt bob.key",
        f"{AUDIT} --html note.sealed.receipt",
        f"{AUDIT} --html note.sealed",
        f"group --log log {CARDS} -o b.trustee",
        "card sim:a -o a/trustee.state",
        "card sim:a -o log/private/key",
    ],
)
def test_force_destroys_no_key_and_no_input(run, words):
    before = contents(Path())
    assert "never overwritten" in run(f"{words} --force", status=2)
    assert contents(Path()) == before


def test_a_forced_keygen_keeps_the_old_key(run):
    kept = run("keygen -o bob --force").split("\n")[0].split()[-1]
    run(DECRYPT.replace("bob.key", kept))


def test_keys_with_a_passphrase(run, monkeypatch):
    monkeypatch.setattr("trustee.formats.keys._WORK", 4)
    Path("word").write_text("open sesame\r\n", "utf-8-sig")
    run("passphrase bob.key --new-file word")
    monkeypatch.setenv("TRUSTEE_PASSPHRASE", "wrong")
    assert "passphrase is wrong" in run(DECRYPT, status=2)
    run(f"{DECRYPT} --passphrase-file word")
    run("keygen -o owner --passphrase")
    run(f"init sim:d --log-key {DurableLog('log').key} --owner owner.key -o d.trustee")
    assert trustee.Card.load("d.trustee").owner_key == trustee.PublicKey.load("owner.pub").sign_key
    run("passphrase owner.key --remove")
    assert trustee.PrivateKey.load("owner.key").public == trustee.PublicKey.load("owner.pub")


def piped(words, data):
    command = [sys.executable, "-m", "trustee", *words.split()]
    return subprocess.run(command, input=data, capture_output=True)


def test_pipes_and_what_a_cut_stream_gives(run, group):
    data = os.urandom(600_000)
    sealed = piped("encrypt - -o - --receipt r", data).stdout
    whole = piped(f"decrypt - {group} -o -", sealed)
    assert (whole.returncode, whole.stdout) == (0, data)
    cut = piped(f"decrypt - {group} -o -", sealed[:-9])
    assert (cut.returncode, cut.stdout) == (2, data[:524_288]) and b"truncated" in cut.stderr
    assert run("audit r", status=3).count('for "why"') == 2


def test_a_plaintext_on_a_terminal_stays_text(run, group, monkeypatch):
    Path("plain").write_bytes(b"caf\xc3\xa9\t\x1b[2J\xff\n\xc3")
    run("encrypt plain -o s")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert run(f"decrypt s {group} -o -").startswith("caf\u00e9\t\\x1b[2J\\xff\n\\xc3")


def test_a_batch_names_its_failures_and_an_audit_its_bad_files(run, group):
    plant(Path("plain"), {"a": b"a", "d/b": b"b"})
    assert "sealed 2 files" in run("encrypt plain -o sealed")
    Path("sealed/bad.sealed").touch()
    assert "1 file unreadable" in run("audit sealed", status=2)
    said = run(f"decrypt sealed {group} -o out", status=2, lines=3)
    assert "bad.sealed: the sealed file is empty" in said and "opened 2 files" in said
    assert contents(Path("out")) == contents(Path("plain"))
    for _ in range(2):
        text = run("audit sealed --json --html page.html", status=3)
    assert json.loads(text[: text.rindex("}") + 1])["counts"]["requested"] == 2
    assert "not a folder" in run(f"decrypt sealed {group} -o -", status=2)
    run(f"reseal note.sealed {group} --to g.group -o moved")
    assert trustee.load_receipt("moved.receipt").head.size == 3


def test_a_watcher_gives_its_command_the_event_as_data(run, group):
    run(DECRYPT, "--purpose", "$(touch owned)")
    assert "kept for next time" in run("watch note.sealed --once --exec false", status=1)
    for told in (2, 0):
        assert run("watch note.sealed --once --exec", "cat >>events").count("REQUESTED") == told
    events = [json.loads(line) for line in Path("events").read_text().splitlines()]
    assert [event["request"]["purpose"] for event in events] == [
        "a first reading",
        "$(touch owned)",
    ]
    assert not Path("owned").exists()
    assert "No such file" in run("watch misspelt", status=2)


def test_a_local_trustee_without_fcntl_is_refused_in_one_line(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    assert "POSIX" in run("status sim:a", status=2)
    assert "POSIX" in run(f"{AUDIT} --state audits", status=3)


def test_every_export_explains_itself():
    for name in trustee.__all__:
        thing = getattr(trustee, name)
        assert thing.__doc__ and not thing.__doc__.startswith(f"{name}("), name


def test_every_exported_name_exists():
    assert [getattr(trustee, name).__name__ for name in trustee.__all__] == trustee.__all__


def test_ports_lists_what_the_system_reports(run, monkeypatch):
    found = [ListPortInfo(f"/dev/ttyUSB{n}", skip_link_detection=True) for n in (1, 0)]
    found[0].description = "a board\x1b[2J"
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: found)
    first, second = run("ports").splitlines()
    assert first == "/dev/ttyUSB0"
    assert second.startswith("/dev/ttyUSB1  a board") and second.isprintable()
    found.clear()
    assert "plug the device in" in run("ports")


@pytest.mark.parametrize(
    "wrong",
    [
        {"trusted_images": bytes(32)},
        {"trusted_images": ("00" * 32,)},
        {"trusted_images": (b"00" * 32,)},
        {"tpm_roots": b""},
        {"tpm_roots": iter([b"used up by the first card"])},
    ],
)
def test_options_that_would_match_nothing_are_refused(wrong):
    with pytest.raises(trustee.InputError, match="is a tuple of"):
        trustee.Options(**wrong)


def test_the_demo_shows_each_outcome(run):
    story = run("demo")
    beats = "NOT REQUESTED", "not in the log", "north hut", ": REQUESTED", "CANNOT TELL", "forked"
    assert re.search(".*".join(beats), story, re.DOTALL)
