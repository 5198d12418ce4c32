/* core/platform.h, as calls to the boot stage. */
#include "platform.h"

#include <string.h>

#include "bytes.h"
#include "calls.h"

#define DATA_FORMAT 1u

/* What this image keeps in the boot stage's record. Later images must go on reading it. */
struct data {
    uint8_t format;
    uint8_t size[8];
    bytes32 root, log_key, first_log_key;
    log_origin origin;
};

_Static_assert(sizeof(struct data) == 234 && sizeof(struct data) <= APP_DATA_SIZE, "no padding");
_Static_assert(HISTORY_MAX == IMAGES_MAX, "a page holds the whole history");

/* The device as platform_state last saw it. */
static struct call_load loaded;

uint8_t platform_read(void)
{
    uint8_t byte = 0;
    boot_call(CALL_READ, &byte, 1);
    return byte;
}

void platform_write(uint8_t byte)
{
    boot_call(CALL_WRITE, &byte, 1);
}

maybe32 platform_random(void)
{
    maybe32 drawn = {0};
    drawn.ok = boot_call(CALL_RANDOM, &drawn.value, 32) == CALL_OK;
    return drawn;
}

device_state platform_state(void)
{
    device_state now = {.condition = IS_DAMAGED};
    if (boot_call(CALL_LOAD, &loaded, sizeof loaded) != CALL_OK)
        return now;
    now.image_version = (uint32_t)load_be(loaded.image_version, 4);
    memcpy(&now.image, loaded.image, 32);
    if (loaded.condition == DEVICE_BLANK)
        now.condition = IS_BLANK;
    const struct data *data = (const struct data *)loaded.data;
    if (loaded.condition != DEVICE_READY || data->format != DATA_FORMAT)
        return now;
    now.condition = IS_READY;
    now.head = (log_head){load_be(data->size, 8), data->root};
    now.log_key = data->log_key;
    now.first_log_key = data->first_log_key;
    now.origin = data->origin;
    now.image_count = loaded.image_count;
    memcpy(&now.first_image, loaded.first_image, 32);
    memcpy(&now.owner_key, loaded.keys.owner, 32);
    memcpy(&now.boot_key, loaded.keys.boot, 32);
    memcpy(&now.sign_key, loaded.keys.sign, 32);
    memcpy(&now.wrap_key, loaded.keys.wrap, 32);
    return now;
}

bool platform_store_head(log_head head)
{
    struct data *data = (struct data *)loaded.data;
    store_be(data->size, 8, head.size);
    data->root = head.root;
    return boot_call(CALL_STORE, loaded.data, APP_DATA_SIZE) == CALL_OK;
}

bool platform_store_log_key(bytes32 log_key)
{
    ((struct data *)loaded.data)->log_key = log_key;
    return boot_call(CALL_STORE, loaded.data, APP_DATA_SIZE) == CALL_OK;
}

enum code platform_provision(log_origin origin, bytes32 log_key, bytes32 owner_key)
{
    struct call_provision call = {0};
    memcpy(call.owner, &owner_key, 32);
    *(struct data *)call.data =
        (struct data){DATA_FORMAT, {0}, hash_nothing(), log_key, log_key, origin};
    enum call_result result = boot_call(CALL_PROVISION, &call, sizeof call);
    return result == CALL_OK ? OK : result == CALL_STORAGE ? STORAGE : FAILED;
}

bool platform_reset(void)
{
    return boot_call(CALL_RESET, &loaded, 0) == CALL_OK;
}

maybe32 platform_image(uint8_t index)
{
    struct call_image call = {.index = index};
    maybe32 image = {.ok = boot_call(CALL_IMAGE, &call, sizeof call) == CALL_OK};
    memcpy(&image.value, call.digest, 32);
    return image;
}

signature platform_evidence(bytes32 nonce)
{
    struct call_evidence call = {0};
    memcpy(call.nonce, &nonce, 32);
    signature evidence = {.ok = boot_call(CALL_EVIDENCE, &call, sizeof call) == CALL_OK};
    memcpy(evidence.b, call.signature, 64);
    return evidence;
}
