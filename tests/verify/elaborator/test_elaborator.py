"""Whatever the engine proves in its own tests, the elaborator gets past the checker."""

import pytest

import verify
from tests.verify.engine import test_false_claims, test_side_conditions, test_verdicts
from tests.verify.engine.test_verdicts import cases, letters

TWINS = test_side_conditions.MODELS | test_false_claims.MODELS | test_false_claims.FAIL_CLOSED
MODELS = {name: test_side_conditions.twins(text)[1] for name, text in TWINS.items()}
MODELS |= {
    name: f"{test_verdicts.PRELUDE} set reconstructTrace = false. {text}"
    for name, (verdicts, text) in test_verdicts.MODELS.items()
    if "T" in verdicts
}
NUMBER = (
    "free c: channel. event A(nat). query i: nat; event(A(i)) ==> {}. process in(c, i: nat); {}"
)
MODELS |= {
    "a disequality forces a number": NUMBER.format("i = 1", "if i <= 1 && i <> 0 then event A(i)"),
    "disequalities raise a bound": NUMBER.format(
        "i > 2", "if i >= 1 && i <> 1 && i <> 2 then event A(i)"
    ),
}
# The checker has no rule for what these need, and says so.
GAPS = {"memberOptim"}


@pytest.mark.parametrize("name", MODELS)
def test_a_proof_is_certified(name):
    results = verify.check_text(MODELS[name], timeout=60, workers=1, certify=True).results
    refusals = [result.reason for result in results if "not certified" in result.reason]
    if name in GAPS:
        assert refusals and all("gap in coverage" in reason for reason in refusals)
    else:
        assert not refusals and any(result.certified for result in results)


def certified(folder, row):
    libs = [folder / name for name in row["lib"].split(",") if name]
    settings = {"reconstructTrace": "false"}
    return letters(verify.check(folder / row["path"], libs, settings=settings, certify=True))


@pytest.mark.parametrize("name", ["paper-models", "no-hints", "proverif-corpus"])
def test_public_models_are_certified(shared, name):
    rows = cases(shared / name, 0.15 if verify.is_compiled() else 0)
    for row in [row for row in rows if "T" in row["verdicts"]]:
        assert certified(shared / name, row) == row["verdicts"].replace("F", "U"), row["path"]
