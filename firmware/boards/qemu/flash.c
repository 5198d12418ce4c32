/* A stand-in for the flash controller, which QEMU does not model: the file flash.bin in the
 * emulator's folder, reached by semihosting. QEMU refuses semihosting to user mode.
 *
 * It keeps NOR's rules, and writes in small pieces so that killing the emulator can tear any
 * operation. */
#include <string.h>

#include "layout.h"

enum { SYS_OPEN = 0x01, SYS_WRITE = 0x05, SYS_READ = 0x06, SYS_SEEK = 0x0a };

#define MODE_UPDATE_BINARY 3u
#define PIECE 64u

extern uint8_t app_rom_start[];

/* The emulator knows a semihosting call by these three uncompressed instructions. */
static intptr_t semihost(uint32_t operation, const uintptr_t *arguments)
{
    register uintptr_t a0 __asm__("a0") = operation;
    register const uintptr_t *a1 __asm__("a1") = arguments;
    __asm__ volatile(".balign 16\n.option push\n.option norvc\n"
                     "slli zero, zero, 0x1f\nebreak\nsrai zero, zero, 7\n.option pop"
                     : "+r"(a0)
                     : "r"(a1)
                     : "memory");
    return (intptr_t)a0;
}

static bool transfer(uint32_t operation, uint32_t address, const void *data, size_t size)
{
    static const char name[] = "flash.bin";
    static intptr_t file = -1;
    if (file < 0)
        file = semihost(SYS_OPEN,
                        (uintptr_t[]){(uintptr_t)name, MODE_UPDATE_BINARY, sizeof name - 1});
    return file >= 0 && address <= FLASH_SIZE && size <= FLASH_SIZE - address &&
           semihost(SYS_SEEK, (uintptr_t[]){(uintptr_t)file, address}) == 0 &&
           semihost(operation, (uintptr_t[]){(uintptr_t)file, (uintptr_t)data, size}) == 0;
}

bool board_flash_read(uint32_t address, void *data, size_t size)
{
    return transfer(SYS_READ, address, data, size);
}

bool board_flash_erase(uint32_t page_address)
{
    uint8_t piece[PIECE];
    memset(piece, 0xff, sizeof piece);
    for (uint32_t done = 0; done < FLASH_PAGE; done += PIECE)
        if (!transfer(SYS_WRITE, page_address + done, piece, PIECE))
            return false;
    return true;
}

bool board_flash_program(uint32_t address, const void *data, size_t size)
{
    uint8_t piece[PIECE];
    for (size_t done = 0; done < size; done += PIECE) {
        size_t count = size - done < PIECE ? size - done : PIECE;
        if (!transfer(SYS_READ, address + done, piece, count))
            return false;
        for (size_t i = 0; i < count; i++)
            piece[i] &= ((const uint8_t *)data)[done + i];
        if (!transfer(SYS_WRITE, address + done, piece, count))
            return false;
    }
    return true;
}

/* The guest cannot store to the flash window, but a semihosting read can fill it. */
const uint8_t *board_map_image(uint32_t address, size_t size)
{
    return transfer(SYS_READ, address, app_rom_start, size) ? app_rom_start : NULL;
}
