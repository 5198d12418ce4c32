"""The trustee on a TPM 2.0. docs/trustees/tpm.md gives the design.

What a subject runs needs no TPM library: `structures`, `certification`, `endorsement` and
`ledger` only parse and check. `chip` alone imports tpm2-pytss.
"""
