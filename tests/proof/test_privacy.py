"""The bundled models of privacy: each falls when what it rests on is taken away."""

import pytest

from verify import Verdict, check_text
from verify.compose import bundled

AUDIT, LOG, SECRECY = "trustee_audit_privacy", "trustee_log_privacy", "trustee_secrecy"
FROM_THE_START = "out(me, h0);"
CHANGES = {
    "a reader asks": (SECRECY, "if id <> record then", ""),
    "two corrupt trustees": (SECRECY, "corruption(t1) |", "corruption(t1) | corruption(t2) |"),
    "anyone is admitted": (SECRECY, "if admits(allowed, reader_id(vk, ek)) then", ""),
    "the log is asked for the id": (LOG, "! out(me, root);", "! out(me, id);"),
    "the log has a record's key": (LOG, "( audits(", "( out(net, choice[key_a, key_b]) | audits("),
    "an audit starts at sealing": (AUDIT, FROM_THE_START, "out(me, root);"),
    "an audit looks in the index": (AUDIT, FROM_THE_START, "out(me, hash(head));"),
}


@pytest.mark.parametrize(("name", "old", "new"), CHANGES.values(), ids=CHANGES)
def test_a_change_gives_a_test_that_parts_the_sides(name, old, new):
    texts = [bundled.text(each).text for each in ("log", "trustee_rules", name)]
    assert texts[-1].count(old) == 1
    texts[-1] = "set simplifyProcess = false." + texts[-1].replace(old, new)
    (result,) = check_text("\n".join(texts), workers=1, timeout=120).results
    last = (result.attack or result.explanation).steps[-1]
    assert last.text.startswith("tests, and finds")
    assert result.verdict is Verdict.FALSE or "too many runs" in result.reason
