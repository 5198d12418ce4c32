"""Each check of a card and of a ledger, against evidence that is wrong in that one way."""

import random
from dataclasses import replace

import pytest

from tests.trustee.tpm.forgery import START, Forger, new_key
from trustee import Options, TrusteeError
from trustee.tpm.evidence import checks, ledger
from trustee.tpm.evidence import structures as tpm
from trustee.tpm.evidence.certification import verify_certification

NONCE = b"n" * 32
ENDORSEMENT, PLATFORM = 0x4000000B, 0x4000000C
F = Forger()


class Shelf:
    def __init__(self, data):
        self.data, self.asked = data, []

    def history(self, offset, length):
        self.asked.append(offset)
        return self.data[offset : offset + length]


def examine(slots, counter=None, anchor=None, **last):
    data = b"".join(slot if isinstance(slot, bytes) else slot.encode() for slot in slots)
    counter = START + len(slots) if counter is None else counter
    evidence = F.reading(counter, **{"nonce": NONCE} | last).encode()
    anchor = anchor.encode() if anchor else b""
    return checks.examine(F.card(), anchor, NONCE, evidence, Shelf(data), Options())


def with_attribute(area, bit):
    return tpm.name(area[:4] + (int.from_bytes(area[4:8]) ^ bit).to_bytes(4) + area[8:])


def test_sound_evidence_has_no_doubts_across_pages():
    found = examine([F.slot(START + n) for n in range(1, 131)])
    assert found.doubts == []
    assert [use.index for use in found.uses] == list(range(START + 1, START + 131))


@pytest.mark.parametrize("bit", [tpm.FIXED_TPM, tpm.FIXED_PARENT, tpm.MADE_INSIDE, tpm.SIGN])
def test_a_decryption_key_with_other_attributes_is_refused(bit):
    name = with_attribute(tpm.wrap_public(F.keys.wrap), bit)
    with pytest.raises(TrusteeError, match="other attributes"):
        verify_certification(F.card(F.certify(name)))


@pytest.mark.parametrize("bit", [tpm.FIXED_TPM, tpm.MADE_INSIDE, tpm.RESTRICTED])
def test_a_signing_key_with_other_attributes_is_refused(bit):
    signer = F.keys.qualified(with_attribute(tpm.sign_public(F.keys.sign), bit))
    with pytest.raises(TrusteeError, match="signing key has other attributes"):
        verify_certification(F.card(F.certify(signer=signer)))


@pytest.mark.parametrize("hierarchy", [ENDORSEMENT, PLATFORM])
def test_keys_that_would_survive_a_clear_are_refused(hierarchy):
    wrap, sign = (F.under(hierarchy, name) for name in (F.keys.wrap_name, F.keys.sign_name))
    for certify in (F.certify(qualified=wrap), F.certify(signer=sign)):
        with pytest.raises(TrusteeError, match="hierarchy"):
            verify_certification(F.card(certify))


WRONG_READINGS = [
    ({"key": new_key()}, "not signed"),
    ({"magic": 0}, "not made by the TPM"),
    ({"kind": 0x8016}, "another kind"),
    ({"signer": F.under(ENDORSEMENT, F.keys.sign_name)}, "outside the owner hierarchy"),
    ({"algorithm": 0x0004}, "switched off or changed"),
    ({"commands": (0x140,)}, "switched off or changed"),
    ({"commands": (0x140, 0x159, 0x17B)}, "switched off or changed"),
]


@pytest.mark.parametrize(("change", "cause"), WRONG_READINGS)
def test_a_wrong_reading_is_refused_wherever_it_stands(change, cause):
    with pytest.raises(TrusteeError, match=cause):
        verify_certification(F.card(start=F.reading(START, **change)))
    good = F.slot(START + 1)
    for found in (
        examine([good], **change),
        examine([good], anchor=F.reading(START + 1, **change)),
        examine([F.slot(START + 1, opening=change)]),
        examine([F.slot(START + 1, closing=change)]),
    ):
        assert cause in found.doubts[0]
        assert [use.record_id for use in found.uses] == [good.record_id]


@pytest.mark.parametrize(("change", "cause"), WRONG_READINGS[:3])
def test_a_wrong_certification_is_refused(change, cause):
    with pytest.raises(TrusteeError, match=cause):
        verify_certification(F.card(F.certify(**change)))


@pytest.mark.parametrize(
    ("slot", "cause"),
    [
        (F.slot(START + 1, opening={"counter": START + 1}), "another use"),
        (F.slot(START + 1, closing={"counter": START + 2}), "another use"),
        (F.slot(START + 2), "another use"),
        (F.slot(START + 1, closing={"boot": (2, 1)}), "restarted"),
        (F.slot(START + 1, closing={"boot": (1, 2)}), "restarted"),
        (F.slot(START + 1, closing={"digest": b""}), "something else"),
        (replace(F.slot(START + 1), repeats=2), "something else"),
        (replace(F.slot(START + 1), record_id=bytes(32)), "something else"),
        (replace(F.slot(START + 1), wrapped=b"\1" * 256), "something else"),
        (replace(F.slot(START + 1), repeats=0, closing=None), "lost"),
        (bytes(ledger.SLOT_SIZE), "did not record"),
        (F.slot(START + 1).encode()[:-1], "damaged"),
        (b"", "did not record"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_slot_that_does_not_explain_its_counter_is_a_gap(slot, cause):
    [doubt] = examine([slot]).doubts
    assert f"gap at audit counter {START + 1}" in doubt and cause in doubt


@pytest.mark.parametrize(
    ("last", "cause"),
    [
        ({"nonce": b"old"}, "not fresh"),
        ({"digest": bytes(32)}, "nothing explains"),
        ({"firmware": 2}, "firmware"),
        ({"counter": START - 1}, "backwards"),
        ({"counter": 2**64 - 1}, "did not record"),
    ],
)
def test_a_last_reading_that_leaves_room_for_more_is_a_doubt(last, cause):
    [doubt] = examine([], **last).doubts
    assert cause in doubt


def test_an_anchor_skips_earlier_gaps_and_no_later_ones():
    hole, anchor = bytes(ledger.SLOT_SIZE), F.reading(START + 1)
    assert examine([hole, F.slot(START + 2)], anchor=anchor).doubts == []
    assert examine([F.slot(START + 1), hole], anchor=anchor).doubts
    assert examine([hole], anchor=F.reading(START - 1)).doubts


def test_many_anchors_take_one_pass_and_get_the_answers_that_each_would_alone():
    rng = random.Random(1)
    slots = [F.slot(START + n).encode() for n in range(1, 13)]
    anchors = [F.reading(START + n).encode() for n in range(2, 15)]
    for _ in range(12):
        kept = [bytes(ledger.SLOT_SIZE) if rng.random() < 0.4 else slot for slot in slots]
        shelf = Shelf(b"".join(kept[: rng.choice([12, 12, 7])]))
        last = F.reading(START + 12, nonce=NONCE).encode()
        some = rng.sample([*anchors, b"", b"junk"], 5)
        found = checks.examine_all(F.card(), some, NONCE, last, shelf, Options())
        assert len(shelf.asked) == 1
        for anchor, shown in found.items():
            alone = checks.examine(F.card(), anchor, NONCE, last, shelf, Options())
            assert (shown.uses[shown.skip :], shown.doubts) == (alone.uses, alone.doubts)


def test_a_counter_beyond_any_ledger_is_a_doubt_and_is_not_asked_for():
    anchor, last = (F.reading(2**63 + n, nonce=NONCE).encode() for n in (0, 1))
    found = checks.examine(F.card(), anchor, NONCE, last, None, Options())
    assert "higher than any TPM" in found.doubts[0]


def test_uses_are_found_past_any_number_of_gaps():
    found = examine([*[bytes(ledger.SLOT_SIZE)] * 100, F.slot(START + 101)])
    assert (len(found.uses), found.doubts[3:]) == (1, ["97 more gaps"])


def test_a_ledger_past_the_limit_is_a_doubt(monkeypatch):
    monkeypatch.setattr(ledger, "MAX_USES", 2)
    assert "at most 2 uses" in examine([F.slot(START + n) for n in (1, 2, 3)]).doubts[0]


def test_no_change_to_a_cards_evidence_is_accepted():
    card, rng = F.card(), random.Random(1)
    for at in range(len(card.evidence)):
        flipped = bytearray(card.evidence)
        flipped[at] ^= 1 << rng.randrange(8)
        for evidence in (bytes(flipped), card.evidence[:at], card.evidence + bytes(at + 1)):
            with pytest.raises(TrusteeError):
                verify_certification(replace(card, evidence=evidence))
