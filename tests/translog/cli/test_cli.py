"""The commands as a user meets them. The `cli` fixture checks that each error is one safe line."""

import json
import os
import shutil
import subprocess
import sys
from base64 import b64decode
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.translog.support import (
    KEY,
    SIGNER,
    contents,
    dead_address,
    flip,
    make_log,
    numbered,
    tree_files,
)
from translog import (
    DurableLog,
    Follower,
    KeyType,
    LogReader,
    ProofFile,
    SignerKey,
    sign_checkpoint,
    verify_checkpoint,
)
from translog.cli import main, reading
from translog.errors import InputError
from translog.formats.lines import read_lines
from translog.system import files

TRANSLOG = [sys.executable, "-m", "translog"]


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))
    Path("entry").write_bytes(b"first\n")
    log = make_log("log", [b"first\n", b"second"])
    Path("proof").write_bytes(log.latest().proof_file(0).to_bytes())
    return log


def test_from_init_to_check(cli):
    key = cli("init", "new", "--origin", "example.com/new").removesuffix("\n")
    assert cli("key", "new") == key + "\n"
    assert cli("fsck", "new", "--key", key).startswith("ok: 0 entries")
    assert cli("append", "new", "proof", "entry") == "0\n1\n"
    Path("p").write_text(cli("prove", "new/public", 1))
    assert cli("prove", "new", "--entry", "entry", "--key", key) == Path("p").read_text()
    checked = cli("check", "p", "--entry", "entry", "--key", key)
    assert checked == "ok: entry 1 is in example.com/new at size 2\n"
    assert cli("get", "new", 1) == "first\n"
    assert cli("checkpoint", "new/public", "--key", key).startswith("example.com/new\n2\n")
    new = cli("rekey", "new").strip()
    assert new != key and cli("fsck", "new", "--key", new).startswith("ok: 2 entries")


def test_init_with_a_key_of_ones_own(cli):
    Path("key").write_text(SIGNER.export() + "\r\n", encoding="utf-16")
    assert cli("init", "new", "--origin", "other", "--private-key", "key") == f"{KEY}\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_unsigned_text_works_however_it_was_saved(cli, encoding, newline):
    def save(name, text):
        Path(name).write_text(text, encoding=encoding, newline=newline)
        return name

    save("log/private/key", SIGNER.export() + "\n")
    save("log/private/log.toml", "version = 1\n")
    assert cli("append", "log", "--lines", save("lines", "one\n\ntwö\nlast")) == "2\n3\n4\n5\n"
    assert contents("log")[2:] == [b"one", b"", "twö".encode(), b"last"]
    cli("check", "proof", "--entry", "entry", "--key", save("vkey", f"{KEY}\n"))
    cli(
        "check",
        "proof",
        "--entry",
        "entry",
        "--policy",
        save("policy", f"log {KEY}\nquorum none\n"),
    )


@pytest.mark.parametrize(
    ("encoding", "newline", "cause"),
    [("utf-8", "\r\n", "CRLF"), ("utf-8-sig", "\n", "BOM"), ("utf-16", "\r\n", "UTF-16")],
)
@pytest.mark.parametrize(("name", "status"), [("proof", 2), ("entry", 1)])
def test_signed_bytes_say_what_happened_to_them(cli, encoding, newline, cause, name, status):
    Path(name).write_text(Path(name).read_text("utf-8"), encoding=encoding, newline=newline)
    assert cause in cli("check", "proof", "--entry", "entry", "--key", KEY, status=status)


OTHER = SignerKey.generate("other").verifier


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("", 2, "required: COMMAND"),
        ("init log --origin x", 2, "not overwritten"),
        ("init entry --origin x", 2, "Not a directory"),
        ("init new --origin x --storage ftp://x", 2, "s3://BUCKET"),
        ("init new --origin x --private-key entry", 2, "entry: not a private key"),
        ("append log", 2, "either FILE"),
        ("append log entry absent", 2, "absent: No such file"),
        ("append log entry big", 2, "big is too large: an entry has at most 65,535"),
        ("append log /dev/zero", 2, "too large"),
        ("append log --lines big", 2, "line 70001 of big is too long"),
        ("append log --lines /dev/zero", 2, "line 1 of"),
        ("append log --lines mac", 2, "mac has CR line endings"),
        ("append log --lines log", 2, "Is a directory"),
        ("append log/public entry", 2, "not a log that can be written"),
        ("append s3://bucket entry", 2, "name the log's directory"),
        ("prove log 2", 2, "index 2 is outside a log of 2"),
        ("prove log -1", 2, "outside"),
        ("prove log \x1b[2J", 2, "invalid int"),
        ("prove log --entry proof", 1, "not among the log's 2 entries"),
        ("prove \x1b[2J 0", 2, "no log at \\x1b[2J"),
        ("prove . 0", 2, "has no checkpoint"),
        ("check proof --entry entry", 2, "key is needed"),
        ("check proof --entry entry --key junk", 2, "not a verifier key"),
        ("check proof --entry entry --key log.vkye", 2, "there is no file 'log.vkye'"),
        ("check proof --entry entry --key /dev/null", 2, "/dev/null is empty"),
        (f"check - --entry - --key {KEY}", 2, "cannot both"),
        (f"check proof --entry entry --key {KEY} --origin=", 2, "cannot be empty"),
        ("prove log 0 --policy=", 2, "No such file"),
        ("prove log --entry bare", 1, "would be entry 0, but it has lost its final newline"),
        ("check proof --entry entry --key log/private/key", 2, "a private key"),
        (f"check proof --entry entry --key {OTHER}", 1, "not signed by other"),
        (f"check proof --entry entry --key {KEY} --witness {OTHER}", 1, "too few witnesses"),
        (f"check proof --entry entry --key {KEY} --quorum 1", 2, "impossible"),
        (f"check proof --entry entry --key {KEY} --origin x", 1, "not x"),
        (f"check proof --entry proof --key {KEY}", 1, "do not lead to the log's root"),
        (f"check proof --entry bare --key {KEY}", 1, "lost its final newline"),
        (f"check entry --entry entry --key {KEY}", 2, "begins with 'first'"),
        (f"check /dev/zero --entry entry --key {KEY}", 2, "too large"),
        (f"fsck log --key {OTHER}", 1, "public/checkpoint: the checkpoint is not signed"),
        ("fsck log/public", 2, "key is needed"),
        ("follow log --interval nan", 2, "--interval"),
        ("follow log --once --start 9", 2, "outside"),
        ("follow log --once --state entry", 2, "not a follower's state"),
        ("serve log --port 99999", 2, "a port is"),
        ("serve log --queue 0", 2, "the queue holds"),
        ("serve log --token-file /dev/null", 2, "a bearer token is"),
        ("witness serve log", 2, "not a witness"),
    ],
    ids=lambda value: ascii(value).replace(str(OTHER), "OTHER")[:50],
)
def test_bad_input_changes_no_log(cli, command, status, cause):
    Path("big").write_bytes(b"x\n" * 70000 + b"y" * 65536)
    Path("mac").write_bytes(b"one\rtwo\r")
    Path("bare").write_bytes(b"first")
    before = tree_files(Path("log"))
    assert cause in cli(*command.split(), status=status)
    assert tree_files(Path("log")) == before and not Path("new").exists()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2", "the line 'version = 1'"),
        ("version = 1\nquorom = 1", "unknown setting 'quorom'"),
        ("version = 1\nquorum = 1", "impossible with 0 witnesses"),
        ("version = 1\ndeduplicate = 'no'", "type bool"),
        ("version = 1\n[[witness]]\nkey = 'x'", "a key and a url"),
        (f"version = 1\n[[witness]]\nkey = '{OTHER}'\nurl = ''", "not an http or https URL"),
        ("version = ", "Invalid value"),
    ],
    ids=lambda value: ascii(value).replace(str(OTHER), "OTHER"),
)
def test_bad_settings(cli, text, cause):
    Path("log/private/log.toml").write_text(text)
    error = cli("append", "log", "entry", status=2)
    assert "log.toml: " in error and cause in error


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    monkeypatch.setitem(sys.modules, "obstore", None)
    monkeypatch.delitem(sys.modules, "translog.storage.bucket", raising=False)
    assert "pip install 'translog[serve]'" in cli("serve", "log", status=2)
    with dead_address() as url:
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        assert "pip install 'translog[s3]'" in cli("prove", "s3://bucket", 0, status=2)


def test_fsck_names_the_file_and_repairs_it(cli):
    flip(Path("log/public/tile/0/000.p/2"))
    assert "tile/0/000.p/2 does not match the checkpoint: --repair" in cli("fsck", "log", status=1)
    assert "(rebuilt)" in cli("fsck", "log", "--repair")
    os.unlink("log/public/tile/entries/000.p/2")
    os.mkfifo("log/public/tile/entries/000.p/2")
    assert "entries/000.p/2 is not a regular file" in cli("fsck", "log", status=1)


def test_lines_from_a_pipe_are_logged_as_they_come():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([*TRANSLOG, "append", "log", "--lines", "-"], **pipes) as process:
        for index in (2, 3):
            process.stdin.write(b"\xff line\n")
            assert process.stdout.readline() == b"%d\n" % index
    assert process.returncode == 0 and contents("log")[2:] == [b"\xff line"] * 2


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_output_that_cannot_be_written_is_not_skipped(cli):
    with open("/dev/full", "wb") as full:
        result = subprocess.run([*TRANSLOG, "follow", "log"], stdout=full, stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr) == (2, b"translog: No space left on device\n")
    assert cli("follow", "log", "--once").startswith("0\tfirst")


def test_follow_remembers_and_shows_text(cli, log):
    assert cli("follow", "log", "--once") == "0\tfirst\\n\n1\tsecond\n"
    assert cli("follow", "log", "--once", "--state", "late", "--start", "end") == ""
    log.append(b"\x1b[2J\xff\xe2\x80\xae")
    assert cli("follow", "log/public", "--once", "--key", KEY) == "2\t\\x1b[2J\\xff\\u202e\n"
    assert cli("follow", "log", "--once") == ""
    line = json.loads(cli("follow", "log", "--once", "--state", "late", "--json"))
    assert (line["index"], b64decode(line["entry"])) == (2, b"\x1b[2J\xff\xe2\x80\xae")


def test_follow_outlasts_an_outage(log, monkeypatch, capfd):
    def interrupt():
        raise KeyboardInterrupt

    steps = [
        lambda: os.rename("log/public/checkpoint", "away"),
        lambda: (os.rename("away", "log/public/checkpoint"), log.append(b"third")),
        interrupt,
    ]
    monkeypatch.setattr(reading, "sleep", lambda _: steps.pop(0)())
    assert main(["follow", "log"]) == 130
    output, error = capfd.readouterr()
    assert output.endswith("1\tsecond\n2\tthird\n") and "trying again" in error


@pytest.mark.parametrize(("size", "cause"), [(1, "rollback"), (2, "fork"), (300, "fork")])
def test_follow_stops_and_keeps_the_evidence(cli, log, size, cause):
    cli("follow", "log", "--once", "--state", "s")
    honest, state = log.latest().head(), Path("s").read_bytes()
    shutil.rmtree("log")
    forked = make_log("log", numbered(size)).latest().head()
    for _ in range(2):
        assert cause in cli("follow", "log", "--state", "s", status=1) and cli.out == ""
    [folder] = Path().glob("s.evidence-*")
    saved = {file.name: verify_checkpoint(file.read_bytes(), KEY).head for file in folder.iterdir()}
    assert saved == {"old.checkpoint": honest, "new.checkpoint": forked}
    assert Path("s").read_bytes() == state


def test_a_follower_that_is_interrupted_skips_nothing(log):
    log.extend(numbered(600))
    follower = Follower(LogReader("log", KEY), "s")
    poll = follower.poll()
    assert next(poll).start == 0
    poll.close()
    assert [batch.start for batch in follower.poll()] == [0, 256, 512]


@pytest.mark.parametrize("unnamed", [False, True])
def test_a_failed_write_leaves_nothing_and_a_late_rival_is_not_overwritten(monkeypatch, unnamed):
    if not unnamed:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    before = set(os.listdir())
    with pytest.raises(FileNotFoundError, match="'absent/out'"):
        files.write_file("absent/out", b"")
    with pytest.raises(RuntimeError), files.atomic_write("out") as file:
        file.write(b"partial")
        assert (set(os.listdir()) == before) == hasattr(os, "O_TMPFILE")
        raise RuntimeError
    assert set(os.listdir()) == before
    with pytest.raises(InputError, match="already exists"), files.atomic_write("out") as file:
        Path("out").write_bytes(b"rival")
    assert Path("out").read_bytes() == b"rival" and set(os.listdir()) == before | {"out"}


def test_a_file_named_like_a_key_does_not_replace_it(cli):
    with DurableLog.create("evil", KEY.name) as evil:
        evil.append(b"first\n")
        Path("proof").write_bytes(evil.latest().proof_file(0).to_bytes())
    planted = Path(str(KEY))
    planted.parent.mkdir(parents=True)
    planted.write_text(str(evil.key))
    assert "not signed by" in cli("check", "proof", "--entry", "entry", "--key", KEY, status=1)


def test_a_cosigned_proof_of_another_origin_draws_a_warning(cli, log, capfd):
    witness = SignerKey.generate("w", KeyType.COSIGNATURE)
    proof = log.latest().proof_file(0)
    note = sign_checkpoint("elsewhere", log.latest().head(), SIGNER, witness)
    Path("proof").write_bytes(ProofFile(0, proof.hashes, note).to_bytes())
    check = f"check proof --entry entry --key {KEY} --witness {witness.verifier}".split()
    assert main(check) == 0 and "give it as --origin" in capfd.readouterr().err
    assert "cosigned by 1 of 1" in cli(*check, "--origin", "elsewhere")


@pytest.mark.parametrize(
    ("logged", "saved", "cause"),
    [
        (b"a\r\nb\r\n", b"a\nb\n", "LF in place of CRLF"),
        (b"a\nb\n", b"a \nb \n", "gained spaces"),
        (b"a\nb\n", b"a\nb\n\n  \n", "gained blank lines"),
        (b"a", b"a\r\n", "CRLF line endings and has gained a final newline"),
    ],
)
def test_an_edited_entry_is_explained(cli, log, logged, saved, cause):
    Path("proof").write_text(cli("prove", "log", log.append(logged)))
    Path("entry").write_bytes(saved)
    assert cause in cli("check", "proof", "--entry", "entry", "--key", KEY, status=1)
    assert cause in cli("prove", "log", "--entry", "entry", status=1)


def test_a_padded_proof_is_explained(cli):
    Path("proof").write_bytes(Path("proof").read_bytes().replace(b"\n", b" \n"))
    assert "gained spaces" in cli("check", "proof", "--entry", "entry", "--key", KEY, status=2)


def test_a_legacy_code_page(cli, capfd):
    Path("policy").write_text(f"# Zoë\nlog {KEY}\nquorum none\n", encoding="cp1252")
    assert cli("check", "proof", "--entry", "entry", "--policy", "policy").startswith("ok")
    Path("lines").write_text("Zoë\nZoé\n", encoding="cp1252")
    assert main(["append", "log", "--lines", "lines"]) == 0
    assert capfd.readouterr().err.count("lines is not UTF-8") == 1
    assert contents("log")[2:] == [b"Zo\xeb", b"Zo\xe9"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_may_arrive_in_pieces(encoding):
    pieces = (bytes([byte]) for byte in "one\ntwo\n".encode(encoding))
    pipe = SimpleNamespace(read1=lambda _: next(pieces, b""))
    assert sum(read_lines(pipe, "-"), []) == [b"one", b"two"]


@pytest.mark.parametrize("stream", ["stdin", "stdout"])
def test_a_closed_stream(cli, monkeypatch, stream):
    with monkeypatch.context() as patch:
        patch.setattr(sys, stream, None)
        assert "put is closed" in cli("append", "log", "-", status=2)
    assert len(contents("log")) == 2


def test_follow_keeps_its_memory_when_the_flags_or_the_key_change(cli):
    other = DurableLog.create("other", "example.com/other")
    other.append(b"elsewhere")
    Path("policy").write_text(f"log {other.key}\nlog {KEY}\nquorum none\n")
    assert cli("follow", "log", "--once").count("\n") == 2
    assert cli("follow", "log", "--once", "--origin", KEY.name) == ""
    assert cli("follow", "log", "--once", "--policy", "policy") == ""
    assert cli("follow", "other", "--once", "--policy", "policy") == "0\telsewhere\n"
    new = cli("rekey", "log").strip()
    assert cli("follow", "log", "--once", "--key", new, "--key", KEY) == ""
    signer = SignerKey.parse(Path("log/private/key").read_text())
    DurableLog.create("fork", KEY.name, key=signer).extend(numbered(3))
    assert "a fork" in cli("follow", "fork", "--once", "--key", new, status=1)


def test_a_fork_over_the_old_tiles_leaves_evidence_too(cli, log):
    cli("follow", "log", "--once", "--state", "s")
    log.append(b"third")
    forked = make_log("fork", numbered(3)).latest().checkpoint.note
    Path("log/public/checkpoint").write_bytes(forked)
    assert "does not match" in cli("follow", "log", "--once", "--state", "s", status=1)
    assert [file.read_bytes() for file in Path().glob("s.evidence-*/new.checkpoint")] == [forked]
