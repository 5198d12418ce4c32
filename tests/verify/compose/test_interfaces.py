"""Interfaces, exports and the bundled models, through the command and the library."""

import json
import re
from pathlib import Path

import pytest

import verify
from verify import ModelError, Verdict, cli
from verify.compose import bundled
from verify.compose.interfaces import Interface

PAGE = (Path(__file__).parents[3] / "docs/models/interfaces.md").read_text()
BLOCKS = re.findall(r"^```(\w*)\n(.*?)^```$", PAGE, re.M | re.S)
COMMAND = ["--interface", "chain.pvl", "--implementation", "ratchet.pvl", "device.pv"]
ONE_STEP = "fun next(key): key. clauses forall x: key; follows(x, next(x))."


@pytest.fixture(autouse=True)
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, text in BLOCKS:
        if language == "proverif":
            Path(text.split()[1]).write_text(text)


def change(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new, 1))


def check(*implementations, **options):
    return [*verify.check_interface("chain", implementations, "device.pv", **options)]


def test_the_pages_examples(capsys):
    command, *expected = dict(BLOCKS)["console"].splitlines()
    assert cli.main(command.split()[2:]) == 0
    assert capsys.readouterr().out.splitlines() == expected
    exec(dict(BLOCKS)["python"], {})
    assert verify.check("card.pv").proved and verify.check("latch.pv").proved
    change("card.pv", "(i + 1, true)", "(i + 1, false)")
    assert verify.check("card.pv").results[0].verdict is Verdict.FALSE


def test_an_axiom_stays_assumed_unless_every_implementation_satisfies_it():
    Path("step.pvl").write_text(ONE_STEP)
    good, bad, protocol = check("ratchet.pvl", "step.pvl")
    assert good.proved and bad.results[0].verdict is Verdict.FALSE
    assert bad.results[0].place[:2] == ("chain.pvl", 6)
    for report in (protocol, *check()):
        assert report.results[0].assumptions == ("axiom transitive [chain.pvl:6]",)
    assert cli.main([*COMMAND, "--implementation", "step.pvl"]) == 1


def test_what_an_implementation_assumes_passes_to_the_protocol():
    cheat = "(* cheat *)\naxiom x, y: key; follows(x, y) ==> false [fullVerif]."
    Path("step.pvl").write_text(f"{ONE_STEP}\n{cheat}")
    structure, protocol = check("step.pvl")
    assert structure.proved and protocol.results[0].assumptions == ("axiom cheat",)


def test_a_protocols_own_axiom_is_not_discharged_for_having_the_same_label():
    own = (
        "(* transitive *)\naxiom d: channel, i: nat, x, y: key; event(Moved(d, i, x, y)) ==> false."
    )
    change("device.pv", "query", f"{own}\nquery")
    assert check("ratchet.pvl")[1].results[0].assumptions == ("axiom transitive",)


def both_ways(interface, implementation, protocol):
    """The protocol's result over the interface, and its verdict on the implementation."""
    files = {"i.pvl": interface, "m.pvl": implementation, "p.pv": protocol}
    for name, text in files.items():
        Path(name).write_text(text)
    *_, abstract = verify.check_interface(*files, timeout=100)
    (concrete,) = verify.check_interface(*files, concrete=True, timeout=100)
    return abstract.results[0], concrete.results[0].verdict


@pytest.mark.parametrize("padding", [0, 8])  # 8 moves the second axiom to the first one's column
def test_an_axiom_is_not_discharged_by_the_proof_of_its_neighbour(padding):
    interface = f"pred p(bitstring) [block{' ' * padding}]. const a, b: bitstring. "
    interface += "axiom p(a) ==> false; p(b) ==> false."
    protocol = "event E. query event(E). process if p(a) then event E"
    result, concrete = both_ways(interface, "clauses p(a).", protocol)
    assert result.assumptions == ("axiom not p(a) [i.pvl:1]",) and concrete is Verdict.FALSE
    result, concrete = both_ways(interface, "clauses p((a, b)).", protocol)
    assert (result.verdict, result.assumptions, concrete) == (Verdict.TRUE, (), Verdict.TRUE)


def test_the_attacker_may_take_apart_what_an_implementation_chooses():
    interface = """fun bits(nat): bitstring [typeConverter].
      pred hides(bitstring, bitstring) [block].
      axiom x: bitstring; hides(x, x) ==> false.
      axiom x: bitstring, n: nat; hides(x, bits(n + 1)) ==> false."""
    boxes = "fun box(bitstring): bitstring [data]. clauses forall x: bitstring; hides(x, box(x))."
    protocol = """set maxDepth = 4. free c: channel. free s: bitstring [private]. query attacker(s).
      process let y: bitstring suchthat hides(s, y) in out(c, y)"""
    result, concrete = both_ways(interface, boxes, protocol)
    assert (result.verdict, concrete) == (Verdict.UNKNOWN, Verdict.FALSE)
    exported = verify.export("p.pv", interface="i.pvl")["p.pv"]
    assert verify.check_text(exported, timeout=100).results[0].verdict is Verdict.UNKNOWN
    result, concrete = both_ways(interface, boxes, protocol.replace("(c, y)", "(c, c)"))
    assert (result.verdict, result.assumptions, concrete) == (Verdict.TRUE, (), Verdict.TRUE)


@pytest.mark.parametrize("role", ["implementations", "libs"])
def test_a_file_cannot_pass_for_the_interface(role):
    extra = "clauses forall r: bitstring; mem(r, nil)."
    Path("log.pvl").write_text(bundled.text("hash_list").text * (role != "libs") + extra)
    Path("p.pv").write_text("process 0")
    for name, complaint in ("log.pvl", "the interface's name"), ("./log.pvl", "meaning of `mem`"):
        with pytest.raises(ModelError, match=complaint):
            verify.check_interface("bundled:log", protocols="p.pv", **{role: name})


def test_a_lemma_serves_only_the_axiom_that_it_is_for():
    change(
        "chain.pvl", "(* transitive *)", "axiom x: key; follows(x, x) ==> x = x.\n(* transitive *)"
    )
    lemma = "\n(* for transitive *)\nlemma x: key; follows(next(x), x) ==> false [induction]."
    change("ratchet.pvl", "next(y)).", f"next(y)).{lemma}")
    files = verify.export(interface="chain.pvl", implementations="ratchet.pvl")
    assert {name: "lemma" in text for name, text in files.items()} == {
        "ratchet.pv": False,
        "ratchet-transitive.pv": True,
    }


def test_a_broken_protocol_gets_a_replayed_attack_on_a_concrete_structure():
    change("device.pv", "if follows(now, later) then", "")
    *_, abstract = check("ratchet.pvl", timeout=100)
    assert abstract.results[0].verdict is Verdict.UNKNOWN
    (concrete,) = check("ratchet.pvl", concrete=True, timeout=100)
    assert concrete.file == "device-ratchet.pv" and concrete.results[0].attack.steps


@pytest.mark.parametrize(
    "file, old, new, complaint",
    [
        ("chain.pvl", "type key.", "type key. event E.", "cannot hold `event`"),
        ("chain.pvl", "type key.", "type key. axiom attacker(k) ==> false.", "only of predicates"),
        ("chain.pvl", "type key.", "set attacker = passive. type key.", "cannot hold `set`"),
        ("chain.pvl", "axiom", "lemma", "cannot hold `lemma`"),
        ("ratchet.pvl", "fun next", "set ignoreTypes = false. fun next", "types ignored"),
        ("ratchet.pvl", "fun next", "reduc forall x: key; open(lock(x)) = x. fun next", "`lock`"),
        ("ratchet.pvl", "fun next", "clauses forall x: key; fixed(x). fun next", "`fixed`"),
        ("ratchet.pvl", "fun", "\n(* for it *)\nlemma fixed(k) ==> false. fun", "labelled `it`"),
        ("ratchet.pvl", "follows(x, x)", "follows(x)", "ratchet.pvl:4:"),
        ("device.pv", "event M", "equation forall x: key; lock(x) = x. event M", "`lock`"),
        ("device.pv", "event M", "set ignoreTypes = false. event M", "types ignored"),
        ("device.pv", "event M", "clauses fixed(first). event M", "`fixed`"),
        ("device.pv", "event M", "elimtrue x: key; fixed(x). event M", "`fixed`"),
        ("chain.pvl", "pred follows", "pred other(key) [block]. pred follows", "defines `other`"),
    ],
)  # fmt: skip
def test_what_would_make_the_two_halves_disagree_is_refused(file, old, new, complaint):
    more = "const k: key. fun lock(key): key. pred fixed(key). clauses fixed(k).\npred follows"
    change("chain.pvl", "pred follows", more)
    change(file, old, new)
    with pytest.raises(ModelError, match=complaint):
        check("ratchet.pvl")


def test_an_export_proves_what_the_composition_does_and_overwrites_nothing(capsys):
    assert cli.main([*COMMAND, "--export", "out"]) == 0
    paths = capsys.readouterr().out.split()
    assert paths == ["out/ratchet.pv", "out/device.pv"]
    assert all(report.proved and report.results for report in verify.check_files(paths))
    assert cli.main([*COMMAND, "--export", "out"]) == 0
    before = Path("device.pv").read_text()
    assert cli.main([*COMMAND, "--export", "."]) == 2
    assert "--force" in capsys.readouterr().err
    assert Path("device.pv").read_text() == before and not Path("ratchet.pv").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(encoding):
    for name in ("chain.pvl", "ratchet.pvl", "device.pv"):
        Path(name).write_text(Path(name).read_text(), encoding=encoding, newline="\r\n")
    assert cli.main(COMMAND) == 0


@pytest.mark.parametrize(
    "arguments, complaint",
    [
        ("--bundled merkel", "no bundled model is called `merkel`"),
        ("--interface bundled:lgo device.pv", "no bundled file"),
        ("--implementation ratchet.pvl device.pv", "need --interface"),
        ("--interface chain.pvl --concrete device.pv", "needs both"),
        ("--interface missing.pvl device.pv", "missing.pvl: error: cannot read"),
        ("--interface chain.pvl device.pv device.pv", "named twice"),
        ("--interface chain.pvl device.pv --export chain.pvl", "cannot write"),
    ],
)
def test_bad_usage(arguments, complaint, capsys):
    assert cli.main(arguments.split()) == 2
    assert complaint in capsys.readouterr().err


def test_every_bundled_model_is_proved_with_no_axiom_left():
    reports = [*verify.check_bundled()]
    assert [Path(report.file).stem for report in reports] == [*bundled.NAMES]
    assert all(report.proved and report.results for report in reports)
    assert not any(result.assumptions for report in reports for result in report.results)
    for report in reports[:2]:
        labels = [result.label for result in report.results if result.kind == "query"]
        assert labels == [f"P{number}" for number in range(1, 8)]
    table = bundled.table(reports)
    assert re.search(r"transparency +proved +P3, P5, P6, memory cell\n", table)
    assert "Axioms still assumed: none." in table


def test_the_bundled_command(capsys):
    assert cli.main(["--bundled", "smartcard", "--json"]) == 0
    assert [file["file"] for file in json.loads(capsys.readouterr().out)["files"]] == [
        "smartcard.pv"
    ]
    assert cli.main(["--bundled", "trustee_transparency", "--timeout", "0.001"]) == 1
    assert "CANNOT BE PROVED" in capsys.readouterr().out


@pytest.mark.parametrize("certify", [False, True])
def test_only_the_checker_discharges_an_axiom_of_a_certified_proof(certify, monkeypatch):
    assert check("ratchet.pvl", certify=certify)[1].results[0].discharged[0] == "transitive"
    # Without the front end's own refusal, an implementation can open a symbol of the interface.
    monkeypatch.setattr(Interface, "_check_implementation", lambda *_: None)
    change("chain.pvl", "type key.", "type key. fun hide(key): key.")
    change("ratchet.pvl", "clauses", "reduc forall x: key; show(hide(x)) = x. clauses")
    structure, protocol = check("ratchet.pvl", certify=certify)
    assert structure.proved and bool(protocol.results[0].assumptions) == certify
