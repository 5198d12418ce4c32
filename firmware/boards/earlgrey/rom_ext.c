/* For Renode only: a stand-in for the ROM and ROM_EXT, which leaves the chip as they do
 * [rom_ext/rom_ext.c: rom_ext_boot]. The emulator's host checks and hashes the boot stage. */
#include "ibex.h"

#define MANIFEST 0x20010000u
#define CODE_START REGISTER(MANIFEST + 892)
#define CODE_END REGISTER(MANIFEST + 896)
#define ENTRY_POINT REGISTER(MANIFEST + 900)
#define MEASUREMENT(word) REGISTER(0xffe0 + 4 * (word))
#define NAPOT(start, size) (((start) + (size) / 2 - 1) >> 2)

/* Renode resets the processor to this address. The stack is at the top of the RAM. */
__asm__(".section .text.start, \"ax\"\n.globl _start\n_start: li sp, 0x10020000\ntail hand_over\n"
        ".text");

void hand_over(void)
{
    WDOG_BARK_THOLD = WDOG_BITE_THOLD = ALWAYS_ON_HZ;
    WDOG_CTRL = 1;
    UART_CTRL = UART_NCO << 16 | 1; /* it only sends */
    FLASH_DEFAULT_REGION = 0x969999; /* ECC, and no access through the controller */
    CSRNG_CTRL = ON | ON << 4 | ON << 8;
    SOURCE_MODULE_ENABLE = ON;

    for (uint32_t word = 0; word < 8; word++)
        KEYMGR_ATTEST_SW_BINDING(word) = MEASUREMENT(word);
    while (KEYMGR_WORKING_STATE != KEYMGR_OWNER_KEY)
        KEYMGR_START = KEYMGR_GO(KEYMGR_ATTESTATION);

    CSR_WRITE(pmpaddr2, (MANIFEST + CODE_START) >> 2);
    CSR_WRITE(pmpaddr3, (MANIFEST + CODE_END) >> 2);
    CSR_WRITE(pmpaddr8, 0x20000400 >> 2); /* ROM_EXT's own code */
    CSR_WRITE(pmpaddr9, 0x20010000 >> 2);
    CSR_WRITE(pmpaddr11, 0x1001c000 >> 2); /* its stack's guard */
    CSR_WRITE(pmpaddr12, NAPOT(FLASH_MEMORY, 0x100000));
    CSR_WRITE(pmpaddr14, NAPOT(0x40000000, 0x10000000));
    CSR_WRITE(pmpaddr15, NAPOT(0x10000000, 0x20000));
    CSR_WRITE(pmpcfg0, (PMP_TOR | PMP_R | PMP_X) << 24);
    CSR_WRITE(pmpcfg2, (PMP_TOR | PMP_R | PMP_X) << 8 | 0x10u << 24);
    CSR_WRITE(pmpcfg3, (PMP_NAPOT | PMP_R) | (PMP_NAPOT | PMP_R | PMP_W) << 16 |
                           (PMP_NAPOT | PMP_R | PMP_W) << 24);
    CSR_WRITE(mtvec, 0x20000400 | MTVEC_VECTORED);
    ((void (*)(void))(MANIFEST + ENTRY_POINT))();
}
