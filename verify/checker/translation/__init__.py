"""What a model means: its symbols, its clauses and its laws, by the plainest translation."""
