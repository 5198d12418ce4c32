INCLUDE memory.ld
REGION_ALIAS("rom", boot_rom);
REGION_ALIAS("ram", boot_ram);
stack_size = 5K;
INCLUDE sections.ld

/* A trap leaves gp as the image set it, so no variable may be reached through it. */
ASSERT(!DEFINED(__global_pointer$), "the boot stage must not use gp")
