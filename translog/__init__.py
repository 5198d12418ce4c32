"""Append-only logs, with proofs of presence and extension."""
