/* OpenTitan Earl Grey, from github.com/lowRISC/opentitan, branch earlgrey_1.0.0, commit 175d90fd.
 *
 * Brackets name where a fact stands there:
 *   [top]         hw/top_earlgrey/sw/autogen/top_earlgrey.h, which gives every base address
 *   [flash_ctrl]  hw/top_earlgrey/ip_autogen/flash_ctrl/doc/registers.md
 *   [uart] and the other blocks   hw/ip/NAME/doc/registers.md, under the register's name
 *   [ibex PATH]   hw/vendor/lowrisc_ibex/PATH
 *   [rom/...], [rom_ext/...], [lib/...]   under sw/device/silicon_creator */
#ifndef CHIP_H
#define CHIP_H

#define BOARD_NUMBER 1u

/* Two banks of 256 pages of 2 KiB, in words of 8 bytes
 * [hw/top_earlgrey/ip_autogen/flash_ctrl/data/flash_ctrl.hjson: param_list]. */
#define FLASH_MEMORY 0x20000000u
#define CHIP_PAGE 2048u
#define FLASH_PAGE (2u * CHIP_PAGE)
#define FLASH_WORD 8u

/* [sw/device/lib/arch/device_silicon.c, device_fpga_cw310.c, device_fpga_cw340.c] */
#ifdef FOR_FPGA
#define PERIPHERAL_HZ 6000000u
#define ALWAYS_ON_HZ 250000u
#else
#define PERIPHERAL_HZ 24000000u
#define ALWAYS_ON_HZ 200000u
#endif

/* [hw/ip/uart/doc/theory_of_operation.md: Setting the baud rate] */
#define UART_NCO ((uint32_t)(((uint64_t)BAUD << 20) / PERIPHERAL_HZ))

/* Many switches are four bits wide [sw/device/lib/base/multibits.h]. */
#define ON 0x6u
#define OFF 0x9u

/* [rv_timer] */
#define TIMER_CTRL REGISTER(0x40100004)
#define TIMER_INTR_ENABLE REGISTER(0x40100100)
#define TIMER_INTR_STATE REGISTER(0x40100104)
#define TIMER_CFG REGISTER(0x4010010c) /* the prescaler less one, and the step from bit 16 */
#define TIMER_LOW REGISTER(0x40100110)
#define TIMER_HIGH REGISTER(0x40100114)
#define TIMER_COMPARE_LOW REGISTER(0x40100118)
#define TIMER_COMPARE_HIGH REGISTER(0x4010011c)

/* [aon_timer] */
#define WDOG_CTRL REGISTER(0x4047001c)
#define WDOG_BARK_THOLD REGISTER(0x40470020)
#define WDOG_BITE_THOLD REGISTER(0x40470024)
#define WDOG_COUNT REGISTER(0x40470028)
#define WATCHDOG_SECONDS 8u
#define LONGEST_SLEEP_MS 2000u

/* [flash_ctrl] */
#define FLASH_CONTROL REGISTER(0x41000020)
#define FLASH_ADDR REGISTER(0x41000024)
#define FLASH_DEFAULT_REGION REGISTER(0x41000090)
#define FLASH_OP_STATUS REGISTER(0x41000170)
#define FLASH_ERR_CODE REGISTER(0x4100017c)
#define FLASH_FAULT_STATUS REGISTER(0x41000184)
#define FLASH_PROG_FIFO REGISTER(0x410001b0)
#define FLASH_RD_FIFO REGISTER(0x410001b4)
#define FLASH_START 1u /* CONTROL; NUM, from bit 16, is the count of 32-bit words less one */
#define FLASH_READ (0u << 4)
#define FLASH_PROGRAM (1u << 4)
#define FLASH_ERASE (2u << 4)
#define FLASH_PERMISSIONS 0xfffu /* DEFAULT_REGION.RD_EN, PROG_EN and ERASE_EN */
#define FLASH_DONE 1u            /* OP_STATUS */
#define FLASH_ERR 2u
#define FLASH_RD_ERR (1u << 2)     /* ERR_CODE; writing ones clears it */
#define FLASH_ECC_FAULTS (3u << 7) /* FAULT_STATUS.phy_relbl_err, phy_storage_err; zeros clear */

/* [entropy_src] */
#define SOURCE_MODULE_ENABLE REGISTER(0x41160020)
#define SOURCE_CONF REGISTER(0x41160024)
#define SOURCE_CONTROL REGISTER(0x41160028)
#define SOURCE_WINDOWS REGISTER(0x41160030)
#define SOURCE_THRESHOLDS(test) REGISTER(0x41160034 + 4 * (test)) /* REPCNT to MARKOV_LO */
#define SOURCE_ALERT_THRESHOLD REGISTER(0x411600a0)
#define SOURCE_FW_OV_CONTROL REGISTER(0x411600b0)
#define SOURCE_RECOV_ALERT_STS REGISTER(0x411600d4)
/* CONF: FIPS_ENABLE, FIPS_FLAG, RNG_FIPS and THRESHOLD_SCOPE, but neither RNG_BIT_ENABLE nor
 * ENTROPY_DATA_REG_ENABLE. */
#define SOURCE_FIPS (ON | ON << 4 | ON << 8 | OFF << 12 | ON << 18 | OFF << 22)
/* RECOV_ALERT_STS: ES_MAIN_SM_ALERT, ES_BUS_CMP_ALERT and ES_THRESH_CFG_ALERT. */
#define SOURCE_UNHEALTHY (7u << 12)

/* [csrng], and for the commands hw/ip/csrng/doc/theory_of_operation.md */
#define CSRNG_INTR_STATE REGISTER(0x41150000)
#define CSRNG_CTRL REGISTER(0x41150014)
#define CSRNG_CMD_REQ REGISTER(0x41150018)
#define CSRNG_SW_CMD_STS REGISTER(0x4115002c)
#define CSRNG_GENBITS_VLD REGISTER(0x41150030)
#define CSRNG_GENBITS REGISTER(0x41150034)
#define CSRNG_DONE 1u           /* INTR_STATE.cs_cmd_req_done */
#define CSRNG_READY (1u << 1)   /* SW_CMD_STS.CMD_RDY */
#define CSRNG_FAILED (7u << 3)  /* SW_CMD_STS.CMD_STS */
#define CSRNG_VALID 1u          /* GENBITS_VLD */
#define CSRNG_FIPS 2u
#define CSRNG_FROM_SOURCE (OFF << 8) /* flag0, which would leave the entropy source out */
#define CSRNG_INSTANTIATE (1u | CSRNG_FROM_SOURCE)
#define CSRNG_RESEED (2u | CSRNG_FROM_SOURCE)
#define CSRNG_GENERATE(blocks) (3u | CSRNG_FROM_SOURCE | (blocks) << 12) /* of 16 bytes */
#define CSRNG_UNINSTANTIATE (5u | CSRNG_FROM_SOURCE)

/* [edn] */
#define EDN_CTRL(number) REGISTER(0x41170014 + 0x10000 * (number))
#define EDN_SW_CMD_REQ REGISTER(0x41170020)
#define EDN_SW_CMD_STS REGISTER(0x41170024)
#define EDN_RESEED_CMD REGISTER(0x4117002c)
#define EDN_GENERATE_CMD REGISTER(0x41170030)
#define EDN_MAX_NUM_REQS REGISTER(0x41170034)
#define EDN_READY (1u << 1) /* SW_CMD_STS.CMD_RDY */
#define EDN_ACK (1u << 2)
#define EDN_FAILED (7u << 3)

/* [lc_ctrl] */
#define LC_STATE REGISTER(0x40140038)
#define LC_PROD 0x2318c631u
#define LC_PROD_END 0x25294a52u

/* [keymgr] */
#define KEYMGR_START REGISTER(0x41140014)
#define KEYMGR_CONTROL_SHADOWED REGISTER(0x41140018)
#define KEYMGR_SALT(word) REGISTER(0x4114006c + 4 * (word))
#define KEYMGR_KEY_VERSION REGISTER(0x4114008c)
#define KEYMGR_OUTPUT(share, word) REGISTER(0x411400a8 + 32 * (share) + 4 * (word))
#define KEYMGR_WORKING_STATE REGISTER(0x411400e8)
#define KEYMGR_OP_STATUS REGISTER(0x411400ec)
#define KEYMGR_GO(control) 1u             /* START.EN */
#define KEYMGR_GENERATE_FOR_SW (2u << 4) /* CONTROL_SHADOWED.OPERATION */
#define KEYMGR_DISABLE (4u << 4)
#define KEYMGR_ATTESTATION (1u << 7) /* CONTROL_SHADOWED.CDI_SEL */
#define KEYMGR_OWNER_KEY 4u          /* WORKING_STATE */
#define KEYMGR_STATUS_BITS 3u        /* OP_STATUS; writing ones clears it */
#define KEYMGR_DONE_SUCCESS 2u

#ifdef FOR_RENODE
#include "renode.h"
#endif

#endif
