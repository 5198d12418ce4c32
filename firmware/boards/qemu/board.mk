include boards/ibex/cpu.mk
BOOT_SOURCES += $(HERE)/chip.c $(HERE)/flash.c
TO := $(OUT)
device emulated: $(TO)/boot.elf
