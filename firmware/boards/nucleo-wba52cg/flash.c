/* The STM32WBA's flash, in the order of [hal flash.c, flash_ex.c]. The instruction cache stays off,
 * as it is after a reset, so a read always sees what was last written. */
#include "flash.h"

#include "registers.h"

/* The boot stage and the running image come first: see memory.ld. */
#define LAYOUT_OFFSET 0x40000u

_Noreturn void reset_chip(void);

static volatile bool reading, torn;

uint32_t chip_flash_offset(uint32_t address)
{
    return LAYOUT_OFFSET + address;
}

/* A word with bad ECC raises an NMI [hal flash_ex.c: HAL_FLASHEx_ECCD_IRQHandler]. */
void on_nmi(void)
{
    if (!reading)
        reset_chip();
    torn = true;
    FLASH_ECCR = FLASH_ECCC | FLASH_ECCD;
}

enum reading chip_flash_read(uint32_t offset, uint32_t *words, size_t size)
{
    FLASH_ECCR = FLASH_ECCC | FLASH_ECCD;
    torn = false;
    reading = true;
    for (size_t i = 0; i < size / 4; i++)
        words[i] = REGISTER(FLASH_MEMORY + offset + 4 * i);
    /* The NMI may lag behind the read. Its handler clears the flag. */
    do
        __asm__ volatile("dsb\nisb" : : : "memory");
    while (FLASH_ECCR & FLASH_ECCD);
    reading = false;
    return torn ? READ_TORN : READ_WHOLE;
}

static bool begin(uint32_t operation)
{
    if (!await(&FLASH_NSSR, FLASH_BUSY, 0))
        return false;
    if (FLASH_NSCR1 & FLASH_LOCK) {
        FLASH_NSKEYR = FLASH_KEY_1;
        FLASH_NSKEYR = FLASH_KEY_2;
    }
    if (FLASH_NSCR1 & FLASH_LOCK)
        return false;
    FLASH_NSSR = FLASH_ERRORS;
    FLASH_NSCR1 = operation;
    return true;
}

static bool finish(void)
{
    __asm__ volatile("dsb" : : : "memory");
    bool done = await(&FLASH_NSSR, FLASH_BUSY, 0) && !(FLASH_NSSR & FLASH_ERRORS);
    FLASH_NSCR1 = FLASH_LOCK;
    return done;
}

bool chip_flash_program(uint32_t offset, const uint32_t word[4])
{
    if (!begin(FLASH_PG))
        return false;
    __asm__ volatile("dsb\ncpsid i" : : : "memory");
    for (uint32_t i = 0; i < 4; i++)
        REGISTER(FLASH_MEMORY + offset + 4 * i) = word[i];
    __asm__ volatile("cpsie i" : : : "memory");
    return finish();
}

bool chip_flash_erase(uint32_t offset)
{
    return begin(FLASH_PER | FLASH_PNB(offset / FLASH_PAGE) | FLASH_STRT) && finish();
}

/* Readout protection guards the vault here, as the chip has no key that is bound to our code. */
const struct sealing_keys *board_sealing_keys(void)
{
    return NULL;
}

bool board_is_open(void)
{
    uint32_t level = FLASH_OPTR & FLASH_RDP;
    return level == RDP_LEVEL_0 || level == RDP_LEVEL_HALF;
}
