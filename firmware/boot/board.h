/* All that a board must supply, and the three places where it enters the boot stage. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>

#include "calls.h"
/* The board's own header gives BOARD_NUMBER, which its images carry, FLASH_PAGE and FLASH_WORD. */
#include "chip.h"

/* NOR flash: erasing sets a page to 0xff, and programming only clears bits. Either may be cut
 * short by a loss of power, and is durable once it returns true. The boot stage programs whole,
 * aligned words, within one page, and each at most once between erasures.
 *
 * A cut can leave a word that fails its ECC. That word reads as zeros, and is no failure to read.
 * Addresses are those of layout.h. */
bool board_flash_read(uint32_t address, void *data, size_t size);
bool board_flash_erase(uint32_t page_address);
bool board_flash_program(uint32_t address, const void *data, size_t size);

/* Samples that hold at least 256 bits of entropy. False if the source fails its health tests. */
#define ENTROPY_SIZE 128u
bool board_entropy(uint8_t samples[ENTROPY_SIZE]);

struct sealing_keys {
    uint8_t vault[32], journal[32];
};

/* Keys that only this boot stage can get on this chip, or NULL on a chip that has none. */
const struct sealing_keys *board_sealing_keys(void);

/* True while the chip would let a debugger get at the keys. It then takes no image. */
bool board_is_open(void);

#define FOREVER UINT32_MAX
/* The next byte on the line, or -1 after the timeout. The processor sleeps meanwhile. */
int board_read(uint32_t milliseconds);
void board_write(uint8_t byte);

/* Makes this part of the flash appear where images are linked, and returns that place. */
const uint8_t *board_map_image(uint32_t address, size_t size);

/* Runs the mapped image, with clean registers and RAM, and no access to anything else. */
_Noreturn void board_start_image(size_t size);

enum boot_reason { POWER_ON, RESCUE_ASKED, IMAGE_FAILED };

/* Abandons the image and the stack, and enters boot_main. The boot stage's variables stay. */
_Noreturn void board_restart(enum boot_reason reason);

_Noreturn void boot_main(enum boot_reason reason);

/* For a call from the image, once the board has checked that the image owns `argument`. */
enum call_result boot_dispatch(uint32_t number, void *argument, size_t size);

/* For a timer interrupt, each second while the image runs. */
void boot_tick(void);

#endif
