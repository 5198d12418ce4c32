"""The rows about the models: what is proved, that it is not vacuous, that each rule is needed."""

from collections.abc import Iterator
from pathlib import Path

import verify
from tests.proof import scripts
from tests.proof.edits import Stale, edited
from tests.proof.rules import RULES, Rule
from tests.proof.stage import Stage
from tests.proof.table import Row, failed
from verify.compose import bundled
from verify.compose.composition import Composition, Text
from verify.model.results import Result, Verdict

TIMEOUT = 600  # only so that nothing hangs: running out of time never counts as an answer
IDEAL = "ideal cryptography; no tree sizes"
RUNS = {
    "a named reader decrypts": scripts.alice_decrypts,
    "findings name a reader": scripts.alice_decrypts,
    "audits follow a leak": scripts.audit_reports,
    "an audit skips entries": scripts.audit_skips,
    "an index lists requests": scripts.audit_skips,
}
_CLAIMS = {
    "transparency": 'after a leak, no audit says "not requested"',
    "transparency with one corrupt": "the same with one corrupt trustee, if all three attest",
    "complete since sealing": "an audit from the head at sealing misses no request",
    "complete by the index": "nor does one by the index, if its witness is honest",
    "only named readers learn": "with under two corrupt, only named readers learn it",
    "served requests are authentic": "a request served in an honest reader's name is theirs",
    "reported requests are authentic": "a request reported in that name is theirs too",
}


def proved() -> Iterator[Row]:
    for report in bundled.check(timeout=TIMEOUT):
        name = report.file.rpartition(".")[0]
        queries = [result for result in report.results if result.kind == "query"]
        groups = [queries] if name in bundled.STRUCTURES else [[query] for query in queries]
        gaps = [result for result in report.results if not result.certified]
        if gaps or report.error:
            causes = [f"`{r.label or r.text}` {r.verdict.value}. {r.reason}" for r in gaps]
            yield failed(name, "certificate", report.error or causes[0])
        for group in () if gaps or report.error else groups:
            labels = " ".join(result.label for result in group)
            axioms = sorted({name for result in group for name in result.assumptions})
            used = bundled.rests_on(group)
            yield Row(
                _CLAIMS.get(labels, f"{name.replace('_', ' ')}: {labels}"),
                "certificate" if used == "nothing" else f"certificate, from {used}",
                "FAILED: rests on an axiom" if axioms else "proved",
                "; ".join([*axioms, IDEAL]) if name != "smartcard" else "; ".join(axioms) or "none",
                not axioms,
            )


def replay(script: scripts.Script, rules: Text, model: Text, label: str) -> list[int]:
    """For each real log, how many steps the script takes to break the query, or 0."""
    lengths = []
    for structure in bundled.STRUCTURES:
        loaded = bundled.interface().concrete(model, bundled.text(structure), [rules]).load()
        (query,) = (s for group in loaded.groups for s in group.statements if s.label == label)
        lengths.append(scripts.play(script, Stage(loaded, query)))
    return lengths


def reachable() -> Iterator[Row]:
    model = Text("runs.pv", Path(__file__).with_name("runs.pv").read_text())
    for label, script in RUNS.items():
        claim, method = f"not vacuous: {label}", "replay on both logs"
        lengths = replay(script, bundled.text("trustee_rules"), model, label)
        if all(lengths):
            yield Row(claim, method, f"reached in {max(lengths)} steps")
        else:
            yield failed(claim, method, "the honest run does not get there")


def without(rule: Rule) -> Text:
    rules = bundled.text("trustee_rules")
    return Text(rules.name, edited(rules.text, rule.edits))


def weakened(rule: Rule) -> Composition:
    return bundled.interface().used_by(bundled.text(rule.guards[0]), [without(rule)])


def first_gap(rule: Rule) -> Result | None:
    """The first lemma on the way to the rule's claim that is not proved, or the claim itself."""
    model = weakened(rule).load()
    model.settings["reconstructTrace"] = "false"  # blocking predicates have no runs
    model.groups = [
        group
        for group in model.groups
        if group.kind != "query" or group.statements[0].label == rule.guards[1]
    ]
    results = verify.prove(model, timeout=TIMEOUT, workers=1)
    return next((result for result in results if result.verdict is not Verdict.TRUE), None)


def needed() -> Iterator[Row]:
    for rule in RULES:
        claim, method = f"needed: {rule.name}", "removed; prover, replay"
        name, label = rule.guards
        try:
            lengths = replay(rule.attack, without(rule), bundled.text(name), label)
            gap = first_gap(rule)
        except Stale as error:
            yield failed(claim, method, error)
            continue
        if gap is None:
            yield failed(claim, method, f"`{label}` is proved without it")
        elif not gap.reason.startswith("the clauses derive a violation"):
            yield failed(claim, method, gap.reason)
        elif not all(lengths):
            yield failed(claim, method, "the attack does not replay")
        else:
            yield Row(claim, method, f"no proof; attack in {max(lengths)} steps")
