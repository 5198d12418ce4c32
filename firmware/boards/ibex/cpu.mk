CPU := riscv
TOOLS := $(or $(CROSS),riscv64-unknown-elf-)
CPU_FLAGS := -march=rv32imc -misa-spec=2.2 -mabi=ilp32
BOARD_FLAGS := -Iboards/ibex
BOOT_SOURCES := $(addprefix boards/ibex/,start.S trap.S board.c)
APP_SOURCES := $(addprefix boards/ibex/,start.S app.S)
