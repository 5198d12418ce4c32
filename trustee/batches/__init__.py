"""Many records at once: sealing a folder, opening or resealing a batch, and auditing them all.

It may use `groups`, `roles` and `formats`.
"""
