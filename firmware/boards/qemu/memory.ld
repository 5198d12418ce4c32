/* The boot stage and the image share 32 KiB of the chip's RAM, so a link fails past the budget. */
MEMORY {
    boot_rom (rx) : ORIGIN = 0x20000400, LENGTH = 127K
    app_rom (rx) : ORIGIN = 0x20040000, LENGTH = 128K - 128
    boot_ram (rw) : ORIGIN = 0x10000000, LENGTH = 8K
    app_ram (rw) : ORIGIN = 0x10002000, LENGTH = 24K
}
