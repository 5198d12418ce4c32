# make [device|emulated|host|checks|rogue] [BOARD=qemu|earlgrey|nucleo-wba52cg] [OUT=folder] [CORE=folder]
#
# CORE builds from another copy of core/. Give it an OUT of its own: libsodium stays in CACHE.

CACHE := ../build/firmware
OUT := $(CACHE)
CORE := core
PYTHON ?= python3
BOARD := qemu
# Raise it with each release: a device refuses a lower one than it runs.
VERSION := 1

.DEFAULT_GOAL := device
.DELETE_ON_ERROR:
.SECONDARY:
.PHONY: device emulated host checks rogue

SECTIONS := -ffunction-sections -fdata-sections -fno-strict-aliasing -fno-strict-overflow
HERE := boards/$(BOARD)
TO := $(OUT)/$(BOARD)
COMMON := Makefile $(wildcard $(CORE)/*.h app/*.h boot/*.h tests/*.h) \
    $(wildcard boards/*/*.h boards/*/*.ld boards/*/*.mk)
include $(HERE)/board.mk
CROSS_FLAGS := $(CPU_FLAGS) -ffreestanding --specs=picolibc.specs -Os $(SECTIONS)
include sodium.mk

OUR_FLAGS := -std=c11 -Wall -Wextra -Werror -Wconversion -Wshadow -Wvla \
    -I$(CORE) -Iboot -Iapp $(SODIUM_FLAGS)
LINK := $(TOOLS)gcc $(CROSS_FLAGS) $(OUR_FLAGS) $(BOARD_FLAGS) -I$(HERE) -Iboards/common \
    -nostartfiles -L$(HERE) -Lboards/common -Wl,--gc-sections,--build-id=none
HOST_FLAGS := -g -ffunction-sections -fdata-sections $(OUR_FLAGS) -Iboards/host -Wl,--gc-sections
# Older ASans crash now and then in a PIE, on kernels that randomise many address bits.
SANITIZE := -O1 -no-pie -fsanitize=address,undefined -fno-sanitize-recover=all

CORE_SOURCES := $(sort $(wildcard $(CORE)/*.c))
APP := $(CORE_SOURCES) $(sort $(wildcard app/*.c))
BOOT := $(sort $(wildcard boot/*.c))
HOST := $(addprefix boards/host/,flash.c misuse.c) $(SODIUM_HOST)
INPUTS = $(filter %.c %.S %.o,$^)

# `device` is what a board needs, and `emulated` what its emulator needs.
device emulated: $(TO)/trustee.img
host: $(OUT)/trustee-host $(OUT)/libproofs.so
checks: $(addprefix $(OUT)/,trustee-host-sanitized journal-cuts journal-cuts-wide fuzz-core)
rogue: $(TO)/rogue.bin

STAGES := $(addprefix $(TO)/,boot boot-fpga boot-renode boot-trial)
$(TO)/boot-trial-symbols.elf: VARIANT := -DFOR_TRIAL
$(TO)/boot-fpga-symbols.elf: VARIANT := -DFOR_FPGA
$(TO)/boot-renode-symbols.elf: VARIANT := -DFOR_RENODE
$(STAGES:=-symbols.elf): $(BOOT_SOURCES) $(BOOT) $(SODIUM_CROSS) $(COMMON)
	@mkdir -p $(@D)
	@$(LINK) $(VARIANT) -Tboot.ld $(INPUTS) -o $@

$(TO)/trustee.elf: $(APP_SOURCES) $(APP) $(SODIUM_CROSS) $(COMMON)
	@mkdir -p $(@D)
	@$(LINK) -Tapp.ld $(INPUTS) -o $@

$(TO)/rogue.elf: $(APP_SOURCES) tests/rogue.c $(filter-out app/main.c,$(APP)) $(SODIUM_CROSS) \
    $(COMMON)
	@mkdir -p $(@D)
	@$(LINK) -Tapp.ld $(INPUTS) -o $@

# The symbol table names temporary files, which differ from one build to the next.
$(STAGES:=.elf): %.elf: %-symbols.elf
	@$(TOOLS)strip $< -o $@

$(TO)/%.bin: $(TO)/%.elf
	@$(TOOLS)objcopy -O binary $< $@

$(TO)/trustee.img: $(TO)/trustee.bin pack.py
	@"$(PYTHON)" pack.py $< $(HERE)/chip.h $(VERSION) $@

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

$(OUT)/journal-cuts-wide: VARIANT := -DFLASH_PAGE=8192u -DFLASH_WORD=16u
$(OUT)/journal-cuts $(OUT)/journal-cuts-wide: tests/journal_cuts.c boot/journal.c boot/seal.c \
    $(HOST) $(COMMON)
	@mkdir -p $(@D)
	@$(CC) -O2 $(VARIANT) $(HOST_FLAGS) $(INPUTS) -o $@

FUZZED := tests/fuzz_core.c $(CORE_SOURCES)

$(OUT)/fuzz-core: tests/fuzz_driver.c $(FUZZED) $(COMMON) $(SODIUM_FETCHED)
	@mkdir -p $(@D)
	@$(CC) $(SANITIZE) $(HOST_FLAGS) $(INPUTS) -o $@

$(OUT)/fuzz-core-guided: $(FUZZED) $(COMMON) $(SODIUM_FETCHED)
	@mkdir -p $(@D)
	@clang $(SANITIZE) -fsanitize=fuzzer $(HOST_FLAGS) $(INPUTS) -o $@
