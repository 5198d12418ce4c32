"""Each rule of the trustee that guards a claim, and the edit that takes it out of the model."""

from typing import NamedTuple

from tests.proof import scripts as s

TRANSPARENT = "trustee_transparency", "transparency"
WITH_ONE_CORRUPT = "trustee_transparency", "transparency with one corrupt"
SINCE = "trustee_shortcuts", "complete since sealing"
INDEXED = "trustee_shortcuts", "complete by the index"
SECRET = "trustee_readers", "only named readers learn"
SERVED = "trustee_readers", "served requests are authentic"
REPORTED = "trustee_readers", "reported requests are authentic"


class Rule(NamedTuple):
    name: str
    guards: tuple[str, str]  # a bundled model, and a query's label
    attack: s.Script
    edits: dict[str, str]


_ID_CHECK = "  if id = hash(head) then   "
_SIGNATURE = "  if valid(vk, signature, request_text(id, vk, ek, purpose)) then"
_STORE = "( out(t, (i + 1, log_key, h'))"
_RELEASE = "release(t, head, id, ek, wrapped))"
_UNLESS_CUT = f"in(net, power_cut: bool); if power_cut = false then {_RELEASE}"
_RESET = "let reset(t: channel) = in(t, (i: nat, log_key: vkey, h: digest))"
_TEXT = "fun attestation_text(bitstring, bitstring, vkey, digest): bitstring [data]."
_THIRD = "attests(t3, nonce(t3, id, n), latest, a3) then\n"

RULES = [
    Rule(
        "the key is split",
        SECRET,
        s.one_share_opens,
        {"free log_secret": "reduc forall k: key; whole(share1(k)) = k.\nfree log_secret"},
    ),
    Rule(
        "no trustee's key occurs twice",
        SECRET,
        s.one_key_twice,
        {"slot(card(t2),": "slot(card(t1),", "wrap(t2, id,": "wrap(t1, id,"},
    ),
    Rule("the record id is the header's hash", SECRET, s.own_header, {_ID_CHECK: ""}),
    Rule(
        "only the header's trustees attest",
        TRANSPARENT,
        s.pose_as_trustees,
        {"valid(ver_key(sign_secret(t)), signature": "valid(log_key, signature"},
    ),
    Rule(
        "a share is bound to its record id",
        TRANSPARENT,
        s.relabel,
        {
            "fun wrap_context(bitstring): bitstring [data].": "const unbound: bitstring.\n"
            "letfun wrap_context(id: bitstring) = unbound."
        },
    ),
    Rule(
        "the id is taken from the entry",
        TRANSPARENT,
        s.log_another_id,
        {_ID_CHECK: "", _RELEASE: "release(t, head, hash(head), ek, wrapped))"},
    ),
    Rule(
        "the header names the reader",
        SECRET,
        s.stranger_asks,
        {"if admits(allowed, reader_id(vk, ek)) then": ""},
    ),
    Rule(
        "the trustee checks the request's signature", SERVED, s.ask_as_alice, {_SIGNATURE + " ": ""}
    ),
    Rule(
        "the share goes back encrypted",
        SECRET,
        s.listen,
        {"seal(ek, reply_context(id, card(t)), share)": "share"},
    ),
    Rule(
        "the entry is present",
        TRANSPARENT,
        s.never_log,
        {"if verify_pp(presence, entry, h') then": ""},
    ),
    Rule(
        "the new root extends the old",
        TRANSPARENT,
        s.fork_afterwards,
        {"if verify_pe(extension, h, h') then": ""},
    ),
    Rule(
        "the root is durable before a share leaves",
        TRANSPARENT,
        s.cut_the_power,
        {
            _STORE: f"( ({_RELEASE}",
            _UNLESS_CUT: "in(net, power_cut: bool);\n"
            "if power_cut then out(t, (i + 1, log_key, h)) else out(t, (i + 1, log_key, h')))",
        },
    ),
    Rule(
        "a reset destroys the keys",
        TRANSPARENT,
        s.reset_afterwards,
        {_RESET: f"{_RESET}; event Step(t, i, h, pinned); out(t, (i + 1, log_key, h0))"},
    ),
    Rule(
        "a new log key keeps the root",
        TRANSPARENT,
        s.pin_afterwards,
        {"(i + 1, new_key, h)": "(i + 1, new_key, h0)"},
    ),
    Rule(
        "operations are serialised",
        TRANSPARENT,
        s.race,
        {
            "event Step(t, i, h, pinned);": "out(t, (i, log_key, h)) | in(net, later: bool);\n"
            "in(t, (i: nat, current_key: vkey, current: digest));\n"
            "event Step(t, i, current, pinned);"
        },
    ),
    Rule(
        "an attestation signs the nonce",
        TRANSPARENT,
        s.replay_attestations,
        {_TEXT: "letfun attestation_text(v, c: bitstring, k: vkey, h: digest) = (c, k, h)."},
    ),
    Rule(
        "an audit hears n - m + 1 trustees",
        TRANSPARENT,
        s.only_the_third_answers,
        {f"| (if {_THIRD}": f"| (if {_THIRD} event Audited(0, id, entries);\n"},
    ),
    Rule(
        "and one more for each dishonest one",
        WITH_ONE_CORRUPT,
        s.corrupt_one_and_use_the_third,
        {f"     if {_THIRD}": ""},
    ),
    Rule(
        "an audit checks each attested root",
        TRANSPARENT,
        s.show_another_log,
        {"if verify_pe(extension, h, latest) then true": "true"},
    ),
    Rule(
        "an audit rehashes every entry",
        TRANSPARENT,
        s.withhold_the_entry,
        {"if repr(entries, latest) then": ""},
    ),
    Rule(
        "an audit checks a request's signature", REPORTED, s.ask_as_alice, {_SIGNATURE + "\n": ""}
    ),
    Rule(
        "the record id covers the head at sealing",
        SINCE,
        s.swap_in_a_later_head,
        {"if root_commitment(h) = anchors then": ""},
    ),
    Rule(
        "the log extends the head at sealing",
        SINCE,
        s.rewrite_the_past,
        {"if repr(skipped, h) then event Searched": "event Searched"},
    ),
    Rule(
        "a witness cosigns the index",
        INDEXED,
        s.make_up_an_index,
        {"if valid(ver_key(witness_secret), cosignature, index_text(h, index)) then": ""},
    ),
    Rule(
        "the witness rebuilds the index",
        INDEXED,
        s.have_it_cosigned,
        {
            "out(net, sign(witness_secret, index_text(h, index_of(entries))))": "in(net, index: "
            "bitstring); out(net, sign(witness_secret, index_text(h, index)))"
        },
    ),
    Rule(
        "the index is signed with its head",
        INDEXED,
        s.reuse_an_old_index,
        {
            "fun index_text(digest, bitstring): bitstring [data].": "fun headless(bitstring): "
            "bitstring [data].\nletfun index_text(h: digest, index: bitstring) = headless(index)."
        },
    ),
    Rule(
        "the log extends the index's head",
        INDEXED,
        s.index_another_log,
        {"if repr(skipped, h) then event LookedUp": "event LookedUp"},
    ),
    Rule(
        "an audit checks the look-up's proof",
        INDEXED,
        s.leave_it_off_the_list,
        {"if answers(index, id, listed) then": ""},
    ),
    Rule(
        "an audit reads the entries past the index",
        INDEXED,
        s.ask_after_the_index,
        {"event LookedUp(id, entries, recent, listed)": "event LookedUp(id, entries, nil, listed)"},
    ),
]
