"""Certificates as a user meets them: made, kept, checked without the engine, and damaged."""

import gzip
import json
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

import verify
from verify import Verdict, cli
from verify.attack import replay_attack
from verify.run import certificates, certifying, verdicts
from verify.run.listening import statements

LIBRARY = """
type key.
fun senc(bitstring, key): bitstring.
reduc forall m: bitstring, k: key; sdec(senc(m, k), k) = m.
"""
MODEL = """
free c: channel.
free s, t, u: bitstring [private].
free k: key [private].
event Sent(bitstring).
event Got(bitstring).
lemma x: bitstring; event(Got(x)) ==> x = s.
query attacker(s).
query attacker(t).
query attacker(u).
query x: bitstring; event(Got(x)) ==> event(Sent(x)).
query x: bitstring; inj-event(Got(x)) ==> inj-event(Sent(x)).
process
  out(c, t) | (event Sent(s); out(c, senc(s, k)))
  | !(in(c, y: bitstring); let x = sdec(y, k) in event Got(x))
  | (new d: channel; new n: key; out(d, senc(u, n)); out(c, u))
"""
VERDICTS = "true true false unknown true false".split()
FIXTURE = Path(__file__).with_name("version-1.cert")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("crypto.pvl").write_text(LIBRARY)
    Path("model.pv").write_text(MODEL)

    def run(*arguments, model=("-lib", "crypto", "model.pv")):
        return cli.main([*model, *map(str, arguments)]), *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    (folder / "crypto.pvl").write_text(LIBRARY)
    report = verify.check_text(MODEL, libs=[folder / "crypto.pvl"], certify=True)
    verify.save_certificate(folder / "a.cert", report)
    return folder / "a.cert"


def results(out):
    return [line for line in out.splitlines() if line.startswith("RESULT")]


def verdicts_of(report):
    return [result.verdict.name.lower() for result in report.results]


def check(text):
    Path("changed.cert").write_bytes(gzip.compress(text))
    return verify.check_certificate("changed.cert", "model.pv", ["crypto"], timeout=20)


def test_the_same_lines_and_status_come_from_the_engine_the_checker_and_the_file(run):
    plain, made = run(), run("--certificate", "a.cert")
    checked = run("--check-certificate", "a.cert")
    assert plain[0] == made[0] == checked[0] == 1
    assert results(plain[1]) == results(made[1]) == results(checked[1])
    assert "3 true and certified" in checked[1] and "certified" not in plain[1]
    assert checked[1].split("is false.")[2].split("Summary")[0] in plain[1]  # the attack's steps


def test_json_and_html_say_what_is_certified(run):
    for flags, certified in ((["--certify"], True), ([], False)):
        (file,) = json.loads(run("--json", "--html", "page.html", *flags)[1])["files"]
        assert [result["verdict"] for result in file["results"]] == VERDICTS
        wanted = [certified and verdict == "true" for verdict in VERDICTS]
        assert [result["certified"] for result in file["results"]] == wanted
        page = Path("page.html").read_text()
        assert ("Certified by" in page, "Not certified" in page) == (certified, not certified)


def test_a_certificate_of_the_first_version_still_checks(run):
    assert verdicts_of(verify.check_certificate(FIXTURE, "model.pv", ["crypto"])) == VERDICTS


def test_checking_needs_neither_the_engine_nor_compiled_code(run):
    run("--certificate", "a.cert")
    script = """
import importlib.machinery as how, sys
sys.modules["verify.engine"] = sys.modules["verify.elaborator"] = None
sources = how.FileFinder.path_hook((how.SourceFileLoader, [".py"]))
def hook(path):
    if not path.startswith(sys.argv[1]):
        raise ImportError
    return sources(path)
sys.path_hooks.insert(0, hook)
from verify import cli
status = cli.main(["-lib", "crypto", "model.pv", "--check-certificate", "a.cert"])
assert sys.modules["verify.checker.rules"].__file__.endswith(".py") and "lark" in sys.modules
sys.exit(status)
"""
    package = Path(verify.__file__).parent
    done = subprocess.run(
        [sys.executable, "-c", script, package],
        env={**os.environ, "PYTHONPATH": str(package.parent)},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (1, "")
    assert results(done.stdout) == results(run()[1])


def test_a_run_without_the_flag_does_not_load_the_checker(run):
    script = "import sys, verify.run.prover; assert 'verify.checker' not in sys.modules"
    root = str(Path(verify.__file__).parents[1])
    subprocess.run(
        [sys.executable, "-c", script], env={**os.environ, "PYTHONPATH": root}, check=True
    )


def test_one_certificate_holds_several_models_which_may_move(run):
    Path("other.pv").write_text("free s: bitstring [private]. query attacker(s). process 0")
    made = run("other.pv", "--certificate", "a.cert")
    os.rename("other.pv", "moved.pv")
    assert results(run("moved.pv", "--check-certificate", "a.cert")[1]) == results(made[1])
    assert run("--check-certificate", "a.cert", model=["-lib", "crypto", "moved.pv"])[0] == 0


def test_an_interface_is_certified_with_its_implementations(run):
    files = ["--interface", "bundled:log", "--implementation", "bundled:hash_list"]
    files.append("bundled:certificate_transparency")
    made = run("--json", "--certificate", "a.cert", model=files)
    assert run("--json", "--check-certificate", "a.cert", model=files)[:2] == (0, made[1])
    every = [result for file in json.loads(made[1])["files"] for result in file["results"]]
    assert all(result["certified"] and not result["assumptions"] for result in every)
    assert "memory cell of" in " ".join(every[-1]["discharged"])


def test_bundled_models_are_always_certified():
    (report,) = verify.check_bundled("smartcard")
    assert report.results and all(result.certified for result in report.results)


@pytest.mark.parametrize("changed", ["model.pv", "crypto.pvl", "settings"])
def test_a_certificate_is_bound_to_its_texts(run, saved, changed):
    flags = ["-set", "attacker", "passive"] * (changed == "settings")
    if not flags:
        Path(changed).write_text("free extra: channel." + Path(changed).read_text())
    status, out, err = run("--check-certificate", saved, *flags)
    assert (status, results(out)) == (2, []) and "another model" in err


def test_a_forged_digest_proves_nothing(run):
    run("--certificate", "a.cert")
    lines = gzip.decompress(Path("a.cert").read_bytes()).split(b"\n")
    Path("model.pv").write_text(MODEL.replace("out(c, t)", "out(c, k)"))
    lines[1] = b"model " + certificates.digest(verify.load("model.pv", ["crypto"]))
    report = check(b"\n".join(lines))
    assert set(verdicts_of(report)[:5]) == {"unknown"}
    assert "rejected step" in report.results[1].reason
    assert "does not replay" in report.results[2].reason


@pytest.mark.parametrize(
    "damage, cause",
    [
        (lambda data: b"", "not a certificate"),
        (lambda data: MODEL.encode(), "not a certificate"),
        (lambda data: data[:-9], "cut short"),
        (lambda data: data + data, "past its end"),
        (lambda data: data[:-6] + bytes([data[-6] ^ 1]) + data[-5:], "does not unpack"),
        (lambda data: data + bytes(1 << 20), "over 1 MB"),
        (lambda data: gzip.compress(gzip.decompress(data) + bytes(3 << 20)), "unpacks to over"),
        (lambda data: gzip.compress(b"translog-verify certificate 2\n"), "not of version 1"),
        (lambda data: gzip.compress(gzip.decompress(data) + b"\x1b[2J\n"), "is no model"),
        (lambda data: gzip.compress(gzip.decompress(data) + b"\n" * 200_000), "lines"),
        (lambda data: gzip.compress(gzip.decompress(data) + b"lemmas [] {\n"), "not JSON"),
        (lambda data: gzip.compress(gzip.decompress(data) + b"lemmas [] 7\n"), "format"),
        (lambda data: gzip.compress(gzip.decompress(data) + b"attack 77 []\n"), "does not have"),
        (lambda data: gzip.compress(gzip.decompress(data) + b"queries [1,0,] []\n"), "counter"),
        (
            lambda data: gzip.compress(gzip.decompress(data) + b"lemmas [] %b\n" % (b"[" * 99_999)),
            "nested",
        ),
    ],
)
def test_a_bad_file_is_refused_by_name(run, saved, monkeypatch, damage, cause):
    monkeypatch.setattr(certificates, "MAX_FILE_BYTES", 1 << 20)
    monkeypatch.setattr(certificates, "MAX_TEXT_BYTES", 2 << 20)
    Path("a.cert").write_bytes(damage(saved.read_bytes()))
    status, _, err = run("--check-certificate", "a.cert")
    assert status == 2 and "a.cert: error: " in err and cause in err


def test_a_missing_file_and_a_folder_are_refused(run):
    for path in ("absent.cert", "."):
        status, _, err = run("--check-certificate", path)
        assert status == 2 and "cannot read" in err


def test_no_other_file_is_overwritten(run):
    assert run("--certificate", "model.pv")[0] == 2 and Path("model.pv").read_text() == MODEL
    assert run("--certificate", "a.cert")[0] == run("--certificate", "a.cert")[0] == 1
    kept = Path("a.cert").read_bytes()
    Path("model.pv").write_text("process out(")
    assert run("--certificate", "a.cert")[0] == 2 and Path("a.cert").read_bytes() == kept


def test_only_a_certified_report_is_saved(run):
    with pytest.raises(ValueError, match="certify=True"):
        verify.save_certificate("a.cert", verify.check("model.pv", ["crypto"]))


def damaged(text, rng):
    at = rng.randrange(len(text))
    words = [b"", b"0", b"1", b"-1", b"9" * 30, b"[]", b"]", b",", b'""', b"null", b"1.5", b"\n"]
    if text[at : at + 1].isdigit() and rng.random() < 0.7:
        return text[:at] + b"%d" % rng.randrange(12) + text[at + 1 :]
    return text[:at] + rng.choice(words) + text[at + rng.choice([0, 1, 1, 2, 30]) :]


def test_a_damaged_text_never_crashes_the_reader_or_turns_a_verdict(run, saved):
    """CASES and SEED make it longer. The checker's own fuzzing goes deeper into each proof."""
    rng, text = random.Random(os.environ.get("SEED", "0")), gzip.decompress(saved.read_bytes())
    outcomes = set()
    for _ in range(int(os.environ.get("CASES", "40"))):
        try:
            found = verdicts_of(check(damaged(text, rng)))
        except verify.ModelError:
            outcomes.add("refused")
            continue
        assert all(new in (old, "unknown") for new, old in zip(found, VERDICTS, strict=True))
        outcomes.add("same" if found == VERDICTS else "lost")
    assert {"refused", "lost"} <= outcomes


def test_a_damaged_attack_is_replayed_or_dropped(run):
    rng, model = random.Random(0), verify.load("model.pv", ["crypto"])
    every = [statement for statement, _ in statements(model)]
    attack = verify.check("model.pv", ["crypto"]).results[5].attack
    assert replay_attack(model, every[5], attack.trace) == attack
    for _ in range(300):
        trace = damaged(attack.trace.encode(), rng).decode()
        replay_attack(model, every[5], trace)
        assert replay_attack(model, every[4], trace) is None


def test_an_engine_that_proves_everything_gets_nothing_past_the_checker(run, monkeypatch):
    real = verdicts.Session

    class Lying:
        def __init__(self, model):
            self.session = real(model)

        def __getattr__(self, name):
            return getattr(self.session, name)

        def prove(self, base, task, assumed, report):
            outcome = self.session.prove(base, task, assumed, lambda *_: True)
            outcome.proved = True
            return outcome

    monkeypatch.setattr(verdicts, "Session", Lying)
    start = certifying.Certifier.__init__
    monkeypatch.setattr(
        certifying.Certifier, "__init__", lambda self, lying, keep: start(self, lying.session, keep)
    )
    assert verify.check("model.pv", ["crypto"]).proved
    report = verify.check("model.pv", ["crypto"], certify=True)
    assert verdicts_of(report) == [each.replace("false", "unknown") for each in VERDICTS]
    for result in report.results:
        assert (result.verdict is Verdict.TRUE) != ("not certified: rejected step" in result.reason)
