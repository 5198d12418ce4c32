"""The prover's engine: it proves a model's statements by resolution on Horn clauses.

It takes a checked `verify.model.Model`, and says of each statement whether it is proved. A proof
that fails leaves a lead for the attack search. The engine uses `verify.model` and nothing else of
this package, and does no I/O. mypyc compiles it, so hot loops are written plainly, on typed values.
docs/contributing/prover.md says why each rule is sound.

Read it in this order.

1. What it computes with: `terms`, `unify`, `clauses`, `constraints`, `numbers`, and `theory` for
   equations.
2. From a model to clauses: `scopes`, `signature`, `evaluate`, `translate`, `attacker`,
   `predicates`.
3. Saturation: `saturate`, `selection`, `simplify`, `subsume`, `redundant`, `index`.
4. Statements: `claims`, `lemmas`, `solve`, `entail`, `prospects`, `discover`.
5. Equivalence: `pairs`, `lockstep`, `agreement`, `unknowns`.
6. What runs it all: `plan`, `session` (the entry point), `watch`, and `rebuild` and `show` for a
   proof that fails.
"""
