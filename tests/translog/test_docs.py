"""The examples in docs/logs."""

import os
import re
import shlex
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import pytest

import translog
from tests.translog.support import KEY, SIGNER, mock_server, request, server_process, tree_files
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
    assert printed.startswith("ok: 2 entries")


def test_the_library_examples(capsys):
    for block in blocks("log.md", "python"):
        exec(block, {})
    assert capsys.readouterr().out == "0 [b'one', b'two', b'three']\n"


def test_the_operators_commands_and_settings_parse():
    for (program, *arguments), _ in chain(*map(shell_lines, ["log-operating.md", "log-public.md"])):
        assert program != "translog" or _parser().parse_args(arguments).run
    [settings] = blocks("log-operating.md", "toml")
    settings = parse_settings(settings.replace("witness.example.org+WITNESS_KEY", str(KEY)))
    assert (settings.quorum, settings.deduplicate, len(settings.witnesses)) == (1, True, 1)


def look_up(tiles, index, record, note, key=None):
    def answer(request):
        if request.path.startswith("/lookup/"):
            request.reply(200, b"%d\n%s\n%s" % (index, record, note))
        else:
            request.reply(200, tiles[request.path[1:]])

    with mock_server(answer) as url:
        code, count = re.subn("URL = .*", f"URL = {url!r}", blocks("log-public.md", "python")[0])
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


def test_the_index_commands_and_example(cli, capfd):
    def run(block):
        for line in block.splitlines():
            command, _, output = line.partition(" > ")
            program, *arguments = shlex.split(command, comments=True)
            printed = cli(*arguments) if program == "translog" else arguments[0] + "\n"
            if output:
                Path(output).write_text(printed)
        return printed

    first, second, third = blocks("log-index.md", "sh")
    run(first)
    run(second)
    with server_process("witness", "serve", "mywitness") as (_, url):
        [added] = blocks("log-index.md", "toml")
        added = added.replace("WITNESS_VKEY", Path("witness.vkey").read_text().strip())
        with open("mylog/private/log.toml", "a") as settings:
            settings.write(added.replace("http://127.0.0.1:8081", url))
        assert run(third) == "0\talice read file-7\\n\n"
    for block in blocks("log-index.md", "python"):
        exec(block, {})
    assert capfd.readouterr().out == "(0,) 1\n[]\n"


def test_the_asyncio_recipe():
    exec(blocks("log-applications.md", "python")[0], {})
    assert len(translog.DurableLog("events")) == 101


@contextmanager
def recipe(number, command):
    """Runs a recipe as app.py, on a socket of ours."""
    Path("app.py").write_text(blocks("log-applications.md", "python")[number])
    with socket.create_server(("127.0.0.1", 0)) as listener:
        words = [sys.executable, "-m", *command.format(listener.fileno()).split()]
        environment = {**os.environ, "TRANSLOG_TOKEN": "s3cret", "HOME": os.getcwd()}
        with subprocess.Popen(words, pass_fds=[listener.fileno()], env=environment) as process:
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}"
            finally:
                process.terminate()


def post_many(url, path):
    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(lambda n: request(url, "POST", path, b"%d" % n)[1], range(24)))


def test_the_fastapi_recipe():
    pytest.importorskip("fastapi")
    with recipe(1, "uvicorn app:app --log-level error --fd {}") as url:
        proofs = post_many(url, "/events")
        with translog.open_writer(f"{url}/log", token="s3cret") as writer:
            assert writer.append(b"mounted") == 24
        key = translog.DurableLog("events").key
        assert translog.fsck(f"{url}/log", key).ok
    for number, proof in enumerate(proofs):
        translog.ProofFile.parse(proof).verify(b"%d" % number, key)


def test_the_gunicorn_recipe():
    pytest.importorskip("gunicorn")
    [(words, _)] = shell_lines("log-applications.md")
    with recipe(2, " ".join(words) + " --log-level error --bind fd://{}") as url:
        indexes = post_many(url, "/")
    log = translog.DurableLog("events")
    assert [log[int(index)] for index in indexes] == [b"%d" % n for n in range(24)]
