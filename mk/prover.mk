.PHONY: bench-prover

# Needs PROVERIF and the public corpus.
bench-prover: .venv/installed
	$(BIN)/python -m bench.prover
