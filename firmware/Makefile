# make [device|host|checks|rogue] [OUT=folder] [CORE=folder]
#
# CORE builds from another copy of core/. Give it an OUT of its own: libsodium stays in CACHE.

CACHE := ../build/firmware
OUT := $(CACHE)
CORE := core
PYTHON ?= python3
CROSS ?= riscv64-unknown-elf-
# Raise it with each release: a device refuses a lower one than it runs.
VERSION := 1

.DEFAULT_GOAL := device
.DELETE_ON_ERROR:
.SECONDARY:
.PHONY: device host checks rogue

SECTIONS := -ffunction-sections -fdata-sections -fno-strict-aliasing -fno-strict-overflow
RISCV_FLAGS := -march=rv32imc -misa-spec=2.2 -mabi=ilp32 -ffreestanding --specs=picolibc.specs \
    -Os $(SECTIONS)
include sodium.mk

OUR_FLAGS := -std=c11 -Wall -Wextra -Werror -Wconversion -Wshadow -Wvla \
    -I$(CORE) -Iboot -Iapp $(SODIUM_FLAGS)
RISCV_LINK := $(CROSS)gcc $(RISCV_FLAGS) $(OUR_FLAGS) -nostartfiles -Lboards/opentitan \
    -Wl,--gc-sections,--build-id=none
HOST_FLAGS := -g -ffunction-sections -fdata-sections $(OUR_FLAGS) -Iboards/host -Wl,--gc-sections
# Older ASans crash now and then in a PIE, on kernels that randomise many address bits.
SANITIZE := -O1 -no-pie -fsanitize=address,undefined -fno-sanitize-recover=all

CORE_SOURCES := $(sort $(wildcard $(CORE)/*.c))
APP := $(CORE_SOURCES) $(sort $(wildcard app/*.c))
BOOT := $(sort $(wildcard boot/*.c))
HOST := $(addprefix boards/host/,flash.c misuse.c) $(SODIUM_HOST)
TITAN := boards/opentitan
COMMON := Makefile $(wildcard $(CORE)/*.h app/*.h boot/*.h tests/*.h boards/*/*.h boards/*/*.ld)
INPUTS = $(filter %.c %.S %.o,$^)

device: $(OUT)/boot.elf $(OUT)/trustee.img
host: $(OUT)/trustee-host $(OUT)/libproofs.so
checks: $(addprefix $(OUT)/,trustee-host-sanitized journal-cuts fuzz-core)
rogue: $(OUT)/rogue.bin

$(OUT)/boot-symbols.elf: $(addprefix $(TITAN)/,start.S trap.S board.c flash.c) $(BOOT) \
    $(SODIUM_RISCV) $(COMMON)
	@mkdir -p $(@D)
	@$(RISCV_LINK) -Tboot.ld $(INPUTS) -o $@

$(OUT)/trustee.elf: $(TITAN)/start.S $(TITAN)/app.S $(APP) $(SODIUM_RISCV) $(COMMON)
	@mkdir -p $(@D)
	@$(RISCV_LINK) -Tapp.ld $(INPUTS) -o $@

$(OUT)/rogue.elf: $(TITAN)/start.S $(TITAN)/app.S tests/rogue.c $(filter-out app/main.c,$(APP)) \
    $(SODIUM_RISCV) $(COMMON)
	@mkdir -p $(@D)
	@$(RISCV_LINK) -Tapp.ld $(INPUTS) -o $@

# The symbol table names temporary files, which differ from one build to the next.
$(OUT)/boot.elf: $(OUT)/boot-symbols.elf
	@$(CROSS)strip $< -o $@

$(OUT)/%.bin: $(OUT)/%.elf
	@$(CROSS)objcopy -O binary $< $@

$(OUT)/trustee.img: $(OUT)/trustee.bin
	@PYTHONPATH=.. "$(PYTHON)" -m trustee.firmware.pack $< $(VERSION) $@

$(OUT)/trustee-host: boards/host/board.c $(BOOT) $(APP) $(HOST) $(COMMON)
	@mkdir -p $(@D)
	@$(CC) -O2 $(HOST_FLAGS) $(INPUTS) -o $@

$(OUT)/trustee-host-sanitized: boards/host/board.c $(BOOT) $(APP) $(HOST) $(COMMON)
	@mkdir -p $(@D)
	@$(CC) $(SANITIZE) $(HOST_FLAGS) $(INPUTS) -o $@

$(OUT)/libproofs.so: boards/host/proofs.c $(CORE)/merkle.c $(CORE)/buffers.c app/primitives.c \
    $(HOST) $(COMMON)
	@mkdir -p $(@D)
	@$(CC) -O2 -shared -fPIC -fvisibility=hidden $(HOST_FLAGS) $(INPUTS) -o $@

$(OUT)/journal-cuts: tests/journal_cuts.c boot/journal.c $(HOST) $(COMMON)
	@mkdir -p $(@D)
	@$(CC) -O2 $(HOST_FLAGS) $(INPUTS) -o $@

FUZZED := tests/fuzz_core.c $(CORE_SOURCES)

$(OUT)/fuzz-core: tests/fuzz_driver.c $(FUZZED) $(COMMON) $(SODIUM_FETCHED)
	@mkdir -p $(@D)
	@$(CC) $(SANITIZE) $(HOST_FLAGS) $(INPUTS) -o $@

$(OUT)/fuzz-core-guided: $(FUZZED) $(COMMON) $(SODIUM_FETCHED)
	@mkdir -p $(@D)
	@clang $(SANITIZE) -fsanitize=fuzzer $(HOST_FLAGS) $(INPUTS) -o $@
