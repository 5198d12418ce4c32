SYSTEM_PACKAGES += swtpm swtpm-tools tpm2-tools libtss2-dev pkg-config gcc python3-dev

.PHONY: bench-tpm soak-tpm

bench-tpm: .venv/developer
	$(BIN)/python -m bench.tpm

# The random kills of `make test`, ten times as many and from a new seed. Then the conformance
# suite with a slow chip's delays in full. TPM_KILLS and TPM_PACE make it shorter.
TPM_KILLS ?= 1000
TPM_PACE ?= 1
soak-tpm: .venv/developer
	TPM_PACE=0.001 TPM_KILLS=$(TPM_KILLS) TPM_SEED=$$(date +%s) $(BIN)/pytest -s --timeout 0 hw-tests/test_tpm_endurance.py
	TPM_PACE=$(TPM_PACE) TPM_SEED=$$(date +%s) $(BIN)/pytest --timeout 0 hw-tests/test_conformance.py -k swtpm
