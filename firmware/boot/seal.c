#include "seal.h"

#include <string.h>

#include "bytes.h"
#include "crypto_aead_chacha20poly1305.h"
#include "crypto_auth_hmacsha256.h"
#include "layout.h"
#include "utils.h"

#define SEALED_FORMAT 1u

struct sealed_vault {
    uint8_t format, reserved[3], nonce[12];
    uint8_t vault[sizeof(struct vault)], tag[16];
};

/* The tag covers what stands before the nonce too. */
#define HEAD_SIZE offsetof(struct sealed_vault, nonce)

_Static_assert(sizeof(struct vault) % FLASH_WORD == 0 &&
                   sizeof(struct sealed_vault) % FLASH_WORD == 0,
               "a vault is whole words");

bool vault_read(struct vault *vault)
{
    const struct sealing_keys *keys = board_sealing_keys();
    if (!keys)
        return board_flash_read(VAULT_AT, vault, sizeof *vault);
    struct sealed_vault sealed;
    return board_flash_read(VAULT_AT, &sealed, sizeof sealed) && sealed.format == SEALED_FORMAT &&
           crypto_aead_chacha20poly1305_ietf_decrypt_detached(
               (uint8_t *)vault, NULL, sealed.vault, sizeof sealed.vault, sealed.tag,
               (const uint8_t *)&sealed, HEAD_SIZE, sealed.nonce, keys->vault) == 0;
}

bool vault_write(const struct vault *vault, const uint8_t random[32])
{
    const struct sealing_keys *keys = board_sealing_keys();
    if (!keys)
        return board_flash_program(VAULT_AT, vault, sizeof *vault);
    struct sealed_vault sealed = {.format = SEALED_FORMAT};
    memcpy(sealed.nonce, random, sizeof sealed.nonce);
    crypto_aead_chacha20poly1305_ietf_encrypt_detached(
        sealed.vault, sealed.tag, NULL, (const uint8_t *)vault, sizeof *vault,
        (const uint8_t *)&sealed, HEAD_SIZE, NULL, sealed.nonce, keys->vault);
    return board_flash_program(VAULT_AT, &sealed, sizeof sealed);
}

bool vault_is_erased(void)
{
    uint8_t stored[sizeof(struct sealed_vault)];
    bool erased =
        board_flash_read(VAULT_AT, stored, sizeof stored) && all_are(0xff, stored, sizeof stored);
    sodium_memzero(stored, sizeof stored);
    return erased;
}

void seal_digest(uint8_t digest[32], const void *data, size_t size)
{
    const struct sealing_keys *keys = board_sealing_keys();
    if (keys)
        crypto_auth_hmacsha256(digest, data, size, keys->journal);
    else
        crypto_hash_sha256(digest, data, size);
}
