"""Follows a certificate's trees, and keeps account of what each statement rests on."""

from __future__ import annotations

import sys
import time
from dataclasses import dataclass

from verify import model as m
from verify.checker.logic import Refusal, Rejected, Uncovered, require, support
from verify.checker.logic.goals import ATTACKER, LAW, MESSAGE, Goal, normal
from verify.checker.logic.terms import MAX_DEPTH, Symbol
from verify.checker.reading import Reader, Round, items, read_setup
from verify.checker.rules import Rules, Step, pick
from verify.checker.translation.cells import Cells
from verify.checker.translation.signature import Outline
from verify.checker.translation.theory import Case, Theory


@dataclass
class Finding:
    """A statement is true if those that it `needs` are, unless there is a `refusal`."""

    statement: int
    reusable: bool = False
    needs: frozenset[int] = frozenset()
    refusal: str = ""


def _mentions(cases: list[Case], symbol: Symbol) -> bool:
    return any(f.atom.symbol is symbol for case in cases for f in case.goal.facts)


class Part:
    """Rounds of proof that share one setup and at most one invariant."""

    def __init__(self, theory: Theory, patience: float = 1.0) -> None:
        self.theory, self.setup, self.patience = theory, theory.setup, patience
        self.statements = theory.outline.statements
        self.invariant: list[Goal] | None = None
        self.basis: set[int] = set()  # what the invariant needs
        self.proved: dict[int, set[int]] = {}  # what each reusable law needs
        self.stated = theory.own
        # To hear a message that passed between two processes changes a run. That is harmless
        # unless a restriction could forbid the new run, or a claim could hold of it alone.
        settings = theory.outline.model.settings
        self.overhears = self.setup.direct and settings.get("privateCommOnPublicTerms") != "false"
        for group, statement in self.statements if self.overhears else []:
            for fact in getattr(statement.claim, "premises", ()):
                knows = group.kind == "restriction" and getattr(fact, "kind", "") == "attacker"
                knows = knows and set(group.public) == set(self.setup.public)
                require(not knows, "setup", "a restriction is about what the attacker hears")

    def check(self, proof: Round) -> list[Finding]:
        """Raises a `Refusal` unless every tree of the round is closed."""
        for law in proof.laws:
            self.theory.laws[self.stated] = law
            self.stated += 1
        new = proof.invariant is not None
        require(not new or self.invariant is None, "invariant", "a part has only one")
        rules = Rules(self.theory, proof.invariant if new else self.invariant)
        rules.auxiliary, rules.claims = proof.auxiliary, proof.claims
        roots = rules.obligations() if new else []
        # A short certificate must not be able to keep us busy.
        seconds = 20 + 0.02 * sum(map(len, proof.trees))
        rules.deadline = time.process_time() + self.patience * seconds
        roots += [root for each in proof.auxiliary if (root := normal(each)) is not None]
        for number, claim in proof.claims.items():
            self._admissible(number, claim.reusable)
            roots += rules.premises(number)
        self._follow(rules, roots, proof.trees[: len(roots)])
        self._follow(rules, rules.collisions(), proof.trees[len(roots) :])
        needs = set(self.basis)
        for number in rules.used - set(proof.claims):
            needs |= self._needs(number)
        if new:
            self.invariant, self.basis = proof.invariant, needs
        self.proved |= {number: needs for number, claim in proof.claims.items() if claim.reusable}
        claims = [(n, c) for n, c in proof.claims.items() if n < len(self.statements)]
        return [Finding(number, claim.reusable, frozenset(needs)) for number, claim in claims]

    def _follow(self, rules: Rules, roots: list[Goal], trees: list[list[Step]]) -> None:
        require(len(roots) == len(trees), "tree", "there must be one for each root")
        for root, tree in zip(roots, trees, strict=True):
            waiting = [root]
            for step in tree:
                require(bool(waiting), "tree", "a step has no goal")
                waiting += reversed(rules.apply(waiting.pop(), step))
            require(not waiting, "tree", "a goal is left open")

    def _applies(self, number: int) -> None:
        group, statement = self.statements[number]
        public = getattr(statement.claim, "public", ()) or group.public
        alike = set(public) == set(self.setup.public) and not group.random
        require(alike, "setup", "a statement has other public variables")

    def _admissible(self, number: int, reusable: bool) -> None:
        require(number < self.stated, "claim", "there is no such statement")
        law = self.theory.law(number)
        for case in law.premises + law.conclusions:
            aim = case.goal.aim
            require(aim.symbol is LAW and aim.number == number, "claim", "a case of another law")
        if number < self.theory.own:
            self._applies(number)
            lemma = self.statements[number][0].kind != "query"
            require(reusable or not lemma, "claim", "a lemma must be proved as one")
            privacy = isinstance(self.statements[number][1].claim, m.Equivalence)
            require(privacy or not self.setup.agrees, "setup", "a lemma must outlast a conflict")
            offered = self.theory.signature.paired and _mentions(law.conclusions, MESSAGE)
            support(not offered, "a message in a conclusion about two sides")
            helped = self.overhears or self.setup.gifts
            require(
                not (helped and _mentions(law.conclusions, ATTACKER)),
                "setup",
                "the attacker was helped",
            )

    def _needs(self, number: int) -> set[int]:
        if number in self.proved:
            return self.proved[number]
        require(number < self.theory.own, "use", "the law is not proved")
        self._applies(number)
        gifted = self.setup.gifts and _mentions(self.theory.law(number).premises, ATTACKER)
        require(not gifted, "use", "the law may not hold of gifts")
        offered = self.theory.signature.paired and self.statements[number][0].kind != "lemma"
        offered = offered and _mentions(self.theory.law(number).premises, MESSAGE)
        support(not offered, "an assumption about the messages of two sides")
        support(not self.theory.signature.compromised, "a lemma with `keyCompromise`")
        return {number}


def check_part(outline: Outline, data: object) -> list[Finding]:
    """Checks one part of a certificate, given as plain data, for the model of `outline`.

    Gives a Finding for each statement that a round claims. A round that is refused does not stop
    the others. Raises `Rejected` or `Uncovered` if the part as a whole cannot be read.
    """
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 20 * MAX_DEPTH))
    found: list[Finding] = []
    try:
        setup, terms, rounds = items(data, 3)
        part = Part(Theory(outline, read_setup(outline, setup)))
        reader = Reader(part.theory)
        reader.read_terms(terms)
        cause = ""
        for proof in [reader.round(each) for each in items(rounds)]:
            try:
                found += part.check(proof)
            except Refusal as refusal:
                # Without its invariant, a later round can only repeat why that was refused.
                cause = cause or (str(refusal) if proof.invariant is not None else "")
                claimed = [each for each in proof.claims if each < len(outline.statements)]
                found += [Finding(each, refusal=cause or str(refusal)) for each in claimed]
    except (LookupError, ValueError) as error:
        raise Rejected("format", "a goal or a step is malformed") from error
    except (RecursionError, MemoryError) as error:
        raise Uncovered("a proof of this size") from error
    return found


class Ledger:
    """The statements of one model that are certified so far, by their place in the model."""

    def __init__(self, model: m.Model) -> None:
        self.outline = Outline(model)
        self.assumptions: dict[int, frozenset[int]] = {}  # axioms and restrictions, by statement
        self._reusable: dict[int, frozenset[int]] = {}

    def admit(self, finding: Finding) -> str:
        """Certifies the statement if all that it needs is settled. Otherwise it says why not."""
        assumed: set[int] = set()
        for number in sorted(finding.needs):
            group, statement = pick(self.outline.statements, number)
            if number in self._reusable:
                assumed |= self._reusable[number]
            elif group.kind in ("axiom", "restriction") and not group.derived:
                assumed.add(number)
            elif group.derived and not group.public and not group.random:
                try:
                    Cells(self.outline).establish(statement.claim)
                except Refusal as refusal:
                    return str(refusal)
                self._reusable[number] = frozenset()
            else:
                return str(Rejected("use", f"it needs {statement.text}, which is not certified"))
        if not finding.refusal:
            self.assumptions[finding.statement] = frozenset(assumed)
            if finding.reusable:
                self._reusable[finding.statement] = frozenset(assumed)
        return finding.refusal
