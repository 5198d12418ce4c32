"""A group: the log, the trustees, the readers and what is trusted, named once in one file.

It may use `roles`, `kinds` and `formats`.
"""
