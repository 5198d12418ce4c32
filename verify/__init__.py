"""A ProVerif-compatible prover."""
