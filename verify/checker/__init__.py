"""The certificate checker: it decides whether a proof is right, and shares nothing with the engine.

It makes its own clauses from the typed model, and follows the certificate's steps without search.
Of the other rooms it uses only `model`.

Read `rules` first. docs/models/certificates.md has the format and the argument for soundness.
"""

from verify.checker.checking import Finding, Ledger, check_part
from verify.checker.interfaces import discharges
from verify.checker.logic import Refusal, Rejected, Uncovered

__all__ = ["Finding", "Ledger", "Refusal", "Rejected", "Uncovered", "check_part", "discharges"]
