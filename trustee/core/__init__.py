"""The trustee itself: the rules, the machine that applies them, and the simulator.

It may use `link` and `formats`.
"""
