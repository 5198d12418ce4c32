"""Turns what the engine has proved into a certificate. Nothing here is trusted.

The engine's solved clauses become the invariant (`conversion`). The trees are then found by
running the checker's own rules: for its clauses (`closure`) and for each statement (`solving`).
`parts` puts them together. A fault here can lose a proof, but cannot make one.

It may use `engine`, `checker` and the rooms below those.
"""
