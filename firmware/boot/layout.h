/* Where things are in flash. Devices keep this layout for life. */
#ifndef LAYOUT_H
#define LAYOUT_H

#include "board.h"

#define VAULT_AT 0u
#define HISTORY_AT(copy) ((1u + (copy)) * FLASH_PAGE)
#define BANK_PAGES (128u * 1024u / FLASH_PAGE)
#define BANK_AT(bank) ((4u + (bank) * BANK_PAGES) * FLASH_PAGE)
#define SLOT_SIZE (128u * 1024u)
#define SLOT_AT(slot) (BANK_AT(2u) + (slot) * SLOT_SIZE)
#define FLASH_SIZE SLOT_AT(2u)

#endif
