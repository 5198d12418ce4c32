/* Earl Grey's timer, watchdog and key manager. ROM_EXT has set up the clocks and the UART's pins
 * [rom_ext/rom_ext.c: rom_ext_init]. */
#include <string.h>

#include "bytes.h"
#include "ibex.h"

static struct sealing_keys keys;

void chip_clear_alarm(void)
{
    TIMER_INTR_STATE = 1;
}

void feed_watchdog(void)
{
    WDOG_COUNT = 0;
}

/* The ROM has let the watchdog reset the chip, and may have left it running with a short period
 * [lib/drivers/watchdog.c]. Its bark would be an NMI [rom/rom_start.S], so that never comes. */
static void start_watchdog(void)
{
    WDOG_CTRL = 0;
    feed_watchdog();
    WDOG_BARK_THOLD = UINT32_MAX;
    WDOG_BITE_THOLD = WATCHDOG_SECONDS * ALWAYS_ON_HZ;
    WDOG_CTRL = 1;
}

static bool run_key_manager(uint32_t control)
{
    KEYMGR_OP_STATUS = KEYMGR_STATUS_BITS;
    /* A shadowed register takes a value at its second writing. */
    KEYMGR_CONTROL_SHADOWED = control;
    KEYMGR_CONTROL_SHADOWED = control;
    KEYMGR_START = KEYMGR_GO(control);
    return await(&KEYMGR_OP_STATUS, KEYMGR_STATUS_BITS, KEYMGR_DONE_SUCCESS);
}

/* The key manager has two chains of keys. ROM_EXT binds the sealing chain only to the key that
 * signed the boot stage [rom_ext/rom_ext.c: rom_ext_boot], so any other boot stage with that signer
 * would share it. It binds the attestation chain to the boot stage's hash
 * [lib/cert/dice_chain.c: dice_chain_attestation_owner], so that is the one to use. */
static bool derive(uint8_t key[32], const char *purpose)
{
    uint32_t words[8] = {0};
    memcpy(words, purpose, strlen(purpose));
    for (uint32_t i = 0; i < 8; i++)
        KEYMGR_SALT(i) = words[i];
    KEYMGR_KEY_VERSION = 0;
    if (!run_key_manager(KEYMGR_GENERATE_FOR_SW | KEYMGR_ATTESTATION))
        return false;
    for (uint32_t i = 0; i < 8; i++)
        words[i] = KEYMGR_OUTPUT(0, i) ^ KEYMGR_OUTPUT(1, i);
    memcpy(key, words, sizeof words);
    return !all_are(0, key, 32);
}

const struct sealing_keys *board_sealing_keys(void)
{
    return &keys;
}

/* Only these states shut the debug port [lib/drivers/lifecycle.c: lifecycle_is_prod]. An FPGA keeps
 * no secret in any state. */
bool board_is_open(void)
{
#ifdef FOR_FPGA
    return false;
#else
    return LC_STATE != LC_PROD && LC_STATE != LC_PROD_END;
#endif
}

bool chip_start(void)
{
    start_watchdog();
    TIMER_CTRL = 0;
    TIMER_CFG = 1u << 16 | (PERIPHERAL_HZ / (1000 * TICKS_PER_MS) - 1);
    TIMER_INTR_ENABLE = 1;
    TIMER_CTRL = 1;
    /* Scrambling and ECC stay as the ROM set them [lib/drivers/flash_ctrl.c: flash_ctrl_init]. */
    FLASH_DEFAULT_REGION = (FLASH_DEFAULT_REGION & ~FLASH_PERMISSIONS) | ON | ON << 4 | ON << 8;
    return KEYMGR_WORKING_STATE == KEYMGR_OWNER_KEY && derive(keys.vault, "translog vault v1") &&
           derive(keys.journal, "translog journal v1") && run_key_manager(KEYMGR_DISABLE);
}
