"""Results as text, JSON and HTML.

It decides nothing. It may use `attack`, `syntax` and `model`.
"""
