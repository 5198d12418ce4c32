/* board.h's flash, on a chip whose words have ECC and that runs code straight from its flash.
 *
 * An image is linked for one address, and neither chip lets us translate addresses. So the chosen
 * slot is copied to a third area, and runs there. A cut copy is finished at the next start. */
#include "flash.h"

#include <string.h>

#include "bytes.h"
#include "registers.h"

static bool in_layout(uint32_t address, size_t size)
{
    return address <= FLASH_SIZE && size <= FLASH_SIZE - address;
}

bool board_flash_read(uint32_t address, void *data, size_t size)
{
    if (!in_layout(address, size))
        return false;
    for (uint8_t *to = data; size > 0;) {
        uint32_t words[FLASH_LINE / 4];
        size_t skip = address % FLASH_WORD, room = FLASH_LINE - address % FLASH_LINE;
        size_t count = size < room ? size : room;
        size_t whole = (skip + count + FLASH_WORD - 1) / FLASH_WORD * FLASH_WORD;
        if (chip_flash_read(chip_flash_offset(address - skip), words, whole) == READ_FAILED)
            return false;
        memcpy(to, (uint8_t *)words + skip, count);
        to += count;
        address += count;
        size -= count;
    }
    return true;
}

static bool program(uint32_t offset, const uint8_t *data, size_t size)
{
    for (size_t at = 0; at < size; at += FLASH_WORD) {
        uint32_t word[FLASH_WORD / 4];
        memcpy(word, data + at, sizeof word);
        /* Programming all ones would still use up the word, though it would look erased. */
        if (!all_are(0xff, word, sizeof word) && !chip_flash_program(offset + at, word))
            return false;
    }
    return true;
}

bool board_flash_program(uint32_t address, const void *data, size_t size)
{
    return in_layout(address, size) && program(chip_flash_offset(address), data, size);
}

bool board_flash_erase(uint32_t page_address)
{
    return in_layout(page_address, FLASH_PAGE) && chip_flash_erase(chip_flash_offset(page_address));
}

/* The line at `at` of an image's code, which is all ones past its end. */
static bool read_code(uint32_t address, size_t size, size_t at, uint8_t line[FLASH_LINE])
{
    memset(line, 0xff, FLASH_LINE);
    return board_flash_read(address + at, line, size - at < FLASH_LINE ? size - at : FLASH_LINE);
}

/* The processor would fault on a torn word, so such a page never counts as a copy. */
static bool page_is_copied(uint32_t address, size_t size, uint32_t copy)
{
    for (size_t at = 0; at < size; at += FLASH_LINE) {
        uint8_t line[FLASH_LINE];
        uint32_t found[FLASH_LINE / 4];
        if (!read_code(address, size, at, line) ||
            chip_flash_read(copy + at, found, FLASH_LINE) != READ_WHOLE ||
            memcmp(line, found, FLASH_LINE) != 0)
            return false;
    }
    return true;
}

static bool copy_page(uint32_t address, size_t size, uint32_t copy)
{
    if (!chip_flash_erase(copy))
        return false;
    for (size_t at = 0; at < size; at += FLASH_LINE) {
        uint8_t line[FLASH_LINE];
        if (!read_code(address, size, at, line) || !program(copy + at, line, FLASH_LINE))
            return false;
    }
    return page_is_copied(address, size, copy);
}

const uint8_t *board_map_image(uint32_t address, size_t size)
{
    for (size_t at = 0; at < size; at += FLASH_PAGE) {
        size_t count = size - at < FLASH_PAGE ? size - at : FLASH_PAGE;
        uint32_t copy = (uintptr_t)app_rom_start - FLASH_MEMORY + at;
        feed_watchdog();
        if (!page_is_copied(address + at, count, copy) && !copy_page(address + at, count, copy))
            return NULL;
    }
    return app_rom_start;
}
