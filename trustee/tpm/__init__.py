"""The trustee on a TPM 2.0. docs/trustees/tpm.md gives the design.

`kind` plugs it into the commands. Below that, `host` uses `chip`, and both use `evidence`.
It may use `kinds` and the rooms below that.
"""
