INCLUDE memory.ld
REGION_ALIAS("rom", boot_rom);
REGION_ALIAS("ram", boot_ram);
stack_size = 5K;
INCLUDE sections.ld
