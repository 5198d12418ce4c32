PYTHON ?= python3
BIN := .venv/bin
ENGINE := $(wildcard verify/engine/*.py)

.DEFAULT_GOAL := demo
.PHONY: demo test lint clean system-packages

# Each part adds its own targets, its Debian packages to SYSTEM_PACKAGES, and whatever
# the tests need built to TEST_NEEDS.
SYSTEM_PACKAGES := chromium
-include local.mk
include $(wildcard */targets.mk tests/*/targets.mk)

demo: .venv/installed
	@$(BIN)/trustee demo
	@$(BIN)/python -m verify --bundled

test: lint $(TEST_NEEDS)
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

system-packages:
	@.ci/system-packages $(sort $(SYSTEM_PACKAGES))

# The engine is compiled in place, so a change to it needs a new install.
.venv/installed: pyproject.toml setup.py $(ENGINE)
	@echo "Installing into .venv (compiling the prover takes a minute or two)"
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@find verify -name '*.so' -delete
	@$(BIN)/pip install -q --disable-pip-version-check -e . \
		--config-settings editable_mode=compat
	@$(BIN)/python -m compileall -q translog trustee verify
	@touch $@

.venv/developer: pyproject.toml | .venv/installed system-packages
	$(BIN)/python .ci/extras.py dev serve s3 tpm > .venv/extras.txt
	$(BIN)/pip install -q --disable-pip-version-check -r .venv/extras.txt
	@touch $@

clean:
	rm -rf .venv build *.egg-info
	find verify -name '*.so' -delete
