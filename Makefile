PYTHON ?= python3
BIN := .venv/bin
COMPILED := $(shell find verify/engine verify/checker verify/elaborator -name '*.py')
LOCK := .ci/constraints.txt
# Both variables, since newer versions of pip keep the first out of a package's build.
INSTALL := PIP_CONSTRAINT=$(LOCK) PIP_BUILD_CONSTRAINT=$(LOCK) $(BIN)/pip install -q --disable-pip-version-check

.DEFAULT_GOAL := demo
.PHONY: demo test lint lock clean system-packages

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

# The prover and the log's hashing are compiled in place, so a change to them needs a new install.
.venv/installed: pyproject.toml setup.py $(COMPILED) translog/merkle/_native.c
	@echo "Installing into .venv (compiling the prover takes a few minutes)"
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@find translog verify -name '*.so' -delete
	@$(INSTALL) -e . --config-settings editable_mode=compat
	@$(BIN)/python -m compileall -q translog trustee verify
	@touch $@

.venv/developer: pyproject.toml $(LOCK) | .venv/installed system-packages
	$(BIN)/python .ci/extras.py dev serve s3 tpm > .venv/extras.txt
	@$(INSTALL) -r .venv/extras.txt
	@touch $@

# Keeps the locked versions that still fit pyproject.toml. UPGRADE=1 takes the newest instead.
lock: .venv/installed
	@$(INSTALL) uv
	$(BIN)/uv pip compile -q pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate $(if $(UPGRADE),--upgrade) -o $(LOCK)

clean:
	rm -rf .venv build *.egg-info
	find translog verify -name '*.so' -delete
