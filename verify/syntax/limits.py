"""What a model may not exceed. Each limit is far above any public model that we know."""

FILE_BYTES = 4_000_000
# Every step of a process is nested in the one before it, so this also bounds a role's length.
NESTING = 1_000
EXPANDED_NESTING = 3_000
EXPANDED_NODES = 1_000_000
STATEMENT_NODES = 20_000  # one rule, clause or query, with its `let`s written out
NUMBER = 10**18
BARRIERS = 500
ALTERNATIVES = 500  # the rules of one `reduc`, or all `<->` clauses, which are compared in pairs
VARIABLES = 1_000  # in one list
STATEMENTS = 5_000  # queries, lemmas, axioms, restrictions, hints and `not`s together
