"""Talking to a TPM: its commands, its errors and what we store in it. It needs tpm2-pytss."""
