"""Appending: the writers, the commit protocol, deduplication and collecting cosignatures.

It may use `read` and the rooms below that.
"""
