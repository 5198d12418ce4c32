"""`conform` must notice each way in which a trustee can be wrong."""

import inspect
import textwrap
from collections import defaultdict

import pytest

import trustee
from translog import MerkleLog
from trustee import Code, Condition
from trustee.conformance import ConformanceError, conform
from trustee.conformance.sparse import SparseLog
from trustee.conformance.stage import ORIGIN, OWNER
from trustee.core import machine as core
from trustee.core import rules

STORE = "self._store(replace(state, size=asked.size, root=asked.root))"
UNWRAP = "self.backend.unwrap(request.record_id, asked.wrapped, asked.index)"
T = core.Trustee

# The function, its edits, and the scenario or complaint that must expose them.
FAULTS = {
    "skip presence": (rules.check_decrypt, {"_check_presence(asked)": "pass"}, "NOT_PRESENT"),
    "skip extension": (
        rules.check_decrypt,
        {"_check_extension(state, asked)": "pass"},
        "NOT_EXTENSION",
    ),
    "use the key before storing": (
        T._decrypt,
        {UNWRAP: "early", "    if asked.size": f"    early = {UNWRAP}\n    if asked.size"},
        "before the root was stored",
    ),
    "never store": (T._decrypt, {STORE: "pass"}, "before the root was stored"),
    "release when storing fails": (
        T._store,
        {"raise RefusedError(Code.STORAGE, str(error)) from None": "pass"},
        "writes fail: the model refuses with STORAGE; the device accepts",
    ),
    "take the record id from the caller": (
        rules._check_request,
        {
            "raise RefusedError(Code.WRONG_RECORD)": "pass",
            "return header, request": "return header, replace(request, record_id=header.record_id)",
        },
        "WRONG_RECORD",
    ),
    "sign without the nonce": (
        T._attest,
        {"nonce, state.card_hash": "bytes(32), state.card_hash"},
        "not over the nonce",
    ),
    "admit any reader": (rules._check_request, {"not header.admits": "0 and int"}, "NOT_A_READER"),
    "skip the reader's signature": (
        rules._check_request,
        {"not request.is_signed()": "False"},
        "BAD_SIGNATURE",
    ),
    "skip the log's signature": (
        rules.check_decrypt,
        {"if not crypto": "if False and crypto"},
        "BAD_CHECKPOINT",
    ),
    "reply to the wrong key": (
        rules.release,
        {"request.reader.wrap_key": "crypto.x25519_public(bytes(32))"},
        "not the share",
    ),
    "forget the root on a pin": (
        rules.repin,
        {"log_key=log_key": "log_key=log_key, size=0"},
        "afterwards its root",
    ),
    "obey any owner": (rules.check_owner, {"if not crypto": "if False and crypto"}, "NOT_OWNER"),
    "keep a used nonce": (
        T._use_challenge,
        {"self._challenge, None": "self._challenge, self._challenge"},
        "a used nonce",
    ),
    "provision twice": (T._provision, {"is not None": "is False"}, "PROVISIONED"),
}


@pytest.fixture
def device(tmp_path):
    return trustee.open_device(f"sim:{tmp_path}/device")


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(device, monkeypatch, fault):
    function, edits, complaint = FAULTS[fault]
    source = textwrap.dedent(inspect.getsource(function))
    for old, new in edits.items():
        assert source.count(old) == 1
        source = source.replace(old, new)
    exec(source, function.__globals__, made := {})
    monkeypatch.setattr(function, "__code__", made[function.__name__].__code__)
    with pytest.raises(ConformanceError, match=complaint):
        conform(device, corruptions=0)


def test_a_root_kept_only_in_memory_is_caught_from_outside(device, tmp_path):
    path = tmp_path / "device/trustee.state"

    class Lazy(trustee.Device):
        """Writes a new root only when the next message comes."""

        pending = None

        def exchange(self, message):
            if self.pending:
                path.write_bytes(self.pending)
                self.pending = None
            before = path.read_bytes() if message[1] == 3 and path.exists() else None
            reply = device.exchange(message)
            if before:
                self.pending = path.read_bytes()
                path.write_bytes(before)
            return reply

        def restart(self):
            self.pending = None

    with pytest.raises(ConformanceError, match="then a restart: afterwards its root"):
        conform(Lazy())


def test_each_scenario_reaches_the_rule_that_it_is_for(device):
    outcomes = defaultdict(set)
    for name, code in conform(device, seed=5, rounds=6).decisions:
        outcomes[name].add(code)
    assert len(outcomes.pop("a corrupted request")) >= 7
    assert None in outcomes.pop("a request after its corruptions")
    assert all(len(codes) == 1 for codes in outcomes.values())
    assert {name for name, codes in outcomes.items() if codes == {None}} == {
        "provisioning",
        "an attestation",
        "a challenge",
        "a new log key",
        "a reset",
        "reading past the end",
        "an honest request",
        "an honest request in a huge log",
        "the largest request, in a full log",
        "an old request, proved again",
        "a stranger, where anyone may read",
    }
    assert outcomes["an unlogged request"] == {Code.NOT_PRESENT}
    assert outcomes["a longer fork"] == {Code.NOT_EXTENSION}
    assert outcomes["another record's share"] == {Code.BAD_SHARE}
    assert outcomes["a signature with R of small order"] == {Code.BAD_SIGNATURE}


def test_it_refuses_a_trustee_in_service_but_clears_its_own_leftovers(world, device):
    before = world.devices[0].status()
    with pytest.raises(trustee.InputError, match="in service"):
        conform(world.devices[0])
    assert world.devices[0].status() == before
    device.provision(ORIGIN, world.log.key.public, world.owner.public.sign_key)
    with pytest.raises(trustee.InputError, match="in service"):
        conform(device)
    device.reset()
    device.provision(ORIGIN, world.log.key.public, OWNER.public.sign_key)
    assert conform(device).unchecked == []
    assert device.status().condition == Condition.BLANK


def test_the_sparse_log_is_a_merkle_log():
    sparse, real = SparseLog(), MerkleLog()
    for size in range(1, 40):
        if size % 7:
            sparse.skip(1)
            real.append(b"filler")
        else:
            assert sparse.append(b"entry") == real.append(b"entry")
        assert sparse.hash(0, size) == real.head().root
        for at in range(size):
            assert sparse.presence(at, size) == tuple(real.prove_presence(at).hashes)
            assert sparse.extension(at, size) == tuple(real.prove_extension(at).hashes)
