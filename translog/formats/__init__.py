"""Bytes and text: notes, keys, checkpoints, tiles, policies, proof files and the journal.

It does no I/O, and may use `merkle`.
"""
