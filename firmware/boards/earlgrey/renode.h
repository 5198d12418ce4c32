/* Every way in which the drivers differ for Renode 1.16.1, whose Earl Grey follows an older commit
 * (f243e680). The chip's own values for these are in chip.h, and have never been run. */

/* The wake-up timer before it had 32 bits, not 64. */
#undef WDOG_CTRL
#undef WDOG_BARK_THOLD
#undef WDOG_BITE_THOLD
#undef WDOG_COUNT
#define WDOG_CTRL REGISTER(0x40470014)
#define WDOG_BARK_THOLD REGISTER(0x40470018)
#define WDOG_BITE_THOLD REGISTER(0x4047001c)
#define WDOG_COUNT REGISTER(0x40470020)

#undef FLASH_ERR_CODE
#undef FLASH_FAULT_STATUS
#define FLASH_ERR_CODE REGISTER(0x41000178)
#define FLASH_FAULT_STATUS REGISTER(0x4100017c)

#undef SOURCE_FIPS
#define SOURCE_FIPS (ON | OFF << 4 | ON << 12 | OFF << 20)

/* flag0 was one bit. */
#undef CSRNG_SW_CMD_STS
#undef CSRNG_GENBITS_VLD
#undef CSRNG_GENBITS
#undef CSRNG_READY
#undef CSRNG_FAILED
#undef CSRNG_FROM_SOURCE
#define CSRNG_SW_CMD_STS REGISTER(0x4115001c)
#define CSRNG_GENBITS_VLD REGISTER(0x41150020)
#define CSRNG_GENBITS REGISTER(0x41150024)
#define CSRNG_READY 1u
#define CSRNG_FAILED 2u
#define CSRNG_FROM_SOURCE 0u

/* The model acknowledges no command. */
#undef EDN_RESEED_CMD
#undef EDN_GENERATE_CMD
#undef EDN_MAX_NUM_REQS
#undef EDN_READY
#undef EDN_ACK
#undef EDN_FAILED
#define EDN_RESEED_CMD REGISTER(0x41170028)
#define EDN_GENERATE_CMD REGISTER(0x4117002c)
#define EDN_MAX_NUM_REQS REGISTER(0x41170030)
#define EDN_READY 1u
#define EDN_ACK 0u
#define EDN_FAILED 2u

/* START was a bit of the control register, and the model stays idle after a success. */
#undef KEYMGR_CONTROL_SHADOWED
#undef KEYMGR_SALT
#undef KEYMGR_KEY_VERSION
#undef KEYMGR_OUTPUT
#undef KEYMGR_WORKING_STATE
#undef KEYMGR_OP_STATUS
#undef KEYMGR_GO
#undef KEYMGR_DONE_SUCCESS
#define KEYMGR_CONTROL_SHADOWED KEYMGR_START
#define KEYMGR_SALT(word) REGISTER(0x41140068 + 4 * (word))
#define KEYMGR_KEY_VERSION REGISTER(0x41140088)
#define KEYMGR_OUTPUT(share, word) REGISTER(0x411400a4 + 32 * (share) + 4 * (word))
#define KEYMGR_WORKING_STATE REGISTER(0x411400e4)
#define KEYMGR_OP_STATUS REGISTER(0x411400e8)
#define KEYMGR_GO(control) ((control) | 1u)
#define KEYMGR_DONE_SUCCESS 0u

/* Only the stand-in for ROM_EXT uses this. */
#define KEYMGR_ATTEST_SW_BINDING(word) REGISTER(0x41140048 + 4 * (word))
