/* The STM32WBA's random generator, with ST's settings for NIST SP 800-90B, whose health tests it
 * runs itself [hal rng.c: HAL_RNG_Init, HAL_RNG_GenerateRandomNumber]. */
#include <string.h>

#include "board.h"
#include "registers.h"

static bool running;

static bool restart(void)
{
    RNG_CR &= ~RNG_RNGEN;
    RNG_CR = RNG_CR_NIST | RNG_CONDRST;
    RNG_HTCR = RNG_HTCR_NIST;
    RNG_NSCR = RNG_NSCR_NIST;
    RNG_CR = RNG_CR_NIST;
    if (!await(&RNG_CR, RNG_CONDRST, 0))
        return false;
    RNG_SR = 0;
    RNG_CR = RNG_CR_NIST | RNG_RNGEN;
    return true;
}

static bool draw(uint8_t *sample)
{
    if (!await(&RNG_SR, RNG_DRDY, RNG_DRDY))
        return false;
    uint32_t word = RNG_DR;
    memcpy(sample, &word, 4);
    /* A test may have failed while this word waited. */
    return !(RNG_SR & RNG_ERRORS);
}

/* After a failure, the next draw starts the generator again. */
bool board_entropy(uint8_t samples[ENTROPY_SIZE])
{
    feed_watchdog();
    running = running || restart();
    for (size_t at = 0; at < ENTROPY_SIZE && running; at += 4)
        running = draw(samples + at);
    return running;
}
