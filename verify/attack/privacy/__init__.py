"""Attacks on privacy: experiments that tell the two sides of a biprocess apart.

A proof fails wherever the sides do not move in step, though other runs may hide that from the
attacker. So a finding is conclusive only once `trusted.observer` has ruled those runs out.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from verify import model as m
from verify.attack import saved
from verify.attack.case import Case
from verify.attack.privacy import runs
from verify.attack.privacy.experiments import design
from verify.attack.privacy.words import tell
from verify.attack.trusted import observer
from verify.attack.trusted import trace as t
from verify.attack.trusted.machine import World
from verify.attack.trusted.terms import Undecided
from verify.model.biprocess import applicable, biprocess
from verify.model.derivation import Lead
from verify.model.results import Attack

_DOUBTS = 3  # runs that are weighed in vain before a search gives up


class Finding(NamedTuple):
    run: Attack
    doubt: str  # why the run is no attack, or nothing if it is one


class Hunt:
    """The search for an attack on one biprocess of a statement."""

    def __init__(
        self, model: m.Model, statement: m.Statement, script: Sequence[int], variant: m.Model
    ) -> None:
        """`variant` is the biprocess that the script gives."""
        self.script = list(script)
        self.variant = variant
        self._claim = statement.claim
        self._restricted = any(g.kind == "restriction" for g in applicable(model, statement))

    def _case(self) -> Case:
        return Case(self.variant, self.variant.groups[-1].statements[0], [])

    def find(self, lead: Lead | None, effort: float = 1.0) -> Finding | None:
        """Follows a derivation or, without one, tries runs at random. `effort` says how many."""
        doubts: list[Finding] = []
        try:
            case = self._case()
            for run in runs.following(case, lead) if lead else runs.wandering(case, effort):
                if (found := design(case, *run)) is None:
                    continue
                experiment, doubt = found
                if self._restricted:
                    doubt = "the model's restrictions may rule it out"
                attack = tell(case, self._claim, experiment, conclusive=not doubt)
                if not doubt:
                    return Finding(replace(attack, trace=self._save(case, experiment)), "")
                doubts.append(Finding(attack, doubt))
                if len(doubts) == _DOUBTS or self._restricted:
                    break
        except (t.Invalid, Undecided, RecursionError):
            pass
        return doubts[0] if doubts else None

    def _save(self, case: Case, experiment: observer.Experiment) -> str:
        """The checks' recipes follow the moves, and the worlds' values are the witnesses."""
        here, there, moves, checks = experiment
        recipes = [t.Compute(recipe) for check in checks for recipe in check[:2]]
        trace = t.Trace((*moves, *recipes), (here.values, there.values))
        text = saved.save(case.model, case.statement, trace)
        outcomes = [check.holds for check in checks]
        return json.dumps([self.script, here.side, there.side, outcomes, text])

    def replay(self, sides: list[bool], outcomes: list[bool], text: str) -> Attack | None:
        case = self._case()
        trace = saved.restore(case.model, case.statement, case.theory, text)
        end = len(trace.moves) - 2 * len(outcomes)
        recipes = [move.message for move in trace.moves[end:] if isinstance(move, t.Compute)]
        rows = zip(recipes[::2], recipes[1::2], outcomes, strict=True)
        here, there = (World(int(s), v) for s, v in zip(sides, trace.witnesses, strict=True))
        checks = tuple([observer.Check(*row) for row in rows])
        experiment = observer.Experiment(here, there, trace.moves[:end], checks)
        observer.confirm(case.model, case.program, experiment)
        if self._restricted:
            return None
        attack = tell(case, self._claim, experiment, conclusive=True)
        return replace(attack, trace=self._save(case, experiment))


def replay(model: m.Model, statement: m.Statement, text: str) -> Attack | None:
    """The attack that a saved trace holds, if it tells the statement's sides apart."""
    try:
        script, here, there, outcomes, trace = json.loads(text)
        if not all(type(number) is int for number in script):
            return None
        hunt = Hunt(model, statement, script, biprocess(model, statement, script))
        return hunt.replay([bool(here), bool(there)], [bool(each) for each in outcomes], trace)
    except (ValueError, TypeError, t.Invalid, Undecided, RecursionError):
        return None
