.PHONY: bench-trustee soak-trustee

# The first needs `age` on the PATH, and each needs about 3 GB of temporary disk.
bench-trustee: .venv/installed
	@command -v age >/dev/null || .ci/system-packages age
	$(BIN)/python -m bench.trustee_files
	$(BIN)/python -m bench.trustee_audit

soak-trustee: .venv/installed
	folder=$$(mktemp -d) && $(BIN)/trustee conform sim:$$folder --rounds 800 --seed $$$$ && rmdir $$folder
