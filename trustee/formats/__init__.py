"""What is stored and sent: cards, keys, records, envelopes, wire messages and shares.

Its codecs do no I/O: the `load` and `save` methods hand that to `trustee.files`.
It uses no other room.
"""
