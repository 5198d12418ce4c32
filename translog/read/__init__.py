"""Reading a log that nobody has to trust: snapshots, following and fsck.

It may use `storage`, `system`, `formats` and `merkle`.
"""
