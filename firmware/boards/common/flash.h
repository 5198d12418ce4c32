/* What common/flash.c asks of a chip's flash driver. Offsets count from the start of its flash. */
#ifndef COMMON_FLASH_H
#define COMMON_FLASH_H

#include "layout.h"

#define FLASH_LINE 64u

/* In order, so that the worse of two is the greater. */
enum reading { READ_WHOLE, READ_TORN, READ_FAILED };

/* Reads whole words, within one aligned line. One that fails its ECC gives zeros, and READ_TORN. */
enum reading chip_flash_read(uint32_t offset, uint32_t *words, size_t size);
bool chip_flash_program(uint32_t offset, const uint32_t word[FLASH_WORD / 4]);
/* Erases FLASH_PAGE bytes. */
bool chip_flash_erase(uint32_t offset);

/* Where an address of layout.h lies. A page of the layout stays in one piece. */
uint32_t chip_flash_offset(uint32_t address);

#endif
