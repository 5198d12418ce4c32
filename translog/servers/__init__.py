"""The log's server and the witness's, as ASGI applications.

It may use `write` and the rooms below that.
"""
