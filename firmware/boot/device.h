/* What a device remembers: its keys, its history, which image runs, and that image's data. */
#ifndef DEVICE_H
#define DEVICE_H

#include "board.h"

/* The journal's record. It holds the hashes of the vault and of the history, which are written
 * before it, so that appending it is the one step that makes any change happen. */
struct record {
    uint8_t format;
    uint8_t provisioned;
    uint8_t has_image, slot;
    uint8_t history_count, history_copy;
    uint8_t reserved[2];
    uint8_t lowest_version[4];
    uint8_t image[32];
    uint8_t vault_hash[32];
    uint8_t history_hash[32];
    uint8_t data[APP_DATA_SIZE];
};

struct device {
    enum device_condition condition;
    struct record record;
    struct public_keys keys;
    uint8_t first_image[32];
};

extern struct device device;

/* Reads all of it from flash. Every function below needs a device that is not damaged. */
void device_mount(void);

enum call_result device_random(uint8_t value[32]);
enum call_result device_provision(const struct call_provision *call, const uint8_t image[32],
                                  uint32_t version);
enum call_result device_reset(void);
enum call_result device_store(const uint8_t data[APP_DATA_SIZE]);
enum call_result device_secrets(struct app_secrets *secrets);
enum call_result device_evidence(struct call_evidence *call);
enum call_result device_history(struct call_image *call);

bool device_history_admits(const uint8_t image[32]);
/* Makes sure that the history holds this image, if there are keys for it to misuse. */
bool device_remember(const uint8_t image[32]);
bool device_choose_image(uint8_t slot, const uint8_t image[32], uint32_t version);

#endif
