SYSTEM_PACKAGES += gcc libc6-dev qemu-system-misc gcc-riscv64-unknown-elf
SYSTEM_PACKAGES += picolibc-riscv64-unknown-elf lrzsz frama-c-base why3 z3 cvc4
TEST_NEEDS += firmware-checks

.PHONY: firmware firmware-host firmware-checks prove-firmware
.PHONY: bench-firmware soak-firmware fuzz-firmware

# CORE=folder builds or proves another copy of firmware/core, and OUT=folder takes what is built.
CORE := firmware/core
OUT := build/firmware
from_firmware = $(if $(filter /%,$1),$1,../$1)
FIRMWARE = $(MAKE) -s -C firmware PYTHON=../$(BIN)/python \
    CORE=$(call from_firmware,$(CORE)) OUT=$(call from_firmware,$(OUT))
HAS_RISCV_GCC = command -v $${CROSS:-riscv64-unknown-elf-}gcc >/dev/null
FUZZ_SECONDS ?= 600

firmware: .venv/installed
	@$(HAS_RISCV_GCC) || .ci/system-packages gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf
	@$(FIRMWARE) -j2 device
	@echo "$(OUT)/trustee.img: image $$(sha256sum < $(OUT)/trustee.bin | cut -c1-64)"

firmware-host: .venv/installed
	@$(FIRMWARE) -j2 host

# Without the cross compiler, the tests that need it say so themselves.
firmware-checks: .venv/developer
	@$(FIRMWARE) -j2 host checks
	@! $(HAS_RISCV_GCC) || $(FIRMWARE) -j2 device rogue

prove-firmware:
	@command -v frama-c >/dev/null || .ci/system-packages frama-c-base why3 z3 cvc4
	@$(PYTHON) firmware/prove/check.py $(CORE)

bench-firmware: .venv/developer
	$(BIN)/python bench/firmware.py

soak-firmware: firmware-checks
	FIRMWARE_SOAK=1 $(BIN)/pytest -q -s --timeout 0 hw-tests/test_firmware_core.py \
	    hw-tests/test_firmware_cuts.py hw-tests/test_firmware_kills.py

fuzz-firmware: firmware-checks
	@.ci/system-packages clang libclang-rt-dev
	@$(FIRMWARE) $(call from_firmware,$(OUT))/fuzz-core-guided
	@mkdir -p $(OUT)/corpus && $(OUT)/fuzz-core 500 1 $(OUT)/corpus >/dev/null
	$(OUT)/fuzz-core-guided -max_total_time=$(FUZZ_SECONDS) -max_len=9000 \
	    -artifact_prefix=$(OUT)/ $(OUT)/corpus
