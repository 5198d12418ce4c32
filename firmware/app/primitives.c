/* The part of core/primitives.h that needs no secret. */
#include "primitives.h"

#include <string.h>

#include "crypto_hash_sha256.h"
#include "crypto_sign_ed25519.h"
#include "crypto_verify_32.h"
#include "private/ed25519_ref10.h"

bytes32 request_field(size_t at)
{
    bytes32 field;
    memcpy(field.b, request + at, 32);
    return field;
}

bool same(bytes32 a, bytes32 b)
{
    return crypto_verify_32(a.b, b.b) == 0;
}

static bytes32 hash(const uint8_t *data, size_t size)
{
    bytes32 digest;
    crypto_hash_sha256(digest.b, data, size);
    return digest;
}

bytes32 hash_node(bytes32 left, bytes32 right)
{
    uint8_t node[65] = {1};
    memcpy(node + 1, left.b, 32);
    memcpy(node + 33, right.b, 32);
    return hash(node, sizeof node);
}

bytes32 hash_leaf(span entry)
{
    const uint8_t prefix = 0;
    bytes32 digest;
    crypto_hash_sha256_state leaf;
    crypto_hash_sha256_init(&leaf);
    crypto_hash_sha256_update(&leaf, &prefix, 1);
    crypto_hash_sha256_update(&leaf, request + entry.at, entry.length);
    crypto_hash_sha256_final(&leaf, digest.b);
    return digest;
}

bytes32 hash_request(span part)
{
    return hash(request + part.at, part.length);
}

bytes32 hash_out(void)
{
    return hash(out, out_length);
}

bytes32 hash_nothing(void)
{
    return hash(out, 0);
}

bool key_is_weak(bytes32 key)
{
    return !ge25519_is_canonical(key.b) || ge25519_has_small_order(key.b);
}

bool request_is_signed(bytes32 key, span text)
{
    const uint8_t *start = request + text.at;
    return crypto_sign_ed25519_verify_detached(start + text.length, start, text.length, key.b) == 0;
}

bool out_is_signed(bytes32 key, size_t signature_at)
{
    return crypto_sign_ed25519_verify_detached(request + signature_at, out, out_length, key.b) == 0;
}
