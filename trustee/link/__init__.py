"""Talking to a trustee: the typed client, the serial port and the server.

It may use `formats`.
"""
