#include "flash.h"

#include <assert.h>
#include <string.h>

#include "bytes.h"

struct host_flash host_flash;
const struct sealing_keys *host_sealing_keys;

bool board_flash_read(uint32_t address, void *data, size_t size)
{
    assert(address <= FLASH_SIZE && size <= FLASH_SIZE - address);
    memcpy(data, host_flash.bytes + address, size);
    return true;
}

const uint8_t *board_map_image(uint32_t address, size_t size)
{
    assert(address <= FLASH_SIZE && size <= FLASH_SIZE - address);
    return host_flash.bytes + address;
}

const struct sealing_keys *board_sealing_keys(void)
{
    return host_sealing_keys;
}

/* The bits of byte `i` that a cut operation reaches. */
static uint8_t reached(size_t i, size_t size)
{
    uint32_t count = host_flash.cut_bytes;
    if (host_flash.tear == TEAR_SCATTER)
        return (uint8_t)(((uint32_t)i + 1) * (2 * count + 1) * 2654435761u >> 24);
    return (host_flash.tear == TEAR_TAIL ? size - 1 - i : i) < count ? 0xff : 0;
}

/* Erases if there is no data. */
static bool change(uint32_t address, const uint8_t *data, size_t size)
{
    if (!host_flash_writable())
        return false;
    bool cut = ++host_flash.operations == host_flash.cut_operation;
    uint8_t *bytes = host_flash.bytes + address;
    for (size_t i = 0; i < size; i++) {
        uint8_t bits = cut ? reached(i, size) : 0xff;
        bytes[i] = (uint8_t)(data ? bytes[i] & (data[i] | ~bits) : bytes[i] | bits);
    }
    if (cut && host_flash.tear == TEAR_ECC && host_flash.cut_bytes < size)
        memset(bytes + host_flash.cut_bytes / FLASH_WORD * FLASH_WORD, 0, FLASH_WORD);
    if (cut)
        host_power_cut();
    return true;
}

bool board_flash_erase(uint32_t page_address)
{
    assert(page_address < FLASH_SIZE && page_address % FLASH_PAGE == 0);
    return change(page_address, NULL, FLASH_PAGE);
}

/* The assertions hold the boot stage to what board.h promises a port. */
bool board_flash_program(uint32_t address, const void *data, size_t size)
{
    assert(address < FLASH_SIZE && address % FLASH_WORD == 0 && size % FLASH_WORD == 0);
    assert(address % FLASH_PAGE + size <= FLASH_PAGE);
    assert(all_are(0xff, host_flash.bytes + address, size));
    return change(address, data, size);
}
