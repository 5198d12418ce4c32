"""Where a log's files are: in a directory, behind a URL or in a bucket.

It moves bytes and verifies none. It may use `system`, `formats` and `merkle`.
"""
