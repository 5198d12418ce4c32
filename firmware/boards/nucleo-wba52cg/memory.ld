/* The boot stage has pages 0 to 15 of the flash, which its owner write-protects.
 * The RAM is SRAM2 [SRAM2_BASE_NS], which even level 1 of readout protection hides from a debugger.
 * The boot stage and the image share 32 KiB of it, so a link fails past the budget. */
MEMORY {
    boot_rom (rx) : ORIGIN = 0x08000000, LENGTH = 128K
    app_rom (rx) : ORIGIN = 0x08020000, LENGTH = 128K - 128
    boot_ram (rw) : ORIGIN = 0x20010000, LENGTH = 8K
    app_ram (rw) : ORIGIN = 0x20012000, LENGTH = 24K
}
