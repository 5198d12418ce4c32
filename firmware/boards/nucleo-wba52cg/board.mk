CPU := arm
TOOLS := $(or $(CROSS_ARM),arm-none-eabi-)
CPU_FLAGS := -mcpu=cortex-m33 -mthumb -mfloat-abi=soft
BOOT_SOURCES := boards/common/flash.c \
    $(addprefix $(HERE)/,start.S trap.S board.c entropy.c flash.c)
APP_SOURCES := $(addprefix $(HERE)/,start.S app.S)
device emulated: $(TO)/boot.bin
device: $(TO)/boot-trial.bin
