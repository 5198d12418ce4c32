"""The operating system and the network: durable files, the HTTP client and the console.

It knows nothing of logs, and may use `formats` and `merkle`.
"""
