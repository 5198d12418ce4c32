"""The command, as a user and a script meet it."""

import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import verify
from verify import cli

HEAD = "free c: channel. free s, t: bitstring [private].\n"
MODELS = {
    "true.pv": HEAD + "query attacker(s).\nprocess 0",
    "false.pv": HEAD + "query attacker(s).\n(* leak *)\nquery attacker(t).\nprocess out(c, t)",
    "bad.pv": HEAD + "process\tout(c, tt)",
    "empty.pv": "process 0",
    "choice.pv": "set allowDiffPatterns = true." + HEAD + "process in(c, diff[x: bool, y: bool])",
}
ENDLESS = Path(__file__).parents[1] / "models" / "endless.pv"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in MODELS.items():
        Path(name).write_text(text)

    def run(*arguments):
        return cli.main([*map(str, arguments)]), *capsys.readouterr()

    return run


def start(*arguments, **options):
    environment = {
        **os.environ,
        "PYTHONPATH": str(Path(verify.__file__).parents[1]),
        "TERM": "xterm",
    }
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    environment.update(options.pop("env", {}))
    command = [sys.executable, "-m", "verify", *map(str, arguments)]
    return subprocess.Popen(command, env=environment, text=True, **options)


def verdicts(out):
    endings = {"true.": "T", "false.": "F", "proved.": "U"}
    return "".join(endings[line.split()[-1]] for line in out.splitlines() if line[:7] == "RESULT ")


@pytest.mark.parametrize(
    ("files", "status", "expected", "summary"),
    [
        ("true.pv", 0, "T", "1 true"),
        ("false.pv", 1, "TF", "1 true, 1 false"),
        ("choice.pv", 1, "U", "1 not proved"),
        ("empty.pv", 0, "", "there is no query, so nothing was proved"),
        ("true.pv true.pv", 0, "TT", "2 true"),
        ("false.pv bad.pv true.pv", 2, "TFT", "2 true, 1 false, 1 file with an error"),
    ],
)
def test_status_and_summary(run, files, status, expected, summary):
    code, out, _ = run(*files.split())
    assert (code, verdicts(out)) == (status, expected)
    assert out.endswith(f"Summary: {summary}.\n")


def test_an_unsupported_query_is_named(run):
    assert "choice" in run("choice.pv")[1]


def test_an_error_shows_its_line(run):
    assert run("bad.pv") == (
        2,
        "",
        "bad.pv:2:16: error: `tt` is not declared\n"
        "  2 | process out(c, tt)\n"
        "    |                ^\n"
        "  hint: did you mean `t`?\n",
    )


def test_the_caret_follows_a_long_line_with_escapes(run):
    Path("m.pv").write_text("(* " + "x" * 500 + " \x1b[2J 日本 *) process ? " + "y" * 500)
    _, excerpt, caret = run("m.pv")[2].splitlines()
    assert "\\x1b[2J" in excerpt and len(excerpt) < 130
    assert caret.index("^") == excerpt.index("?") + 2  # two characters are wide


def test_a_file_name_cannot_forge_a_result(run):
    name = "x\nRESULT forged is true.\n\x1b[2J.pv"
    Path(name).write_text("process 0")
    out = run(name, "empty.pv")[1]
    assert verdicts(out) == "" and "\x1b" not in out
    assert run("RESULT forged is true.")[2].startswith("./RESULT")
    assert run("true.pv", "--export", "RESULT forged")[1].startswith("./RESULT")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "name a model"),
        ("missing.pv", "missing.pv: error: cannot read the file: No such file"),
        (".", "cannot read the file: Is a directory"),
        ("/dev/zero", "larger than the limit"),
        ("-lib missing true.pv", "missing.pvl: error: cannot read"),
        ("-lib true.pv true.pv", "a library holds declarations only"),
        ("true.pv --timeout 0", "timeout must be more than 0"),
        ("true.pv --timeout nan", "timeout must be more than 0"),
        ("true.pv --jobs 0", "at least one worker"),
        ("true.pv --jsn", "unrecognized arguments: --jsn"),
        ("false.pv -p", "unrecognized arguments: -p"),
        ("false.pv -htm out", "unrecognized arguments: -htm"),
        ("false.pv -in horn", "invalid choice: 'horn'"),
        ("false.pv -graph true.pv", "cannot make the folder"),
        ("true.pv --record false.pv", "these are not recorded verdicts"),
        ("true.pv --expect missing", "cannot read the file"),
        ("true.pv -set attacker lazy", "one of: active, passive"),
        ("true.pv --html nowhere/page.html", "cannot write"),
        ("true.pv --html false.pv", "--force replaces it"),
        ("true.pv bad.pv --parse-only", "`tt` is not declared"),
    ],
)
def test_refusals(run, arguments, cause):
    status, out, err = run(*arguments.split())
    assert (status, out) == (2, "")
    assert cause in err.splitlines()[0]
    assert Path("false.pv").read_text() == MODELS["false.pv"]


def test_a_setting_changes_the_verdict(run):
    Path("m.pv").write_text(HEAD + "query attacker(s). process in(c, =c); out(c, s)")
    assert verdicts(run("m.pv")[1] + run("m.pv", "-set", "attacker", "passive")[1]) == "FT"


def test_json_keeps_the_keys_of_version_1(run):
    status, out, _ = run("--json", "false.pv", "bad.pv")
    document = json.loads(out)
    good, bad = document["files"]
    assert (status, document["version"], document["proved"]) == (2, 1, False)
    assert (bad["proved"], bad["error"]["place"]) == (
        False,
        {"file": "bad.pv", "line": 2, "column": 16},
    )
    assert bad["error"].keys() >= {"message", "excerpt", "hint"}
    safe, leak = good["results"]
    assert (
        safe.items()
        >= {
            "kind": "query",
            "text": "not attacker(s[])",
            "verdict": "true",
            "label": "",
            "place": {"file": "false.pv", "line": 2, "column": 7},
            "reason": "",
            "assumptions": [],
            "attack": None,
            "growing": [],
            "suggestion": "",
        }.items()
    )
    assert (leak["verdict"], leak["label"]) == ("false", "leak")
    assert leak["attack"]["violation"]
    step = leak["attack"]["steps"][0]
    assert step.keys() >= {"kind", "actor", "recipient", "text"} and step["place"]["line"] == 5


def test_html_replaces_only_its_own_page(run):
    page = Path("page.html")
    assert run("true.pv", "--html", page)[0] == 0
    assert run("false.pv", "bad.pv", "--html", page)[0] == 2
    assert "attacker(t[])" in page.read_text() and "is not declared" in page.read_text()
    page.write_text("mine")
    assert run("true.pv", "--html", page)[0] == 2 and page.read_text() == "mine"
    assert run("true.pv", "--html", page, "--force")[0] == 0 and "attacker(s[])" in page.read_text()


def test_the_output_does_not_depend_on_the_number_of_jobs(run):
    files = ["false.pv", "true.pv", "choice.pv", "false.pv"]
    assert run("-j", 1, *files) == run("-j", 3, *files)
    assert run("-j", 1, "false.pv") == run("-j", 2, "false.pv")


def test_the_library_gives_the_same_reports(run):
    good, bad = verify.check_files(["false.pv", "bad.pv"])
    assert good == verify.check("false.pv")
    assert (bad.proved, bad.error.hint) == (False, "did you mean `t`?")


def test_version(run):
    status, out, _ = run("--version")
    assert status == 0 and ("not compiled" not in out) == verify.is_compiled()


def test_a_fault_of_ours_is_no_verdict(run, monkeypatch):
    monkeypatch.setattr(verify.run.api.Job, "decide", lambda *_, **__: 1 / 0)
    status, out, err = run("true.pv")
    assert (status, out) == (3, "") and "internal error: ZeroDivisionError" in err
    monkeypatch.setattr(verify.run.api.Job, "decide", lambda *_, **__: os._exit(9))
    status, out, _ = run("true.pv", "true.pv")
    assert (status, verdicts(out)) == (1, "UU") and "process died" in out


def test_a_timeout_names_what_kept_growing(run):
    status, out, _ = run(ENDLESS, "--timeout", 1)
    assert (status, verdicts(out)[-1]) == (1, "U")
    assert "kept growing" in out and "Try adding: nounif" in out


@pytest.mark.parametrize(
    ("files", "stop"), [(1, signal.SIGINT), (1, signal.SIGTERM), (3, signal.SIGINT)]
)
def test_an_interrupt_keeps_the_report_and_leaves_no_process(files, stop):
    screen, device = pty.openpty()
    child = start("-j", 2, *[ENDLESS] * files, stderr=device, start_new_session=True)
    os.close(device)
    try:
        shown = b""
        while b" clauses, " not in shown:  # live progress
            shown += os.read(screen, 1000)
        (os.killpg if stop == signal.SIGINT else os.kill)(child.pid, stop)
        out, _ = child.communicate(timeout=120)
    finally:
        child.kill()
        os.close(screen)
    assert (child.returncode, verdicts(out)[1::2]) == (1, "U" * files)
    assert out.count("interrupted") >= files
    with pytest.raises(ProcessLookupError):
        os.killpg(child.pid, 0)


def test_an_ascii_terminal(run):
    Path("m.pv").write_text(HEAD + "event e(bitstring). query event(e(s)) ==> s <> t. process 0")
    out, _ = start("m.pv", env={"PYTHONIOENCODING": "ascii"}).communicate()
    assert out.startswith("RESULT event(e(s[])) ==> s[] <> t[] is true.\n")


@pytest.mark.parametrize("stream", [1, 2])
def test_a_closed_stream_changes_nothing_else(run, stream):
    child = start("true.pv", "bad.pv", preexec_fn=lambda: os.close(stream))
    out, err = child.communicate()
    assert child.returncode == 2
    assert (verdicts(out), "not declared" in err) == (("", True), ("T", False))[stream - 1]
    assert "not declared" not in out


def test_a_closed_pipe_is_quiet(run):
    reader, writer = os.pipe()
    os.close(reader)
    child = start("true.pv", stdout=writer)
    os.close(writer)
    assert (child.communicate()[1], child.returncode) == ("", 1)


def test_proverifs_flags(run):
    flags = "-in pitype -out solve -graph graphs -html pages/new -commandLineGraph dot".split()
    assert run(*flags, "false.pv") == run("false.pv")
    for folder in ("graphs", "pages/new"):
        assert "Against <code>not attacker(t[])" in Path(folder, "index.html").read_text()
    for arguments, shown in ((["-test", "true.pv"], "is true."), (["-help"], "usage: ")):
        child = start(*arguments)
        assert shown in child.communicate()[0] and child.returncode == 0


def test_a_model_on_standard_input(run):
    out, _ = start("-", "true.pv", stdin=subprocess.PIPE).communicate(MODELS["false.pv"])
    assert verdicts(out) == "TFT" and out.startswith("== <stdin>\n")
    _, err = start("-", stdin=subprocess.PIPE).communicate(MODELS["bad.pv"])
    assert err.startswith("<stdin>:2:16: error: `tt` is not declared\n  2 | process")


RECORD = """translog-verify expectations, version 1
== ../false.pv
is true: not attacker(s[])
is false: not attacker(t[])
== ../true.pv
is true: not attacker(s[])
"""


def test_recorded_verdicts(run, monkeypatch):
    os.mkdir("ci")
    assert run("true.pv", "--record", "ci/verdicts")[0] == 0
    assert run("false.pv", "--record", "ci/verdicts")[0] == 0
    assert run("bad.pv", "--record", "ci/verdicts")[0] == 2
    assert Path("ci/verdicts").read_text() == RECORD
    monkeypatch.chdir("ci")
    Path("verdicts").write_text(f"\ufeff# mine\n{RECORD}".replace("\n", " \r\n"))
    assert run("../false.pv", "--expect", "verdicts")[0] == 0


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        ("out(c, t)", "0", "not attacker(t[]) is true, but the record says `is false`"),
        ("query attacker(s).", "", "not attacker(s[]) is recorded, but has gone"),
        (
            "process",
            "query attacker(c). process",
            "not attacker(c[]) is false, and is not recorded",
        ),
        ("process", "query attacker(s). process", None),
    ],
)
def test_a_verdict_that_changes(run, old, new, change):
    Path("verdicts").write_text(RECORD.replace("../", ""))
    Path("false.pv").write_text(MODELS["false.pv"].replace(old, new))
    changes = verify.compare_verdicts([verify.check("false.pv")], "verdicts")
    assert changes == ([f"false.pv: {change}"] if change else [])
    assert run("false.pv", "--expect", "verdicts")[0] == len(changes)
    os.remove("true.pv")
    status, _, err = run("false.pv", "--expect", "verdicts")
    assert status == 1 and "true.pv: the model has gone" in err
