#include "device.h"

#include <string.h>

#include "bytes.h"
#include "crypto_hash_sha256.h"
#include "crypto_scalarmult_curve25519.h"
#include "crypto_sign_ed25519.h"
#include "journal.h"
#include "layout.h"
#include "seal.h"
#include "utils.h"

#define RECORD_FORMAT 1u

_Static_assert(sizeof(struct record) == RECORD_SIZE, "the record fills its cell");
_Static_assert(HISTORY_MAX * 32 <= FLASH_PAGE, "the history fits in a page");

struct device device;

/* Appends the record as it now stands, or goes back to whatever the flash holds. */
static bool commit(void)
{
    device.record.format = RECORD_FORMAT;
    if (journal_append((const uint8_t *)&device.record))
        return true;
    device_mount();
    return false;
}

static bool open_vault(struct vault *vault)
{
    uint8_t digest[32];
    if (!vault_read(vault))
        return false;
    crypto_hash_sha256(digest, (const uint8_t *)vault, sizeof *vault);
    return memcmp(digest, device.record.vault_hash, 32) == 0;
}

static bool erase_vault(void)
{
    return board_flash_erase(VAULT_AT) && vault_is_erased();
}

static bool read_history(uint32_t copy, uint32_t index, uint8_t image[32])
{
    return board_flash_read(HISTORY_AT(copy) + 32 * index, image, 32);
}

/* Hashes the first `count` images of a copy, and then `extra` if there is one. */
static bool hash_history(uint32_t copy, uint32_t count, const uint8_t *extra, uint8_t digest[32])
{
    crypto_hash_sha256_state hash;
    crypto_hash_sha256_init(&hash);
    for (uint32_t i = 0; i < count; i++) {
        if (!read_history(copy, i, digest))
            return false;
        crypto_hash_sha256_update(&hash, digest, 32);
    }
    if (extra)
        crypto_hash_sha256_update(&hash, extra, 32);
    crypto_hash_sha256_final(&hash, digest);
    return true;
}

static bool history_is_whole(void)
{
    const struct record *record = &device.record;
    uint8_t digest[32];
    return hash_history(record->history_copy, record->history_count, NULL, digest) &&
           memcmp(digest, record->history_hash, 32) == 0;
}

static bool history_holds(const uint8_t image[32])
{
    uint8_t entry[32];
    for (uint32_t i = 0; i < device.record.history_count; i++)
        if (read_history(device.record.history_copy, i, entry) && memcmp(entry, image, 32) == 0)
            return true;
    return false;
}

/* Writes the longer history to the spare page, and points the record at it. */
static bool extend_history(const uint8_t image[32])
{
    struct record *record = &device.record;
    uint32_t from = record->history_copy, to = from ^ 1, count = record->history_count;
    uint8_t entry[32], digest[32];
    if (count >= HISTORY_MAX || (count > 0 && !history_is_whole()) ||
        !hash_history(from, count, image, digest) || !board_flash_erase(HISTORY_AT(to)))
        return false;
    for (uint32_t i = 0; i < count; i++)
        if (!read_history(from, i, entry) ||
            !board_flash_program(HISTORY_AT(to) + 32 * i, entry, 32))
            return false;
    if (!board_flash_program(HISTORY_AT(to) + 32 * count, image, 32))
        return false;
    record->history_copy = (uint8_t)to;
    record->history_count++;
    memcpy(record->history_hash, digest, 32);
    return history_is_whole();
}

static enum device_condition examine(void)
{
    struct record *record = &device.record;
    enum journal_status status = journal_mount((uint8_t *)record);
    /* Keys without a journal have lost their root. */
    if (status == JOURNAL_EMPTY)
        return vault_is_erased() ? DEVICE_BLANK : DEVICE_DAMAGED;
    if (status != JOURNAL_FOUND || record->format != RECORD_FORMAT || record->slot > 1 ||
        record->history_copy > 1 || record->history_count > HISTORY_MAX)
        return DEVICE_DAMAGED;
    /* A cut reset or provisioning leaves keys that nothing may use. */
    if (!record->provisioned)
        return vault_is_erased() || erase_vault() ? DEVICE_BLANK : DEVICE_DAMAGED;

    struct vault vault;
    bool whole = open_vault(&vault);
    if (whole)
        device.keys = vault.keys;
    sodium_memzero(&vault, sizeof vault);
    whole =
        whole && history_is_whole() && read_history(record->history_copy, 0, device.first_image);
    return whole ? DEVICE_READY : DEVICE_DAMAGED;
}

void device_mount(void)
{
    memset(&device, 0, sizeof device);
    device.condition = examine();
}

enum call_result device_random(uint8_t value[32])
{
    uint8_t samples[ENTROPY_SIZE];
    /* A source can be stuck and still report success, as Earl Grey's is when a fuse shuts it. */
    bool drawn = board_entropy(samples) &&
                 sodium_memcmp(samples, samples + ENTROPY_SIZE / 2, ENTROPY_SIZE / 2) != 0;
    if (drawn)
        crypto_hash_sha256(value, samples, sizeof samples);
    sodium_memzero(samples, sizeof samples);
    return drawn ? CALL_OK : CALL_NO_ENTROPY;
}

static bool make_keys(struct vault *vault)
{
    if (device_random(vault->boot_seed) != CALL_OK ||
        device_random(vault->app.sign_seed) != CALL_OK || device_random(vault->app.wrap) != CALL_OK)
        return false;
    uint8_t secret[64];
    crypto_sign_ed25519_seed_keypair(vault->keys.boot, secret, vault->boot_seed);
    crypto_sign_ed25519_seed_keypair(vault->keys.sign, secret, vault->app.sign_seed);
    crypto_scalarmult_curve25519_base(vault->keys.wrap, vault->app.wrap);
    sodium_memzero(secret, sizeof secret);
    return true;
}

/* The boot stage makes the image's keys too. So they are no older than the history, and it can
 * vouch for their public halves without taking the image's word. */
enum call_result device_provision(const struct call_provision *call, const uint8_t image[32],
                                  uint32_t version)
{
    struct record *record = &device.record;
    if (device.condition != DEVICE_BLANK)
        return CALL_REFUSED;
    struct vault vault;
    memcpy(vault.keys.owner, call->owner, 32);
    enum call_result result = CALL_NO_ENTROPY;
    uint8_t nonce[32];
    if (make_keys(&vault) && device_random(nonce) == CALL_OK) {
        record->provisioned = 1;
        record->history_count = 0;
        store_be(record->lowest_version, 4, version);
        memcpy(record->data, call->data, APP_DATA_SIZE);
        crypto_hash_sha256(record->vault_hash, (const uint8_t *)&vault, sizeof vault);
        bool stored = erase_vault() && vault_write(&vault, nonce) && open_vault(&vault) &&
                      extend_history(image) && commit();
        result = stored ? CALL_OK : CALL_STORAGE;
    }
    sodium_memzero(&vault, sizeof vault);
    device_mount();
    return result;
}

enum call_result device_reset(void)
{
    struct record *record = &device.record;
    record->provisioned = 0;
    record->history_count = 0;
    /* The next owner is not bound by this one's version numbers. */
    memset(record->lowest_version, 0, sizeof record->lowest_version);
    memset(record->vault_hash, 0, sizeof record->vault_hash);
    memset(record->history_hash, 0, sizeof record->history_hash);
    memset(record->data, 0, sizeof record->data);
    bool stored = commit();
    device_mount(); /* which erases the vault */
    return stored && device.condition == DEVICE_BLANK ? CALL_OK : CALL_STORAGE;
}

enum call_result device_store(const uint8_t data[APP_DATA_SIZE])
{
    memcpy(device.record.data, data, APP_DATA_SIZE);
    return commit() ? CALL_OK : CALL_STORAGE;
}

enum call_result device_secrets(struct app_secrets *secrets)
{
    struct vault vault;
    bool whole = open_vault(&vault);
    if (whole)
        *secrets = vault.app;
    else
        device.condition = DEVICE_DAMAGED;
    sodium_memzero(&vault, sizeof vault);
    return whole ? CALL_OK : CALL_STORAGE;
}

enum call_result device_evidence(struct call_evidence *call)
{
    static const char tag[] = "translog history v1";
    struct {
        uint8_t tag[sizeof tag], nonce[32], history_hash[32], wrap_key[32], sign_key[32];
    } text;
    memcpy(text.tag, tag, sizeof tag);
    memcpy(text.nonce, call->nonce, 32);
    memcpy(text.history_hash, device.record.history_hash, 32);
    memcpy(text.wrap_key, device.keys.wrap, 32);
    memcpy(text.sign_key, device.keys.sign, 32);

    struct vault vault;
    uint8_t secret[64], signature[64];
    bool whole = open_vault(&vault);
    if (whole) {
        memcpy(secret, vault.boot_seed, 32);
        memcpy(secret + 32, vault.keys.boot, 32);
        /* libsodium uses the signature as scratch space, so it is not made in the image's RAM. */
        crypto_sign_ed25519_detached(signature, NULL, (const uint8_t *)&text, sizeof text, secret);
        memcpy(call->signature, signature, sizeof signature);
    } else {
        device.condition = DEVICE_DAMAGED;
    }
    sodium_memzero(secret, sizeof secret);
    sodium_memzero(&vault, sizeof vault);
    return whole ? CALL_OK : CALL_STORAGE;
}

enum call_result device_history(struct call_image *call)
{
    if (call->index >= device.record.history_count)
        return CALL_REFUSED;
    bool read = read_history(device.record.history_copy, call->index, call->digest);
    return read ? CALL_OK : CALL_STORAGE;
}

bool device_history_admits(const uint8_t image[32])
{
    return device.record.history_count < HISTORY_MAX || history_holds(image);
}

bool device_remember(const uint8_t image[32])
{
    if (device.condition == DEVICE_BLANK || (history_is_whole() && history_holds(image)))
        return true;
    if (extend_history(image))
        return commit();
    device_mount();
    return false;
}

bool device_choose_image(uint8_t slot, const uint8_t image[32], uint32_t version)
{
    device.record.has_image = 1;
    device.record.slot = slot;
    memcpy(device.record.image, image, 32);
    store_be(device.record.lowest_version, 4, version);
    return commit();
}
