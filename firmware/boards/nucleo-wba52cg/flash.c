/* The STM32WBA's flash, in the order of [hal flash.c, flash_ex.c]. The instruction cache stays off,
 * as it is after a reset, so a read always sees what was last written. */
#include "flash.h"

#include <string.h>

#include "registers.h"

/* The boot stage and the running image come first: see memory.ld. */
#define LAYOUT_OFFSET 0x40000u
#define NMI_WAITS 100u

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

/* One word at a time, and each only once. After a corrected word, a torn one would raise no NMI,
 * and nor might a second reading [RM0456, the manual of the STM32U5's like flash, 7.3.2]. */
static bool read_word(uint32_t offset, uint32_t word[4])
{
    FLASH_ECCR = FLASH_ECCC | FLASH_ECCD;
    torn = false;
    reading = true;
    for (size_t i = 0; i < 4; i++)
        word[i] = REGISTER(FLASH_MEMORY + offset + 4 * i);
    /* The NMI may lag behind the read. Its handler clears the flag. */
    unsigned waits = 0;
    do
        __asm__ volatile("dsb\nisb" : : : "memory");
    while (FLASH_ECCR & FLASH_ECCD && ++waits < NMI_WAITS);
    reading = false;
    return !torn && waits == 0;
}

enum reading chip_flash_read(uint32_t offset, uint32_t *words, size_t size)
{
    enum reading worst = READ_WHOLE;
    for (size_t at = 0; at < size; at += FLASH_WORD) {
        if (!read_word(offset + at, words + at / 4)) {
            memset(words + at / 4, 0, FLASH_WORD);
            worst = READ_TORN;
        }
    }
    return worst;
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

/* Below level 2 a debugger can halt the processor, and change where it starts. An OEM2 key would
 * take level 2 back to level 1. The trial build is for testing a board before it is locked. */
bool board_is_open(void)
{
#ifdef FOR_TRIAL
    return false;
#else
    return (FLASH_OPTR & FLASH_RDP) != RDP_LEVEL_2 || FLASH_NSSR & FLASH_OEM2LOCK;
#endif
}
