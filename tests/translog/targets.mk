# Go's sumdb packages are the second implementation that the tests compare with.
SYSTEM_PACKAGES += golang-go golang-golang-x-mod-dev libssl-dev
TEST_NEEDS += seaweedfs

.PHONY: bench-log bench-index soak-log fuzz-log seaweedfs

seaweedfs: .venv/installed
	@.ci/conda-package seaweedfs=4.18

# LOG_SIZE is the number of entries, where a million is not wanted.
bench-log: .venv/developer
	$(BIN)/python .ci/extras.py bench | xargs $(BIN)/pip install -q --disable-pip-version-check
	$(BIN)/python -m bench.log_memory $(LOG_SIZE:%=--size %)
	$(BIN)/python -m bench.log_durable $(LOG_SIZE:%=--sizes %)
	$(BIN)/python -m bench.log_server $(LOG_SIZE:%=--size %)

bench-index: .venv/developer
	$(BIN)/python -m bench.log_index $(LOG_SIZE:%=--size %)

# The kills and races of `make test`, at full length and from a new seed.
soak-log: .venv/developer seaweedfs
	LOG_KILLS=200 LOG_ROUNDS=300 LOG_SEED=$$(date +%s) $(BIN)/pytest -s --timeout 0 \
		tests/translog/write/test_endurance.py tests/translog/storage/test_bucket.py

# The C hashing under libFuzzer and the sanitizers, against the Python reference.
fuzz-log: .venv/developer
	@.ci/system-packages clang libclang-rt-dev
	@$(INSTALL) atheris
	$(BIN)/python -m tests.translog.merkle.fuzz guided $(or $(FUZZ_SECONDS),60)
