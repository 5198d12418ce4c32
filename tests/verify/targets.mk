.PHONY: fuzz-verify differential-verify differential-privacy bench-prover

SEED ?= 0
SHARED := $(or $(TRANSLOG_SHARED),../shared)
CORPUS := $(wildcard $(SHARED)/proverif-corpus/index.tsv)

# Damaged models must get a located error. With PROVERIF set, we must accept what it accepts.
fuzz-verify: .venv/installed
	$(BIN)/python -m tests.verify.tools.fuzz --seed $(SEED) --cases $(or $(CASES),100000)

# Needs PROVERIF. Mutates the public corpus too, where it is present.
differential-verify: .venv/installed
	$(BIN)/python -m tests.verify.tools.differential --seed $(SEED) --cases $(or $(CASES),5000) \
		$(addprefix --corpus ,$(CORPUS))

# Random biprocesses against a brute-force search and, if PROVERIF is set, against ProVerif.
differential-privacy: .venv/installed
	$(BIN)/python -m tests.verify.privacy.compare --seed $(SEED) --cases $(or $(CASES),20000)

# Needs PROVERIF and the public corpus.
bench-prover: .venv/installed
	$(BIN)/python -m bench.prover --every $(or $(EVERY),1)

.PHONY: campaign-verify mutate-engine mutate-checker fuzz-checker trusted-sizes

# Certifies every proof of generated models. The checker must reject none.
campaign-verify: .venv/installed
	$(BIN)/python -m tests.verify.tools.campaign --seed $(SEED) --cases $(or $(CASES),100000)

# Removes each of the engine's side conditions in turn. No false proof may then be certified.
mutate-engine: .venv/installed
	$(BIN)/python -m tests.verify.mutants.mutate

# Removes each of the certificate checker's conditions in turn. Some test must then fail.
mutate-checker: .venv/installed
	$(BIN)/python -m tests.verify.checker.mutate

# Damaged certificates must be refused cleanly, and must prove nothing false.
fuzz-checker: .venv/installed
	$(BIN)/python -m tests.verify.checker.fuzz --seed $(SEED) --cases $(or $(CASES),100000)

# Updates the table of what a certified verdict trusts, in docs/models/certificates.md.
trusted-sizes: .venv/installed
	$(BIN)/python -m tests.verify.checker.sizes
