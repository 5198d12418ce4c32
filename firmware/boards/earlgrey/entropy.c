/* Earl Grey's entropy. ENTROPY_SRC tests and conditions the noise, and CSRNG expands it.
 *
 * ROM_EXT leaves them running with thresholds that no noise can fail [lib/cert/dice_chain.c calls
 * entropy_complex_init without FIPS]. So they are restarted with the maker's FIPS thresholds, in
 * the maker's order [sw/device/lib/crypto/drivers/entropy.c]. */
#include <string.h>

#include "ibex.h"

#define ALL_OFF (OFF | OFF << 4 | OFF << 8 | OFF << 12)
#define FAILED_WINDOWS_MAX 4u

static bool running;

static void stop(void)
{
    for (uint32_t edn = 0; edn < 2; edn++) {
        EDN_CTRL(edn) = (EDN_CTRL(edn) & 0xfff) | ON << 12; /* CMD_FIFO_RST */
        EDN_CTRL(edn) = ALL_OFF;
    }
    CSRNG_CTRL = ALL_OFF;
    SOURCE_MODULE_ENABLE = OFF;
}

static void start_source(void)
{
    /* For windows of 512 samples [kEntropyComplexConfigIdFipsContinuous in that file]. The upper
     * halves are for a mode that is not used, and keep their values from reset. */
    static const uint32_t thresholds[] = {
        0xffff0000 | 81,        /* repetitions of a bit */
        0xffff0000 | 21,        /* repetitions of a sample */
        0xffff0000 | 1591, 457, /* most and fewest ones */
        0xffff0000 | 201,       /* samples of one value */
        0xffff0000 | 824,  200, /* most and fewest pairs of bits that differ */
    };
    SOURCE_CONTROL = OFF | OFF << 4;       /* to CSRNG, through the conditioner */
    SOURCE_FW_OV_CONTROL = OFF | OFF << 4; /* software neither sees nor supplies the noise */
    SOURCE_CONF = SOURCE_FIPS;
    SOURCE_WINDOWS = 0x60u << 16 | 512;
    for (uint32_t test = 0; test < sizeof thresholds / sizeof *thresholds; test++)
        SOURCE_THRESHOLDS(test) = thresholds[test];
    SOURCE_ALERT_THRESHOLD = ~FAILED_WINDOWS_MAX << 16 | FAILED_WINDOWS_MAX;
    SOURCE_RECOV_ALERT_STS = 0;
    SOURCE_MODULE_ENABLE = ON;
}

/* EDN0 feeds the chip's own defences. EDN1 serves only OTBN, which is not used. */
static bool start_edn(void)
{
    EDN_RESEED_CMD = CSRNG_RESEED;
    EDN_GENERATE_CMD = CSRNG_GENERATE(32u);
    EDN_MAX_NUM_REQS = 128;
    EDN_CTRL(0) = ON | OFF << 4 | ON << 8 | OFF << 12; /* EDN_ENABLE and AUTO_REQ_MODE */
    if (!await(&EDN_SW_CMD_STS, EDN_READY, EDN_READY))
        return false;
    EDN_SW_CMD_REQ = CSRNG_INSTANTIATE;
    return await(&EDN_SW_CMD_STS, EDN_ACK | EDN_FAILED, EDN_ACK);
}

static bool restart(void)
{
    stop();
    start_source();
    CSRNG_CTRL = ON | ON << 4 | OFF << 8 | OFF << 12; /* ENABLE and SW_APP_ENABLE */
    return start_edn();
}

static bool begin(uint32_t command)
{
    if (!await(&CSRNG_SW_CMD_STS, CSRNG_READY, CSRNG_READY))
        return false;
    CSRNG_INTR_STATE = CSRNG_DONE;
    CSRNG_CMD_REQ = command;
    return true;
}

static bool succeeds(void)
{
    return await(&CSRNG_INTR_STATE, CSRNG_DONE, CSRNG_DONE) && !(CSRNG_SW_CMD_STS & CSRNG_FAILED);
}

static bool generate(uint8_t samples[ENTROPY_SIZE])
{
    if (!begin(CSRNG_GENERATE(ENTROPY_SIZE / 16)))
        return false;
    for (size_t at = 0; at < ENTROPY_SIZE; at += 4) {
        if (at % 16 == 0 && (!await(&CSRNG_GENBITS_VLD, CSRNG_VALID, CSRNG_VALID) ||
                             !(CSRNG_GENBITS_VLD & CSRNG_FIPS)))
            return false;
        uint32_t word = CSRNG_GENBITS;
        memcpy(samples + at, &word, 4);
    }
    return succeeds();
}

/* Each draw takes a new seed of 384 bits from the source. After a failure, all starts again. */
bool board_entropy(uint8_t samples[ENTROPY_SIZE])
{
    feed_watchdog();
    running = (running || restart()) && begin(CSRNG_INSTANTIATE) && succeeds() &&
              generate(samples) && begin(CSRNG_UNINSTANTIATE) && succeeds() &&
              !(SOURCE_RECOV_ALERT_STS & SOURCE_UNHEALTHY);
    return running;
}
