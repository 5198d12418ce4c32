"""The paper's parties: the subject seals and audits, the reader decrypts, the owner provisions.

It may use `kinds`, `core`, `link` and `formats`. It reaches a TPM or firmware only through `kinds`.
"""
