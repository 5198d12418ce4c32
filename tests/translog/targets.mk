# Go's sumdb packages are the second implementation that the tests compare with.
SYSTEM_PACKAGES += golang-go golang-golang-x-mod-dev

.PHONY: bench-log soak-log

bench-log: .venv/developer
	$(BIN)/python .ci/extras.py bench | xargs $(BIN)/pip install -q --disable-pip-version-check
	$(BIN)/python -m bench.log_memory
	$(BIN)/python -m bench.log_durable
	$(BIN)/python -m bench.log_server

# The kills and races of `make test`, at full length and from a new seed.
soak-log: .venv/developer
	LOG_KILLS=200 LOG_ROUNDS=300 LOG_SEED=$$(date +%s) $(BIN)/pytest -s --timeout 0 \
		tests/translog/write/test_endurance.py tests/translog/storage/test_bucket.py
