"""The mathematics: hashes, the tree, proofs, and the two logs that live in memory.

It does no I/O, and uses only `translog.errors`.
"""
