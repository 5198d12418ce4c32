"""The first half of an audit: a fresh attestation from each trustee, and its kind's evidence."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from translog.support import describe
from trustee.formats.binary import u64
from trustee.formats.card import Card, KindId
from trustee.formats.crypto import sha256
from trustee.formats.wire import CHALLENGE_SECONDS, Attestation
from trustee.kinds import Connect, Evidence, Use, kind_of, notices
from trustee.link.device import Device, attest_freshly
from trustee.options import Options
from trustee.roles.auditing.records import Panel
from trustee.roles.findings import TrusteeReport
from trustee.roles.polling import FAILURES, TIMEOUTS_PER_JOB, Poll


def use_digest(use: Use) -> bytes:
    return b"" if use.index is None else sha256(use.record_id, u64(use.index))[:16]


@dataclass
class Testimony:
    """What one trustee showed. `standing` holds for every record, and `evidence` is by anchor."""

    card: Card
    standing: Evidence
    attestation: Attestation | None = None
    evidence: Mapping[bytes, Evidence] = field(default_factory=dict)
    uses_for: Counter[bytes] = field(default_factory=Counter)
    """How often its key was used under each record id."""
    _unexplained: dict[int, list[int]] = field(default_factory=dict)

    def use_lists(self) -> Iterable[list[Use]]:
        """Each list once, though many anchors may share it."""
        return {id(each.uses): each.uses for each in self.evidence.values() if each.uses}.values()

    def report(self, anchor: bytes, explained: Collection[bytes]) -> TrusteeReport:
        """Its part in the audit of a record with this anchor, once the log has been searched."""
        fresh = self.evidence.get(anchor, Evidence())
        doubts = [*self.standing.doubts, *fresh.doubts]
        if fresh.uses and id(fresh.uses) not in self._unexplained:
            self._unexplained[id(fresh.uses)] = [
                at for at, use in enumerate(fresh.uses) if use_digest(use) not in explained
            ]
        places = self._unexplained[id(fresh.uses)] if fresh.uses else []
        if count := len(places) - bisect_left(places, fresh.skip):
            doubts.append(f"uses of its key that the log does not explain: {count}")
        return TrusteeReport(
            self.card.label,
            self.card.hash,
            self.attestation.size if self.attestation else None,
            tuple(dict.fromkeys(doubts)),
            tuple(dict.fromkeys([*self.standing.notes, *fresh.notes])),
            next((kind.name.lower() for kind in KindId if kind == self.card.kind), None),
            self.attestation.log_key if self.attestation else None,
        )


def take_testimony(
    panels: Iterable[Panel], cards: Sequence[Card], connect: Connect, options: Options
) -> dict[bytes, Testimony]:
    """Question each trustee once, for all the records. The result is keyed by card hash."""
    anchors: dict[bytes, set[bytes]] = {}
    for panel in panels:
        for card_hash, anchor in zip(panel.trustees, panel.anchors, strict=True):
            anchors.setdefault(card_hash, set()).add(anchor)

    def question(card: Card, device: Device) -> tuple[Attestation, Mapping[bytes, Evidence]]:
        kind, wanted = kind_of(card.kind), anchors[card.hash]
        nonce, attestation = attest_freshly(device, card)
        try:
            shown = kind.examine_all(card, wanted, nonce, attestation, device, options)
            return attestation, {anchor: shown[anchor] for anchor in wanted}
        except Exception as error:
            return attestation, dict.fromkeys(wanted, Evidence(doubts=[_doubt(error)]))

    limit = options.timeout * TIMEOUTS_PER_JOB + (CHALLENGE_SECONDS if options.tpm_roots else 0)
    poll = Poll(cards, connect, question, limit)
    heard = {}
    for card in cards:
        heard[card.hash] = testimony = Testimony(card, _from_card(card, options))
        if card in poll.results:
            testimony.attestation, testimony.evidence = poll.results[card]
            for uses in testimony.use_lists():
                testimony.uses_for |= Counter(use.record_id for use in uses)
        else:
            testimony.standing.doubts.append(poll.failures[card])
    return heard


def _from_card(card: Card, options: Options) -> Evidence:
    evidence = Evidence()
    try:
        kind = kind_of(card.kind)
        evidence.notes += notices(card, options)
        evidence.notes += kind.check_card(card, None, options)
    except Exception as error:
        evidence.doubts.append(_doubt(error))
    return evidence


def _doubt(error: Exception) -> str:
    """Even evidence that trips up its parser must not hide a request behind a traceback."""
    known = isinstance(error, FAILURES)
    return describe(error) if known else f"its evidence cannot be read: {describe(error)}"
