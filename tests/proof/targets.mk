.PHONY: prove prove-faults bench-models

NEED_FRAMA_C = command -v frama-c >/dev/null || .ci/system-packages frama-c-base why3 z3 cvc4

# PARTS="models rules" runs only those. With PROVERIF set, it checks the exported models too.
prove: .venv/installed
	@$(NEED_FRAMA_C)
	@$(BIN)/python -m tests.proof $(PARTS)

# Shows that Frama-C alone also notices each fault planted in the C core. It takes minutes.
prove-faults: .venv/installed
	@$(NEED_FRAMA_C)
	@$(BIN)/python -m tests.proof faults-frama-c

bench-models: .venv/installed
	$(BIN)/python -m bench.models
