#include "hpke.h"

#include <string.h>

#include "crypto_aead_chacha20poly1305.h"
#include "crypto_kdf_hkdf_sha256.h"
#include "crypto_scalarmult_curve25519.h"
#include "utils.h"

/* The protocol's name, a suite_id and a label, as every use of HKDF joins them (section 4). */
struct label {
    const char *text;
    size_t size;
};

#define LABEL(text) ((struct label){text, sizeof(text) - 1})
#define KEM(name) LABEL("HPKE-v1" "KEM\x00\x20" name)
#define SUITE(name) LABEL("HPKE-v1" "HPKE\x00\x20\x00\x01\x00\x03" name)
#define LABEL_MAX 32u
#define CONTEXT_MAX 65u

struct schedule {
    uint8_t key[32], nonce[12];
};

static void extract(uint8_t key[32], const uint8_t *salt, size_t salt_size, struct label label,
                    const void *input, size_t input_size)
{
    crypto_kdf_hkdf_sha256_state hkdf;
    crypto_kdf_hkdf_sha256_extract_init(&hkdf, salt, salt_size);
    crypto_kdf_hkdf_sha256_extract_update(&hkdf, (const uint8_t *)label.text, label.size);
    crypto_kdf_hkdf_sha256_extract_update(&hkdf, input, input_size);
    crypto_kdf_hkdf_sha256_extract_final(&hkdf, key);
}

static void expand(uint8_t *output, uint8_t size, const uint8_t key[32], struct label label,
                   const uint8_t *context, size_t context_size)
{
    char info[2 + LABEL_MAX + CONTEXT_MAX] = {0, (char)size};
    memcpy(info + 2, label.text, label.size);
    memcpy(info + 2 + label.size, context, context_size);
    crypto_kdf_hkdf_sha256_expand(output, size, info, 2 + label.size + context_size, key);
}

/* The KEM (section 4.1), and then the key schedule (section 5.1). */
static bool derive(struct schedule *schedule, const uint8_t secret[32], const uint8_t peer[32],
                   const uint8_t enc[32], const uint8_t recipient[32], const void *info,
                   size_t info_size)
{
    static const uint8_t empty[1];
    uint8_t shared[32], key[32], context[CONTEXT_MAX];
    if (crypto_scalarmult_curve25519(shared, secret, peer) != 0)
        return false;
    memcpy(context, enc, 32);
    memcpy(context + 32, recipient, 32);
    extract(key, empty, 0, KEM("eae_prk"), shared, 32);
    expand(shared, 32, key, KEM("shared_secret"), context, 64);

    context[0] = 0; /* the base mode */
    extract(context + 1, empty, 0, SUITE("psk_id_hash"), empty, 0);
    extract(context + 33, empty, 0, SUITE("info_hash"), info, info_size);
    extract(key, shared, 32, SUITE("secret"), empty, 0);
    expand(schedule->key, sizeof schedule->key, key, SUITE("key"), context, 65);
    expand(schedule->nonce, sizeof schedule->nonce, key, SUITE("base_nonce"), context, 65);
    sodium_memzero(shared, sizeof shared);
    sodium_memzero(key, sizeof key);
    return true;
}

bool hpke_seal(uint8_t *sealed, const uint8_t *plain, size_t size, const void *info,
               size_t info_size, const uint8_t ephemeral[32], const uint8_t recipient[32])
{
    struct schedule schedule;
    crypto_scalarmult_curve25519_base(sealed, ephemeral);
    if (!derive(&schedule, ephemeral, recipient, sealed, recipient, info, info_size))
        return false;
    crypto_aead_chacha20poly1305_ietf_encrypt(sealed + 32, NULL, plain, size, NULL, 0, NULL,
                                              schedule.nonce, schedule.key);
    sodium_memzero(&schedule, sizeof schedule);
    return true;
}

bool hpke_open(uint8_t *plain, const uint8_t *sealed, size_t size, const void *info,
               size_t info_size, const uint8_t secret[32], const uint8_t recipient[32])
{
    struct schedule schedule;
    if (!derive(&schedule, secret, sealed, sealed, recipient, info, info_size))
        return false;
    int result = crypto_aead_chacha20poly1305_ietf_decrypt(
        plain, NULL, NULL, sealed + 32, size + 16, NULL, 0, schedule.nonce, schedule.key);
    sodium_memzero(&schedule, sizeof schedule);
    return result == 0;
}
