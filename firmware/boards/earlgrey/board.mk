include boards/ibex/cpu.mk
BOOT_SOURCES += boards/common/flash.c $(addprefix $(HERE)/,chip.c entropy.c flash.c)
device: $(TO)/boot.bin $(TO)/boot-fpga.bin
emulated: $(TO)/boot-renode.bin $(TO)/rom_ext.bin

$(TO)/rom_ext.elf: $(HERE)/rom_ext.c $(COMMON)
	@mkdir -p $(@D)
	@$(LINK) -DFOR_RENODE -Trom_ext.ld $< -o $@
