/* Earl Grey's flash controller. The boot stage reads through it, and not from the flash's window,
 * because it reports a word with bad ECC where the window would fault
 * [hw/top_earlgrey/ip_autogen/flash_ctrl/doc/theory_of_operation.md: Flash Errors and Faults]. */
#include "flash.h"

#include "registers.h"

/* Bank 0 holds ROM_EXT, the boot stage, the running image (see memory.ld) and then slot 1.
 * The rest of the layout ends bank 1. ROM_EXT reads the pages after its own copy there in search
 * of a manifest [rom_ext/rom_ext_boot_policy.c], so it must never find a torn word in them. */
#define SLOT_1_OFFSET 0x50000u
#define CHIP_FLASH_SIZE 0x100000u

uint32_t chip_flash_offset(uint32_t address)
{
    return address < SLOT_AT(1u) ? CHIP_FLASH_SIZE - SLOT_AT(1u) + address
                                 : SLOT_1_OFFSET + address - SLOT_AT(1u);
}

static void start(uint32_t operation, uint32_t offset, size_t size)
{
    FLASH_OP_STATUS = 0;
    FLASH_ADDR = offset;
    FLASH_CONTROL = (size / 4 - 1) << 16 | operation | FLASH_START;
}

static enum reading finish(void)
{
    if (!await(&FLASH_OP_STATUS, FLASH_DONE, FLASH_DONE))
        return READ_FAILED;
    if (!(FLASH_OP_STATUS & FLASH_ERR))
        return READ_WHOLE;
    /* Until it is cleared, the fault keeps raising an alert [flash_ctrl: FAULT_STATUS]. */
    FLASH_FAULT_STATUS = ~FLASH_ECC_FAULTS;
    uint32_t errors = FLASH_ERR_CODE;
    FLASH_ERR_CODE = errors;
    return errors == FLASH_RD_ERR ? READ_TORN : READ_FAILED;
}

/* Reading the FIFO waits for each word [lib/drivers/flash_ctrl.c: fifo_read], and every word comes
 * even after an error [hw/top_earlgrey/ip_autogen/flash_ctrl/rtl/flash_ctrl_rd.sv: StErr]. */
static enum reading read_once(uint32_t offset, uint32_t *words, size_t size)
{
    start(FLASH_READ, offset, size);
    for (size_t i = 0; i < size / 4; i++)
        words[i] = FLASH_RD_FIFO;
    return finish();
}

/* The controller gives up at the first bad word, so the words are then read one by one. */
enum reading chip_flash_read(uint32_t offset, uint32_t *words, size_t size)
{
    enum reading worst = read_once(offset, words, size);
    for (size_t at = 0; at < size && worst == READ_TORN; at += FLASH_WORD) {
        enum reading reading = read_once(offset + at, words + at / 4, FLASH_WORD);
        if (reading != READ_WHOLE)
            words[at / 4] = words[at / 4 + 1] = 0;
        worst = reading > worst ? reading : worst;
    }
    return worst;
}

/* One aligned word never crosses a window of 64 bytes [flash_ctrl: ERR_CODE.prog_win_err]. */
bool chip_flash_program(uint32_t offset, const uint32_t word[2])
{
    start(FLASH_PROGRAM, offset, FLASH_WORD);
    FLASH_PROG_FIFO = word[0];
    FLASH_PROG_FIFO = word[1];
    return finish() == READ_WHOLE;
}

bool chip_flash_erase(uint32_t offset)
{
    for (uint32_t at = 0; at < FLASH_PAGE; at += CHIP_PAGE) {
        start(FLASH_ERASE, offset + at, 4);
        if (finish() != READ_WHOLE)
            return false;
    }
    return true;
}
