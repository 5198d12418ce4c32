.PHONY: bench-trustee bench-trustee-batches bench-trustee-remote soak-trustee soak-watch

# The first needs `age` on the PATH, and each needs about 3 GB of temporary disk.
bench-trustee: .venv/installed
	@command -v age >/dev/null || .ci/system-packages age
	$(BIN)/python -m bench.trustee_files
	$(BIN)/python -m bench.trustee_audit

# ARGS="--files 1000 --receipts 10000" is quicker.
bench-trustee-batches: .venv/installed
	$(BIN)/python -m bench.trustee_batches $(ARGS)

# It needs about 6 GB of temporary disk. ARGS="--size 100000" is quicker.
bench-trustee-remote: .venv/developer
	$(BIN)/python -m bench.trustee_remote $(ARGS)

# ARGS="--requests 10 --kills 20" is quicker.
soak-watch: .venv/installed
	$(BIN)/python -m bench.trustee_watch $(ARGS)

soak-trustee: .venv/installed
	folder=$$(mktemp -d) && $(BIN)/trustee conform sim:$$folder --rounds 800 --seed $$$$ && rmdir $$folder
