"""Hands proofs to the checker, and turns what it finds into Results. Only here is one certified."""

from __future__ import annotations

from dataclasses import replace

from verify import model as m
from verify.checker import Ledger, check_part
from verify.model.results import Result, Verdict
from verify.run.listening import unknown


class Findings:
    """For one model. A proof may rest only on lemmas that an earlier call has certified."""

    def __init__(self, model: m.Model) -> None:
        self.ledger = Ledger(model)
        self.outline = self.ledger.outline
        self._derived: dict[int, set[str]] = {}  # the cells' axioms that each statement rests on

    def check(self, part: object) -> dict[m.Statement, Result]:
        """A Result for each statement that the part claims. Raises a Refusal for a bad part."""
        every, results = self.outline.statements, {}
        for finding in check_part(self.outline, part):
            group, statement = every[finding.statement]
            refusal = self.ledger.admit(finding)
            result = unknown(statement, group, refusal)
            if not refusal:
                derived = self._derived[finding.statement] = set()
                for number in finding.needs:
                    derived |= self._derived.get(number, set())
                    derived |= {every[number][1].label} if every[number][0].derived else set()
                assumed = [every[number] for number in self.ledger.assumptions[finding.statement]]
                result = replace(
                    result,
                    verdict=Verdict.TRUE,
                    certified=True,
                    assumptions=tuple(
                        sorted({f"{g.kind} {s.label or s.text}" for g, s in assumed})
                    ),
                    discharged=tuple(sorted(derived)),
                )
            results[statement] = result
        return results
