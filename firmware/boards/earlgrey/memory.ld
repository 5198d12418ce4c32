/* ROM_EXT has the first 64 KiB of the flash [lib/base/chip.h: CHIP_ROM_EXT_SIZE_MAX]. The boot
 * stage's manifest of 1 KiB follows, and is added when it is signed.
 * The boot stage and the image share 32 KiB of the chip's RAM, so a link fails past the budget. */
MEMORY {
    boot_rom (rx) : ORIGIN = 0x20010400, LENGTH = 127K
    app_rom (rx) : ORIGIN = 0x20030000, LENGTH = 128K - 128
    boot_ram (rw) : ORIGIN = 0x10000000, LENGTH = 8K
    app_ram (rw) : ORIGIN = 0x10002000, LENGTH = 24K
}
