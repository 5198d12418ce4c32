SYSTEM_PACKAGES += gcc libc6-dev qemu-system-misc gcc-riscv64-unknown-elf
SYSTEM_PACKAGES += picolibc-riscv64-unknown-elf lrzsz frama-c-base why3 z3 cvc4
SYSTEM_PACKAGES += gcc-arm-none-eabi picolibc-arm-none-eabi
TEST_NEEDS += firmware-checks renode

.PHONY: renode firmware firmware-host firmware-checks prove-firmware
.PHONY: bench-firmware soak-firmware soak-renode fuzz-firmware

# CORE=folder builds or proves another copy of firmware/core, and OUT=folder takes what is built.
# BOARD=qemu, earlgrey or nucleo-wba52cg chooses what `make firmware` builds.
BOARD := qemu
CORE := firmware/core
OUT := build/firmware
from_firmware = $(if $(filter /%,$1),$1,../$1)
FIRMWARE = $(MAKE) -s -C firmware PYTHON=../$(BIN)/python \
    CORE=$(call from_firmware,$(CORE)) OUT=$(call from_firmware,$(OUT))
HAS_RISCV_GCC = command -v $${CROSS:-riscv64-unknown-elf-}gcc >/dev/null
HAS_ARM_GCC = command -v $${CROSS_ARM:-arm-none-eabi-}gcc >/dev/null
BOARD_OUT = $(OUT)$(if $(filter-out qemu,$(BOARD)),/$(BOARD))
FUZZ_SECONDS ?= 600
CUTS ?= 200

# The build needs only pip, to fetch libsodium. translog itself is not installed for it.
$(BIN)/pip:
	@$(PYTHON) -m venv .venv

firmware: | $(BIN)/pip
	@test -f firmware/boards/$(BOARD)/board.mk || \
	    { echo "BOARD is qemu, earlgrey or nucleo-wba52cg" >&2; exit 2; }
ifeq ($(BOARD),nucleo-wba52cg)
	@$(HAS_ARM_GCC) || .ci/system-packages gcc-arm-none-eabi picolibc-arm-none-eabi
else
	@$(HAS_RISCV_GCC) || .ci/system-packages gcc-riscv64-unknown-elf picolibc-riscv64-unknown-elf
endif
	@$(FIRMWARE) -j2 BOARD=$(BOARD) device
	@echo "$(BOARD_OUT)/trustee.img: image $$(sha256sum < $(BOARD_OUT)/trustee.bin | cut -c1-64)"

renode: | $(BIN)/pip
	@.ci/conda-package renode-cli=1.16.1

firmware-host: | $(BIN)/pip
	@$(FIRMWARE) -j2 host

# Without the cross compiler, the tests that need it say so themselves.
firmware-checks: .venv/developer
	@$(FIRMWARE) -j2 host checks
	@! $(HAS_RISCV_GCC) || $(FIRMWARE) -j2 device rogue
	@! $(HAS_RISCV_GCC) || $(FIRMWARE) -j2 BOARD=earlgrey device emulated rogue
	@! $(HAS_ARM_GCC) || $(FIRMWARE) -j2 BOARD=nucleo-wba52cg device rogue

prove-firmware:
	@command -v frama-c >/dev/null || .ci/system-packages frama-c-base why3 z3 cvc4
	@$(PYTHON) firmware/prove/check.py $(CORE)

bench-firmware: .venv/developer renode
	$(BIN)/python bench/firmware.py

soak-firmware: firmware-checks
	FIRMWARE_SOAK=1 $(BIN)/pytest -q -s --timeout 0 hw-tests/test_firmware_core.py \
	    hw-tests/test_firmware_cuts.py hw-tests/test_firmware_kills.py

soak-renode: firmware-checks renode
	FIRMWARE_SOAK=1 RENODE_CUTS=$(CUTS) $(BIN)/pytest -q -s --timeout 0 -k 'earlgrey or nucleo' \
	    hw-tests/test_firmware_chips.py hw-tests/test_firmware_confinement.py \
	    hw-tests/test_firmware_emulator.py hw-tests/test_conformance.py

fuzz-firmware: firmware-checks
	@.ci/system-packages clang libclang-rt-dev
	@$(FIRMWARE) $(call from_firmware,$(OUT))/fuzz-core-guided
	@mkdir -p $(OUT)/corpus && $(OUT)/fuzz-core 500 1 $(OUT)/corpus >/dev/null
	$(OUT)/fuzz-core-guided -max_total_time=$(FUZZ_SECONDS) -max_len=9000 \
	    -artifact_prefix=$(OUT)/ $(OUT)/corpus
