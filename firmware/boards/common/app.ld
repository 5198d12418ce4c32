INCLUDE memory.ld
REGION_ALIAS("rom", app_rom);
REGION_ALIAS("ram", app_ram);
stack_size = 7K;
INCLUDE sections.ld
