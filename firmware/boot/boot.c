/* Chooses and starts an image, and then serves its calls.
 *
 * The rule that audits rest on: no image gets the keys before the history in flash holds it.
 * The boot stage owns the serial line too, so no image can keep the host from replacing it,
 * or pretend that it has been replaced.
 */
#include <string.h>

#include "bytes.h"
#include "device.h"
#include "image.h"
#include "line.h"

#define TRIAL_TICKS 5u
#define DEAF_TICKS 3u

enum standing {
    /* Just received. It replaces the old image when it first listens to the line. */
    ON_TRIAL,
    CHOSEN,
    /* Started on a damaged device, outside the history, only to say that it is damaged. */
    UNLISTED
};

static struct image running;
static enum standing standing;
/* Since the image last listened. */
static unsigned ticks;

static _Noreturn void start(enum standing as)
{
    standing = as;
    ticks = 0;
    wipe_stack();
    board_start_image(running.length);
}

/* Returns only if no image can run. The other slot is no fallback: it would be a downgrade. */
static void start_stored_image(void)
{
    const struct record *record = &device.record;
    if (device.condition != DEVICE_DAMAGED && record->has_image &&
        image_map(record->slot, &running) && memcmp(running.digest, record->image, 32) == 0 &&
        device_remember(running.digest))
        start(CHOSEN);
    if (device.condition == DEVICE_DAMAGED && (image_map(0, &running) || image_map(1, &running)))
        start(UNLISTED);
}

_Noreturn void boot_main(enum boot_reason reason)
{
    device_mount();
    if (reason == IMAGE_FAILED)
        line_say("failed");
    /* An image that fails in service waits for the host, or it would restart without end. */
    bool asked = reason == RESCUE_ASKED || (reason == IMAGE_FAILED && standing != ON_TRIAL);
    for (;;) {
        if (!asked)
            start_stored_image();
        /* A card is the image's word, so whoever provisions a device checks it against this. */
        if (asked && device.condition == DEVICE_READY)
            line_say_key(device.keys.boot);
        line_say(device.condition == DEVICE_DAMAGED ? "damaged" : asked ? "ready" : "blank");
        enum update update = image_receive(&running);
        if (update == UPDATE_TAKEN)
            start(ON_TRIAL);
        asked = update == UPDATE_ASKED_AGAIN;
    }
}

void boot_tick(void)
{
    ticks++;
    if (standing == ON_TRIAL && ticks >= TRIAL_TICKS)
        board_restart(IMAGE_FAILED);
    if (ticks < DEAF_TICKS)
        return;
    for (int byte; (byte = board_read(10)) >= 0;)
        if (line_asks_rescue((uint8_t)byte))
            board_restart(RESCUE_ASKED);
}

static uint8_t listen(void)
{
    if (standing == ON_TRIAL) {
        if (!device_choose_image(running.slot, running.digest, running.version))
            board_restart(IMAGE_FAILED);
        standing = CHOSEN;
        line_say("started");
    }
    uint8_t byte = (uint8_t)board_read(FOREVER);
    if (line_asks_rescue(byte))
        board_restart(RESCUE_ASKED);
    ticks = 0;
    return byte;
}

static void load(struct call_load *call)
{
    /* What looked like damage may have been a failed write that can now be finished. */
    if (device.condition == DEVICE_DAMAGED && standing != UNLISTED)
        device_mount();
    memset(call, 0, sizeof *call);
    call->condition = (uint8_t)(standing == UNLISTED ? DEVICE_DAMAGED : device.condition);
    store_be(call->image_version, 4, running.version);
    memcpy(call->image, running.digest, 32);
    if (call->condition != DEVICE_READY)
        return;
    call->image_count = device.record.history_count;
    memcpy(call->first_image, device.first_image, 32);
    call->keys = device.keys;
    memcpy(call->data, device.record.data, APP_DATA_SIZE);
}

static enum call_result use_keys(uint32_t number, void *argument)
{
    if (standing != CHOSEN)
        return CALL_REFUSED;
    if (number == CALL_PROVISION)
        return device_provision(argument, running.digest, running.version);
    if (device.condition != DEVICE_READY)
        return CALL_REFUSED;
    switch (number) {
    case CALL_STORE:
        return device_store(argument);
    case CALL_RESET:
        return device_reset();
    case CALL_SECRETS:
        return device_secrets(argument);
    case CALL_IMAGE:
        return device_history(argument);
    default:
        return device_evidence(argument);
    }
}

enum call_result boot_dispatch(uint32_t number, void *argument, size_t size)
{
    static const uint16_t sizes[] = {
        [CALL_READ] = 1,
        [CALL_WRITE] = 1,
        [CALL_RANDOM] = 32,
        [CALL_LOAD] = sizeof(struct call_load),
        [CALL_STORE] = APP_DATA_SIZE,
        [CALL_PROVISION] = sizeof(struct call_provision),
        [CALL_RESET] = 0,
        [CALL_SECRETS] = sizeof(struct app_secrets),
        [CALL_IMAGE] = sizeof(struct call_image),
        [CALL_EVIDENCE] = sizeof(struct call_evidence),
    };
    if (number >= sizeof sizes / sizeof *sizes || size != sizes[number])
        return CALL_REFUSED;
    enum call_result result = CALL_OK;
    switch (number) {
    case CALL_READ:
        *(uint8_t *)argument = listen();
        return CALL_OK;
    case CALL_WRITE:
        return line_relay(*(uint8_t *)argument) ? CALL_OK : CALL_REFUSED;
    case CALL_RANDOM:
        result = device_random(argument);
        break;
    case CALL_LOAD:
        load(argument);
        break;
    default:
        result = use_keys(number, argument);
    }
    wipe_stack();
    return result;
}
