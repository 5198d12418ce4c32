/* The part of core/primitives.h that touches keys and shares. A key is fetched for one use. */
#include <string.h>

#include "calls.h"
#include "card.h"
#include "crypto_hash_sha256.h"
#include "crypto_sign_ed25519.h"
#include "hpke.h"
#include "utils.h"

#define SHARE_SIZE 64u

_Static_assert(SHARE_SIZE + HPKE_OVERHEAD == SEALED_SIZE, "a sealed share");

/* The tag stands before the share so that the two hash to its commitment. */
static const char share_tag[] = "translog share v1";
static struct {
    char tag[sizeof share_tag];
    uint8_t share[SHARE_SIZE];
} opened;

signature sign_out(void)
{
    struct app_secrets secrets;
    uint8_t key[64];
    signature made = {.ok = boot_call(CALL_SECRETS, &secrets, sizeof secrets) == CALL_OK};
    if (made.ok) {
        memcpy(key, secrets.sign_seed, 32);
        memcpy(key + 32, state.sign_key.b, 32);
        crypto_sign_ed25519_detached(made.b, NULL, out, out_length, key);
    }
    sodium_memzero(key, sizeof key);
    sodium_memzero(&secrets, sizeof secrets);
    return made;
}

maybe32 share_unwrap(size_t wrapped_at, bytes32 record_id)
{
    struct {
        char tag[sizeof "translog wrap v1"];
        bytes32 record_id;
    } info = {"translog wrap v1", record_id};
    struct app_secrets secrets;
    maybe32 commitment = {0};
    commitment.ok = boot_call(CALL_SECRETS, &secrets, sizeof secrets) == CALL_OK &&
                    hpke_open(opened.share, request + wrapped_at, SHARE_SIZE, &info, sizeof info,
                              secrets.wrap, state.wrap_key.b);
    sodium_memzero(&secrets, sizeof secrets);
    memcpy(opened.tag, share_tag, sizeof share_tag);
    crypto_hash_sha256(commitment.value.b, (const uint8_t *)&opened, sizeof opened);
    return commitment;
}

sealed_share share_seal(bytes32 reader_key, bytes32 record_id, bytes32 card)
{
    struct {
        char tag[sizeof "translog reply v1"];
        bytes32 record_id, card;
    } info = {"translog reply v1", record_id, card};
    uint8_t ephemeral[32];
    sealed_share sealed = {.code = FAILED};
    if (boot_call(CALL_RANDOM, ephemeral, sizeof ephemeral) == CALL_OK) {
        bool done = hpke_seal(sealed.b, opened.share, SHARE_SIZE, &info, sizeof info, ephemeral,
                              reader_key.b);
        sealed.code = done ? OK : BAD_KEY;
    }
    sodium_memzero(ephemeral, sizeof ephemeral);
    return sealed;
}

void share_forget(void)
{
    sodium_memzero(&opened, sizeof opened);
}
