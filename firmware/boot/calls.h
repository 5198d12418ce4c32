/* The calls that an image can make to the boot stage. A boot stage is never updated, so these
 * numbers and layouts are fixed. Each structure is all bytes, and its integers are big-endian. */
#ifndef CALLS_H
#define CALLS_H

#include <stddef.h>
#include <stdint.h>

#define APP_DATA_SIZE 448u
#define HISTORY_MAX 64u

enum call {
    CALL_READ = 0,      /* uint8_t; waits for it */
    CALL_WRITE = 1,     /* uint8_t; the first must be zero, as a frame's is */
    CALL_RANDOM = 2,    /* uint8_t[32] */
    CALL_LOAD = 3,      /* struct call_load */
    CALL_STORE = 4,     /* uint8_t[APP_DATA_SIZE]; durable on return */
    CALL_PROVISION = 5, /* struct call_provision */
    CALL_RESET = 6,     /* nothing */
    CALL_SECRETS = 7,   /* struct app_secrets */
    CALL_IMAGE = 8,     /* struct call_image */
    CALL_EVIDENCE = 9   /* struct call_evidence */
};

enum call_result { CALL_OK = 0, CALL_REFUSED = 1, CALL_STORAGE = 2, CALL_NO_ENTROPY = 3 };

enum device_condition { DEVICE_BLANK = 0, DEVICE_READY = 1, DEVICE_DAMAGED = 2 };

struct public_keys {
    uint8_t owner[32], boot[32], sign[32], wrap[32];
};

struct app_secrets {
    uint8_t sign_seed[32], wrap[32];
};

struct call_load {
    uint8_t condition, image_count;
    uint8_t image_version[4], image[32];
    uint8_t first_image[32];
    struct public_keys keys;
    uint8_t data[APP_DATA_SIZE];
};

struct call_provision {
    uint8_t owner[32];
    uint8_t data[APP_DATA_SIZE];
};

struct call_image {
    uint8_t index, digest[32];
};

struct call_evidence {
    uint8_t nonce[32], signature[64];
};

/* The board supplies these two to an image, and starts it at app_main. */
enum call_result boot_call(enum call number, void *argument, size_t size);
/* Zeroes what earlier calls have left below the caller's frame. */
void wipe_stack(void);
_Noreturn void app_main(void);

#endif
