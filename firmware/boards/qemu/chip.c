/* QEMU's timer and entropy. It has no watchdog and no key manager. */
#include "ibex.h"

#define SEED_READY 2u
#define SEED_DEAD 3u
#define SEED_POLLS 1000000u

bool chip_start(void)
{
    TIMER_CTRL = 1;
    /* QEMU versions disagree by one about where the priorities start. */
    PLIC_PRIORITY(UART_RX_SOURCE - 1) = 1;
    return true;
}

void chip_clear_alarm(void) {}

void feed_watchdog(void) {}

const struct sealing_keys *board_sealing_keys(void)
{
    return NULL;
}

bool board_is_open(void)
{
    return false;
}

/* The Zkr extension's `seed` register, which must be written to be read. */
bool board_entropy(uint8_t samples[ENTROPY_SIZE])
{
    size_t size = ENTROPY_SIZE;
    for (uint32_t polls = 0; size > 0; polls++) {
        uint32_t seed;
        __asm__ volatile("csrrw %0, 0x015, zero" : "=r"(seed));
        if (seed >> 30 == SEED_DEAD || polls == SEED_POLLS)
            return false;
        if (seed >> 30 == SEED_READY) {
            samples[--size] = (uint8_t)seed;
            samples[--size] = (uint8_t)(seed >> 8);
        }
    }
    return true;
}
