"""The examples in docs/logs."""

import json
import re
import shlex
from base64 import b64encode
from pathlib import Path

import pytest

import translog
from tests.translog.support import KEY, SIGNER, make_log, mock_server, numbered, tree_files
from translog.cli import _parser
from translog.formats.tiles import SUMDB_ORIGIN, Edge
from translog.storage.config import parse_settings

DOCS = Path(__file__).parents[2] / "docs/logs"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.M | re.S)
    assert found
    return found


def shell_lines(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        command, _, output = line.partition(" > ")
        yield shlex.split(command, comments=True), output.partition(" ")[0]


def test_the_first_commands(cli):
    for (program, *arguments), output in shell_lines("log.md"):
        printed = cli(*arguments) if program == "translog" else " ".join(arguments) + "\n"
        if output:
            Path(output).write_text(printed)
    assert printed.startswith("ok: 1 entries")


def test_the_library_examples(capsys):
    for block in blocks("log.md", "python"):
        exec(block, {})
    assert capsys.readouterr().out == "0 [b'one', b'two', b'three']\n"


def test_the_operators_commands_and_settings_parse():
    for (program, *arguments), _ in shell_lines("log-operating.md"):
        assert program != "translog" or _parser().parse_args(arguments).run
    [settings] = blocks("log-operating.md", "toml")
    settings = parse_settings(settings.replace("witness.example.org+WITNESS_KEY", str(KEY)))
    assert (settings.quorum, settings.deduplicate, len(settings.witnesses)) == (1, True, 1)


def check_bundle(key, entry, index, hashes, note):
    proof = {"logIndex": str(index), "hashes": hashes, "checkpoint": {"envelope": note.decode()}}
    logged = {"inclusionProof": proof, "canonicalizedBody": b64encode(entry).decode()}
    bundle = {"verificationMaterial": {"tlogEntries": [logged]}}
    Path("artifact.sigstore.json").write_text(json.dumps(bundle))
    Path("rekor.vkey").write_text(key)
    exec(blocks("log-public.md", "python")[0], {})


def test_the_sigstore_example(capsys):
    proof = make_log("log", numbered(5)).latest().proof_file(2)
    hashes = [b64encode(value).decode() for value in proof.hashes]
    check_bundle(str(KEY), b"entry 2", 2, hashes, proof.checkpoint)
    assert capsys.readouterr().out == "logged in example.com/log\n"
    with pytest.raises(translog.ProofError):
        check_bundle(str(KEY), b"entry 3", 2, hashes, proof.checkpoint)


def test_the_sigstore_example_on_a_real_proof(shared, capsys):
    case = tree_files(shared / "log-vectors/rekor-v1/happy-path-v0.3")
    key, hashes = case["log.vkey"].decode(), case["proof"].decode().split()
    check_bundle(key, case["leaf"], int(case["index"]), hashes, case["checkpoint"])
    assert capsys.readouterr().out.startswith("logged in rekor.sigstore.dev")


def look_up(tiles, index, record, note, key=None):
    def answer(request):
        if request.path.startswith("/lookup/"):
            request.reply(200, b"%d\n%s\n%s" % (index, record, note))
        else:
            request.reply(200, tiles[request.path[1:]])

    with mock_server(answer) as url:
        code, count = re.subn("URL = .*", f"URL = {url!r}", blocks("log-public.md", "python")[1])
        assert count == 1 and "https:" not in code
        exec(re.sub("KEY = .*", f"KEY = '{key}'", code) if key else code, {})


def test_the_go_example(capsys):
    edge, files = Edge().grow([b"first\n", b"second\nrecord\n", b"third\n"])
    tiles = {tile.path(sumdb=True): data for tile, data in files.items()}
    note = translog.sign_checkpoint(SUMDB_ORIGIN, edge.head(), SIGNER)
    look_up(tiles, 1, b"second\nrecord\n", note, KEY)
    assert capsys.readouterr().out == "second\nrecord\n"
    with pytest.raises(translog.ProofError):
        look_up(tiles, 1, b"forged\n", note, KEY)


def test_the_go_example_on_real_tiles(shared, capsys):
    tiles = tree_files(shared / "log-vectors/sumdb")
    case = tree_files(shared / "log-vectors/sumdb/gopls-v0.9.5")
    look_up(tiles, int(case["index"]), case["leaf"], case["checkpoint"])
    assert capsys.readouterr().out == case["leaf"].decode()
