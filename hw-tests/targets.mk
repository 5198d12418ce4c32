SYSTEM_PACKAGES += swtpm swtpm-tools tpm2-tools libtss2-dev pkg-config gcc python3-dev

.PHONY: bench-tpm soak-tpm

bench-tpm: .venv/developer
	$(BIN)/python -m bench.tpm

# The random kills of `make test`, ten times as many and from a new seed.
soak-tpm: .venv/developer
	TPM_KILLS=1000 TPM_SEED=$$(date +%s) $(BIN)/pytest -s --timeout 0 hw-tests/test_tpm_endurance.py
