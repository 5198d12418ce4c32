"""Telling a subject of each request as it arrives, and of each doubt.

It may use `batches`, `groups` and `roles`.
"""
