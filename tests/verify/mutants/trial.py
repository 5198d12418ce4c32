"""What becomes of a mutant's false models. It runs in the process that has loaded the mutant."""

import tempfile
from dataclasses import replace
from fnmatch import filter as matching
from pathlib import Path
from unittest.mock import patch

import verify
from tests.verify.engine import test_equivalence, test_false_claims, test_side_conditions
from tests.verify.mutants import table
from tests.verify.mutants.mutate import BLUFF, CHECKER, ELABORATOR, UNPROVED
from verify.checker import Refusal
from verify.checker.logic.goals import LAW
from verify.checker.rules import Step
from verify.elaborator.solving import Solver
from verify.run.findings import Findings
from verify.run.workers import own_process

TWINS = test_side_conditions.MODELS | test_false_claims.MODELS | test_false_claims.FAIL_CLOSED
TWINS |= test_equivalence.MODELS
FALSE = {name: test_side_conditions.twins(text)[0] for name, text in TWINS.items()}
FALSE |= {
    name: test_side_conditions.PRELUDE + text if isinstance(text, str) else text
    for name, text in table.MODELS.items()
}
REFUSED = "the engine's proof is not certified: "
SIGNED = "(the checker) "
_check, _discharge = Findings.check, Solver.discharge_somehow


def names(mutant):
    return [name for pattern in mutant.models.split() for name in matching(FALSE, pattern)]


def _signed(findings, part):
    """The checker's word on a finished part, marked as its own."""
    try:
        results = _check(findings, part)
    except Refusal as refusal:
        raise Refusal(f"{SIGNED}{refusal}") from None
    return {key: replace(each, reason=SIGNED + each.reason) for key, each in results.items()}


def _bluff(solver, node, splits):
    """Says that the conclusion follows from a goal that resists."""
    if not _discharge(solver, node, splits):
        aim = node.goal.aim
        cases = solver.rules.theory.law(aim.number).conclusions if aim.symbol is LAW else []
        facts = [-1] * len(cases[0].goal.facts) if cases else []
        node.step, node.children, node.witnesses = Step("conclude", facts=facts), [], []
    return True


def _results(model, certify):
    options = {"timeout": 120, "workers": 1, "certify": certify}
    if isinstance(model, str):
        return verify.check_text(model, **options).results
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("interface.pvl", "structure.pvl", "protocol.pv")]
        for path, text in zip(paths, model, strict=True):
            path.write_text(text)
        return [*verify.check_interface(*paths, **options)][-1].results


def _refusal(model):
    """Why the false statement, which is the last, or a lemma for it was not certified."""
    with patch.object(Findings, "check", _signed):
        results = _results(model, True)
    if results[-1].verdict is not verify.Verdict.UNKNOWN:
        return None
    return next((r.reason.removeprefix(REFUSED) for r in results if REFUSED in r.reason), None)


def _trial(model):
    last = _results(model, False)[-1]
    if last.verdict is not verify.Verdict.TRUE:
        return UNPROVED, last.reason
    if (reason := _refusal(model)) is None:
        return "NOT REFUSED", ""
    if reason.startswith(SIGNED):
        return CHECKER, reason.removeprefix(SIGNED)
    with patch.object(Solver, "discharge_somehow", _bluff):
        second = _refusal(model)
    if second is None:
        return "A BLUFF IS NOT REFUSED", ""
    return (
        (BLUFF, second.removeprefix(SIGNED)) if second.startswith(SIGNED) else (ELABORATOR, reason)
    )


def trials(mutant):
    own_process()  # so workers are forked, and keep the mutant and the patches
    return {name: _trial(FALSE[name]) for name in names(mutant)}
